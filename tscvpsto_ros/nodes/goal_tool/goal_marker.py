"""The draggable goal."""

import math
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerFeedback,
    Marker,
    MenuEntry,
)
from visualization_msgs.msg import InteractiveMarkerControl as Control

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.nodes.goal_tool.marker_server import QOS, MarkerServer
from tscvpsto_ros.nodes.goal_tool.preview import line_marker
from tscvpsto_ros.ros.conversion.messages import goal_to_pose
from tscvpsto_ros.ros.runtime.node import CraneNode

NAME = "goal"
# By id. RViz takes id 0 to be the menu's root.
MENU = {1: "Plan", 2: "Execute", 3: "Stop"}
# The marker's colour, by what the planner has said of its place.
UNTRIED = ColorRGBA(r=0.85, g=0.85, b=0.85, a=1.0)
POSSIBLE = ColorRGBA(r=0.1, g=0.9, b=0.3, a=1.0)
IMPOSSIBLE = ColorRGBA(r=1.0, g=0.15, b=0.1, a=1.0)
_SCALE = 1.5
_RING_RADIUS = 0.85  # m


class GoalMarker:
    """Serves the marker under the node's own name, and hands RViz's feedback on it to `on_feedback`."""

    def __init__(self, node: CraneNode, on_feedback: Callable[[InteractiveMarkerFeedback], None]) -> None:
        self._node, self._on_feedback = node, on_feedback
        self._shown: tuple[Floats, ColorRGBA] | None = None
        self._server = MarkerServer(node, "~")
        node.create_subscription(InteractiveMarkerFeedback, "~/feedback", self._receive, QOS)

    def paint(self, color: ColorRGBA) -> None:
        """Not during a drag, since RViz would put the marker back."""
        if self._shown is not None and self._shown[1] != color:
            self.place(self._shown[0], color)

    def place(self, goal: Floats, color: ColorRGBA = UNTRIED) -> None:
        """Show the marker at x, y, z and yaw."""
        self._shown = goal, color
        # Stamp 0 locks it to the base frame, in which RViz then reports it whatever its fixed frame is.
        marker = InteractiveMarker(
            header=Header(frame_id=self._node.base_frame),
            name=NAME,
            pose=goal_to_pose(goal),
            scale=_SCALE,
            controls=_controls(color),
            menu_entries=[MenuEntry(id=number, title=title) for number, title in MENU.items()],
        )
        self._server.show(marker)

    def _receive(self, feedback: InteractiveMarkerFeedback) -> None:
        if feedback.marker_name == NAME:
            self._on_feedback(feedback)


def _controls(color: ColorRGBA) -> list[Control]:
    """A control acts along or about its own x axis. RViz's own handles would be red and green on any goal.

    None is `always_visible`, so that RViz hides them while another tool is to click what lies behind.
    """
    half = math.sqrt(0.5)
    axes = {"x": Quaternion(w=1.0), "y": Quaternion(z=half, w=half), "z": Quaternion(y=-half, w=half)}
    ball = Marker(type=Marker.SPHERE, scale=Vector3(x=0.5, y=0.5, z=0.5), color=color)
    heading = Marker(type=Marker.ARROW, scale=Vector3(x=0.7, y=0.1, z=0.1), color=color)
    angles = np.linspace(0.0, math.tau, 37)
    circle = _RING_RADIUS * np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    ring = line_marker("", circle, 0.16, color)
    return [
        Control(
            name=f"move_{axis}",
            orientation=turn,
            orientation_mode=Control.FIXED,
            interaction_mode=Control.MOVE_AXIS,
            markers=[_handle(turn, side, color) for side in (-1.0, 1.0)],
        )
        for axis, turn in axes.items()
    ] + [
        Control(name="yaw", orientation=axes["z"], interaction_mode=Control.ROTATE_AXIS, markers=[ring]),
        Control(
            name="move_level",
            orientation=axes["z"],
            interaction_mode=Control.MOVE_PLANE,
            markers=[ball, heading],
        ),
    ]


def _handle(turn: Quaternion, side: float, color: ColorRGBA) -> Marker:
    """An arrow outside the ring, along or against the x axis of `turn`."""
    return Marker(
        type=Marker.ARROW,
        pose=Pose(orientation=turn),
        points=[Point(x=side * (_RING_RADIUS + beyond)) for beyond in (0.15, 0.75)],
        scale=Vector3(x=0.2, y=0.4, z=0.3),
        color=color,
    )
