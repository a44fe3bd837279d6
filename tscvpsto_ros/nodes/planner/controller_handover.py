"""A move by someone else's controller: hand it over, watch the joints follow, and see them come to rest."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from std_msgs.msg import Empty
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.control.open_loop import ARRIVAL_DISTANCE, NOTICE, goal_miss, stop_along, straying
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.nodes.planner.controller_client import ControllerClient, ControllerGoal
from tscvpsto_ros.nodes.planner.controller_progress import at_pace
from tscvpsto_ros.nodes.planner.handover import Sent
from tscvpsto_ros.nodes.planner.waiting import Check, joints_rest, never, settled_positions, turn, wait_for
from tscvpsto_ros.planning.planner import Plan
from tscvpsto_ros.planning.trajectory import MAX_DURATION, Trajectory
from tscvpsto_ros.ros.conversion.messages import trajectory_to_message
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.forward_clock import ForwardClock
from tscvpsto_ros.ros.runtime.node import RELIABLE, CraneNode

# All in seconds.
_WATCH_PERIOD = 0.05
_UPTAKE = 0.3  # for the controller to accept a stop, before its goal is cancelled instead
_DELIVERY = 0.005  # for a stop to reach the controller; assumed
_SETTLING_TIME = 5.0  # after a trajectory's end
_STOPPING_TIME = 4.0  # after a cancel
_CANCEL_PERIOD = 0.5

_LEAST_PACE = 0.1  # below which a controller is too slow for a dead halt to matter


class ControllerHandover:
    """Has the methods of `Handover`. The controller's word is never taken for arrival or for rest."""

    running = None  # no plan joins another at speed
    watches_path = False

    def __init__(
        self, node: CraneNode, name: str, joints: JointPositions, payload: PayloadInput, timeout: float
    ) -> None:
        self.ending = False
        self._node, self._crane, self._joints, self._payload = node, node.crane, joints, payload
        self._client, self._timeout = ControllerClient(node, name), timeout
        self._goal = ControllerGoal()
        self._log: Log | None = None
        self._clock = ForwardClock(node.now)
        self._driving = threading.Lock()  # held from `send` until the crane rests
        self._last_stop: tuple[float, CraneError] | None = None
        self._sent_at, self._told_to_stop_at = 0.0, -math.inf
        # The goal tool holds what is sent against its preview, and stops with an empty trajectory.
        self._trajectories = node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        node.create_subscription(JointTrajectory, "joint_trajectory", self._hear_trajectory, RELIABLE)
        self._jaw_stops = node.create_publisher(Empty, "grapple/stop", RELIABLE)
        # Compile now, not while the crane has to stop.
        places = np.tile(self._crane.limits.position.mean(axis=0), (2, 1))
        stop_along(self._crane, Trajectory(np.array([0.0, 1.0]), places, np.zeros((2, 5))), 0.0)

    @property
    def fault(self) -> str:
        """Why no move can be handed over now, if none can."""
        if self._node.is_published("tracker_status"):
            return f"a tracker is running beside the controller {self._client.name}; start only one of them"
        return "" if self._client.is_ready else f"no controller serves the action {self._client.name}"

    def progress(self, sent: Sent) -> float:
        """The seconds of `sent` that the controller has got through."""
        return self._goal.progress.at(self._node.now())

    def refuse_if_stopped(self, since: float) -> None:
        """A goal that was sent at `since`, on the steady clock, does not outlive a later fault or stop."""
        if self._told_to_stop_at > since:
            raise CraneError(ErrorCode.CANCELED, "the move was stopped by an empty trajectory")
        if (stop := self._last_stop) and stop[0] > since:
            raise CraneError(stop[1].code, stop[1].message)

    def clear_stop(self, code: ErrorCode) -> None:
        """The last stop, if it was for `code`, has been dealt with."""
        if self._last_stop and self._last_stop[1].code == code:
            self._last_stop = None

    def bring_to_rest(self, check: Check) -> None:
        """Wait for the move before to brake, and stop any other, such as a restarted planner finds."""
        with turn(self._driving, check):
            wait_for(lambda: self._joints.age < self._timeout, check, self._timeout)
            if not joints_rest(self._crane, self._joints, check):
                self._cancel_until_rest()

    def send(self, plan: Plan, since: float, check: Check) -> Sent:
        """Hand `plan` over, for a goal that was sent at `since`. The caller must `follow` it."""
        if not wait_for(lambda: not self.fault, check, self._timeout):
            raise CraneError(ErrorCode.TRACKER_LOST, self.fault)
        # Unlike the tracker, a controller would hurry to the first point from wherever it is.
        if cause := straying(self._crane, plan.trajectory, -1.0, settled_positions(self._joints)):
            raise CraneError(ErrorCode.INVALID_TRAJECTORY, f"the crane moved during planning: {cause}")
        message = self._message(plan.trajectory)
        self._log = self._payload.log()
        check()
        self.refuse_if_stopped(since)
        self._driving.acquire()
        self._goal, self._sent_at = self._client.send(message), since
        self._trajectories.publish(message)
        return Sent(plan, "", 0)

    def follow(
        self,
        sent: Sent,
        check: Check,
        report: Callable[[str, float], None],
        detour: Callable[[], Sent | None],
    ) -> None:
        """Return once the joints rest at the goal. Otherwise stop the crane and raise, as `detour` may."""

        def watch() -> None:
            check()
            self.refuse_if_stopped(self._sent_at)

        trajectory = sent.plan.trajectory
        try:
            self._await_acceptance(watch)
            self._await_result(sent, watch, report, detour)
            self._await_arrival(trajectory, watch, report)
        except BaseException as error:
            self._stop(sent, error, report)
            raise
        finally:
            self._driving.release()

    def _await_acceptance(self, check: Check) -> None:
        if not wait_for(lambda: self._goal.is_accepted is not None, check, self._timeout):
            raise CraneError(ErrorCode.TRACKER_LOST, f"the controller did not answer in {self._timeout:g} s")
        if not self._goal.is_accepted:
            joints = ", ".join(self._crane.ros_joints.names)
            cause = f"the controller rejected the trajectory; it must be active, and have the joints {joints}"
            raise CraneError(ErrorCode.INVALID_TRAJECTORY, cause)

    def _await_result(
        self, sent: Sent, check: Check, report: Callable[[str, float], None], detour: Callable[[], object]
    ) -> None:
        goal, trajectory, result_by = self._goal, sent.plan.trajectory, math.inf
        while not wait_for(lambda: goal.has_ended, check, _WATCH_PERIOD):
            positions, progress = settled_positions(self._joints), self.progress(sent)
            if goal.heard_at and (silence := time.monotonic() - goal.heard_at) > self._timeout:
                raise CraneError(
                    ErrorCode.TRACKER_LOST, f"the controller has been silent for {silence:.1f} s"
                )
            if cause := straying(self._crane, trajectory, progress, positions):
                if goal.heard_at and time.monotonic() - goal.heard_at > _UPTAKE:
                    raise CraneError(ErrorCode.TRACKER_LOST, f"the controller has fallen silent, and {cause}")
                raise CraneError(ErrorCode.TRACKING_FAILED, f"the crane does not follow: {cause}")
            # Some controllers count no further than the end, in whole nanoseconds.
            if progress > trajectory.duration - 1e-6:
                result_by = min(result_by, self._clock.now() + _SETTLING_TIME)
            if self._clock.now() > result_by:
                cause = f"the controller gave no result in {_SETTLING_TIME:g} s after the trajectory's end"
                raise CraneError(ErrorCode.TRACKING_FAILED, cause)
            detour()
            share = progress / trajectory.duration
            report("moving" if share < 1 else "settling", min(share, 1.0))
        if goal.failure:
            raise goal.failure

    def _await_arrival(
        self, trajectory: Trajectory, check: Check, report: Callable[[str, float], None]
    ) -> None:
        """A controller without tolerances succeeds when the time is up, wherever the crane is."""

        def miss() -> float:
            return goal_miss(self._crane, trajectory, settled_positions(self._joints))

        def has_arrived() -> bool:
            report("settling", 1.0)
            return joints_rest(self._crane, self._joints, check) and miss() <= ARRIVAL_DISTANCE

        if not wait_for(has_arrived, check, _SETTLING_TIME):
            cause = f"the controller reported success, but the crane has not settled, {miss():.2f} m off"
            raise CraneError(ErrorCode.TRACKING_FAILED, cause)

    def _stop(self, sent: Sent, why: BaseException, report: Callable[[str, float], None]) -> None:
        """Return once the joints rest. Raises `CraneError` if they do not, or if that is not known."""
        cause = why if isinstance(why, CraneError) else CraneError(ErrorCode.INTERNAL_ERROR, str(why))
        if cause.code not in REQUESTED:
            self._last_stop = time.monotonic(), cause
        if self._goal.is_accepted is False:
            return
        goals, share = [self._goal], min(self.progress(sent) / sent.plan.trajectory.duration, 1.0)
        try:
            if cause.code != ErrorCode.PREEMPTED:
                self._jaw_stops.publish(Empty())
            if stop := self._stop_for(sent, cause):
                goals.append(self._client.send(stop[0]))
                report("settling", share)
                self._await_braking(goals[-1], stop[1])
        finally:
            # A planner that is ending leaves the controller to finish the stop that it has accepted.
            if not (self.ending and len(goals) > 1 and goals[-1].is_accepted):
                self._cancel_until_rest(*goals, after=cause)

    def _stop_for(self, sent: Sent, cause: CraneError) -> tuple[JointTrajectory, Trajectory] | None:
        """A cancel may halt the crane dead, so a controller that is following well gets a way to brake.

        Returns the goal for that, and the motion that is expected of it.
        """
        goal, trajectory, now = self._goal, sent.plan.trajectory, self._node.now()
        is_following = cause.code not in (ErrorCode.TRACKING_FAILED, ErrorCode.TRACKER_LOST)
        progress, pace = goal.progress.at(now), goal.progress.pace
        is_crawling = pace <= max(_LEAST_PACE, trajectory.duration / MAX_DURATION)
        if goal.has_ended or is_crawling or not (goal.is_accepted and is_following):
            return None
        if progress + pace * NOTICE >= trajectory.duration:
            return None
        gentle_time = pendulum_of(self._crane, self._log).longest_period if cause.code in REQUESTED else 0.0
        stop = stop_along(self._crane, at_pace(trajectory, pace), progress / pace, gentle_time, self._log)
        # Speed scaling slows the stop too, which must not take longer for that.
        message = self._message(at_pace(stop, 1.0 / pace))
        # With the stamp, the controller goes on from the very point that it has reached when this arrives.
        # It does not scale the time until then.
        stamp = now + (1.0 - pace) * (self._node.now() + _DELIVERY - now)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
        return message, stop

    def _await_braking(self, goal: ControllerGoal, stop: Trajectory) -> None:
        began = self._clock.now()

        def is_over() -> bool:
            if goal.has_ended or self.ending:
                return True
            try:
                positions = settled_positions(self._joints)
                return bool(straying(self._crane, stop, self._clock.now() - began, positions))
            except CraneError:
                # Braking needs no joint states.
                return False

        if wait_for(lambda: goal.is_accepted is not None, never, _UPTAKE) and goal.is_accepted:
            wait_for(is_over, never, stop.duration + _UPTAKE)

    def _cancel_until_rest(self, *goals: ControllerGoal, after: CraneError | None = None) -> None:
        def rests() -> bool:
            is_open = any(goal.is_accepted is None for goal in goals) and time.monotonic() < answer_by
            return joints_rest(self._crane, self._joints, never) and not is_open

        answer_by, occasion = time.monotonic() + self._timeout, f" (after: {after})" if after else ""
        try:
            for _ in range(round(_STOPPING_TIME / _CANCEL_PERIOD)):
                self._client.cancel_all(*goals)
                if wait_for(rests, never, _CANCEL_PERIOD):
                    return
            cause = f"the crane still moves {_STOPPING_TIME:g} s after a cancel; use the emergency stop"
            error = CraneError(ErrorCode.TRACKING_FAILED, cause + occasion)
        except CraneError as unseen:
            error = CraneError(unseen.code, f"it is not known whether the crane has stopped: {unseen}")
        self._last_stop = time.monotonic(), error
        raise error

    def _message(self, trajectory: Trajectory) -> JointTrajectory:
        message = trajectory_to_message(trajectory, self._crane.ros_joints)
        message.header.frame_id = self._node.base_frame
        return message

    def _hear_trajectory(self, message: JointTrajectory) -> None:
        if not message.points:
            self._told_to_stop_at = time.monotonic()
            if not self._driving.locked():
                self._client.cancel_all()
