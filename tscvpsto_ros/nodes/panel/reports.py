"""What the other nodes last said, and when. The panel knows nothing else of the crane."""

import math
import time
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import QoSProfile

from tscvpsto_msgs.msg import GrappleStatus, TrackerStatus, ValveStatus
from tscvpsto_ros.errors import REQUESTED, ErrorCode
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR, WARN

NODES = ("planner", "tracker", "valve_bridge", "goal_tool", "loader")
# Seconds of silence until a report no longer counts: at 10 Hz or more, and at the diagnostics' 2 Hz.
_STATUS_LIFE, _DIAGNOSTICS_LIFE = 1.0, 2.0
# Best effort, so that a frozen panel or a bad network never holds up a node that drives the crane.
_LATEST = QoSProfile(depth=1, reliability=SENSOR.reliability)
_ALL_NODES = QoSProfile(depth=50, reliability=SENSOR.reliability)
_FAILED = "the last goal failed: "


class Report:
    """The latest message of one source that speaks regularly."""

    def __init__(self, life: float) -> None:
        self.last: Any = None
        self.heard_at, self._life = -math.inf, life

    @property
    def fresh(self) -> Any:
        """The message, or None once it is too old to show."""
        return self.last if time.monotonic() - self.heard_at < self._life else None

    @property
    def is_lost(self) -> bool:
        """Whether the source was there, and has gone silent."""
        return self.last is not None and self.fresh is None

    def since(self, moment: float) -> Any:
        """The fresh message, if it came after `moment` on the steady clock."""
        return self.fresh if self.heard_at > moment else None

    def hear(self, message: Any) -> None:
        self.last, self.heard_at = message, time.monotonic()


class Refusal(NamedTuple):
    time: float  # seconds since the epoch
    source: str
    cause: str


class Reports:
    """Ages are by this computer's steady clock, so it need not agree with the crane's.

    Attributes:
        nodes: the diagnostics of each of NODES in this namespace.
        jaws: a constant of `GrappleStatus`.
        goal: the goal tool's status.
        refusal: the last request that was refused, or move that failed, whoever asked for it; until the next
            move begins.
    """

    def __init__(self, node: Node) -> None:
        self.tracker, self.valves = Report(_STATUS_LIFE), Report(_STATUS_LIFE)
        self.nodes = {name: Report(_DIAGNOSTICS_LIFE) for name in NODES}
        self.jaws, self.goal = GrappleStatus.UNKNOWN, DiagnosticStatus()
        self.refusal: Refusal | None = None
        self._names = {f"{node.get_namespace()}/{name}".lstrip("/"): name for name in NODES}
        node.create_subscription(TrackerStatus, "tracker_status", self._hear_tracker, _LATEST)
        node.create_subscription(ValveStatus, "valve_status", self.valves.hear, _LATEST)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_diagnostics, _ALL_NODES)
        node.create_subscription(GrappleStatus, "grapple_status", self._hear_jaws, LATCHED)
        node.create_subscription(DiagnosticStatus, "goal_tool/status", self._hear_goal, LATCHED)

    @property
    def has_contact(self) -> bool:
        return any(report.fresh for report in (self.tracker, self.valves, *self.nodes.values()))

    @property
    def lost(self) -> list[str]:
        """The nodes that were heard, and have gone silent."""
        quickest = {**self.nodes, "tracker": self.tracker, "valve_bridge": self.valves}
        return [name for name, report in quickest.items() if report.is_lost]

    @property
    def jaws_move(self) -> bool:
        return bool(self.valves.fresh) and self.jaws in (GrappleStatus.CLOSING, GrappleStatus.OPENING)

    @property
    def is_loading(self) -> bool:
        return self.values("loader").get("phase", "idle") != "idle"

    @property
    def is_moving(self) -> bool:
        """Whether any node says that something moves, or is about to."""
        tracker, valves = self.tracker.fresh, self.valves.fresh
        is_tracking = tracker is not None and tracker.state != TrackerStatus.IDLE
        return (
            is_tracking or (valves is not None and valves.pump_use > 0) or self.jaws_move or self.is_loading
        )

    @property
    def may_move_unseen(self) -> bool:
        """Whether a move may be being planned, or be under way with no tracker to say so."""
        is_blind = self.tracker.fresh is None or bool(self.lost)
        return is_blind or self.values("planner").get("open goals", "0") != "0"

    def values(self, name: str) -> dict[str, str]:
        """What a node has lately reported on /diagnostics; empty while it is silent."""
        return values_of(self.nodes[name].fresh)

    def refuse(self, source: str, cause: str) -> None:
        self.refusal = Refusal(time.time(), source, cause)

    def _pass_on(self, source: str, cause: str) -> None:
        """A failure reaches the panel from each node that it passes through, and is shown once."""
        if self.refusal is None or cause not in self.refusal.cause:
            self.refuse(source, cause)

    def _hear_tracker(self, status: TrackerStatus) -> None:
        is_news = self.tracker.last is None or self.tracker.last.error_msg != status.error_msg
        if is_news and status.error_code not in (ErrorCode.OK, *REQUESTED):
            self._pass_on("tracker", status.error_msg)
        elif (
            status.state == TrackerStatus.MOVING
            and self.tracker.last
            and self.tracker.last.state == TrackerStatus.IDLE
        ):
            self.refusal = None
        self.tracker.hear(status)

    def _hear_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if name := self._names.get(status.name):
                report = self.nodes[name]
                is_news = report.last is None or report.last.message != status.message
                if is_news and status.message.startswith(_FAILED):
                    self._pass_on(name, status.message.removeprefix(_FAILED))
                elif is_news and name == "tracker" and status.message.startswith(("the jog", "speed_scale")):
                    self._pass_on(name, status.message)
                report.hear(status)

    def _hear_jaws(self, status: GrappleStatus) -> None:
        self.jaws = status.state

    def _hear_goal(self, status: DiagnosticStatus) -> None:
        self.goal = status
        if status.level == WARN:
            self.refuse("goal tool", status.message)


def values_of(status: DiagnosticStatus | None) -> dict[str, str]:
    return {} if status is None else {entry.key: entry.value for entry in status.values}
