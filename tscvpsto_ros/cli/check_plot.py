"""The picture of `tscvpsto check`: the workspace from the side, the lever arms, load chart and tipping."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.cli.check_tipping import Reaches
from tscvpsto_ros.crane.body import capsules_at, posture, swung
from tscvpsto_ros.crane.hang import swing_of
from tscvpsto_ros.crane.kinematics import ARM, BOOM, JOINTS, TELESCOPE, UNITS
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.locked import is_locked
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.world.drawing import draw_capsule, save_figure


def plot_crane(
    crane: Crane,
    tips: Floats,
    clear: NDArray[np.bool_],
    chart: Floats,
    reaches: Reaches | None,
    path: str,
    joints: Floats | None,
) -> None:
    """`tips` (n, 4) are tip poses at slew 0, and `clear` (n,) marks those free of self-collision.

    `chart` (m, 3) holds a reach, and the kilograms that the crane holds and that plans take there.
    The crane is drawn at `joints` (7,), or else at mid-range.
    """
    below = 5.0 if reaches else 3.0 * bool(len(chart))
    figure = Figure(figsize=(12, 7.5 + below), layout="constrained")
    figure.suptitle(crane.name, parse_math=False)
    drawn = (BOOM, ARM) if is_locked(crane) else (BOOM, ARM, TELESCOPE)
    upper_part: Any = figure
    if below:
        upper_part, lower_part = np.asarray(figure.subfigures(2, height_ratios=[7.5, below]))
        panels = lower_part.subplots(1, bool(len(chart)) + bool(reaches), squeeze=False)[0]
        if len(chart):
            _draw_chart(panels[0], crane, chart)
        if reaches:
            _draw_tipping(panels[-1], crane, reaches)
    axes = upper_part.subplot_mosaic([["workspace", JOINTS[joint]] for joint in drawn], width_ratios=[2, 1])
    _draw_workspace(axes["workspace"], crane, tips, clear, joints)
    for joint in drawn:
        lower, upper = crane.limits.position[:, joint]
        positions = np.linspace(lower, upper, 200)
        levers, panel = np.abs(lever_arm(crane.cylinders[joint].linkage, positions)), axes[JOINTS[joint]]
        panel.plot(positions, levers)
        panel.set(xlabel=f"{JOINTS[joint]} ({UNITS[joint]})", ylabel=f"lever arm (m/{UNITS[joint]})")
        panel.set_ylim(0, 1.15 * levers.max())
        panel.grid(alpha=0.3)
    save_figure(figure, path, dpi=110)


def _draw_chart(panel: Any, crane: Crane, chart: Floats) -> None:
    reach, holds, planned = chart.clip(0).T
    panel.plot(reach, holds, color="tab:red", label="the crane holds")
    panel.plot(reach, planned, color="tab:blue", label="plans take")
    panel.fill_between(reach, planned, color="lightsteelblue", alpha=0.5)
    panel.set(xlabel="out from the slew axis (m)", ylabel="heaviest log (kg)")
    panel.set_ylim(bottom=0)
    panel.set_title(f"Load chart on a level base, for {crane.capacity.lifting_moment / 1e3:g} kNm")
    panel.legend(loc="upper right")
    panel.grid(alpha=0.3)


def _draw_tipping(panel: Any, crane: Crane, reaches: Reaches) -> None:
    vehicle = crane.stability
    assert vehicle
    panel.fill(*vehicle.supports[[first for first, _ in vehicle.edges], :2].T, color="lightgrey")
    for number, (x, y, _) in enumerate(vehicle.supports, 1):
        panel.annotate(str(number), (x, y), ha="center", va="center")
    for mass, radii in reaches.by_mass.items():
        panel.plot(radii * np.cos(reaches.slews), radii * np.sin(reaches.slews), label=f"{mass:g} kg")
    panel.plot(0, 0, "k+")
    panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    panel.set_title("Reach without tipping, from above")
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    panel.grid(alpha=0.3)


def _draw_workspace(
    panel: Any, crane: Crane, tips: Floats, clear: NDArray[np.bool_], joints: Floats | None
) -> None:
    for chosen, color, label in ((~clear, "mistyrose", "touches itself"), (clear, "lightsteelblue", "tip")):
        panel.plot(
            tips[chosen, 0], tips[chosen, 2], ".", color=color, markersize=6, label=label, rasterized=True
        )
    shown = crane.limits.position.mean(axis=0) if joints is None else joints
    boom, arm, telescope = shown[1:4].tolist()
    at = posture(crane.body, 0.0, boom, arm, telescope, 0.0)
    if joints is not None and np.isfinite(joints).all():
        at = swung(at, *swing_of(joints).tolist())
    style = {"facecolor": "tab:red", "edgecolor": "black", "linewidth": 1, "alpha": 0.7, "zorder": 3}
    for a, b, radius in capsules_at(crane.body, at).values():
        draw_capsule(panel, a[::2], b[::2], radius, **style)
    panel.set(xlabel="out from the slew axis (m)", ylabel="above the column's foot (m)", aspect="equal")
    panel.set_title(f"Workspace, and the crane at {'mid-range' if joints is None else 'the readings'}")
    panel.legend(loc="upper right", markerscale=2)
    panel.grid(alpha=0.3)
