"""What the tracker has learnt of the crane: for the valve bridge, and for a restart."""

from rclpy.time import Time

from tscvpsto_msgs.msg import ValveFigures
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.learnt import learnt, recall
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.conversion.valve_figures import APPLIED, LEARNT, figures_to_message
from tscvpsto_ros.ros.runtime.memory import Memory
from tscvpsto_ros.ros.runtime.node import RELIABLE, SENSOR, CraneNode


class Learning:
    def __init__(self, node: CraneNode, estimator: Estimator) -> None:
        self._node, self._memory = node, Memory(node, "figures")
        self._applied: ValveFigures | None = None
        self._publisher = node.create_publisher(ValveFigures, LEARNT, RELIABLE)
        self.follow(estimator)
        node.create_subscription(ValveFigures, APPLIED, self._hear, SENSOR)

    @property
    def is_awaited(self) -> bool:
        """Whether there is a bridge that has yet to say what drive it has, or to take our figures."""
        if (applied := self._applied) is None:
            return self._node.is_published(APPLIED)
        return bool(applied.has_valves and not seconds(applied.header.stamp))

    def follow(self, estimator: Estimator) -> None:
        """Tell `estimator` the kind of drive and what was learnt before, and speak for it from now on."""
        self._estimator = estimator
        estimator.set_drive(bool(self._applied and self._applied.has_valves))
        try:
            recall(estimator, self._memory.read())
        except CraneError as error:
            self._node.get_logger().warning(
                f"what was learnt is not remembered from {self._memory.path}: {error}"
            )

    def publish(self, now: float) -> None:
        if self._estimator.plant.valves.takes_openings:
            message = figures_to_message(self._estimator.valve_figures())
            message.header.stamp = Time(seconds=now).to_msg()
            self._publisher.publish(message)

    def remember(self) -> None:
        """Call it after a move that has arrived. What a fault has taught is not worth keeping."""
        self._memory.write(learnt(self._estimator))

    def _hear(self, applied: ValveFigures) -> None:
        self._applied = applied
        if applied.has_valves != self._estimator.plant.valves.takes_openings:
            self.follow(self._estimator)
