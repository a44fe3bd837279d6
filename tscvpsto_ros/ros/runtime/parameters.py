"""Node parameters, each declared once as a dataclass field with its default, range and description."""

import dataclasses
import difflib
import math
import re
from dataclasses import dataclass
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.document import truth
from tscvpsto_ros.ros.runtime.parameter_files import SWITCHES, given_sections

Table = TypeVar("Table", bound="Parameters")

_BUILT_IN = (*SWITCHES, "qos_overrides.")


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
    for name in sorted(given.keys() - fields.keys()):
        _refuse_unknown(node, name, [*fields, "use_sim_time"])
    _check_sections(node, set(fields), set(given))
    if not isinstance(simulated := node.get_parameter("use_sim_time").value, bool):
        raise parameter_error(node, "use_sim_time", f"expected true or false, got {simulated!r}")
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
        return truth(value)
    if kind is str:
        # A CAN channel, for one, may be called 0.
        if not isinstance(value, str) and type(value) is not int:
            raise ValueError(f"expected text, got {value!r}")
        if choices and value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}, got {value!r}")
        if value == "" and field.default:
            raise ValueError("must not be empty")
        return str(value)
    number = _number(value)
    if kind is int and not number.is_integer():
        raise ValueError(f"expected a whole number, got {value!r}")
    if within and not within[0] <= number <= within[1]:
        raise ValueError(f"must be from {within[0]:g} to {within[1]:g}, got {number:g} (units are SI)")
    return int(number) if kind is int else number


def _number(value: Any) -> float:
    """ROS types 50 apart from 50.0, and files hand their numbers over as text. Addresses may be hex."""
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    try:
        number = float(int(text, 16) if text.lower().startswith("0x") else text)
    except (ValueError, OverflowError):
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


def _check_sections(node: Node, known: set[str], given: set[str]) -> None:
    """ROS passes over a section whose node is misspelt, or is in another namespace, without a word."""
    name = node.get_name()
    for path, owner, values in given_sections():
        written, ours = owner.split("/")[-1], values.keys() & known
        # A second instance, such as planner_2, is no misspelling.
        if not ours or re.fullmatch(rf"{name}[_\d]\w*", written):
            continue
        if written == name:
            if unset := ", ".join(sorted(ours - given)):
                node.get_logger().warning(
                    f"{path}: {owner}: this node is {node.get_fully_qualified_name()}, so {unset} will not "
                    f"be set here; /**/{name} applies in any namespace"
                )
        elif "*" not in written and difflib.get_close_matches(written.lower(), [name], 1, 0.8):
            raise InputError(f"{path}: {owner}: unknown node; did you mean '{name}'?")


def _source(node: Node, name: str) -> tuple[str, bool]:
    """Where a parameter was set, and whether that place names this node."""
    sections = given_sections()
    for path in dict.fromkeys(path for path, _, _ in reversed(sections)):
        owners = {owner.split("/")[-1] for file, owner, values in sections if file == path and name in values}
        if {node.get_name(), "*", "**"} & owners:
            return path, node.get_name() in owners
    return "the command line", False
