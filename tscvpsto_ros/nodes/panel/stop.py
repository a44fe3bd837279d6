"""The panel's Stop: ask every node at once, ask again until they confirm, and else block the valves."""

import math
import time
from enum import Enum, auto

from rclpy.node import Node
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.nodes.panel.reports import Reports, values_of
from tscvpsto_ros.ros.runtime.stop_requests import StopRequests, Unawaited

# All in seconds.
_REPEAT = 0.25
_IN_FLIGHT = 0.3  # a report that comes sooner after the press may be from before it
# Until the valves are blocked: while oil may flow with no tracker braking, and while a node does not answer.
_UNBRAKED, _UNANSWERED = 1.0, 4.0
# What a server's diagnostics say once it has no goal left that could start a move.
_NO_GOALS = {"planner": ("open goals", "0"), "loader": ("phase", "idle")}


class StopState(Enum):
    NONE = auto()
    PENDING = auto()
    CONFIRMED = auto()
    UNCONFIRMED = auto()  # every goal has ended, but this stack has no tracker to say that the crane rests


class Stop:
    """Call `watch` regularly. `has_blocked` says that braking did not do, and the valves were blocked."""

    def __init__(self, node: Node, reports: Reports) -> None:
        self.state, self.has_blocked = StopState.NONE, False
        self._reports, self._requests = reports, StopRequests(node)
        self._goal_tool = Unawaited(node, Trigger, "goal_tool/stop")
        self._valves = Unawaited(node, Trigger, "valves/stop")
        self._pressed_at = self._sent_at = self._braking_at = self._harmless_at = -math.inf

    def press(self) -> None:
        # Pressing again must not put off the blocking.
        if self.state is not StopState.PENDING:
            self._pressed_at = self._braking_at = self._harmless_at = time.monotonic()
            # With neither node to brake, what moves the crane may be the calibration.
            self.has_blocked = not (self._reports.tracker.fresh or self._reports.valves.fresh)
        self.state = StopState.PENDING
        self._send()

    def block_valves(self) -> None:
        """Stop at once, without braking or damping."""
        self._valves.call()
        self.press()
        self.has_blocked = True

    def watch(self) -> None:
        if self.state is StopState.PENDING:
            self.state = self._outcome()
        elif self._reports.is_moving or not self._would_hear_motion():
            self.state = StopState.NONE
        if self.state is StopState.PENDING:
            self.has_blocked |= self._is_overdue()
            if time.monotonic() - self._sent_at > _REPEAT:
                self._send()

    def _would_hear_motion(self) -> bool:
        """Whether the panel would still hear of it if the crane moved again."""
        reports = self._reports
        return bool(reports.valves.fresh or (reports.has_contact and not reports.lost))

    def _send(self) -> None:
        self._sent_at = time.monotonic()
        if self.has_blocked:
            self._valves.call()
        self._requests.send()
        self._goal_tool.call()

    def _outcome(self) -> StopState:
        reports, since = self._reports, self._pressed_at + _IN_FLIGHT
        tracker, valves = reports.tracker.since(since), reports.valves.since(since)
        if reports.is_moving:
            return StopState.PENDING
        if valves is not None and not valves.enabled:
            return StopState.CONFIRMED
        # A node that was never heard is taken to be left out of this stack. One that was must answer.
        if reports.valves.last is not None and (valves is None or self.has_blocked):
            return StopState.PENDING
        for name, (key, idle) in _NO_GOALS.items():
            server = reports.nodes[name]
            if server.last is not None and values_of(server.since(since)).get(key) != idle:
                return StopState.PENDING
        if tracker is not None:
            return StopState.CONFIRMED
        has_no_tracker = reports.tracker.last is None and reports.nodes["planner"].last is not None
        return StopState.UNCONFIRMED if has_no_tracker else StopState.PENDING

    def _is_overdue(self) -> bool:
        now, tracker, valves = time.monotonic(), self._reports.tracker.fresh, self._reports.valves.fresh
        if tracker is not None and tracker.state == TrackerStatus.BRAKING:
            self._braking_at = self._harmless_at = now
        elif valves is not None and valves.pump_use == 0:
            self._harmless_at = now
        return now - self._harmless_at > _UNBRAKED or now - self._braking_at > _UNANSWERED
