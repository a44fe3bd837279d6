"""The crane as the loader sees it: the planner's action, the jaws and the payload, all public interfaces."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, PointStamped, Pose, PoseArray
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from rclpy.task import Future
from std_msgs.msg import Empty, Header
from std_srvs.srv import SetBool

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import Payload
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.rig import Check
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, CraneNode

_POLL = 0.005
# In seconds: for a node to be found or to answer, for the jaws, and for braking to end.
_ANSWER_TIME, _JAW_TIME, _BRAKING_TIME = 10.0, 300.0, 60.0
_LOST_TIME = 3.0


class CraneClient:
    """The methods block, so they are for a thread beside the executor's."""

    def __init__(self, node: CraneNode) -> None:
        self._open: tuple[Any, Future] | None = None  # the last goal, and its result
        self._node, self._planner = node, ActionClient(node, PlanToPose, "plan_to_pose")
        self._grapple = node.create_client(SetBool, "grapple")
        self._jaw_stops = node.create_publisher(Empty, "grapple/stop", RELIABLE)
        # The nodes remember it, and an old word must not reach a restarted one after another client's newer.
        fading = QoSProfile(depth=1, durability=LATCHED.durability, lifespan=Duration(seconds=_ANSWER_TIME))
        self._payload = node.create_publisher(Payload, "payload", fading)
        self._upcoming = node.create_publisher(PoseArray, "upcoming_goals", RELIABLE)
        self._presses = node.create_publisher(PointStamped, "press_at", RELIABLE)

    @property
    def missing(self) -> str:
        """The server that has not been found, if there is one."""
        if not self._planner.server_is_ready():
            return "the planner"
        return "" if self._grapple.service_is_ready() else "the valve bridge"

    def await_servers(self, check: Check) -> None:
        if not wait(lambda: not self.missing, check, _ANSWER_TIME):
            raise CraneError(ErrorCode.TIMEOUT, f"{self.missing} is not running")

    def announce(self, goals: list[Pose]) -> None:
        """Tell the planner which goal follows which."""
        self._upcoming.publish(PoseArray(header=Header(frame_id=self._node.base_frame), poses=goals))

    def press_at(self, goal: Point) -> None:
        """Tell the tracker that the next move, if it ends at `goal`, goes through loose wood."""
        self._presses.publish(PointStamped(header=Header(frame_id=self._node.base_frame), point=goal))

    def set_payload(self, payload: Payload) -> None:
        self._payload.publish(payload)

    def pursue(self, goal: PlanToPose.Goal, check: Check) -> PlanToPose.Result:
        """The planner's result, whatever its code. If `check` raises, the move goes on until `halt`."""
        # A plan must know of the log, so the payload has to get there before the goal does.
        if not wait(lambda: self._payload.wait_for_all_acked(Duration()), check, _ANSWER_TIME):
            raise CraneError(ErrorCode.INVALID_PAYLOAD, "a node has not taken the payload up")
        check()
        accepted = self._request(lambda: self._planner.send_goal_async(goal))
        handle = self._answer(accepted, never, _ANSWER_TIME, "the planner")
        ended = self._request(handle.get_result_async)
        self._open = handle, ended
        return self._answer(ended, check, float("inf"), "the planner").result

    def halt(self) -> None:
        """Cancel the last goal, if it is still open, and wait until the crane rests."""
        if self._open and not self._open[1].done():
            handle, ended = self._open
            self._request(handle.cancel_goal_async)
            wait(lambda: ended.done() or not self._planner.server_is_ready(), never, _BRAKING_TIME)

    def move_jaws(self, close: bool) -> Future:
        """Start a stroke."""
        return self._request(lambda: self._grapple.call_async(SetBool.Request(data=close)))

    def await_jaws(self, stroke: Future, check: Check) -> None:
        response = self._answer(stroke, check, _JAW_TIME, "the valve bridge")
        if not response.success:
            raise CraneError(ErrorCode.VALVES_DISABLED, response.message)

    def stop_jaws(self) -> None:
        self._jaw_stops.publish(Empty())

    def _request(self, send: Callable[[], Future]) -> Future:
        """rclpy drops an answer that its thread takes before another has put the request on its books."""
        task = self._node.executor.create_task(send)
        if not wait(task.done, never, _ANSWER_TIME):
            raise CraneError(ErrorCode.TIMEOUT, "the loader's executor has stopped")
        return task.result()

    def _answer(self, future: Future, check: Check, timeout: float, who: str) -> Any:
        found_at = time.monotonic()

        def has_ended() -> bool:
            nonlocal found_at
            found_at = found_at if self.missing == who else time.monotonic()
            return future.done() or time.monotonic() > found_at + _LOST_TIME

        if not (wait(has_ended, check, timeout) and future.done()):
            raise CraneError(ErrorCode.TIMEOUT, f"{who} did not answer")
        return future.result()


def wait(condition: Callable[[], bool], check: Check, timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    while not condition():
        check()
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL)
    return True


def never() -> None:
    """A check for what must not be cut short."""
