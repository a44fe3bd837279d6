"""What the cloud formats share: size limits, text headers and binary records."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.files.text import read_text
from tscvpsto_ros.world.clouds.lines import Lines

MAX_POINTS = 50_000_000
MAX_TEXT_BYTES = 512 << 20
MAX_HEADER_BYTES = 1 << 20
MAX_RECORD_BYTES = 1 << 16
MAX_UNPACKED_BYTES = 2 << 30
# Beyond this, neighbouring float32 values lie more than 3 cm apart.
FLOAT32_RANGE = 2.0**19


class CloudError(ValueError):
    """A fault in a cloud. The caller adds the name of the file or topic."""


class Header(NamedTuple):
    """The words of each header line, and the offset of the byte after the header."""

    lines: list[list[str]]
    size: int


def check_count(count: int) -> None:
    """Refuse a cloud that is past the size limit."""
    if count > MAX_POINTS:
        raise CloudError(f"{count:,} points is more than the limit of {MAX_POINTS:,}; crop or thin the cloud")


def whole_number(word: str, what: str) -> int:
    """Parse a count from a header."""
    if not re.fullmatch(r"[0-9]{1,18}", word):
        raise CloudError(f"{what} must be a whole number, not {word[:40]!r}")
    return int(word)


def text_lines(path: Path) -> Lines:
    """Return the lines of a text cloud, whatever its encoding and line ends."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise CloudError(f"a text cloud is past the limit of {MAX_TEXT_BYTES >> 20} MiB; save it as LAZ")
    return Lines(read_text(path, max_bytes=size))


def read_header(path: Path, last_keyword: str) -> Header:
    """Read the text header of a file up to the line that starts with `last_keyword`."""
    with path.open("rb") as file:
        head = file.read(MAX_HEADER_BYTES)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head[:4]:
        head = "\n".join(text_lines(path).between(0, 10_000)).encode() + b"\n"
    # Binary data may begin with a line feed, so a lone CR ends a line only if it ends the first one.
    newline = b"\r" if re.match(rb"[^\r\n]*\r[^\r\n]", head) else b"\n"
    lines, size = [], 0
    for line in head.split(newline):
        size += len(line) + 1
        lines.append(line.removeprefix(codecs.BOM_UTF8).decode("latin-1").lower().split())
        if lines[-1][:1] == [last_keyword.lower()]:
            return Header(lines, size)
    raise CloudError(f"the header has no {last_keyword} line")


def coordinate_columns(names: Sequence[str]) -> list[int]:
    """Return the positions of x, y and z among a cloud's field names."""
    for axis in "xyz":
        if names.count(axis) != 1:
            raise CloudError(f"expected one field named {axis}, but the fields are: {' '.join(names)[:200]}")
    return [names.index(axis) for axis in "xyz"]


def stack_coordinates(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Join x, y and z arrays into float64 (n, 3), unless their type is too coarse for their values."""
    points = np.empty((columns[0].size, 3))
    for axis, column in enumerate(columns):
        with np.errstate(invalid="ignore"):  # signalling NaNs
            points[:, axis] = column.reshape(-1)
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            sizes = np.abs(points[np.isfinite(points[:, axis]), axis])
            # A few huge values are a driver's mark for "no return"; a majority means map coordinates.
            if 2 * np.count_nonzero((sizes > FLOAT32_RANGE) & (sizes < 1e9)) > sizes.size:
                typical = np.float32(np.median(sizes))
                raise CloudError(
                    f"{'xyz'[axis]} is about {typical:.0f} and stored as float32, which rounds it to steps "
                    f"of {np.spacing(typical):.2g} m; store float64, or shift the cloud to a local origin"
                )
    return points


def read_records(
    path: Path, start: int, count: int, types: Sequence[np.dtype], columns: Sequence[int]
) -> np.ndarray:
    """Read x, y and z from `count` packed records at byte `start`, whose fields have the given types."""
    offsets = np.cumsum([0] + [field.itemsize for field in types]).tolist()
    available = max(path.stat().st_size - start, 0) // offsets[-1]
    if available < count:
        raise CloudError(f"the header promises {count:,} points, but the file ends after {available:,}")
    if count == 0:
        return np.empty((0, 3))
    data = np.memmap(path, np.uint8, "r", start, (count * offsets[-1],))
    return stack_coordinates([np.ndarray(count, types[i], data, offsets[i], offsets[-1]) for i in columns])
