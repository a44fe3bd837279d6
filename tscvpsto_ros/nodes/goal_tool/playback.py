"""The previewed motion, played over and over as a stick figure whose load swings as the model predicts."""

import functools
import time
from collections.abc import Callable

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Body, capsules_at, posture, swung
from tscvpsto_ros.crane.hang import Hang, hanging_body
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.model.swing_path import swing_along
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.marker_server import MarkerServer
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.ros.runtime.node import RELIABLE, CraneNode

# In seconds: between two pictures, between two steps of the swing, and at the goal before it starts again.
_PERIOD, _STEP, _PAUSE = 0.1, 0.05, 2.0
_FIGURE = ColorRGBA(r=0.85, g=1.0, b=0.9, a=1.0)


class Playback:
    """Serves `~/playback`, and works nothing out while nobody looks.

    RViz draws it from the interactive marker of that name, which Publish Point cannot hit.
    """

    def __init__(self, node: CraneNode) -> None:
        self._node, self._publisher = node, node.create_publisher(MarkerArray, "~/playback", RELIABLE)
        self._overlay = MarkerServer(node, "~/playback")
        self._motion: Callable[[], list[tuple[Body, Floats]]] | None = None
        self._began = 0.0
        self._timer = node.create_steady_timer(_PERIOD, self._draw)
        self._timer.cancel()

    def start(self, motions: list[Motion], hang: Hang) -> None:
        """Play `motions` one after the other."""
        crane = self._node.crane
        self._motion = functools.cache(
            lambda: [step for each in motions for step in _steps(crane, each, hang)]
        )
        self._began = time.monotonic()
        self._timer.reset()

    def end(self) -> None:
        if self._motion is not None:
            self._motion = None
            self._timer.cancel()
            self._show([])

    def _draw(self) -> None:
        if self._motion is None or not (self._overlay.is_watched or self._publisher.get_subscription_count()):
            return
        steps = self._motion()
        body, joints = steps[int((time.monotonic() - self._began) / _STEP) % len(steps)]
        *driven, out, across = joints.tolist()
        parts = capsules_at(body, swung(posture(body, *driven), out, across))
        axes = np.array([end for a, b, _ in parts.values() for end in (a, b)])
        figure = preview.line_marker("playback", axes, 0.04, _FIGURE, Marker.LINE_LIST)
        self._show([figure])

    def _show(self, markers: list[Marker]) -> None:
        self._publisher.publish(preview.marker_array(markers, self._node.base_frame))
        self._overlay.show(preview.overlay(markers, self._node.base_frame))


def _steps(crane: Crane, motion: Motion, hang: Hang) -> list[tuple[Body, Floats]]:
    """At each step the body, and the five joints with the swing outward and across, shape (7,)."""
    trajectory, log = motion
    times = np.arange(0.0, trajectory.duration + _PAUSE, _STEP)
    positions, velocities, _ = trajectory.sample(times)
    swing = swing_along(pendulum_of(crane, log, hang), times, positions, velocities).swing[:, :2]
    body = hanging_body(crane, log, hang)
    return [(body, joints) for joints in np.hstack([positions, swing])]
