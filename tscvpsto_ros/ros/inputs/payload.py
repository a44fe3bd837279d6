"""The `payload` input."""

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.ros.conversion.messages import log_from_message
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, CraneNode


class PayloadInput:
    """The log that the crane was last said to carry."""

    def __init__(self, node: CraneNode) -> None:
        self._message = Payload()
        # A latched subscriber does not match a volatile publisher, and an unheard log would be swung blind.
        for qos in (LATCHED, RELIABLE):
            node.create_subscription(Payload, "payload", self._receive, qos)

    def log(self) -> Log | None:
        """None for an empty grapple. Raises `CraneError` while the last message is not a possible log."""
        return log_from_message(self._message)

    def _receive(self, message: Payload) -> None:
        self._message = message
