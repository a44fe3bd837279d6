"""The `FollowJointTrajectory` action of someone else's controller."""

import time
from dataclasses import dataclass, field
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.nodes.planner.controller_progress import Progress
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.runtime.node import CraneNode
from tscvpsto_ros.ros.runtime.parameters import parameter_error

_CODES = {
    -1: "INVALID_GOAL",
    -2: "INVALID_JOINTS",
    -3: "OLD_HEADER_TIMESTAMP",
    -4: "PATH_TOLERANCE_VIOLATED",
    -5: "GOAL_TOLERANCE_VIOLATED",
}


def action_type(node: CraneNode) -> Any:
    """`FollowJointTrajectory`. Raises `CraneError` if its package is missing."""
    try:
        from control_msgs.action import FollowJointTrajectory
    except ImportError:
        cause = "it needs the ROS package control_msgs, which is not installed"
        raise parameter_error(node, "controller", cause) from None
    return FollowJointTrajectory


@dataclass(eq=False)
class ControllerGoal:
    """What is known of one goal. The executor's thread fills it in."""

    is_accepted: bool | None = None  # None until the controller answers
    is_withdrawn: bool = False
    has_ended: bool = False
    failure: CraneError | None = None
    progress: Progress = field(default_factory=Progress)
    heard_at: float | None = None  # s on the steady clock, of the last feedback


class ControllerClient:
    """No method blocks, and any thread may call them."""

    def __init__(self, node: CraneNode, name: str) -> None:
        action = action_type(node)
        try:
            self.name = node.resolve_topic_name(
                expand_topic_name(name, node.get_name(), node.get_namespace())
            )
        except (InvalidTopicNameException, ValueError, RuntimeError):
            raise parameter_error(node, "controller", f"{name!r} is not the name of an action") from None
        self._node, self._goal_type = node, action.Goal
        self._action = ActionClient(node, action, self.name)
        self._cancel = node.create_client(CancelGoal, f"{self.name}/_action/cancel_goal")

    @property
    def is_ready(self) -> bool:
        """Whether a goal can be sent, and cancelled too."""
        return bool(self._action.server_is_ready() and self._cancel.service_is_ready())

    def send(self, trajectory: JointTrajectory) -> ControllerGoal:
        goal = ControllerGoal()

        def request() -> None:
            answer = self._action.send_goal_async(
                self._goal_type(trajectory=trajectory), lambda message: self._hear(goal, message.feedback)
            )
            answer.add_done_callback(lambda done: self._on_answer(goal, done.result()))

        # rclpy drops an answer that its thread takes before another has put the request on its books.
        self._node.executor.create_task(request)
        return goal

    def cancel_all(self, *own: ControllerGoal) -> None:
        """Cancel every goal, so that even one whose answer was lost ends; and `own` if accepted later."""
        for goal in own:
            goal.is_withdrawn = True

        def request() -> None:
            self._cancel.call_async(CancelGoal.Request())

        self._node.executor.create_task(request)

    def _on_answer(self, goal: ControllerGoal, handle: Any) -> None:
        goal.progress.begin(self._node.now())
        goal.is_accepted = bool(handle.accepted)
        if handle.accepted:
            if goal.is_withdrawn:
                handle.cancel_goal_async()
            handle.get_result_async().add_done_callback(lambda done: self._on_result(goal, done))

    def _hear(self, goal: ControllerGoal, feedback: Any) -> None:
        goal.heard_at = time.monotonic()
        if (progress := seconds(feedback.desired.time_from_start)) > 0:
            goal.progress.report(seconds(feedback.header.stamp) or self._node.now(), progress)

    def _on_result(self, goal: ControllerGoal, done: Future) -> None:
        status, result = done.result().status, done.result().result
        if status == GoalStatus.STATUS_CANCELED:
            goal.failure = CraneError(ErrorCode.CANCELED, "the controller's goal was cancelled")
        elif status == GoalStatus.STATUS_UNKNOWN:
            goal.failure = CraneError(ErrorCode.TRACKER_LOST, "the controller has lost the goal")
        elif status != GoalStatus.STATUS_SUCCEEDED or result.error_code:
            code = _CODES.get(result.error_code, f"code {result.error_code}")
            cause = (
                f"the controller gave up with {code}: {result.error_string[:300] or 'no reason was given'}"
            )
            goal.failure = CraneError(ErrorCode.TRACKING_FAILED, cause)
        goal.has_ended = True
