"""Taking and publishing messages while the node's other threads keep running.

rclpy holds the GIL while it copies a message out of DDS: for a large map, longer than a control period. It
also holds it while it publishes, which waits on a subscriber that froze or died in shared memory.
Called through ctypes, the same functions of rcl's public C interface run without it.
Where that interface fails its check, rclpy does the work after all.
"""

import ctypes
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message

from tscvpsto_ros.ros.runtime.rcl_abi import SerializedMessage, checked_rcl

_RCL_RET_SUBSCRIPTION_TAKE_FAILED = 401


def gil_warning() -> str:
    """What is lost on an installation whose rcl cannot be called so, if this is one."""
    if checked_rcl():
        return ""
    return (
        "This ROS release's rcl is not laid out as expected, so messages go through rclpy. A large map or a "
        "frozen subscriber can then hold a node up until a watchdog stops the crane."
    )


def publish_without_gil(publisher: Publisher, message: Any) -> None:
    """Like `publisher.publish(message)`."""
    publish_bytes(publisher, np.frombuffer(serialize_message(message), np.uint8))


def publish_bytes(publisher: Publisher, data: NDArray[np.uint8]) -> None:
    """Publish a message that is serialized already, in a contiguous array."""
    if (rcl := checked_rcl()) is None:
        publisher.publish(data.tobytes())
        return
    serialized = SerializedMessage(data.ctypes.data, data.size, data.size)
    with publisher.handle:
        pointer = ctypes.c_void_p(publisher.handle.pointer)
        status = rcl.rcl_publish_serialized_message(pointer, ctypes.byref(serialized), None)
    if status:
        raise RuntimeError(f"publishing on {publisher.topic_name} gave rcl error {status}")


class NotForExecutors(ReentrantCallbackGroup):
    """For subscriptions whose owner takes the messages itself."""

    def can_execute(self, entity: Any) -> bool:
        return False


class PolledSubscription:
    """A subscription that no executor serves: its owner calls `take`, on any one thread."""

    def __init__(self, node: Node, message_type: type, topic: str, qos: QoSProfile) -> None:
        self._subscription = node.create_subscription(
            message_type, topic, lambda _: None, qos, callback_group=NotForExecutors()
        )

    def take(self) -> NDArray[np.uint8] | None:
        """The next message, serialized, or None if none has come."""
        if (rcl := checked_rcl()) is None:
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._subscription.msg_type, True)
            return np.frombuffer(bytearray(taken[0]), np.uint8) if taken else None
        message = SerializedMessage(allocator=rcl.rcutils_get_default_allocator())
        with self._subscription.handle:
            pointer = ctypes.c_void_p(self._subscription.handle.pointer)
            status = rcl.rcl_take_serialized_message(pointer, ctypes.byref(message), None, None)
        if status == _RCL_RET_SUBSCRIPTION_TAKE_FAILED:
            return None
        if status:
            raise RuntimeError(
                f"taking a message from {self._subscription.topic_name} gave rcl error {status}"
            )
        data = (ctypes.c_uint8 * message.length).from_address(message.buffer)
        weakref.finalize(data, rcl.rcutils_uint8_array_fini, ctypes.byref(message)).atexit = False
        return np.frombuffer(data, np.uint8)
