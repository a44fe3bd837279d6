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
_TIME_FIELDS = ("t", "time", "timestamp", "time_stamp", "offset_time")
_TIME_TYPES = {**_TYPES, PointField.INT32: "i4", PointField.UINT32: "u4"}
# In seconds. The units are a thousand apart, so only one makes a sweep last from 1 ms to this long.
_TIME_UNITS, _LONGEST_SWEEP = (1.0, 1e-3, 1e-6, 1e-9), 1.0


def points_from_message(message: PointCloud2) -> Floats:
    """Shape (n, 3), in the message's frame, NaN and all. Raises `InputError` for a malformed message."""
    try:
        return _read(message)
    except CloudError as error:
        raise InputError(f"the cloud in frame '{message.header.frame_id}': {error}") from None


def times_from_message(message: PointCloud2, points: Floats) -> Floats | None:
    """The times (n,) of its `points` (n, 3), in seconds from its stamp; None if it has none that fit.

    Drivers differ in the field's name and unit, and in whether it counts from the stamp or is on its clock.
    """
    names = [field.name.lower() for field in message.fields]
    field = next((message.fields[names.index(name)] for name in _TIME_FIELDS if name in names), None)
    x, y, z = points.T
    # A beam without a return often has no time either.
    valid = np.isfinite(x) & ((x != 0) | (y != 0) | (z != 0))
    if field is None or field.datatype not in _TIME_TYPES or not valid.any():
        return None
    kind = np.dtype((">" if message.is_bigendian else "<") + _TIME_TYPES[field.datatype])
    if field.offset + kind.itemsize > message.point_step:
        return None
    with np.errstate(invalid="ignore"):
        values = _column(message, field.offset, kind).astype(float).ravel()
    first, last = float(values[valid].min()), float(values[valid].max())
    # A field that is the same for all points has not been filled in.
    unit = next((unit for unit in _TIME_UNITS if 0 < (last - first) * unit <= _LONGEST_SWEEP), None)
    if unit is None:
        return None
    stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
    # Both can fit in the first second of simulated time.
    for zero in (stamp, 0.0) if field.name.lower() == "timestamp" else (0.0, stamp):
        if max(abs(first * unit - zero), abs(last * unit - zero)) <= _LONGEST_SWEEP:
            return np.where(valid, values, first) * unit - zero
    return None


def _row_step(message: PointCloud2) -> int:
    """Many publishers leave it at 0, which does no harm in a single row."""
    is_given = message.height > 1 and message.row_step
    return int(message.row_step if is_given else message.width * message.point_step)


def _column(message: PointCloud2, offset: int, kind: np.dtype) -> np.ndarray:
    strides = (_row_step(message), message.point_step)
    return np.ndarray((message.height, message.width), kind, message.data, offset, strides)


def _read(message: PointCloud2) -> Floats:
    height, width, point_step = message.height, message.width, message.point_step
    if height * width > MAX_MESSAGE_POINTS:
        raise CloudError(f"{height * width:,} points is past the limit of {MAX_MESSAGE_POINTS:,}")
    if height * width == 0:
        if len(message.data):
            raise CloudError(f"its height is {height} and its width {width}, but it holds data")
        return np.empty((0, 3))
    row_step = _row_step(message)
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
        columns.append(_column(message, field.offset, kind))
    return stack_coordinates(columns)


def points_to_message(points: Floats, header: Header, **columns: np.ndarray | None) -> PointCloud2:
    """Points (n, 3), and a field for each of `columns` (n,) that is not None, all as float32."""
    given = {name: column for name, column in columns.items() if column is not None}
    table = np.column_stack([each.astype("<f4") for each in (points, *given.values())])
    names = ("x", "y", "z", *given)
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=[
            PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
            for axis, name in enumerate(names)
        ],
        point_step=4 * len(names),
        row_step=4 * len(names) * len(points),
        data=array.array("B", table.tobytes()),
        is_dense=bool(np.isfinite(points).all()),
    )
