"""The loading cycle: which move comes next, how it meets its log, and what to try when it is refused."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from geometry_msgs.msg import Point, Pose

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import GrappleStatus, Payload
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import GRAPPLE
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.nodes.loader.crane_client import Check
from tscvpsto_ros.planning.contact import MAX_CONTACT_DISTANCE
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion

_HEADROOM = 0.16  # m between the grapple and a lying log, where the straight stretch begins
_UNDER_WAY = 0.02  # rad or m of any joint
_DETOURS = 3
_OTHER_HEADING = (ErrorCode.GOAL_UNREACHABLE, ErrorCode.GOAL_IN_COLLISION, ErrorCode.NO_PATH)


class Job(NamedTuple):
    source: Floats  # (4,) the log's middle and its heading, in the base frame
    destination: Floats
    log: Payload


class Senses(NamedTuple):
    joints: Callable[[], Floats]  # (5,)
    down: Callable[[], Floats]  # (3,) gravity's direction


class Client(Protocol):
    """What a cycle drives: a `CraneClient`, or something that only plans the moves."""

    jaws: int

    def announce(self, goals: list[Pose]) -> None: ...
    def set_payload(self, payload: Payload) -> None: ...
    def pursue(self, goal: PlanToPose.Goal, check: Check) -> PlanToPose.Result: ...
    def move_jaws(self, close: bool) -> Any: ...
    def await_jaws(self, stroke: Any, check: Check) -> None: ...
    def stop_jaws(self) -> None: ...


@dataclasses.dataclass
class _Move:
    target: Floats  # (4,) of the tip
    approach: float
    retreat: float
    has_turned: bool = False
    planning_time: float = 0.0

    def goal(self, frame: str, plan_only: bool) -> PlanToPose.Goal:
        goal = PlanToPose.Goal(approach=self.approach, retreat=self.retreat, plan_only=plan_only)
        goal.target.header.frame_id, goal.target.pose = frame, _pose(self.target)
        return goal

    def adapt(self, code: int, least: float) -> bool:
        """Change what a refusal with `code` may be due to; False if nothing is left to try."""
        if code == ErrorCode.START_IN_COLLISION and self.retreat < MAX_CONTACT_DISTANCE:
            self.retreat = least if self.retreat < least else _longer(self.retreat)
        elif code == ErrorCode.GOAL_IN_COLLISION and self.approach < MAX_CONTACT_DISTANCE:
            self.approach = _longer(self.approach)
        elif code in _OTHER_HEADING and not self.has_turned:
            self.target, self.has_turned = self.target + (0.0, 0.0, 0.0, math.pi), True
        else:
            return False
        return True


# The log's index and the phase that begins; after a move also the planner's result and its planning time.
Report = Callable[[int, str, PlanToPose.Result | None, float], None]


class Cycle:
    """One goal of `load_logs`. Whatever it raises, the crane has come to rest."""

    def __init__(self, crane: Crane, frame: str, client: Client, senses: Senses, check: Check) -> None:
        self._crane, self._frame, self._client, self._senses, self._check = (
            crane,
            frame,
            client,
            senses,
            check,
        )

    def load(self, jobs: list[Job], is_holding: bool, report: Report) -> Iterator[float]:
        """Yields each log's cycle time. With `is_holding`, the first log is in the jaws already."""
        client, began = self._client, time.monotonic()
        places = [place for job in jobs for place in (job.source, job.destination)]
        client.announce([_pose(self._above(place)) for place in places])
        move = self._towards(places[is_holding], jobs[0].log, retreat=False)
        for index, job in enumerate(jobs):
            if index or not is_holding:
                report(index, "fetching", None, 0.0)
                report(index, "gripping", *self._make(move, job.log, opening=index == 0))
                move = self._towards(job.destination, job.log, retreat=True)
            if index or not is_holding or client.jaws != GrappleStatus.CLOSED:
                self._stroke(job.log, job.log, move)
            report(index, "carrying", None, 0.0)
            report(index, "releasing", *self._make(move, job.log))
            is_last = index == len(jobs) - 1
            move = (
                move if is_last else self._towards(jobs[index + 1].source, jobs[index + 1].log, retreat=True)
            )
            self._stroke(job.log, Payload(), None if is_last else move)
            cycle_time = time.monotonic() - began
            began += cycle_time
            yield cycle_time

    def _above(self, place: Floats) -> Floats:
        """The tip's pose (4,) for a log at `place`. On a slope the tip is uphill of it."""
        return place - np.append(self._crane.body.log_drop * self._senses.down(), 0.0)

    def _contact_distance(self, log: Payload) -> float:
        body = self._crane.body
        below = max(body.grapple_bottom + body.radii[GRAPPLE] - body.log_drop, log.diameter / 2)
        return float(min(below + log.diameter / 2 + _HEADROOM, MAX_CONTACT_DISTANCE))

    def _towards(self, place: Floats, log: Payload, retreat: bool) -> _Move:
        """A log lies the same either way round, so take the heading that turns the rotator less."""
        target, (x, y, _, yaw) = self._above(place), tip_pose(self._crane.geometry, self._senses.joints())
        unturned = yaw + math.atan2(target[1], target[0]) - math.atan2(y, x)
        target[3] = unturned + math.remainder(target[3] - unturned, math.pi)
        distance = self._contact_distance(log)
        return _Move(target, distance, distance * retreat)

    def _stroke(self, log: Payload, after: Payload, then: _Move | None) -> None:
        """Move the jaws until they hold `after`, and meanwhile plan the move that follows."""
        client = self._client
        stroke = client.move_jaws(close=after.length > 0)
        try:
            client.set_payload(after)
            if then is not None:
                # Only the real goal's refusal counts, as the map may change with the jaws.
                trial = dataclasses.replace(then)
                if not self._ask(trial, log, plan_only=True).error_code:
                    vars(then).update(vars(trial))
            client.await_jaws(stroke, self._check)
        except BaseException:
            client.stop_jaws()
            client.set_payload(log)
            raise

    def _make(self, move: _Move, log: Payload, opening: bool = False) -> tuple[PlanToPose.Result, float]:
        """With `opening`, empty jaws that are not known to be open are opened on the way."""
        opened: list[object] = []

        def check() -> None:
            self._check()
            # Jaws that start at rest would keep the crane waiting.
            is_due = opening and not opened and self._client.jaws != GrappleStatus.OPEN
            if is_due and np.abs(self._senses.joints() - start).max() > _UNDER_WAY:
                opened.append(self._client.move_jaws(close=False))

        start = self._senses.joints()
        for _ in range(_DETOURS):
            result = self._ask(move, log, plan_only=False, check=check)
            if result.error_code != ErrorCode.PATH_BLOCKED:
                break
            move.retreat = 0.0
        if result.error_code:
            raise CraneError(ErrorCode(result.error_code), result.error_msg)
        return result, move.planning_time

    def _ask(
        self, move: _Move, log: Payload, plan_only: bool, check: Check | None = None
    ) -> PlanToPose.Result:
        while True:
            result = self._client.pursue(move.goal(self._frame, plan_only), check or self._check)
            move.planning_time = result.planning_time.sec + 1e-9 * result.planning_time.nanosec
            # With a trajectory, it was the move that failed and not the request.
            if result.trajectory.points or not move.adapt(result.error_code, self._contact_distance(log)):
                return result


def _longer(distance: float) -> float:
    return min(distance + 0.15, MAX_CONTACT_DISTANCE)


def _pose(target: Floats) -> Pose:
    x, y, z, yaw = target.tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=yaw_to_quaternion(yaw))
