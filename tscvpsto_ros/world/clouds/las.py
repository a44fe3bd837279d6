"""LAS and LAZ files, through laspy."""

import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tscvpsto_ros.world.clouds.common import CloudError, check_count

_CHUNK_BYTES = 32 << 20
_VLR_HEADER_BYTES = 54
# The point formats that LAZ packs in layers: a point's bytes and layers. Each extra byte adds a layer.
_LAYERED = {6: (30, 9), 7: (36, 10), 8: (38, 11), 9: (59, 10), 10: (67, 12)}
# GeoTIFF keys and values that mean other units than metres: a geographic model, and either kind of foot.
_OTHER_UNITS = {(1024, 2): "degrees"} | {(key, unit): "feet" for key in (3076, 4099) for unit in (9002, 9003)}


def read_las(path: Path) -> np.ndarray:
    """Read the points of a LAS or LAZ file, with its scale and offset applied."""
    _check_layout(path)
    try:
        import laspy
    except ImportError:
        raise CloudError("reading LAS and LAZ needs laspy: pip install 'laspy[lazrs]'") from None
    try:
        with laspy.open(path, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as reader:
            count = reader.header.point_count
            check_count(count)
            if not np.all(np.abs(reader.header.scales) > 0):
                raise CloudError("the header's scale factors must not be zero")
            _check_units(reader.header.vlrs)
            step = _CHUNK_BYTES // reader.header.point_format.size
            with np.errstate(over="ignore", invalid="ignore"):
                chunks = [np.column_stack((c.x, c.y, c.z)) for c in reader.chunk_iterator(step)]
    except (CloudError, OSError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the LAZ decoder is not an Exception
        raise CloudError(f"cannot read this LAS file: {error}") from None
    points = np.concatenate([np.empty((0, 3)), *chunks])
    if len(points) != count:
        raise CloudError(f"the header promises {count:,} points, but the file ends after {len(points):,}")
    return points


def _check_units(records: Any) -> None:
    """laspy gives coordinates in the units of the file's reference system, which GeoTIFF keys or WKT name."""
    units = [
        _OTHER_UNITS.get((key.id, key.value_offset))
        for record in records.get("GeoKeyDirectoryVlr")
        for key in record.geo_keys
    ]
    for record in records.get("WktCoordinateSystemVlr"):
        if re.search(r'UNIT\s*\[\s*"[^"]{0,40}(foot|feet)', record.string, re.IGNORECASE):
            units.append("feet")
        if re.match(r'\s*(COMP\w+\s*\["[^"]*",\s*)?GEOGCR?S', record.string, re.IGNORECASE):
            units.append("degrees")
    if unit := next(filter(None, units), None):
        raise CloudError(f"its reference system is in {unit}; coordinates must be in metres")


def _check_layout(path: Path) -> None:
    """Check the counts that laspy and its decoder would loop over or allocate for without asking."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(107)
        if len(head) < 107 or not head.startswith(b"LASF"):
            raise CloudError("not a LAS file: it does not start with a LASF header")
        start, records, point_format, point_size = struct.unpack_from("<IIBH", head, 96)
        if start > size or records * _VLR_HEADER_BYTES > start:
            raise CloudError("the LAS header is damaged, or the file is cut short")
        if point_format & 0x40:
            # laspy would take such packed points for plain ones.
            raise CloudError("the LAS header is damaged, or its compression is not that of LAZ")
        if not point_format & 0x80:
            return
        file.seek(start)
        table = int.from_bytes(file.read(8), "little", signed=True)
        if table == -1:  # written as a stream: the offset comes last
            file.seek(size - 8)
            table = int.from_bytes(file.read(8), "little", signed=True)
        if not start <= table <= size - 8:
            raise CloudError("the LAZ file is cut short: its chunk table is missing")
        file.seek(table + 4)
        if int.from_bytes(file.read(4), "little") > size // 16:
            raise CloudError("the LAZ chunk table is damaged")
        if point_format & 0x3F in _LAYERED:
            plain_size, layers = _LAYERED[point_format & 0x3F]
            _check_layers(file, start + 8, table, point_size, layers + max(point_size - plain_size, 0))


def _check_layers(file: BinaryIO, at: int, end: int, point_size: int, layers: int) -> None:
    """A chunk is its first point, a count, each layer's size, and the layers."""
    while at + point_size + 4 + 4 * layers <= end:
        file.seek(at + point_size + 4)
        size = sum(struct.unpack(f"<{layers}I", file.read(4 * layers)))
        at = file.tell() + size
        if at > end:
            raise CloudError("the LAZ data are damaged: a chunk runs past their end")
