"""`DistanceField` messages, written and read without touching each voxel in Python."""

import struct

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import NDArray
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header

from tscvpsto_msgs import msg
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.field_bytes import GRID, read_field


def field_to_message(field: DistanceField, header: Header) -> msg.DistanceField:
    """`field_to_bytes` as a message, for a client that has no deadlines."""
    return deserialize_message(field_to_bytes(field, header).tobytes(), msg.DistanceField)


def field_to_bytes(field: DistanceField, header: Header) -> NDArray[np.uint8]:
    """The serialized message. A stamp of 0 in `header` marks a static map, which never grows stale.

    rclpy would hold the GIL while it copies the voxels, for longer than a watchdog waits. NumPy does not.
    """
    # CDR: four bytes that give the byte order, then each value aligned to its size, counted from there.
    grid, name = field.grid, header.frame_id.encode() + b"\0"
    body = struct.pack("<iII", header.stamp.sec, header.stamp.nanosec, len(name)) + name
    body += bytes(-len(body) % 8)
    values = grid.distances.astype("<f4", copy=False)
    body += struct.pack("<" + GRID, *grid.origin, grid.voxel_size, *values.shape, values.size)
    parts = (b"\0\1\0\0", body, values.ravel().data, struct.pack("?3x", field.exact))
    return np.concatenate([np.frombuffer(part, np.uint8) for part in parts])


def field_from_bytes(serialized: NDArray[np.uint8], unknown_space: str) -> tuple[Header, DistanceField]:
    """As `read_field`."""
    sec, nanosec, frame, field = read_field(serialized, unknown_space)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame), field
