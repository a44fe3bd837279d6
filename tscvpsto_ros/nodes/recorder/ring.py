"""The last minute of some topics, as they were sent."""

import collections
import time
from typing import NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from tscvpsto_ros.recording.mcap_file import Entry
from tscvpsto_ros.ros.conversion.definitions import topic_of
from tscvpsto_ros.ros.runtime.any_qos import polled, take_all

MAX_BYTES = 16_000_000  # of one topic, whose oldest messages go first
_OVERHEAD = 200  # bytes that Python needs for each message


class Watched(NamedTuple):
    name: str
    type: type
    is_latched: bool = False
    holds: bool = False  # whether its last message stays in force, and is kept however old


class Ring:
    """One topic. Its messages stay serialized, and wake nothing: call `poll` often enough for the queue."""

    def __init__(self, node: Node, watched: Watched, span: float) -> None:
        # Best effort, so that a slow recorder holds up no one. Only a reliable reader gets what is latched.
        qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
        if watched.is_latched:
            qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.watched, self.size, self._span = watched, 0, span
        self._subscription = polled(node, watched.type, watched.name, qos)
        self._topic = topic_of(self._subscription.topic_name, watched.type)
        self._kept: collections.deque[tuple[float, Entry]] = collections.deque()

    def poll(self) -> list[bytes]:
        """Take in what has come, and return it."""
        now, kept, news = time.monotonic(), self._kept, take_all(self._subscription, raw=True)
        for sent, data in news:
            kept.append((now, Entry(sent, self._topic, data)))
            self.size += len(data) + _OVERHEAD
        while kept and (
            self.size > MAX_BYTES or (len(kept) > self.watched.holds and kept[0][0] < now - self._span)
        ):
            self.size -= len(kept.popleft()[1].data) + _OVERHEAD
        return [data for _, data in news]

    def entries(self) -> list[Entry]:
        """What is older than the span counts as from its start, or players would begin with a long wait."""
        earliest = time.time_ns() - round(self._span * 1e9) - 10**9
        return [entry._replace(time=max(entry.time, earliest)) for _, entry in self._kept]
