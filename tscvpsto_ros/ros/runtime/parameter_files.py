"""ROS parameter files, read as tolerantly as the other files. This file imports no ROS."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.document import parse_yaml, truth
from tscvpsto_ros.files.text import read_text

# rclpy reads these itself.
SWITCHES = ("use_sim_time", "start_type_description_service")


def given_sections() -> list[tuple[str, str, dict[str, Any]]]:
    """The file, the node and the values of each section in this process's parameter files."""
    sections = []
    for index in _file_arguments():
        with contextlib.suppress(InputError):
            sections += [(sys.argv[index], *each) for each in read_parameter_file(sys.argv[index]).items()]
    return sections


def _file_arguments() -> list[int]:
    return [index + 1 for index, word in enumerate(sys.argv[:-1]) if word == "--params-file"]


@contextlib.contextmanager
def ros_arguments() -> Iterator[list[str]]:
    """This process's arguments for `rclpy.init`, with a plain copy in place of each parameter file.

    ROS's own reader refuses `[1, 2.5]` and Windows text, takes 010 for 8, and names no key in its errors.
    """
    arguments = list(sys.argv)
    with tempfile.TemporaryDirectory() as folder:
        for index in _file_arguments():
            sections = read_parameter_file(arguments[index]).items()
            tree = {owner: {"ros__parameters": values} for owner, values in sections if values}
            copy = Path(folder, f"{index}.yaml")
            copy.write_text(json.dumps(tree, ensure_ascii=False, indent=1) if tree else "", "utf-8")
            arguments[index] = str(copy)
        yield arguments


def read_parameter_file(path: str) -> dict[str, dict[str, Any]]:
    """Each node's parameters by their dotted names. All but ROS's own stay text, for the table to type."""
    sections: dict[str, dict[str, Any]] = {}
    for keys, value in _leaves(parse_yaml(read_text(path), path) or {}, ()):
        if "ros__parameters" not in keys[1:]:
            raise InputError(
                f"{path}: {'.'.join(keys) or 'the top level'}: expected a node, then ros__parameters"
            )
        split = keys.index("ros__parameters", 1)
        owner, name = "/".join(keys[:split]), ".".join(keys[split + 1 :])
        try:
            # ROS has no type for an empty list, and a section may have all its lines commented out.
            if value != [] and (name or value):
                sections.setdefault(owner, {})[name] = _file_value(name, value)
        except ValueError as error:
            raise InputError(f"{path}: {name or owner}: {error}") from None
    return sections


def _leaves(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _leaves(branch, (*keys, key))
    else:
        yield keys, "" if tree is None else tree


def _file_value(name: str, value: Any) -> Any:
    if not name:
        raise ValueError("expected 'name: value' lines under ros__parameters")
    if name in SWITCHES:
        return truth(value)
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        raise ValueError("a list must hold single values")
    return int(value) if name.startswith("qos_overrides.") and str(value).isdecimal() else value
