"""The planner's side of a move: publish the trajectory, follow the tracker's reports, and brake."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import ContactWindow, TrackerStatus, ValveStatus
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.nodes.planner.waiting import POLL, Check, joints_rest, never, wait_for
from tscvpsto_ros.planning.planner import Plan
from tscvpsto_ros.ros.conversion.messages import trajectory_digest, trajectory_to_message
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, SENSOR, CraneNode

_FEEDBACK_PERIOD = 0.1
_UPTAKE, _MAX_BRAKING = 0.3, 60.0


class Sent(NamedTuple):
    """A plan that has been published."""

    plan: Plan
    digest: str
    before: int  # how many trajectories the tracker had received until then

    def is_in(self, status: TrackerStatus) -> bool:
        return bool(status.trajectory == self.digest and status.received != self.before)


class Handover:
    """The methods block. Only the latest trajectory's sender can brake the crane."""

    watches_path = True  # whether the crane stops by itself for an obstacle or a lost input

    def __init__(
        self, node: CraneNode, joints: JointPositions, wait_for_tracker: bool, timeout: float
    ) -> None:
        self.ending = False
        self._crane, self._joints = node.crane, joints
        self._wait_for_tracker, self._timeout = wait_for_tracker, timeout
        self._status, self._heard_at = TrackerStatus(), -math.inf
        self._latest: Sent | None = None
        self._sending, self._frame, self._valves_enabled = threading.Lock(), node.base_frame, False
        self._last_stop: tuple[float, CraneError] | None = None
        # Not latched: a controller that starts later must not replay an old move.
        self._trajectories = node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        self._windows = node.create_publisher(ContactWindow, "contact_window", LATCHED)
        node.create_subscription(TrackerStatus, "tracker_status", self._hear, RELIABLE)
        node.create_subscription(ValveStatus, "valve_status", self._hear_valves, SENSOR)

    @property
    def running(self) -> Sent | None:
        """What the tracker is following without any trouble, if that is ours."""
        sent, status = self._latest, self._status
        is_moving = (
            self._tracker_is_alive() and status.state == TrackerStatus.MOVING and not status.error_code
        )
        return sent if sent and is_moving and self._wait_for_tracker and sent.is_in(status) else None

    def progress(self, sent: Sent) -> float:
        """The seconds of a running plan that the tracker has got through by now, at most."""
        return float(
            self._status.progress * sent.plan.trajectory.duration + time.monotonic() - self._heard_at
        )

    def refuse_if_stopped(self, since: float) -> None:
        """A goal that was sent at `since`, on the steady clock, does not outlive a later fault or stop."""
        if self._last_stop and self._last_stop[0] > since:
            raise CraneError(self._last_stop[1].code, self._last_stop[1].message)

    def clear_stop(self, code: ErrorCode) -> None:
        """The last stop, if it was for `code`, has been dealt with."""
        if self._last_stop and self._last_stop[1].code == code:
            self._last_stop = None

    def bring_to_rest(self, check: Check) -> None:
        """Brake whatever motion there is, for a plan that starts from rest."""
        if self._tracker_is_alive():
            # An idle report from before the last trajectory arrived says nothing about it.
            if (sent := self._latest) and self._wait_for_tracker:
                wait_for(lambda: self._status.received != sent.before, check, _UPTAKE)
            if self._status.state != TrackerStatus.IDLE:
                self._brake()
                self._await_rest(lambda: self._live_status().state == TrackerStatus.IDLE, check)
        elif (
            self._latest and not self._wait_for_tracker and not joints_rest(self._crane, self._joints, check)
        ):
            self._brake()
            self._await_rest(lambda: joints_rest(self._crane, self._joints, check), check)

    def send(self, plan: Plan, since: float, check: Check) -> Sent:
        """Publish `plan`, for a goal that was sent at `since`. The caller must `follow` it."""
        message = trajectory_to_message(plan.trajectory, self._crane.ros_joints)
        message.header.frame_id, digest = self._frame, trajectory_digest(message)
        wait_for(self._has_listener, check, self._timeout)
        if not self._wait_for_tracker and not self._has_listener():
            raise CraneError(ErrorCode.TRACKER_LOST, "no controller subscribes to joint_trajectory")
        if plan.retreat_end > 0 or plan.approach_start < plan.trajectory.duration:
            self._announce_contact(digest, plan, check)
        with self._sending:
            check()
            self.refuse_if_stopped(since)
            sent = self._latest = Sent(plan, digest, self._status.received)
            self._trajectories.publish(message)
        return sent

    def follow(
        self,
        sent: Sent,
        check: Check,
        report: Callable[[str, float], None],
        detour: Callable[[], Sent | None],
    ) -> None:
        """Return on arrival, or at once where there is no tracker to wait for. Otherwise raise.

        `detour` is asked on the way, and may send another plan in this one's place.
        """
        if not self._wait_for_tracker:
            return
        try:
            while isinstance(outcome := self._follow(sent, check, report, detour), Sent):
                sent = outcome
        except BaseException as error:
            fault = self._brake_and_wait(sent)
            if fault and isinstance(error, CraneError) and error.code in REQUESTED:
                raise fault from None
            raise
        if not sent.is_in(outcome):
            if not outcome.trajectory:
                raise CraneError(ErrorCode.TRACKER_LOST, "the tracker was restarted during the move")
            if self._latest is not sent:
                raise CraneError(ErrorCode.PREEMPTED, "a newer goal replaced this one")
            raise CraneError(ErrorCode.PREEMPTED, "another trajectory on joint_trajectory replaced this one")
        if outcome.error_code:
            raise CraneError(ErrorCode(outcome.error_code), outcome.error_msg)

    def _announce_contact(self, digest: str, plan: Plan, check: Check) -> None:
        approach_start = plan.approach_start if plan.approach_start < plan.trajectory.duration else math.inf
        self._windows.publish(
            ContactWindow(trajectory=digest, retreat_end=plan.retreat_end, approach_start=approach_start)
        )
        # Two topics keep no order between them. A tracker that misses the window only stops short.
        if self._tracker_is_alive():
            wait_for(lambda: self._status.contact_window == digest, check, self._timeout)

    def _follow(
        self,
        sent: Sent,
        check: Check,
        report: Callable[[str, float], None],
        detour: Callable[[], Sent | None],
    ) -> TrackerStatus | Sent:
        """The tracker's last word on `sent`, or the detour that has taken its place."""
        if not wait_for(lambda: sent.is_in(self._status) or self._is_overtaken(sent), check, self._timeout):
            cause = "no tracker took the trajectory up; for another controller, set wait_for_tracker to false"
            raise CraneError(ErrorCode.TRACKER_LOST, cause)
        reported_at = -math.inf
        while sent.is_in(status := self._live_status()) and status.state != TrackerStatus.IDLE:
            check()
            if other := detour():
                return other
            if time.monotonic() - reported_at >= _FEEDBACK_PERIOD:
                reported_at = time.monotonic()
                report("moving" if status.state == TrackerStatus.MOVING else "settling", status.progress)
            time.sleep(POLL)
        return status

    def _is_overtaken(self, sent: Sent) -> bool:
        return self._latest is not None and self._latest is not sent and self._latest.is_in(self._status)

    def _brake_and_wait(self, sent: Sent) -> CraneError | None:
        """Returns the fault that came in the way of braking, if one did."""
        with self._sending:
            if self._latest is not sent:
                return None
            self._brake()

        def has_ended() -> bool:
            return self.ending or self._latest is not sent

        # An idle report from before the trajectory arrived says nothing about this move.
        wait_for(
            lambda: has_ended() or not self._tracker_is_alive() or sent.is_in(self._status),
            never,
            self._timeout,
        )
        try:
            self._await_rest(lambda: has_ended() or self._live_status().state == TrackerStatus.IDLE, never)
        except CraneError as error:
            self._last_stop = time.monotonic(), error
            return error if sent.is_in(self._status) else None
        return _fault_in(self._status) if sent.is_in(self._status) else None

    def _brake(self) -> None:
        self._trajectories.publish(JointTrajectory(joint_names=list(self._crane.ros_joints.names)))

    def _await_rest(self, at_rest: Callable[[], bool], check: Check) -> None:
        if not wait_for(at_rest, check, _MAX_BRAKING):
            raise CraneError(
                ErrorCode.TRACKING_FAILED, f"the crane did not come to rest in {_MAX_BRAKING:g} s"
            )

    def _has_listener(self) -> bool:
        has_subscriber = self._trajectories.get_subscription_count() > 0
        return has_subscriber and (self._tracker_is_alive() or not self._wait_for_tracker)

    def _tracker_is_alive(self) -> bool:
        return time.monotonic() - self._heard_at <= self._timeout

    def _live_status(self) -> TrackerStatus:
        if not self._tracker_is_alive():
            silence = time.monotonic() - self._heard_at
            raise CraneError(ErrorCode.TRACKER_LOST, f"the tracker has been silent for {silence:.1f} s")
        return self._status

    def _hear(self, status: TrackerStatus) -> None:
        before, now = self._status, time.monotonic()
        if (fault := _fault_in(status)) and before.state != TrackerStatus.IDLE and not _fault_in(before):
            self._last_stop = now, fault
        self._status, self._heard_at = status, now

    def _hear_valves(self, status: ValveStatus) -> None:
        if self._valves_enabled and not status.enabled and not status.reason.startswith(ValveStatus.STARTING):
            cause = f"the valves were disabled: {status.reason}"
            self._last_stop = time.monotonic(), CraneError(ErrorCode.VALVES_DISABLED, cause)
        self._valves_enabled = status.enabled


def _fault_in(status: TrackerStatus) -> CraneError | None:
    if status.error_code in (ErrorCode.OK, *REQUESTED):
        return None
    return CraneError(ErrorCode(status.error_code), status.error_msg)
