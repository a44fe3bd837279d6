"""Node parameters, each declared once as a dataclass field with its default, range and description."""

import dataclasses
import difflib
import math
import sys
from dataclasses import dataclass
from typing import Any, TypeVar

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.text import read_text

Table = TypeVar("Table", bound="Parameters")

_BUILT_IN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def parameter(
    default: Any,
    description: str,
    *,
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """A parameter table's field. Its type is the default's: bool, int, float, str, or a tuple of floats."""
    metadata = {"description": description, "within": within, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Parameters:
    """What every node takes. A node's own table extends this one."""

    crane_file: str = parameter("", "The crane file; empty means the bundled one")
    base_frame: str = parameter("crane_base", "The frame at the foot of the column")


def declare_parameters(node: Node, table: type[Table]) -> Table:
    """Declare `table` read-only, on a node that has declared its overrides automatically.

    Raises `InputError`, with the file and the key, for a value that does not fit or a misspelt name.
    """
    given = {
        name: found.value
        for name, found in node.get_parameters_by_prefix("").items()
        if not name.startswith(_BUILT_IN)
    }
    for name in given:
        node.undeclare_parameter(name)
    fields = {field.name: field for field in dataclasses.fields(table)}
    for name in given.keys() - fields.keys():
        _refuse_unknown(node, name, list(fields))
    values = {}
    for name, field in fields.items():
        try:
            value = values[name] = _checked(field, given.get(name, field.default))
        except ValueError as error:
            raise parameter_error(node, name, str(error)) from None
        declared = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(name, declared, _descriptor(field), ignore_override=True)
    return table(**values)


def parameter_error(node: Node, name: str, cause: str) -> InputError:
    """The refusal of a parameter's value, naming the file that set it."""
    return InputError(f"{_source(node, name)[0]}: {name}: {cause}")


def _checked(field: dataclasses.Field, value: Any) -> Any:
    kind, within, choices = type(field.default), field.metadata["within"], field.metadata["choices"]
    if kind is tuple:
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise ValueError(f"expected a list of numbers, got {value!r}")
        return tuple(_number(item) for item in value)
    if kind is bool:
        if not isinstance(value, bool):
            raise ValueError(f"expected true or false, got {value!r}")
        return value
    if kind is str:
        # A CAN channel, for one, may be called 0.
        if not isinstance(value, str) and type(value) is not int:
            raise ValueError(f"expected text, got {value!r}")
        if choices and value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}, got {value!r}")
        return str(value)
    number = _number(value)
    if kind is int and not number.is_integer():
        raise ValueError(f"expected a whole number, got {value!r}")
    if within and not within[0] <= number <= within[1]:
        raise ValueError(f"must be from {within[0]:g} to {within[1]:g}, got {number:g} (units are SI)")
    return int(number) if kind is int else number


def _number(value: Any) -> float:
    """ROS types 50 apart from 50.0, and a launch file hands 1e-3 over as text."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, got {value!r}")
    return number


def _descriptor(field: dataclasses.Field) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=field.metadata["description"], read_only=True)
    if field.metadata["choices"]:
        descriptor.additional_constraints = f"One of {', '.join(field.metadata['choices'])}"
    if within := field.metadata["within"]:
        if isinstance(field.default, int):
            descriptor.integer_range = [
                IntegerRange(from_value=int(within[0]), to_value=int(within[1]), step=1)
            ]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(within[0]), to_value=float(within[1]))
            ]
    return descriptor


def _refuse_unknown(node: Node, name: str, known: list[str]) -> None:
    source, is_for_this_node = _source(node, name)
    # A name given to all nodes may be another node's, unless it is all but one of ours.
    close = difflib.get_close_matches(name.lower(), known, 1, 0.6 if is_for_this_node else 0.85)
    if is_for_this_node or close:
        hint = f"did you mean '{close[0]}'?" if close else f"the parameters are {', '.join(known)}"
        raise InputError(f"{source}: {name}: unknown parameter; {hint}")
    node.get_logger().warning(f"{source}: {name}: not a parameter of this node, so it has no effect here")


def _source(node: Node, name: str) -> tuple[str, bool]:
    """Where a parameter was set, and whether that place names this node."""
    files = [path for flag, path in zip(sys.argv, sys.argv[1:], strict=False) if flag == "--params-file"]
    for path in reversed(files):
        try:
            sections = _sections(yaml.safe_load(read_text(path)), "")
        except (InputError, yaml.YAMLError):
            continue
        owners = [owner.split("/")[-1] for owner, keys in sections if name.split(".")[0] in keys]
        if {node.get_name(), "*", "**"} & set(owners):
            return path, node.get_name() in owners
    return "the command line", False


def _sections(tree: Any, owner: str) -> list[tuple[str, dict]]:
    if not isinstance(tree, dict):
        return []
    if isinstance(tree.get("ros__parameters"), dict):
        return [(owner, tree["ros__parameters"])]
    return [section for key, branch in tree.items() for section in _sections(branch, str(key))]
