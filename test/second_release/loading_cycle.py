"""An example client: loading a log through the public ROS interfaces alone. Copy it as a start for yours."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import LoadHang, Payload

# Metres of slow, straight descent onto a log or the load, and of lift away from it.
CONTACT_DISTANCE = 0.9
_ANSWER_TIMEOUT = 30.0
_MOVE_TIMEOUT = 300.0


class LogPose(NamedTuple):
    """A lying log's centre in the base frame, in metres, and the heading of its axis."""

    x: float
    y: float
    z: float
    yaw: float


class Refused(Exception):
    """A step did not succeed. `code` is a constant of the action's result."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


class LoadingCycle:
    """Each method spins the node's executor until its step has ended, and raises `Refused` if it failed.

    `log_drop` is how far a held log's axis hangs below the tip, as in the crane file.
    """

    def __init__(self, node: Node, log_drop: float) -> None:
        self._node, self._log_drop = node, log_drop
        self._planner = ActionClient(node, PlanToPose, "plan_to_pose")
        self._enable = node.create_client(Trigger, "valves/enable")
        self._grapple = node.create_client(SetBool, "grapple")
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._payload = node.create_publisher(Payload, "payload", latched)
        self._retreat, self._down = 0.0, Vector3(z=-1.0)
        node.create_subscription(LoadHang, "load_hang", self._hear_hang, 1)

    def load(self, log: Payload, source: LogPose, destination: LogPose) -> None:
        """Approach, lower, close; lift, carry, set down, open. The grapple must be open at the start."""
        self.move(source, CONTACT_DISTANCE, self._retreat)
        self.grapple(close=True)
        self._payload.publish(log)
        self.move(destination, CONTACT_DISTANCE, CONTACT_DISTANCE)
        self.grapple(close=False)
        self._payload.publish(Payload())
        self._retreat = CONTACT_DISTANCE

    def move(self, pose: LogPose, approach: float, retreat: float) -> PlanToPose.Result:
        """Bring the grapple to where it holds a log that lies at `pose`."""
        goal = PlanToPose.Goal(approach=approach, retreat=retreat)
        # The grapple hangs along gravity, so on a slope the tip has to be uphill of the log.
        down, drop = self._down, self._log_drop
        goal.target.pose.position = Point(
            x=pose.x - drop * down.x, y=pose.y - drop * down.y, z=pose.z - drop * down.z
        )
        goal.target.pose.orientation = Quaternion(z=math.sin(pose.yaw / 2), w=math.cos(pose.yaw / 2))
        # The plan must know of the log, so the payload has to get there before the goal does.
        self.spin_until(self._payload_has_arrived, "the payload to be taken up")
        self.spin_until(self._planner.server_is_ready, "the planner")
        handle = self._answer(self._planner.send_goal_async(goal), "the planner")
        result = self._answer(handle.get_result_async(), "the move", _MOVE_TIMEOUT).result
        if result.error_code != PlanToPose.Result.OK:
            raise Refused(result.error_code, result.error_msg)
        return result

    def grapple(self, close: bool) -> None:
        """Returns once the jaws have moved."""
        self._call(self._grapple, SetBool.Request(data=close))

    def enable(self) -> None:
        """Let the valves move. On a real crane this is the operator's decision."""
        self._call(self._enable, Trigger.Request())

    def spin_until(self, condition: Callable[[], bool], what: str, timeout: float = _ANSWER_TIMEOUT) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise Refused(PlanToPose.Result.TIMEOUT, f"waited {timeout:g} s for {what}")
            self.spin_once()

    def spin_once(self) -> None:
        self._node.executor.spin_once(timeout_sec=0.1)

    def _hear_hang(self, message: LoadHang) -> None:
        self._down = message.down

    def _payload_has_arrived(self) -> bool:
        return bool(self._payload.wait_for_all_acked(Duration(seconds=0.01)))

    def _call(self, client: Any, request: Any) -> None:
        self.spin_until(client.service_is_ready, client.srv_name)
        response = self._answer(client.call_async(request), client.srv_name)
        if not response.success:
            raise Refused(PlanToPose.Result.VALVES_DISABLED, response.message)

    def _answer(self, future: Future, what: str, timeout: float = _ANSWER_TIMEOUT) -> Any:
        self.spin_until(future.done, what, timeout)
        return future.result()
