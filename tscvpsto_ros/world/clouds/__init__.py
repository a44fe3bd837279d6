"""Point cloud files: LAS/LAZ, PLY, PCD and XYZ text."""

from pathlib import Path

import numpy as np

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.clouds.common import CloudError
from tscvpsto_ros.world.clouds.las import read_las
from tscvpsto_ros.world.clouds.pcd import read_pcd
from tscvpsto_ros.world.clouds.ply import read_ply
from tscvpsto_ros.world.clouds.xyz import read_xyz

__all__ = ["CLOUD_ENDINGS", "is_cloud_file", "read_cloud"]

_READERS = {".las": read_las, ".laz": read_las, ".ply": read_ply, ".pcd": read_pcd} | dict.fromkeys(
    (".xyz", ".xyzn", ".xyzrgb", ".txt", ".csv", ".tsv", ".asc", ".pts"), read_xyz
)
CLOUD_ENDINGS = ", ".join(_READERS)


def is_cloud_file(path: str | Path) -> bool:
    """Whether the file's name ends like that of a point cloud."""
    return Path(path).suffix.lower() in _READERS


def read_cloud(path: str | Path) -> np.ndarray:
    """Return a cloud file's finite points as float64 (n, 3), in the file's own coordinates.

    A file without a single finite point is an error, because it would read as free space.
    """
    path = Path(path)
    reader = _READERS.get(path.suffix.lower())
    try:
        if reader is None:
            raise CloudError(f"unknown point cloud format; the name must end in {CLOUD_ENDINGS}")
        if not path.is_file():
            raise CloudError("no such file")
        points = reader(path)
        finite = np.isfinite(points).all(axis=1)
        points = points if finite.all() else points[finite]
    except MemoryError:
        raise InputError(f"{path}: too large for this computer's memory; crop or thin the cloud") from None
    except CloudError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if not len(points):
        raise InputError(f"{path}: the cloud holds no finite points")
    return points
