"""rcl is called through ctypes only where its structs are as expected, and rclpy serves elsewhere."""

import ctypes

import pytest
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from tscvpsto_ros.ros.runtime import without_gil
from tscvpsto_ros.ros.runtime.node import RELIABLE
from tscvpsto_ros.ros.runtime.rcl_abi import SerializedMessage, checked_rcl, has_layout

BUFFER, LENGTH, CAPACITY, ALLOCATOR = SerializedMessage._fields_


@pytest.mark.parametrize(
    ("fields", "fits"),
    [
        ([BUFFER, LENGTH, CAPACITY, ALLOCATOR], True),
        ([BUFFER, CAPACITY, LENGTH, ALLOCATOR], False),
        ([BUFFER, LENGTH, CAPACITY, ("flags", ctypes.c_size_t), ALLOCATOR], False),
        ([BUFFER, LENGTH, CAPACITY, ("allocator", ctypes.c_void_p * 4)], False),
    ],
    ids=["as it is", "swapped", "a field between", "rcl's is longer"],
)
def test_only_rcls_own_layout_passes(fields, fits):
    assert has_layout(checked_rcl(), type("Layout", (ctypes.Structure,), {"_fields_": fields})) == fits


def test_without_a_checked_rcl_messages_still_go_and_come_with_a_warning(ros, monkeypatch):
    assert not without_gil.gil_warning()
    monkeypatch.setattr(without_gil, "checked_rcl", lambda: None)
    assert "watchdog" in without_gil.gil_warning()
    polled = without_gil.PolledSubscription(ros.node, String, "words", RELIABLE)
    assert polled.take() is None
    without_gil.publish_without_gil(ros.publisher(String, "words"), String(data="timber"))
    (data,) = ros.wait_for(lambda: [each for each in [polled.take()] if each is not None])
    assert data.flags.writeable and deserialize_message(data.tobytes(), String).data == "timber"
