"""The `load_hang` input: how the load hangs, as the tracker has estimated it."""

import math

from tscvpsto_msgs.msg import LoadHang
from tscvpsto_ros.crane.hang import Hang, check_learnt_tilt, unit_vector
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.conversion.messages import log_from_message
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode

TOPIC = "load_hang"
_PAST_LOGS = 3


class HangInput:
    """Safe to read from any thread.

    The last message holds until the next, since a load hangs as it did while a tracker restarts.

    Attributes:
        past_offsets: metres by which the last few logs were gripped off their middles.
    """

    def __init__(self, node: CraneNode, payload: PayloadInput) -> None:
        self._node, self._payload = node, payload
        self._message: LoadHang | None = None
        self.past_offsets = (0.0,) * _PAST_LOGS
        node.create_subscription(LoadHang, TOPIC, self._receive, SENSOR)

    @property
    def is_awaited(self) -> bool:
        """Whether there is a tracker that has yet to say how the present load hangs."""
        return not self._is_for_payload(self._message) and self._node.is_published(TOPIC)

    @property
    def tilt_doubt(self) -> float:
        """The standard deviation of gravity's direction, in radians."""
        return float(self._message.tilt_doubt) if self._message else 0.0

    def hang(self) -> Hang:
        """Level and centred, as far as nothing else is known."""
        if (message := self._message) is None:
            return Hang(LEVEL)
        down = unit_vector((message.down.x, message.down.y, message.down.z))
        return Hang(down, message.grip_offset if self._is_for_payload(message) else 0.0)

    def check_tilt(self) -> None:
        """Raises `CraneError` if the grapple shows more tilt than may be learnt from it."""
        if (message := self._message) and message.down_is_learnt:
            check_learnt_tilt(self.hang().down, message.tilt_doubt)

    def _is_for_payload(self, message: LoadHang | None) -> bool:
        try:
            return message is not None and log_from_message(message.payload) == self._payload.log()
        except CraneError:
            return False

    def _receive(self, message: LoadHang) -> None:
        down = message.down
        if math.isfinite(down.x + down.y + down.z + message.grip_offset + message.tilt_doubt) and down.z < 0:
            if self._message and self._message.payload.length and not message.payload.length:
                self.past_offsets = (*self.past_offsets[1:], abs(self._message.grip_offset))
            self._message = message
