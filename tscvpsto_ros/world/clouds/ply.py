"""PLY files, in ASCII and in both binary byte orders."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tscvpsto_ros.world.clouds import common
from tscvpsto_ros.world.clouds.common import CloudError
from tscvpsto_ros.world.clouds.table import Layout, read_table

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    name: code
    for code, names in {
        "i1": ("char", "int8"),
        "u1": ("uchar", "uint8"),
        "i2": ("short", "int16"),
        "u2": ("ushort", "uint16"),
        "i4": ("int", "int32"),
        "u4": ("uint", "uint32"),
        "i8": ("int64",),
        "u8": ("uint64",),
        "f4": ("float", "float32"),
        "f8": ("double", "float64"),
    }.items()
    for name in names
}


@dataclass
class _Element:
    name: str
    count: int
    properties: list[str] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    has_lists: bool = False


def read_ply(path: Path) -> np.ndarray:
    """Read the vertices of a PLY file."""
    header = common.read_header(path, "end_header")
    encoding, elements = _parse_header(header.lines)
    names = [element.name for element in elements]
    if "vertex" not in names:
        raise CloudError("the header has no vertex element")
    before, vertex = elements[: names.index("vertex")], elements[names.index("vertex")]
    common.check_count(vertex.count)
    columns = common.coordinate_columns(vertex.properties)
    if vertex.has_lists or (encoding != "ascii" and any(e.has_lists and e.count for e in before)):
        raise CloudError("list properties in or before the vertices are not supported")
    if any(element.name == "face" and element.count for element in elements):
        logging.getLogger(__name__).warning(
            "%s is a mesh: its vertices are obstacles, its faces are not", path
        )
    if encoding == "ascii":
        lines = common.text_lines(path)
        first = min(len(header.lines) + sum(element.count for element in before), len(lines))
        return read_table(lines, first, Layout(None, len(vertex.properties), columns), vertex.count)
    start = header.size + sum(e.count * np.dtype(code).itemsize for e in before for code in e.types)
    types = [np.dtype(_BYTE_ORDERS[encoding] + code) for code in vertex.types]
    return common.read_records(path, start, vertex.count, types, columns)


def _parse_header(lines: list[list[str]]) -> tuple[str, list[_Element]]:
    if next(words for words in lines if words) != ["ply"]:
        raise CloudError("not a PLY file: the first line is not 'ply'")
    encoding = None
    elements: list[_Element] = []
    for number, words in enumerate(lines, 1):
        match words:
            case ["format", name, _] if name in _BYTE_ORDERS:
                encoding = name
            case ["element", name, count]:
                elements.append(_Element(name, common.whole_number(count, f"line {number}: the count")))
            case ["property", "list", _, _, _] if elements:
                elements[-1].has_lists = True
            case ["property", kind, name, *_] if elements and kind in _TYPES:
                elements[-1].properties.append(name)
                elements[-1].types.append(_TYPES[kind])
            case ["format" | "element" | "property", *_]:
                raise CloudError(f"line {number}: cannot read {' '.join(words)[:80]!r}")
    if encoding is None:
        raise CloudError("the header has no format line")
    return encoding, elements
