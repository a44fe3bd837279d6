"""The `payload` input, which outlives a restart."""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from tscvpsto_msgs.msg import GrappleStatus, Payload
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.files.document import Section
from tscvpsto_ros.ros.conversion.messages import log_from_message
from tscvpsto_ros.ros.runtime.memory import Memory
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, CraneNode

_FIELDS = ("length", "diameter", "mass")
_EACH_LATCHED = QoSProfile(depth=100, durability=LATCHED.durability)


class PayloadInput:
    """The log that the crane was last said to carry. `on_change` is called after each message.

    A log that is only remembered has nobody to take it back, so it is forgotten once the jaws have opened.
    """

    def __init__(self, node: CraneNode, on_change: Callable[[], None] = lambda: None) -> None:
        self._memory, self._on_change = Memory(node, "payload"), on_change
        self._message, self._is_remembered, self._damage = Payload(), True, ""
        self._jaws = GrappleStatus.UNKNOWN
        try:
            if content := self._memory.read():
                section = Section(content, str(self._memory.path))
                self._message = Payload(**{field: section.number(field) for field in _FIELDS})
        except CraneError as error:
            self._damage = f"the remembered payload is damaged; publish it again. {error}"
        # A latched subscriber does not match a volatile publisher, and an unheard log would be swung blind.
        self._newest = 0  # ns at which the newest message was sent
        if hasattr(Subscription, "CallbackType"):
            node.create_subscription(Payload, "payload", self._hear_latched, _EACH_LATCHED)
            node.create_subscription(Payload, "payload", self._hear_live, RELIABLE)
        else:  # Humble gives a callback no message's info
            for qos in (_EACH_LATCHED, RELIABLE):
                node.create_subscription(Payload, "payload", self._receive, qos)
        # Latched, so that a node which finds the bridge in mid-stroke still hears of that stroke.
        node.create_subscription(GrappleStatus, "grapple_status", self._hear_jaws, _EACH_LATCHED)

    @property
    def description(self) -> str:
        """For the diagnostics."""
        try:
            log = self.log()
        except CraneError:
            return "invalid"
        if log is None:
            return "none"
        source = ", remembered" if self._is_remembered else ""
        return f"log of {log.length:g} m x {log.diameter:g} m, {log.mass:.0f} kg{source}"

    def log(self) -> Log | None:
        """None for an empty grapple. Raises `CraneError` while the last message is not a possible log."""
        if self._damage:
            raise CraneError(ErrorCode.INVALID_PAYLOAD, self._damage)
        return log_from_message(self._message)

    def _hear_latched(self, message: Payload, info: Mapping[str, Any]) -> None:
        """What several clients have latched comes in any order."""
        if info["source_timestamp"] >= self._newest:
            self._hear_live(message, info)

    def _hear_live(self, message: Payload, info: Mapping[str, Any]) -> None:
        """It has only just been sent, whatever its sender's clock says."""
        self._newest = max(self._newest, info["source_timestamp"])
        self._receive(message)

    def _receive(self, message: Payload) -> None:
        self._message, self._is_remembered, self._damage = message, False, ""
        self._memory.write({field: getattr(message, field) for field in _FIELDS})
        self._on_change()

    def _hear_jaws(self, status: GrappleStatus) -> None:
        if self._is_remembered and (self._jaws, status.state) == (GrappleStatus.OPENING, GrappleStatus.OPEN):
            self._receive(Payload())
        self._jaws = status.state
