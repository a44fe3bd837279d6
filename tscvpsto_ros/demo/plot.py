"""The demo's plot: planned and executed tip paths, pump flow against its limit, and sway."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.demo.recording import Recording
from tscvpsto_ros.world.drawing import draw_scene, save_figure
from tscvpsto_ros.world.scene import Scene, box_corners

_LITRES_A_MINUTE = 6e4
_PLANNED: dict[str, Any] = {"color": "tab:blue", "linestyle": "--", "linewidth": 1.2, "zorder": 4}
_EXECUTED: dict[str, Any] = {"color": "tab:orange", "linewidth": 1.6, "zorder": 3}


def save_plot(path: Path, recording: Recording, scene: Scene) -> None:
    figure = Figure(figsize=(12, 10), layout="constrained")
    panels = figure.subplot_mosaic("TS;PP;WW", height_ratios=(3, 1.3, 0.8))
    _draw_paths(panels["T"], recording, scene, (0, 1), "Tip path from above")
    _draw_paths(panels["S"], recording, scene, (0, 2), "Tip path from the side")
    panels["S"].legend(loc="lower center", bbox_to_anchor=(0.5, 1.1), ncols=2, frameon=False)
    _draw_pump(panels["P"], recording)
    began = recording.moves[0].began
    panels["W"].plot(
        np.array(recording.sway.times) - began,
        np.degrees(recording.sway.values),
        **{**_EXECUTED, "linewidth": 1.0},
    )
    panels["W"].set(xlabel="time (s)", ylabel="sway (°)", xlim=panels["P"].get_xlim(), ylim=(0, None))
    save_figure(figure, path, dpi=110)


def _draw_paths(axes: Axes, recording: Recording, scene: Scene, shown: tuple[int, int], title: str) -> None:
    geometry = recording.crane.geometry
    tips = tip_pose(geometry, np.array(recording.joints.values)[:, :5])[:, :3]
    axes.plot(*tips[:, shown].T, label="executed", **_EXECUTED)
    for index, move in enumerate(recording.moves):
        planned = tip_pose(geometry, move.trajectory.positions)[:, shown]
        axes.plot(*planned.T, label=None if index else "planned", **_PLANNED)
    for logs, alpha in ((recording.logs.values[0], 0.35), (recording.logs.values[-1], 1.0)):
        for ends in logs:
            axes.plot(
                *ends[:, shown].T,
                color="saddlebrown",
                alpha=alpha,
                linewidth=6,
                solid_capstyle="round",
                zorder=2,
            )
    for box in scene.boxes:
        axes.update_datalim(box_corners(box)[:, shown])
    # The rest of the scene may reach far beyond the work.
    low, high = axes.dataLim.padded(1.0).get_points()
    draw_scene(axes, scene, shown, tips)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), title=title)


def _draw_pump(axes: Axes, recording: Recording) -> None:
    pump, began = recording.crane.pump, recording.moves[0].began
    times = np.array(recording.pump.times) - began
    commanded = _LITRES_A_MINUTE * np.array(recording.pump.values)
    axes.plot(times, commanded, label="commanded, grapple included", **{**_EXECUTED, "linewidth": 1.0})
    for index, (start, trajectory) in enumerate(recording.moves):
        flow = _LITRES_A_MINUTE * pump_flow(pump, trajectory.positions, trajectory.velocities)
        axes.plot(trajectory.times + start - began, flow, label=None if index else "planned", **_PLANNED)
    axes.axhline(_LITRES_A_MINUTE * pump.supply, color="tab:red", linewidth=1, label="pump's supply")
    axes.axhline(
        _LITRES_A_MINUTE * pump.limit, color="tab:red", linewidth=1, linestyle=":", label="planning limit"
    )
    axes.set(ylabel="pump flow (L/min)", xlim=(0, times[-1]), ylim=(0, 1.25 * _LITRES_A_MINUTE * pump.supply))
    axes.legend(loc="upper center", ncols=4, frameon=False)
