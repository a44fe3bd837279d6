"""The `speed_scale` input."""

from std_msgs.msg import Float64

from tscvpsto_ros.ros.runtime.any_qos import AnyQos
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode

# Only the node that acts on the first listens to it, so a client that waits for one subscriber has that node.
TOPIC, APPLIED = "speed_scale", "applied_speed_scale"


class ScaleInput:
    """A value that cannot be used pauses the crane until the next, and `refusal` says why."""

    def __init__(self, node: CraneNode) -> None:
        self.refusal, self._value = "", 1.0
        self._logger, self._reader = node.get_logger(), AnyQos(node, Float64, TOPIC)
        self._applied = node.create_publisher(Float64, APPLIED, LATCHED)
        self._applied.publish(Float64(data=self._value))

    def value(self) -> float:
        """From 0 to 1. A latched value is found only by asking, so call this regularly."""
        for message in self._reader.take():
            if 0 <= message.data <= 1:
                self.refusal, self._value = "", message.data
            else:
                cause = f"{TOPIC} must be from 0 to 1, got {message.data:g}"
                self.refusal, self._value = f"{cause}; the crane pauses until it gets such a value", 0.0
                self._logger.error(self.refusal, throttle_duration_sec=2.0)
            self._applied.publish(Float64(data=self._value))
        return self._value
