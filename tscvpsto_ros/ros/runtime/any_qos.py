"""A topic that is heard with whatever QoS it is offered."""

import collections
import math
import threading
import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from tscvpsto_ros.ros.runtime.without_gil import NotForExecutors

_DEPTH = 20
_MATCH_PERIOD = 0.25  # s


def polled(node: Node, message_type: type, topic: str, qos: QoSProfile) -> Subscription:
    """A subscription that wakes no executor. Its owner calls `take_all`."""
    return node.create_subscription(
        message_type, topic, lambda _: None, qos, callback_group=NotForExecutors()
    )


def take_all(subscription: Subscription, raw: bool = False) -> list[tuple[int, Any]]:
    """The messages that wait, each after the nanosecond at which it was sent, by its sender's clock."""
    messages = []
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, raw):
            messages.append((taken[1]["source_timestamp"], taken[0]))
    return messages


class AnyQos:
    """No one subscription is both reliable and matched by all, so it has several. Any thread may take."""

    def __init__(self, node: Node, message_type: type, topic: str) -> None:
        self._node, self._type, self._topic = node, message_type, topic
        self._readers: dict[tuple[ReliabilityPolicy, DurabilityPolicy], Subscription] = {}
        self._seen: collections.deque[int] = collections.deque(maxlen=10 * _DEPTH)
        self._matched_at, self._lock = -math.inf, threading.Lock()
        for reliability in (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT):
            self._listen(reliability, DurabilityPolicy.VOLATILE)

    def take(self) -> list[Any]:
        """The messages that have come since the last call, each once, the oldest first."""
        with self._lock:
            if time.monotonic() - self._matched_at > _MATCH_PERIOD:
                self._matched_at = time.monotonic()
                self._match_latched()
            taken = dict(each for reader in self._readers.values() for each in take_all(reader))
            new = sorted(taken.keys() - self._seen) if taken else []
            self._seen.extend(new)
        return [taken[sent] for sent in new]

    def _match_latched(self) -> None:
        """Only on demand, as every other publisher would warn of a subscriber that it cannot serve."""
        for publisher in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(self._topic)):
            if (qos := publisher.qos_profile).durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self._listen(qos.reliability, qos.durability)

    def _listen(self, reliability: ReliabilityPolicy, durability: DurabilityPolicy) -> None:
        if (reliability, durability) not in self._readers:
            qos = QoSProfile(depth=_DEPTH, reliability=reliability, durability=durability)
            self._readers[reliability, durability] = polled(self._node, self._type, self._topic, qos)
