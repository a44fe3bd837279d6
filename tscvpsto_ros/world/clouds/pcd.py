"""The Point Cloud Library's PCD files: ascii, binary and binary_compressed."""

import struct
from pathlib import Path

import numpy as np

from tscvpsto_ros.world.clouds import common
from tscvpsto_ros.world.clouds.common import CloudError, whole_number
from tscvpsto_ros.world.clouds.lzf import MAX_RATIO, decompress
from tscvpsto_ros.world.clouds.table import Layout, read_table

_TYPES = {"i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"}


def read_pcd(path: Path) -> np.ndarray:
    """Read a PCD file's points. As in PCL, VIEWPOINT is the sensor's pose and does not move them."""
    header = common.read_header(path, "DATA")
    entries = {words[0]: words[1:] for words in header.lines if words}
    names = entries.get("fields", entries.get("columns", []))
    columns = common.coordinate_columns(names)
    count = _point_count(entries)
    repeats = [whole_number(word, "COUNT") for word in _per_field(entries, "count", "1", len(names))]
    if any(repeats[column] != 1 for column in columns):
        raise CloudError("x, y and z must each have a COUNT of 1")
    if 8 * sum(repeats) > common.MAX_RECORD_BYTES:
        raise CloudError(f"a point has more than the limit of {common.MAX_RECORD_BYTES // 8:,} values")
    encoding = " ".join(entries["data"])
    if encoding == "ascii":
        layout = Layout(None, sum(repeats), [sum(repeats[:column]) for column in columns])
        points = read_table(common.text_lines(path), len(header.lines), layout)
        if len(points) != count:
            raise CloudError(f"the header promises {count:,} points, but the file holds {len(points):,}")
        return points
    types = _field_types(entries, repeats)
    if encoding == "binary":
        return common.read_records(path, header.size, count, types, columns)
    if encoding == "binary_compressed":
        return _read_compressed(path, header.size, count, names, types)
    raise CloudError(f"DATA must be ascii, binary or binary_compressed, not {encoding[:40]!r}")


def _point_count(entries: dict[str, list[str]]) -> int:
    sizes = {
        key: whole_number(" ".join(entries[key]), key.upper())
        for key in ("points", "width", "height")
        if key in entries
    }
    if "points" not in sizes and "width" not in sizes:
        raise CloudError("the header has neither POINTS nor WIDTH")
    grid = sizes.get("width", 0) * sizes.get("height", 1)
    count = sizes.get("points", grid)
    common.check_count(count)
    if grid not in (0, count):
        raise CloudError(f"POINTS is {count:,}, but WIDTH times HEIGHT is {grid:,}")
    return count


def _per_field(entries: dict[str, list[str]], key: str, default: str, fields: int) -> list[str]:
    words = entries.get(key, [default] * fields)
    if len(words) != fields:
        raise CloudError(f"{key.upper()} has {len(words)} entries for {fields} fields")
    return words


def _field_types(entries: dict[str, list[str]], repeats: list[int]) -> list[np.dtype]:
    kinds = _per_field(entries, "type", "f", len(repeats))
    sizes = _per_field(entries, "size", "4", len(repeats))
    types = []
    for kind, size, repeat in zip(kinds, sizes, repeats, strict=True):
        if kind + size not in _TYPES:
            raise CloudError(f"there is no field of TYPE {kind[:20].upper()!r} and SIZE {size[:20]!r}")
        types.append(np.dtype(f"<{kind}{size}" if repeat == 1 else f"V{int(size) * repeat}"))
    return types


def _read_compressed(
    path: Path, start: int, count: int, names: list[str], types: list[np.dtype]
) -> np.ndarray:
    """The data are two lengths, then one LZF block that holds each field's values together."""
    if count == 0:
        return np.empty((0, 3))
    with path.open("rb") as file:
        file.seek(start)
        packed_size, size = struct.unpack("<II", file.read(8).ljust(8, b"\xff"))
        if packed_size > path.stat().st_size - start - 8:
            raise CloudError("the file ends inside the compressed data")
        if max(size, packed_size) > common.MAX_UNPACKED_BYTES:
            raise CloudError(f"the data are larger than the limit of {common.MAX_UNPACKED_BYTES >> 30} GiB")
        widths = [field.itemsize for field in types]
        if size != count * sum(widths):  # PCL leaves padding fields out
            widths = [0 if name == "_" else width for name, width in zip(names, widths, strict=True)]
        if size != count * sum(widths) or size > MAX_RATIO * packed_size:
            raise CloudError(f"the compressed data's size does not fit {count:,} points")
        packed = np.fromfile(file, np.uint8, packed_size)
    data = np.empty(size, np.uint8)
    if not decompress(packed, data):
        raise CloudError("the compressed data are damaged")
    return common.stack_coordinates(
        [
            np.frombuffer(data, types[i], count, count * sum(widths[:i]))
            for i in common.coordinate_columns(names)
        ]
    )
