"""The `points` input, from any number of publishers with any QoS."""

import threading
import zlib
from collections import deque

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.runtime.dds import buffer_warning
from tscvpsto_ros.ros.runtime.node import CraneNode

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_TOPIC = "points"
# So many clouds may wait; and more within so many seconds of the newest, as a turn may come in parts.
_DEPTH, _MOST_PARTS, _TURN = 5, 32, 0.25


class CloudInput:
    """Queues the latest clouds, for any one thread to take."""

    def __init__(self, node: CraneNode) -> None:
        self._node = node
        self._queue: deque[tuple[PointCloud2, float]] = deque()
        self._recent: deque[tuple[object, ...]] = deque(maxlen=2 * _MOST_PARTS)
        self._kinds: set[tuple[ReliabilityPolicy, DurabilityPolicy]] = set()
        self._lock, self.skipped = threading.Lock(), 0
        # Best effort would match everyone, but loses large clouds that a reliable publisher would deliver.
        self._subscribe(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
        node.create_steady_timer(0.25, self._match_publishers)

    def take(self) -> list[tuple[PointCloud2, float]]:
        """The waiting clouds, oldest first, each with its time: the stamp, or its arrival if that is 0."""
        with self._lock:
            waiting, self._queue = self._queue, deque()
        return list(waiting)

    def _subscribe(self, reliability: ReliabilityPolicy, durability: DurabilityPolicy) -> None:
        if (reliability, durability) not in self._kinds:
            self._kinds.add((reliability, durability))
            qos = QoSProfile(depth=2 * _DEPTH, reliability=reliability, durability=durability)
            quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
            self._node.create_subscription(PointCloud2, _TOPIC, self._receive, qos, event_callbacks=quiet)
            if reliability == ReliabilityPolicy.BEST_EFFORT and (warning := buffer_warning()):
                self._node.get_logger().warning(warning)

    def _match_publishers(self) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(_TOPIC)):
            if publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                self._subscribe(ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
            elif publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self._subscribe(ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)

    def _receive(self, message: PointCloud2) -> None:
        stamp = seconds(message.header.stamp)
        # One publisher may match two of the subscriptions. Two sensors may share frame, stamp and size.
        identity = (message.header.frame_id, stamp, zlib.crc32(message.data))
        if stamp and identity in self._recent:
            return
        self._recent.append(identity)
        with self._lock:
            queue, time = self._queue, stamp or self._node.now()
            queue.append((message, time))
            while len(queue) > _MOST_PARTS or (len(queue) > _DEPTH and abs(time - queue[0][1]) > _TURN):
                queue.popleft()
                self.skipped += 1
