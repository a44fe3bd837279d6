"""The `load_estimate` and `grapple_status` inputs: what the jaws hold, and how they stand."""

import math
import time

from tscvpsto_msgs.msg import GrappleStatus, LoadEstimate
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding, Weight
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.conversion.messages import jaws_from_message, log_from_message
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR, CraneNode

TOPIC = "load_estimate"


class LoadInput:
    """Safe to read from any thread. The last estimate holds until the next, or until the payload changes."""

    def __init__(self, node: CraneNode, payload: PayloadInput) -> None:
        self.jaws, self._node, self._payload = JawState.UNKNOWN, node, payload
        self._message, self._heard_at = LoadEstimate(), -math.inf
        node.create_subscription(LoadEstimate, TOPIC, self._receive, SENSOR)
        node.create_subscription(GrappleStatus, "grapple_status", self._hear_jaws, LATCHED)

    @property
    def age(self) -> float:
        """Seconds since the last estimate came; inf if none has."""
        return time.monotonic() - self._heard_at

    @property
    def is_offered(self) -> bool:
        """Whether there is a tracker, or has been one."""
        return self.age < math.inf or self._node.is_published(TOPIC)

    @property
    def has_landed(self) -> bool:
        return bool(self._message.has_landed)

    def weight(self) -> Weight:
        message = self._message
        try:
            is_for_payload = log_from_message(message.payload) == self._payload.log()
        except CraneError:
            return Weight()
        if is_for_payload and message.state in (Holding.EMPTY, Holding.HOLDING):
            return Weight(Holding(message.state), message.mass, message.mass_deviation)
        return Weight()

    def log(self) -> Log | None:
        """The stated log, with the mass to plan for. Raises `CraneError` as `PayloadInput.log` does."""
        return self.weight().applied_to(self._payload.log())

    def _receive(self, message: LoadEstimate) -> None:
        if 0 <= message.mass < math.inf and message.mass_deviation >= 0:
            self._message, self._heard_at = message, time.monotonic()

    def _hear_jaws(self, status: GrappleStatus) -> None:
        self.jaws = jaws_from_message(status)
