"""XYZ text, as scanners, CloudCompare and spreadsheets save it."""

import re
from pathlib import Path

import numpy as np

from tscvpsto_ros.world.clouds.common import CloudError, text_lines, whole_number
from tscvpsto_ros.world.clouds.table import Layout, is_filler, parse_number, read_table, split_cells

MAX_TITLE_LINES = 1000
_AXES = {"x": "x", "easting": "x", "east": "x", "y": "y", "northing": "y", "north": "y"} | dict.fromkeys(
    ("z", "elevation", "height"), "z"
)
# A number with thousands separators. A row of these is no title, and must not be passed over.
_NUMERAL = re.compile(r"[-+\N{MINUS SIGN}]?\d[\d.,'\s]*")
_UNIT = re.compile(r"\s*[\[(]([^\])]{0,20})[\])]")


def read_xyz(path: Path) -> np.ndarray:
    """Read the columns that a heading names x, y and z, or else the first three."""
    lines = text_lines(path)
    head = list(lines.between(0, MAX_TITLE_LINES))
    first, separator = _first_row(head)
    width = len(split_cells(head[first].partition(" #")[0], separator))
    titles = [line.strip(" ") for line in head[:first] if line.strip(" \t,;|")]
    points = read_table(lines, first, Layout(separator, width, _columns(titles, separator, width)))
    if titles and titles[-1].isdecimal() and path.suffix.lower() == ".pts":
        promised = whole_number(titles[-1], "the point count")
        if len(points) < promised:
            raise CloudError(
                f"the header promises {promised:,} points, but the file ends after {len(points):,}"
            )
    return points


def _first_row(lines: list[str]) -> tuple[int, str | None]:
    """Where the rows start, after titles, a heading and a point count, and what separates their cells."""
    for index, line in enumerate(lines):
        separator = _separator(line)
        if _is_row(line, separator):
            # A mark in the text of an earlier row can hide its separator, and it must not pass as a title.
            return next(row for row in range(index + 1) if _is_row(lines[row], separator)), separator
    raise CloudError("found no row of x, y and z numbers")


def _is_row(line: str, separator: str | None) -> bool:
    """Two numbers make a row, so that a damaged one is reported."""
    cells = [] if is_filler(line) else [cell for cell in split_cells(line, separator) if cell][:3]
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return numbers >= 2 or sum(bool(_NUMERAL.fullmatch(cell)) for cell in cells) == 3


def _separator(row: str) -> str | None:
    unquoted = re.sub(r'"[^"]*"', "0", row).partition(" #")[0]
    candidates = [*(mark for mark in ";|" if mark in unquoted), _comma_or_space(unquoted)]
    # A mark that comes only after three numbers is part of some text, as in "1,2,3,a&nbsp;".
    for separator in candidates:
        if sum(parse_number(cell) is not None for cell in unquoted.split(separator)[:3]) == 3:
            return separator
    return candidates[0]


def _comma_or_space(unquoted: str) -> str | None:
    words = unquoted.split()
    # "1,5 2,5 3,5" has decimal commas; "1, 2, 3" and "1,2,3" do not.
    if "," in unquoted and (len(words) < 3 or any(w.strip(",") != w or w.count(",") > 1 for w in words[:3])):
        return ","
    return "\t" if unquoted.strip().count("\t") >= 2 else None


def _columns(titles: list[str], separator: str | None, width: int) -> list[int]:
    for title in reversed(titles):
        heading = title.lstrip("#/% ").lower()
        names = [re.sub(r"_m$", "", name) for name in split_cells(_UNIT.sub("", heading), separator)]
        # Where both are present, "z" wins over "height".
        axes = names if {"x", "y", "z"} <= set(names) else [_AXES.get(name, "") for name in names]
        for name, unit in re.findall(r"\b([a-z]+)[\s_\[(]+(mm|cm|km|ft|feet|in|deg)\b", heading):
            if name in _AXES:
                raise CloudError(f"the heading gives {name} in {unit}; coordinates must be in metres")
        if not {"x", "y", "z"} <= set(axes):
            continue
        if any(names[width:]) or len(names) < width:
            if is_filler(title) and axes[:3] == ["x", "y", "z"] and separator != ",":
                break
            raise CloudError(
                f"the heading {title[:80]!r} has {len(names)} columns, but the rows have {width}"
            )
        return [axes.index(axis) for axis in "xyz"]
    if width < 3:
        raise CloudError(f"the first row has {width} values, but x, y and z are needed")
    return [0, 1, 2]
