"""A serialized `DistanceField` message, read without ROS and without touching each voxel in Python."""

import math
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.world.field import DistanceField, check_field_size

GRID = "dddfIIII"  # origin, voxel size, shape and the number of distances


class Stamped(NamedTuple):
    sec: int
    nanosec: int
    frame: str
    field: DistanceField


def read_field(serialized: NDArray[np.uint8], unknown_space: str) -> Stamped:
    """In place: the field, still in its own frame, keeps using the bytes."""
    order, body = "<" if serialized[1] & 1 else ">", serialized[4:].data
    sec, nanosec, name_size = struct.unpack_from(order + "iII", body)
    frame = bytes(body[12 : 12 + name_size]).rstrip(b"\0").decode(errors="replace")
    at = -(-(12 + name_size) // 8) * 8
    x, y, z, voxel_size, *shape, count = struct.unpack_from(order + GRID, body, at)
    at += struct.calcsize("<" + GRID)
    if not any(shape):
        cause = "it is empty, and needs 2 or more voxels along each axis; see the mapper's diagnostics"
        raise InputError(cause, ErrorCode.INVALID_MAP)
    check_field_size(shape)
    if count != math.prod(shape):
        cause = f"a field of shape {shape} needs {math.prod(shape)} distances, got {count}"
        raise InputError(cause, ErrorCode.INVALID_MAP)
    distances = np.frombuffer(body, order + "f4", count, at).reshape(shape)
    field = DistanceField((x, y, z), voxel_size, distances, bool(body[at + 4 * count]), unknown_space)
    return Stamped(sec, nanosec, frame, field)
