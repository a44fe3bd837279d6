"""The reports in an operator's words. What is too old is shown as unknown, never as it last was."""

import math
import time
from enum import Enum, auto
from typing import NamedTuple

from tscvpsto_msgs.msg import GrappleStatus, TrackerStatus
from tscvpsto_ros.control.estimation.freshness import MAX_AGE
from tscvpsto_ros.control.supervision.jogging import JOG
from tscvpsto_ros.crane.hang import MOST_LEARNT_TILT, MOST_TILT
from tscvpsto_ros.nodes.panel.reports import Reports
from tscvpsto_ros.nodes.panel.stop import Stop, StopState
from tscvpsto_ros.planning.chart import RESERVE
from tscvpsto_ros.ros.runtime.node import ERROR, WARN

_NEAR_LIMIT = 0.8  # the share of a limit from which a figure is shown as a caution
_JAWS = {
    GrappleStatus.UNKNOWN: "Not driven yet",
    GrappleStatus.OPEN: "Open",
    GrappleStatus.CLOSING: "Closing",
    GrappleStatus.CLOSED: "Closed",
    GrappleStatus.OPENING: "Opening",
    GrappleStatus.HALTED: "Stopped part of the way",
}


class Level(Enum):
    UNKNOWN = auto()
    GOOD = auto()
    ACTIVE = auto()
    CAUTION = auto()
    BAD = auto()


class Line(NamedTuple):
    level: Level
    text: str


_UNKNOWN = Line(Level.UNKNOWN, "Unknown")


def headline(reports: Reports, stop: Stop) -> Line:
    """What the crane is doing."""
    tracker, lost = reports.tracker.fresh, ", ".join(reports.lost).replace("_", " ")
    is_stopping = stop.state is StopState.PENDING
    is_blind = not reports.has_contact or reports.tracker.is_lost or reports.valves.is_lost
    if is_stopping and is_blind:
        return Line(Level.BAD, "No contact: Stop is not confirmed\nUse the emergency stop")
    if not reports.has_contact:
        return Line(Level.BAD, "No contact with the crane")
    if is_stopping:
        return Line(Level.CAUTION, "Stopping: blocking the valves" if stop.has_blocked else "Stopping")
    if lost:
        stopped = "Stopped\n" if stop.state is StopState.CONFIRMED else ""
        return Line(Level.BAD, f"{stopped}No contact with the {lost}")
    if tracker is not None and tracker.state != TrackerStatus.IDLE:
        words = {TrackerStatus.SETTLING: "Stilling the load", TrackerStatus.BRAKING: "Braking"}
        if tracker.state == TrackerStatus.MOVING and _number(reports.values("tracker"), "speed scale") == 0:
            is_still = reports.values("tracker")["phase"] in ("paused", "waiting")
            return Line(
                Level.CAUTION, f"{'Paused' if is_still else 'Pausing'}\nIt goes on when the speed is raised"
            )
        moving = "Jogging" if tracker.trajectory == JOG else f"Moving: {100 * tracker.progress:.0f} %"
        return Line(Level.ACTIVE, words.get(tracker.state, moving))
    if reports.is_moving:
        return Line(Level.ACTIVE, "The jaws are moving" if reports.jaws_move else "Working")
    if stop.state is StopState.CONFIRMED:
        return Line(Level.GOOD, "Stopped")
    if tracker is None:
        sent = "Stop was sent\n" if stop.state is StopState.UNCONFIRMED else ""
        return Line(Level.CAUTION, f"{sent}No tracker says whether the crane moves")
    return Line(Level.GOOD, "At rest")


def rows(reports: Reports) -> dict[str, Line]:
    """The state of each part, by its title."""
    return {
        "Goal": _goal(reports),
        "Planner": _planner(reports),
        "Valves": _valves(reports),
        "Sensors": _sensors(reports),
        "Map": _map(reports),
        "Tilt": _tilt(reports),
        "Grapple": _grapple(reports),
        "Payload": _payload(reports),
        "Load chart": _load_chart(reports),
        "Tipping": _tipping(reports),
    }


def last_refusal(reports: Reports) -> str:
    if (refusal := reports.refusal) is None:
        return ""
    clock = time.strftime("%H:%M:%S", time.localtime(refusal.time))
    return f"{clock}, {refusal.source}\n{refusal.cause}"


def _goal(reports: Reports) -> Line:
    if reports.is_loading:
        return Line(Level.ACTIVE, f"Loading logs: {reports.values('loader')['phase']}")
    if not reports.nodes["goal_tool"].fresh or not reports.goal.message:
        return _UNKNOWN
    if reports.goal.level == WARN:
        return Line(Level.CAUTION, "Refused: the cause is below")
    return Line(Level.GOOD, _sentence(reports.goal.message))


