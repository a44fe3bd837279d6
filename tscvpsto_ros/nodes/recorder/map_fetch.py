"""The map, heard only when a recording needs it: hearing every one would cost more than all the rest."""

import math
import time

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.recording.mcap_file import Entry
from tscvpsto_ros.ros.conversion.definitions import topic_of
from tscvpsto_ros.ros.runtime.any_qos import polled, take_all
from tscvpsto_ros.ros.runtime.side_node import SideNode

_PATIENCE = 5.0  # s


class MapFetch:
    """After `begin`, ask `has_ended` until it has. `entries` then hold the map, if one has come."""

    def __init__(self, node: Node) -> None:
        self.entries: list[Entry] = []
        self._side, self._topic = (
            SideNode(node, "map"),
            topic_of(node.resolve_topic_name("distance_field"), DistanceField),
        )
        self._subscription: Subscription | None = None
        self._deadline = -math.inf

    def begin(self) -> None:
        if self._subscription is None:
            self.entries, self._deadline = [], time.monotonic() + _PATIENCE
            for publisher in self._side.get_publishers_info_by_topic(self._topic.name)[:1]:
                offered = publisher.qos_profile
                qos = QoSProfile(depth=1, reliability=offered.reliability, durability=offered.durability)
                self._subscription = polled(self._side, DistanceField, self._topic.name, qos)

    def has_ended(self) -> bool:
        if subscription := self._subscription:
            self.entries = [
                Entry(sent, self._topic, data) for sent, data in take_all(subscription, raw=True)[-1:]
            ]
            if self.entries or time.monotonic() > self._deadline:
                self._side.destroy_subscription(subscription)
                self._subscription = None
        return self._subscription is None

    def close(self) -> None:
        self._side.close()
