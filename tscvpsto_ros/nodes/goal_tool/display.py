"""What the operator is shown and told, and the one preview that Execute can approve."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from visualization_msgs.msg import InteractiveMarkerFeedback, Marker, MarkerArray

from tscvpsto_msgs.msg import ValveStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.goal_marker import IMPOSSIBLE, POSSIBLE, UNTRIED, GoalMarker
from tscvpsto_ros.nodes.goal_tool.marker_server import MarkerServer
from tscvpsto_ros.nodes.goal_tool.playback import Playback
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.node import LATCHED, OK, SENSOR, WARN, CraneNode

_MOST_DRIFT = 0.02  # rad or m that a joint may have moved since the preview
_OUTDATED = "the crane or its load has changed since the preview; choose Plan again"


class Inputs(NamedTuple):
    joints: JointPositions
    maps: MapInput
    payload: PayloadInput
    hang: HangInput


class Display:
    """Serves the marker, `~/preview`, `~/overlay`, `~/playback` and `~/status`. `show` sends what changed.

    Attributes:
        goal: the marker's x, y, z and yaw in the base frame.
        is_dragged: whether the marker has been moved since it was last planned for.
        is_impossible: whether its goal has been refused.
        outlines: of the log that is to be loaded, where it lies and where it goes.
        is_loading: whether clicks choose a log and its place, and not a goal.
        is_pile: whether they then mark a pile instead.
    """

    def __init__(
        self, node: CraneNode, inputs: Inputs, on_feedback: Callable[[InteractiveMarkerFeedback], None]
    ) -> None:
        self._node, self._inputs = node, inputs
        self.goal: Floats | None = None
        self.is_dragged = self.is_impossible = self.is_loading = self.is_pile = self._valves_blocked = False
        self.outlines: list[Marker] = []
        self.status, self._summary = "", ""
        self._offered: list[Motion] = []
        self._drawing: list[Marker] = []
        self._is_refusal = False
        self._marker, self._playback = GoalMarker(node, on_feedback), Playback(node)
        self._overlay = MarkerServer(node, "~/overlay")
        self._previews = node.create_publisher(MarkerArray, "~/preview", LATCHED)
        self._statuses = node.create_publisher(DiagnosticStatus, "~/status", LATCHED)
        node.create_subscription(ValveStatus, "valve_status", self._on_valves, SENSOR)

    @property
    def has_preview(self) -> bool:
        return bool(self._offered)

    def place_marker(self, goal: Floats) -> None:
        self.goal, self.is_dragged = goal, False
        self._marker.place(goal)

    def draw(self, motions: list[Motion]) -> None:
        crane, hang = self._node.crane, self._inputs.hang.hang().rounded()
        self._drawing = [marker for each in motions for marker in preview.motion_markers(crane, each, hang)]

    def offer(self, motions: list[Motion], summary: str) -> None:
        """Draw and play `motions`, which follow each other, and ask for Execute."""
        self._offered, self._summary = motions, summary
        self.draw(motions)
        self._playback.start(motions, self._inputs.hang.hang().rounded())
        self._show_offer()

    def approve(self) -> list[Motion]:
        """Take the preview, so that it is executed only once. Raises if there is none to trust."""
        if not (motions := self._offered):
            raise InputError("there is no preview to execute; choose Plan first")
        is_outdated = self._is_outdated()
        self.clear()
        if is_outdated:
            raise InputError(_OUTDATED)
        return motions

    def clear(self) -> None:
        """Take the preview away."""
        self._playback.end()
        self._offered, self._drawing, self.is_impossible = [], [], False

    def refresh(self) -> None:
        """Call it every second."""
        # Missing inputs show in the diagnostics, and in the planner's refusals.
        with contextlib.suppress(CraneError):
            if self._offered and self._is_outdated():
                self.clear()
                self.show(_OUTDATED)
        # RViz's Reset erases the picture, and so does its lifetime.
        self._publish_picture()

    @contextlib.contextmanager
    def refusals(self) -> Iterator[None]:
        """Show a `CraneError` in place of raising it."""
        try:
            yield
        except CraneError as error:
            kind = "" if error.code == ErrorCode.INVALID_INPUT else f"{error.code.name}: "
            self.show(f"{kind}{error}", refused=True)
            self._node.get_logger().warning(self.status, throttle_duration_sec=1.0)

    def show(self, status: str, refused: bool = False) -> None:
        self.status, self._is_refusal = status, refused
        if not self.is_dragged:
            self._marker.paint(POSSIBLE if self._offered else IMPOSSIBLE if self.is_impossible else UNTRIED)
        self._publish_picture()
        flags = {"preview": self.has_preview, "loading": self.is_loading, "pile": self.is_pile}
        values = [KeyValue(key=key, value=str(value)) for key, value in flags.items()]
        self._statuses.publish(DiagnosticStatus(level=WARN if refused else OK, message=status, values=values))

    def _publish_picture(self) -> None:
        text = preview.text_marker(
            self.status, np.zeros(4) if self.goal is None else self.goal, self._is_refusal
        )
        markers = [*self._drawing, *self.outlines, text]
        self._previews.publish(preview.marker_array(markers, self._node.base_frame))
        overlay = preview.overlay([*self._drawing, text], self._node.base_frame)
        if self._overlay.markers != [overlay]:
            self._overlay.show(overlay)

    def _is_outdated(self) -> bool:
        trajectory, log = self._offered[0]
        drift = np.abs(self._inputs.joints.positions() - trajectory.positions[0]).max()
        return bool(log != self._inputs.payload.log() or drift > _MOST_DRIFT)

    def _show_offer(self) -> None:
        step = "enable the valves, then Execute" if self._valves_blocked else "choose Execute to move"
        self.show(f"{self._summary}; {step}")

    def _on_valves(self, status: ValveStatus) -> None:
        was_blocked, self._valves_blocked = self._valves_blocked, not status.enabled
        if self._offered and was_blocked != self._valves_blocked:
            self._show_offer()