def _planner(reports: Reports) -> Line:
    if (status := reports.nodes["planner"].fresh) is None:
        return _UNKNOWN
    return Line(Level.BAD, _sentence(status.message)) if status.level == ERROR else Line(Level.GOOD, "Ready")


def _valves(reports: Reports) -> Line:
    if (valves := reports.valves.fresh) is None:
        return _UNKNOWN
    if valves.enabled:
        return Line(Level.GOOD, f"Enabled, pump at {100 * valves.pump_use:.0f} %")
    bridge = reports.nodes["valve_bridge"].fresh
    return Line(Level.BAD if bridge and bridge.level == ERROR else Level.CAUTION, f"Blocked: {valves.reason}")


def _sensors(reports: Reports) -> Line:
    reporters = [values for name in ("tracker", "valve_bridge") if (values := reports.values(name))]
    if not reporters:
        return _UNKNOWN
    if not all(_number(values, "joint age (s)") <= MAX_AGE for values in reporters):
        return Line(Level.BAD, "Joint states are missing")
    faulty = {
        key.removesuffix(" sensor"): verdict
        for values in reporters
        for key, verdict in values.items()
        if key.endswith(" sensor") and verdict != "sound"
    }
    if not faulty:
        return Line(Level.GOOD, "No fault found")
    return Line(Level.BAD, _sentence(", ".join(f"{name}: {verdict}" for name, verdict in faulty.items())))


def _map(reports: Reports) -> Line:
    age, planner = _number(reports.values("planner"), "map age (s)"), reports.nodes["planner"].fresh
    if math.isnan(age):
        return _UNKNOWN
    if math.isinf(age):
        return Line(Level.BAD, "None")
    if planner.level == ERROR and planner.message.startswith("the map is stale"):
        return Line(Level.BAD, f"Stale: {age:.0f} s old")
    zones = reports.values("planner").get("keep-out zones", "0")
    words = f"{age:.1f} s old" if age else "Static"
    return Line(Level.GOOD, words if zones == "0" else f"{words}; keep-out zones: {zones}")


def _tilt(reports: Reports) -> Line:
    values = reports.values("planner")
    if math.isnan(tilt := _number(values, "tilt (deg)")):
        return _UNKNOWN
    source = values.get("gravity from", "grapple")
    most = MOST_LEARNT_TILT if source == "grapple" else MOST_TILT
    words = f"{tilt:.1f}° of at most {most:g}°, by the {source.replace('imu', 'IMU')}"
    return Line(_level(tilt / most), words)


def _grapple(reports: Reports) -> Line:
    if reports.valves.fresh is None or reports.jaws not in _JAWS:
        return _UNKNOWN
    if reports.jaws_move:
        return Line(Level.ACTIVE, _JAWS[reports.jaws])
    is_known = reports.jaws in (GrappleStatus.OPEN, GrappleStatus.CLOSED)
    return Line(Level.GOOD if is_known else Level.CAUTION, _JAWS[reports.jaws])


def _payload(reports: Reports) -> Line:
    if (payload := reports.values("planner").get("payload")) is None:
        return _UNKNOWN
    if payload == "none" and reports.jaws in (GrappleStatus.CLOSED, GrappleStatus.HALTED):
        return Line(Level.CAUTION, "None. If the jaws hold a log, set it below")
    return Line(Level.BAD if payload == "invalid" else Level.GOOD, _sentence(payload))


def _load_chart(reports: Reports) -> Line:
    values = reports.values("goal_tool")
    moment, share = _number(values, "lifting moment (kNm)"), _number(values, "share of the capacity")
    if values.get("capacity") == "False":
        return Line(Level.UNKNOWN, "The crane file gives no capacity")
    if math.isnan(share):
        return _UNKNOWN
    return Line(
        _level(share / (1 - RESERVE)), f"{100 * share:.0f} % of the capacity, lifting {moment:.0f} kNm"
    )


def _tipping(reports: Reports) -> Line:
    values = reports.values("goal_tool")
    if values.get("stability") == "False":
        return Line(Level.UNKNOWN, "The crane file gives no stability")
    if math.isnan(reserve := _number(values, "tipping reserve")):
        return _UNKNOWN
    return Line(
        _level((1 - reserve) / (1 - RESERVE)),
        f"{100 * reserve:.0f} % in reserve, over {values['tipping edge']}",
    )


def speed(reports: Reports) -> Line:
    """As the tracker has it."""
    if math.isnan(scale := _number(reports.values("tracker"), "speed scale")):
        return Line(Level.UNKNOWN, "Speed unknown")
    return Line(Level.GOOD if scale else Level.CAUTION, f"Speed {100 * scale:.0f} %")


def _level(share: float) -> Level:
    return Level.GOOD if share < _NEAR_LIMIT else Level.CAUTION if share <= 1 else Level.BAD


def _number(values: dict[str, str], key: str) -> float:
    """NaN where a node reports none."""
    try:
        return float(values[key])
    except (KeyError, ValueError):
        return math.nan


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
