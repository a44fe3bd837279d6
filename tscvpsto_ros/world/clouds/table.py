"""Rows of numbers in text, for XYZ files and the ASCII forms of PLY and PCD."""

import csv
import re
import warnings
from array import array
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.world.clouds.common import CloudError, check_count
from tscvpsto_ros.world.clouds.lines import Lines

COMMENT_MARKS = ("#", "//", "%")
_NO_RETURN = re.compile(r"[-+]?(nan\(\w*\)|1\.#(qnan|ind|inf)0*)|na|n/a|#n/a", re.IGNORECASE)


class Layout(NamedTuple):
    """A table's separator (None is white space), its cells per row, and which of them are x, y and z."""

    separator: str | None
    width: int
    columns: list[int]


def split_cells(line: str, separator: str | None) -> list[str]:
    """Split a row, and take padding and quotes off its cells."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        row = line if separator else line.strip().replace("\t", " ")
        cells = next(csv.reader([row], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def parse_number(cell: str) -> float | None:
    """Read a number with a decimal point or comma; None if the cell is something else."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("_", "?"))
    except ValueError:
        return np.nan if _NO_RETURN.fullmatch(cell) else None


def is_filler(line: str) -> bool:
    """Whether a line is a comment or an empty row."""
    content = line.strip(' \t,;|"\xa0')
    return not content or content.startswith(COMMENT_MARKS)


def read_table(lines: Lines, first: int, layout: Layout, count: int | None = None) -> np.ndarray:
    """Read points (n, 3) from the line `first` on: exactly `count` rows, or all of them."""
    check_count(len(lines) - first - 1 if count is None else count)
    if count is not None and count > len(lines) - first:
        rows = sum(not is_filler(line) for line in lines.between(first))
        raise CloudError(f"the header promises {count:,} points, but the file ends after {rows:,}")
    points = _read_plain(lines, first, layout, count)
    if points is None:
        points = _read_row_by_row(lines, first, layout, count)
    if count is not None and len(points) < count:
        raise CloudError(f"the header promises {count:,} points, but the file ends after {len(points):,}")
    return points


def _read_plain(lines: Lines, first: int, layout: Layout, count: int | None) -> np.ndarray | None:
    """NumPy's quick reader, for tables of nothing but plain numbers."""
    if len(split_cells(next(lines.between(first), ""), layout.separator)) != layout.width:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about blank lines
            rows = lines.between(first)
            table = np.loadtxt(rows, delimiter=layout.separator, comments=None, max_rows=count, ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != layout.width:
        return None
    return table if layout.columns == list(range(layout.width)) else table[:, layout.columns]


def _read_row_by_row(lines: Lines, first: int, layout: Layout, count: int | None) -> np.ndarray:
    values = array("d")
    decimal_marks: set[str] = set()
    for number, line in enumerate(lines.between(first), first + 1):
        if count is not None and len(values) == 3 * count:
            break
        if is_filler(line):
            continue
        cells = split_cells(line.partition(" #")[0], layout.separator)
        # A row of another length may have lost a cell, which would shift its coordinates.
        if (
            len(cells) <= max(layout.columns)
            or any(cells[layout.width :])
            or (layout.separator is None and len(cells) < layout.width)
        ):
            raise CloudError(f"line {number}: expected {layout.width} values, found {line.strip()[:80]!r}")
        coordinates = [cells[column] for column in layout.columns]
        if not any(coordinates):
            coordinates = ["nan"] * 3
        for axis, cell in zip("xyz", coordinates, strict=True):
            value = parse_number(cell)
            decimal_marks.update(mark for mark in ".," if mark in cell)
            if value is None or len(decimal_marks) > 1:
                raise CloudError(
                    f"line {number}: cannot read {axis} from {cell[:40]!r}; write plain numbers, with one "
                    "kind of decimal mark and no thousands separators"
                )
            values.append(value)
    return np.array(values).reshape(-1, 3)
