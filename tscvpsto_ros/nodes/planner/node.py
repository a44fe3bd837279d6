"""The planner node: serves `plan_to_pose` and `move_to_joints`, each goal on a thread of its own."""

import functools
import itertools
import threading
import time
import traceback
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future
from std_msgs.msg import Empty

from tscvpsto_msgs.action import MoveToJoints, PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.nodes.planner.controller_client import action_type
from tscvpsto_ros.nodes.planner.controller_handover import ControllerHandover
from tscvpsto_ros.nodes.planner.handover import Handover
from tscvpsto_ros.nodes.planner.moves import Moves, Pursuit
from tscvpsto_ros.nodes.planner.plans import Inputs, Plans
from tscvpsto_ros.nodes.planner.site import Site
from tscvpsto_ros.nodes.planner.upcoming import UpcomingGoals
from tscvpsto_ros.nodes.planner.waiting import Check, turn
from tscvpsto_ros.nodes.planner.zone_display import ZoneDisplay
from tscvpsto_ros.planning.planner import (
    DEFAULT_MARGIN,
    DEFAULT_MAX_SWAY,
    DEFAULT_TIMEOUT,
    MAX_SWAY_RANGE,
    MAX_VIA_POINTS,
    METHODS,
    Plan,
    Planner,
)
from tscvpsto_ros.ros.case_output import CaseOutput
from tscvpsto_ros.ros.conversion.messages import (
    goal_from_pose,
    named_values,
    seconds,
    to_duration,
    trajectory_to_message,
)
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.inputs.gravity import GravityInput, SiteParameters
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.load import LoadInput
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.speed_scale import ScaleInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import ERROR, OK, RELIABLE, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import parameter, parameter_error

MAX_OPEN_GOALS = 64
_ACTIONS = {"plan_to_pose": PlanToPose, "move_to_joints": MoveToJoints}
_POLL = 0.01
_RESULT_LIFETIME = 60
# Nothing is wrong with the crane, and a client such as the loader may go on with another goal.
_EXPECTED = (
    *REQUESTED,
    ErrorCode.START_IN_COLLISION,
    ErrorCode.GOAL_IN_COLLISION,
    ErrorCode.GOAL_UNREACHABLE,
    ErrorCode.NO_PATH,
    ErrorCode.PATH_BLOCKED,
)


@dataclass(frozen=True)
class PlannerParameters(SiteParameters):
    method: str = parameter(METHODS[0], "The planning method", choices=METHODS)
    via_points: int = parameter(-1, "Free via-points; -1 means the method's own", within=(-1, MAX_VIA_POINTS))
    margin: float = parameter(DEFAULT_MARGIN, "The clearance that a plan keeps, in metres", within=(0.0, 2.0))
    max_sway: float = parameter(
        DEFAULT_MAX_SWAY, "The most that steady lets the load swing, in radians", within=MAX_SWAY_RANGE
    )
    timeout: float = parameter(
        DEFAULT_TIMEOUT, "Seconds after which the best checked motion so far is taken", within=(0.001, 600.0)
    )
    seed: int = parameter(0, "The same seed and request give the same plan", within=(0, 2**31 - 1))
    max_joint_age: float = parameter(0.5, "Seconds until a joint's state is stale", within=(0.01, 10.0))
    wait_for_tracker: bool = parameter(
        True, "End a goal on the tracker's report; false ends it on publishing, for another controller"
    )
    controller: str = parameter("", "A FollowJointTrajectory action that takes the tracker's place")
    tracker_timeout: float = parameter(
        2.0, "Seconds of silence until the tracker or controller is lost", within=(0.2, 60.0)
    )

    def planner_for(self, crane: Crane) -> Planner:
        via_points = None if self.via_points < 0 else self.via_points
        return Planner(crane, self.method, via_points, self.margin, self.max_sway)


