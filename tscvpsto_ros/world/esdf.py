"""A dense signed distance field with gaps, as nvblox answers with, as occupied and unknown cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.world.field import check_field_size
from tscvpsto_ros.world.repair import HALF_DIAGONAL
from tscvpsto_ros.world.transform import Transform
from tscvpsto_ros.world.voxel_map import Boxes, Marks, VoxelMap, check_box_count, map_error

SETTINGS = {
    "esdf_mode": str,
    "global_frame": str,
    "voxel_size": float,
    "esdf_and_gradients_unobserved_value": float,
}
DECAY_RATE = "decay_tsdf_rate_hz"
# With these, people or moving things go into a second map, and the service answers from the first alone.
_SPLIT_MAPS = ("dynamic", "human_with_static_tsdf", "human_with_static_occupancy")
_FAR = 1 << 30  # cells


def check_settings(name: str, values: list[Any], mapping_types: list[Any]) -> tuple[str, float, float]:
    """The frame, voxel size and unobserved value of the nvblox node `name`, whose `SETTINGS` are `values`.

    `mapping_types` is empty if the node has no such parameter.
    """
    if [type(value) for value in values] != list(SETTINGS.values()):
        raise map_error(f"{name} lacks one of nvblox's parameters {', '.join(SETTINGS)}")
    mode, frame, voxel_size, unobserved = values
    if mode != "3d":
        raise map_error(f"set the esdf_mode of {name} to 3d; in {mode!r}, asking for its field would end it")
    if not voxel_size >= 1e-3:
        raise map_error(f"the voxel_size of {name} must be at least 0.001 m, got {voxel_size}")
    if split := [kind for kind in mapping_types if kind in _SPLIT_MAPS]:
        raise map_error(
            f"set the mapping_type of {name} to static_tsdf or static_occupancy; "
            f"with {split[0]!r}, its field leaves out people or what moves"
        )
    return frame, voxel_size, unobserved


def check_decay(name: str, rates: list[Any]) -> None:
    """Refuse an nvblox that forgets what it does not see. `rates` has its `DECAY_RATE`, if it has one."""
    if any(isinstance(rate, int | float) and not rate <= 0 for rate in rates):
        raise map_error(
            f"set the {DECAY_RATE} of {name} to 0.0; at {rates[0]:g} Hz, "
            "an obstacle fades from its map once the crane or a tree hides it"
        )


def decode_esdf(
    corner: Sequence[float], voxel_size: float, shape: Sequence[int], data: ArrayLike, unobserved: float
) -> VoxelMap:
    """`data` holds metres with z fastest, from the lower `corner` of the first voxel. All around is unknown.

    Only the obstacles are kept: distances to them are cut off at a range, and the grid may be turned.
    """
    check_field_size(shape)
    values = np.asarray(data, np.float32)
    if values.size != math.prod(shape):
        raise map_error(
            f"a field of shape {list(shape)} needs {math.prod(shape)} distances, got {values.size}"
        )
    if not np.abs(corner).max() < 1e9:
        raise map_error(f"a field's origin must be 3 finite numbers, got {list(corner)}")
    if abs(unobserved) < 100:
        raise map_error(f"its value for unobserved voxels, {unobserved:g}, could be a distance; use -1000")
    values = values.reshape(shape)
    unknown = ~(values < np.inf) | (values == np.float32(unobserved))
    # A surface passes within half a diagonal of the centre of each voxel that holds a part of it.
    occupied = ~unknown & (values <= np.float64(HALF_DIAGONAL * voxel_size))
    around = np.tile(np.array([[-_FAR], [_FAR]], np.int32), (6, 1, 3))
    for axis, count in enumerate(shape):
        around[axis, 1, axis], around[3 + axis, 0, axis] = 0, count
    pose = Transform(translation=np.array(corner, float))
    return VoxelMap(voxel_size, _runs(occupied), np.concatenate([_runs(unknown), around]), pose)


def _runs(marked: Marks) -> Boxes:
    """One box for each unbroken run along z."""
    edges = np.diff(marked, axis=2, prepend=False, append=False)
    check_box_count(int(np.count_nonzero(edges)) // 2)
    boxes = np.argwhere(edges).astype(np.int32, order="C").reshape(-1, 2, 3)
    boxes[:, 1, :2] += 1
    return boxes
