"""The picture of a plan: the scene with the crane and its path, the joints, and the pump."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.spatial import ConvexHull

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log, capsules
from tscvpsto_ros.crane.hydraulics import cylinder_flows
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS, tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import check_writable, replace_file
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.scene import Box, Scene

_MAX_DOTS = 30_000


def check_path(path: str | Path) -> None:
    """Refuse a path to which no picture can be saved."""
    check_writable(path)
    if Path(path).suffix.lower()[1:] not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise InputError(f"{path}: a picture's name must end in .png, .svg, .pdf or the like")


def save(path: str | Path, crane: Crane, scene: Scene, trajectory: Trajectory, log: Log | None) -> None:
    figure = Figure(figsize=(13, 9), layout="constrained")
    (above, side), (joints, pump) = figure.subplots(2, 2, height_ratios=(3, 2))
    times = np.linspace(0, trajectory.duration, 400)
    positions, velocities, _ = trajectory.sample(times)
    tips = tip_pose(crane.geometry, positions)[:, :3]
    # From the side, look across the longer way of the move.
    across = int(np.ptp(np.append(tips[:, 1], 0)) > np.ptp(np.append(tips[:, 0], 0)))
    for axes, view, title in ((above, [0, 1], "From above"), (side, [across, 2], "From the side")):
        _draw_scene(axes, scene, view, (tips[:, 2].min() - 2.0, tips[:, 2].max() + 1.5))
        _draw_move(axes, crane, log, positions, view)
        axes.plot(*tips[:, view].T, color="black", label="tip path")
        seen = np.vstack([tips, [0, 0, -1], [0, 0, crane.geometry.pivot_height]])[:, view]
        middle, half = (seen.max(axis=0) + seen.min(axis=0)) / 2, max(np.ptp(seen, axis=0) / (2.6, 2)) + 3
        axes.set(xlim=middle[0] + np.array([-1.3, 1.3]) * half, ylim=middle[1] + np.array([-1, 1]) * half)
        axes.set(title=title, aspect="equal", xlabel=f"{'xyz'[view[0]]} (m)", ylabel=f"{'xyz'[view[1]]} (m)")
    above.legend(loc="upper right")

    joints.plot(
        times, positions, label=[f"{name} ({unit})" for name, unit in zip(JOINTS, UNITS, strict=True)]
    )
    joints.set(title="Joints", xlabel="time (s)", xlim=(0, times[-1]))
    pump.stackplot(
        times, 100 * cylinder_flows(crane.pump, positions, velocities).T / crane.pump.limit, labels=JOINTS
    )
    pump.axhline(100, color="black", linestyle="--", label="limit")
    pump.set(title="Each cylinder's share of the pump", xlabel="time (s)", ylabel="% of the limit")
    pump.set(xlim=(0, times[-1]), ylim=(0, 108))
    for axes, columns in ((joints, 3), (pump, 6)):
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False, columnspacing=1
        )
    figure.suptitle(f"A move of {trajectory.duration:.2f} s")
    with replace_file(path) as draft:
        figure.savefig(draft, dpi=90)


def _draw_scene(axes: Any, scene: Scene, view: list[int], heights: tuple[float, float]) -> None:
    if scene.ground_z is not None and view[1] == 2:
        axes.axhspan(scene.ground_z - 50, scene.ground_z, color="tan", alpha=0.4, linewidth=0)
    for box in scene.boxes:
        _fill(axes, _corners(box)[:, view], facecolor="0.75", edgecolor="0.4", alpha=0.6)
    for capsule in scene.capsules:
        _draw_capsule(axes, capsule.a[view], capsule.b[view], max(capsule.radius, 0.02), color="0.35")
    points = scene.points
    if view[1] != 2:
        # Crowns and ground would hide the stems that the crane passes between.
        points = points[(points[:, 2] > heights[0]) & (points[:, 2] < heights[1])]
    axes.scatter(
        *points[:: len(points) // _MAX_DOTS + 1, view].T, s=0.3, color="seagreen", alpha=0.3, rasterized=True
    )


def _draw_move(axes: Any, crane: Crane, log: Log | None, positions: Floats, view: list[int]) -> None:
    body, last = crane.body.carrying(log), len(positions) - 1
    ghosts = [(last * step // 4, "0.4", 0.12, None) for step in (1, 2, 3)]
    for index, color, alpha, label in (
        *ghosts,
        (0, "tab:blue", 0.5, "start"),
        (last, "tab:orange", 0.7, "end"),
    ):
        for part, (a, b, radius) in capsules(body, positions[index]).items():
            style = {"color": "saddlebrown" if part == "log" else color, "alpha": alpha}
            _draw_capsule(axes, a[view], b[view], radius, label=label if part == "boom" else None, **style)


def _draw_capsule(axes: Any, a: Floats, b: Floats, radius: float, **style: Any) -> None:
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    _fill(axes, np.vstack([a + ring, b + ring]), linewidth=0, zorder=2, **style)


def _fill(axes: Any, points: Floats, **style: Any) -> None:
    axes.add_patch(Polygon(points[ConvexHull(points, qhull_options="QJ").vertices], **style))


def _corners(box: Box) -> Floats:
    local = (np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1) * box.half_size
    level = (local[:, 0] + 1j * local[:, 1]) * np.exp(1j * box.yaw)
    return np.asarray(box.center + np.column_stack([level.real, level.imag, local[:, 2]]))
