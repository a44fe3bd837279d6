"""When a stamped map whose source has died stops being trusted."""

import time

import pytest
import rclpy
from inputs import map_message
from rclpy.signals import SignalHandlerOptions

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.inputs.distance_field import MapInput, MapParameters
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode


def test_an_age_that_is_set_counts_where_unknown_space_is_free_too(ros):
    old = map_message(voxel_size=1.0)
    old.header.stamp.sec = int(time.time()) - 1000
    ros.node.create_publisher(DistanceField, "distance_field", LATCHED).publish(old)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = CraneNode("reader", MapParameters)
    frames = Frames(node, node.base_frame)
    lax, strict = (
        MapInput(node, MapParameters(unknown_space="free", **age), frames)
        for age in ({}, {"max_map_age": 5.0})
    )
    try:
        ros.wait_for(lambda: max(lax.age, strict.age) < 2000)
        assert lax.field().grid.voxel_size == 1.0
        with pytest.raises(CraneError, match="the map is stale"):
            strict.field()
    finally:
        for each in (lax, strict, frames):
            each.close()
        node.destroy_node()
        rclpy.shutdown()