class PlannerNode(CraneNode[PlannerParameters]):
    """Goals that move the crane replace one another. Previews take turns, and never disturb a move."""

    def __init__(self) -> None:
        super().__init__("planner", PlannerParameters)
        params = self.params
        if params.controller:
            # Say what is missing before the kernels take their minute.
            action_type(self)
        self._planner = params.planner_for(self.crane)
        self.get_logger().info("Loading the kernels; the first start compiles them, which takes a minute")
        self._planner.warm_up()
        self._frames = Frames(self, self.base_frame)
        self._joints = JointPositions(self, params.max_joint_age)
        self._payload = PayloadInput(self)
        self._maps = MapInput(self, params, self._frames, params.scene)
        self._zones = ZoneDisplay(self, self._maps.zones)
        self._scale = ScaleInput(self) if params.controller or not params.wait_for_tracker else None
        self._site = Site(
            self, GravityInput(self, self._frames, params.scene), HangInput(self, self._payload)
        )
        self._handover = self._make_handover()
        load = LoadInput(self, self._payload)
        self._inputs = Inputs(
            self._joints, self._maps, load, self._site, UpcomingGoals(self), CaseOutput(self, self._maps)
        )
        self._plans = Plans(self._planner, self._inputs, params.seed, params.timeout)
        self._moves, self._previewing = Moves(self._plans, self._handover, self._site), threading.Lock()
        self._numbers, self._open_goals = itertools.count(1), 0
        self._last = PlanToPose.Result(error_code=ErrorCode.OK)
        self._ending = False
        self._jaw_stops = self.create_publisher(Empty, "grapple/stop", RELIABLE)
        self._servers = [
            ActionServer(
                self,
                action,
                name,
                functools.partial(self._execute, action),
                cancel_callback=self._cancel,
                handle_accepted_callback=self._accept,
                result_timeout=_RESULT_LIFETIME,
            )
            for name, action in _ACTIONS.items()
        ]

    def health(self) -> Health:
        values = {
            "joint age (s)": self._joints.age,
            "map age (s)": self._maps.age,
            "payload": self._payload.description,
            **self._site.values(),
            **self._zones.refresh(),
            "open goals": self._open_goals,
            "last result": ErrorCode(self._last.error_code).name.lower(),
            "planning time (s)": seconds(self._last.planning_time),
        }
        try:
            self._refuse_scale()
            self._inputs.now()
        except CraneError as error:
            return Health(ERROR, error.message, values)
        if isinstance(self._handover, ControllerHandover) and (fault := self._handover.fault):
            return Health(ERROR, fault, values)
        if self._last.error_code not in (ErrorCode.OK, *REQUESTED):
            return Health(WARN, f"the last goal failed: {self._last.error_msg}", values)
        return Health(OK, "ready", values)

    def close(self) -> None:
        self._ending = self._handover.ending = True
        # Open goals brake the crane, and their clients get an answer.
        deadline = time.monotonic() + 3.0
        while self._open_goals and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=_POLL)
        for _ in range(10):
            self.executor.spin_once(timeout_sec=_POLL)
        self._maps.close()
        self._frames.close()
        for server in self._servers:
            server.destroy()

    def _make_handover(self) -> Handover | ControllerHandover:
        params = self.params
        if not params.controller:
            return Handover(self, self._joints, params.wait_for_tracker, params.tracker_timeout)
        if not params.wait_for_tracker:
            raise parameter_error(
                self, "wait_for_tracker", "a goal always waits for a controller; leave it true"
            )
        return ControllerHandover(
            self, params.controller, self._joints, self._payload, params.tracker_timeout
        )

    def _accept(self, handle: ServerGoalHandle) -> None:
        # rclpy may start goals that came together in any order.
        handle.number, handle.sent_at = next(self._numbers), time.monotonic()
        handle.execute()

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if not handle.request.plan_only:
            self._jaw_stops.publish(Empty())
        return CancelResponse.ACCEPT

    async def _execute(self, action: Any, handle: ServerGoalHandle) -> Any:
        """Runs on the executor's thread, as cancel requests do, so a goal gets exactly one terminal state."""
        result, served = action.Result(), Future()
        handle.action, handle.title = (
            action,
            f"{'preview' if handle.request.plan_only else 'goal'} {handle.number}",
        )
        self._open_goals += 1
        if self._open_goals > MAX_OPEN_GOALS:
            result.error_code = ErrorCode.INVALID_GOAL
            result.error_msg = f"the limit of {MAX_OPEN_GOALS} open goals is reached"
        else:
            threading.Thread(target=self._serve, args=(handle, result, served), daemon=True).start()
            await served
        self._open_goals -= 1
        self._last = result
        self._log(handle, result)
        if result.error_code == ErrorCode.OK:
            handle.succeed()
        elif result.error_code == ErrorCode.CANCELED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _log(self, handle: ServerGoalHandle, result: Any) -> None:
        """Each goal leaves one line."""
        figures = f"{handle.title}, after {time.monotonic() - handle.sent_at:.2f} s"
        if points := result.trajectory.points:
            duration, took = seconds(points[-1].time_from_start), seconds(result.planning_time)
            figures += f", with a plan of {duration:.2f} s made in {took:.2f} s"
        line = f"{result.error_msg} [{figures}]".lstrip()
        self.log_ending(result.error_code, line, result.error_code in (ErrorCode.OK, *_EXPECTED))

    def _refuse_scale(self) -> None:
        if self._scale and (scale := self._scale.value()) < 1:
            cause = f"speed_scale is {scale:g}, and only the tracker can slow a move; set it to 1"
            raise CraneError(ErrorCode.INVALID_INPUT, self._scale.refusal or cause)

    def _target(self, goal: Any, check: Check) -> Floats:
        if isinstance(goal, PlanToPose.Goal):
            return goal_from_pose(self._frames.pose(goal.target))
        joints = self.crane.ros_joints
        present = joints.to_ros(self._plans.present_joints(check).clip(*self.crane.limits.position))
        return joints.to_model(named_values(goal.joint_names, goal.positions, joints, present, "position"))

    def _serve(self, handle: ServerGoalHandle, result: PlanToPose.Result, served: Future) -> None:
        """The one place where errors become result codes."""
        try:
            self._pursue(handle, result)
            result.error_code = ErrorCode.OK
        except CraneError as error:
            result.error_code, result.error_msg = error.code, error.message
        except Exception as error:
            result.error_code, result.error_msg = ErrorCode.INTERNAL_ERROR, f"{type(error).__name__}: {error}"
            self.get_logger().error(traceback.format_exc())
        finally:
            served.set_result(None)
            self.executor.wake()

    def _pursue(self, handle: ServerGoalHandle, result: PlanToPose.Result) -> None:
        goal = handle.request

        def check() -> None:
            if handle.is_cancel_requested:
                raise CraneError(ErrorCode.CANCELED, "the goal was cancelled")
            if self._ending:
                raise CraneError(ErrorCode.PREEMPTED, "the planner is shutting down")
            if not goal.plan_only:
                self._refuse_scale()

        def report(phase: str, progress: float) -> None:
            handle.publish_feedback(handle.action.Feedback(phase=phase, progress=float(progress)))

        report("planning", 0.0)
        target = self._target(goal, check)
        handle.title += f" to ({', '.join(f'{value:.2f}' for value in target)})"
        if isinstance(goal, MoveToJoints.Goal):
            goal = PlanToPose.Goal(plan_only=goal.plan_only, retreat=goal.retreat)
        if not goal.plan_only:
            describe = functools.partial(self._describe, result=result)
            self._moves.pursue(Pursuit(handle.number, handle.sent_at, goal, target, check, describe, report))
            return
        with turn(self._previewing, check):
            self._describe(self._plans.from_rest(goal, target, check).plan, result)
            check()

    def _describe(self, plan: Plan, result: PlanToPose.Result) -> None:
        result.trajectory = trajectory_to_message(plan.trajectory, self.crane.ros_joints)
        result.trajectory.header.frame_id = self.base_frame
        result.planning_time = to_duration(plan.planning_time)
        result.clearance, result.peak_pump = float(plan.clearance), float(plan.peak_pump)


def main() -> int:
    return run_node(PlannerNode)
