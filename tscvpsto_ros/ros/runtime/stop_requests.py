"""The requests that together brake whatever moves the crane, whoever asked for the motion."""

from action_msgs.srv import CancelGoal
from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Empty
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.ros.runtime.node import RELIABLE

# The loader comes first, so that it sends no further goal to the planner.
_ACTIONS = ("load_logs", "load_pile", "plan_to_pose", "move_to_joints")


class Unawaited:
    """A service whose answer nobody needs. A server that never answers costs no memory."""

    def __init__(self, node: Node, service: type, name: str) -> None:
        self._client: Client = node.create_client(service, name)
        self._pending: Future | None = None

    def call(self) -> None:
        """Send the default request."""
        if self._pending is not None and not self._pending.done():
            self._client.remove_pending_request(self._pending)
        self._pending = self._client.call_async(self._client.srv_type.Request())


class StopRequests:
    """None of the requests waits for a server, so a missing or frozen node holds up no other."""

    def __init__(self, node: Node) -> None:
        self._brake = node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        self._jaws = node.create_publisher(Empty, "grapple/stop", RELIABLE)
        # A request with no goal's id and no stamp cancels every goal.
        self._cancels = [
            Unawaited(node, CancelGoal, f"{node.resolve_topic_name(action)}/_action/cancel_goal")
            for action in _ACTIONS
        ]

    def send(self) -> None:
        """Cancel every goal, brake any trajectory, and stop the jaws."""
        for cancel in self._cancels:
            cancel.call()
        self._brake.publish(JointTrajectory())
        self._jaws.publish(Empty())
