"""The colours of the map's boxes. In one grey, a log cannot be told from the ground that it lies on."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.nodes.goal_tool.surfaces import BOX_SIZE
from tscvpsto_ros.ros.conversion.cloud_message import points_to_message

# RViz draws a box's top half as bright as its colour.
_LOW, _HIGH, _WOOD = (100, 108, 114), (185, 191, 197), (255, 200, 125)
_HEIGHTS = (-1.5, 1.0)  # m in the base frame, at which a box is _LOW and _HIGH
_LOG_HEIGHTS = (0.18, 0.8)  # m above what is around it
_WIDER_THAN_A_LOG = 7  # boxes
_RANGE = 30.0  # m from the column, within which logs are looked for


def cloud_message(points: Floats, header: Header) -> PointCloud2:
    """The boxes' centres (n, 3), grey and lighter with height, or like wood where they may be a log."""
    colors = np.column_stack(
        [np.interp(points[:, 2], _HEIGHTS, ends) for ends in zip(_LOW, _HIGH, strict=True)]
    )
    colors[is_low_and_narrow(points)] = _WOOD
    packed = (colors.astype(int) @ [1 << 16, 1 << 8, 1]).astype("<u4")
    # By PCL's convention, the colour's bytes are declared as a float.
    return points_to_message(points, header, rgb=packed.view("<f4"))


def is_low_and_narrow(points: Floats) -> NDArray[np.bool_]:
    """Which boxes (n,) of the centres `points` (n, 3) rise from their surroundings as a lying log does."""
    is_near = (np.abs(points[:, :2]) < _RANGE).all(axis=1)
    columns, heights = tuple(((points[is_near, :2] + _RANGE) // BOX_SIZE).astype(int).T), points[is_near, 2]
    tops = np.full((int(2 * _RANGE / BOX_SIZE) + 1,) * 2, -np.inf)
    np.maximum.at(tops, columns, heights)
    # A morphological opening takes away what is narrow, and keeps slopes and steps. Gaps do not count.
    lowest = minimum_filter(np.where(np.isfinite(tops), tops, np.inf), _WIDER_THAN_A_LOG)
    floors = maximum_filter(lowest, _WIDER_THAN_A_LOG)[columns]
    rises, (least, most) = tops[columns] - floors, _LOG_HEIGHTS
    found = np.zeros(len(points), dtype=bool)
    found[is_near] = (least < rises) & (rises < most) & (heights > floors + least / 2)
    return found
