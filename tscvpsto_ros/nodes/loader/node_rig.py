"""The loading cycle's `Rig` over ROS."""

import math
import time
from dataclasses import dataclass

from rclpy.task import Future
from std_msgs.msg import Float64

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.rig import Check, Goal, Outcome, Sensed
from tscvpsto_ros.nodes.loader.crane_client import CraneClient, never, wait
from tscvpsto_ros.ros.conversion.messages import goal_to_pose, log_to_message, seconds
from tscvpsto_ros.ros.inputs.distance_field import MapInput, MapParameters
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.load import LoadInput
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.speed_scale import APPLIED
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.world.field import DistanceField

_INPUT_WAIT = 3.0  # s
_FRESH = 0.12  # s: the tracker knows of a touch-down for longer than this before it reports arrival


@dataclass(frozen=True)
class _KnownObstacles(MapParameters):
    """The planner decides on unknown space and on old maps. Nothing unknown may pass for a support."""

    unknown_space: str = "free"


class NodeRig:
    """The methods block, so they are for a thread beside the executor's."""

    def __init__(self, node: CraneNode, frames: Frames, payload: PayloadInput) -> None:
        self.client, self._frame = CraneClient(node), node.base_frame
        self._joints, self._hang, self._load = (
            JointPositions(node),
            HangInput(node, payload),
            LoadInput(node, payload),
        )
        self._maps = MapInput(node, _KnownObstacles(), frames)
        self._stroke, self._scale = Future(), 1.0
        node.create_subscription(Float64, APPLIED, self._hear_scale, LATCHED)

    @property
    def jaws(self) -> JawState:
        return self._load.jaws

    def close(self) -> None:
        self._maps.close()

    def now(self) -> float:
        return time.monotonic()

    def pause(self) -> None:
        time.sleep(0.02)

    def joints(self) -> Floats:
        deadline = time.monotonic() + _INPUT_WAIT
        while True:
            try:
                return self._joints.positions()
            except CraneError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.01)

    def hang(self) -> Hang:
        return self._hang.hang().rounded()

    def field(self) -> DistanceField:
        wait(lambda: not self._maps.is_awaited, never, _INPUT_WAIT)
        return self._maps.field()

    def sensed(self, is_fresh: bool = False) -> Sensed | None:
        load = self._load
        if not load.is_offered:
            return None
        if is_fresh and not wait(lambda: load.age < _FRESH, never, _INPUT_WAIT):
            raise CraneError(ErrorCode.TRACKER_LOST, "the tracker says nothing on load_estimate")
        return Sensed(load.weight(), load.has_landed) if load.age < _INPUT_WAIT else Sensed()

    def announce(self, targets: list[Floats]) -> None:
        self.client.announce([goal_to_pose(target) for target in targets])

    def set_log(self, log: Log | None) -> None:
        self.client.set_payload(log_to_message(log))

    def preview(self, goal: Goal, check: Check) -> Outcome:
        return self._ask(goal, check, plan_only=True)

    def pursue(self, goal: Goal, check: Check) -> Outcome:
        return self._ask(goal, check, plan_only=False)

    def move_jaws(self, close: bool) -> None:
        self._stroke = self.client.move_jaws(close)

    def await_jaws(self, check: Check) -> None:
        self.client.await_jaws(self._stroke, check)
        # The answer may overtake the status.
        wait(lambda: self.jaws not in (JawState.CLOSING, JawState.OPENING), check, _INPUT_WAIT)

    def stop_jaws(self) -> None:
        self.client.stop_jaws()

    def _hear_scale(self, scale: Float64) -> None:
        self._scale = scale.data

    def _ask(self, goal: Goal, check: Check, plan_only: bool) -> Outcome:
        request = PlanToPose.Goal(
            approach=float(goal.approach), retreat=float(goal.retreat), plan_only=plan_only
        )
        request.target.header.frame_id, request.target.pose = self._frame, goal_to_pose(goal.target)
        if goal.presses and not plan_only:
            self.client.press_at(request.target.pose.position)
        try:
            result = self.client.pursue(request, check)
            # A pause that has come too late for this move holds the jaws back.
            wait(lambda: plan_only or self._scale > 0, check, math.inf)
        except CraneError:
            self.client.halt()
            raise
        points = result.trajectory.points
        return Outcome(
            ErrorCode(result.error_code),
            result.error_msg,
            seconds(points[-1].time_from_start) if points else 0.0,
            seconds(result.planning_time),
            result.clearance,
            result.peak_pump,
        )
