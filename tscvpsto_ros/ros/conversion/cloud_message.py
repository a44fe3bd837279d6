"""`PointCloud2` messages in any layout, to and from arrays."""

import array

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.clouds.common import CloudError, coordinate_columns, stack_coordinates

MAX_MESSAGE_POINTS = 10_000_000
# Whole numbers are left out: the message has no way to give their scale.
_TYPES = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


def points_from_message(message: PointCloud2) -> Floats:
    """Shape (n, 3), in the message's frame, NaN and all. Raises `InputError` for a malformed message."""
    try:
        return _read(message)
    except CloudError as error:
        raise InputError(f"the cloud in frame '{message.header.frame_id}': {error}") from None


def _read(message: PointCloud2) -> Floats:
    height, width, point_step = message.height, message.width, message.point_step
    if height * width > MAX_MESSAGE_POINTS:
        raise CloudError(f"{height * width:,} points is past the limit of {MAX_MESSAGE_POINTS:,}")
    if height * width == 0:
        if len(message.data):
            raise CloudError(f"its height is {height} and its width {width}, but it holds data")
        return np.empty((0, 3))
    # Many publishers leave row_step at 0, which does no harm in a single row.
    row_step = message.row_step if height > 1 and message.row_step else width * point_step
    least = (height - 1) * row_step + width * point_step
    # Spare bytes are a driver's buffer, unless they could be padding that no row_step tells of.
    most = least if height > 1 and not message.row_step else len(message.data)
    if row_step < width * point_step or not least <= len(message.data) <= most:
        raise CloudError(
            f"{height} rows of {width} points, with point_step {point_step} and row_step {message.row_step}, "
            f"do not fit its {len(message.data):,} bytes"
        )
    columns: list[np.ndarray] = []
    for index in coordinate_columns([field.name.lower() for field in message.fields]):
        field = message.fields[index]
        if field.datatype not in _TYPES or field.count > 1:
            raise CloudError(f"{field.name} must be one FLOAT32 or FLOAT64")
        kind = np.dtype((">" if message.is_bigendian else "<") + _TYPES[field.datatype])
        if field.offset + kind.itemsize > point_step:
            raise CloudError(f"{field.name} at offset {field.offset} does not fit point_step {point_step}")
        columns.append(np.ndarray((height, width), kind, message.data, field.offset, (row_step, point_step)))
    return stack_coordinates(columns)


def points_to_message(points: Floats, header: Header) -> PointCloud2:
    """Points (n, 3) as float32."""
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
            for axis, name in enumerate("xyz")
        ],
        point_step=12,
        row_step=12 * len(points),
        data=array.array("B", points.astype("<f4").tobytes()),
        is_dense=bool(np.isfinite(points).all()),
    )
