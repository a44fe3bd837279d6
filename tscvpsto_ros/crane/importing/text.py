"""A crane file as text, with a comment on each assumed figure."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import yaml


class Assumed(NamedTuple):
    """A figure that the URDF does not give, and why not, where that is not plain."""

    value: Any
    remark: str = ""


def to_yaml(content: Mapping[str, Any], depth: int = 0) -> Iterator[str]:
    """The lines of nested mappings, whose values are text, numbers, lists of numbers or `Assumed`."""
    for key, value in content.items():
        start = f"{'  ' * depth}{key}:"
        if isinstance(value, Assumed):
            yield f"{start} {_value(value.value)}  # assumed{value.remark and ': '}{value.remark}"
        elif isinstance(value, dict):
            yield start if depth else f"\n{start}"
            yield from to_yaml(value, depth + 1)
        else:
            yield f"{start} {_value(value)}"


def remarks(content: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The remark on each `Assumed` that has one, behind its full key."""
    for key, value in content.items():
        if isinstance(value, dict):
            yield from remarks(value, f"{prefix}{key}.")
        elif isinstance(value, Assumed) and value.remark:
            yield f"{prefix}{key}: {value.remark}"


def quoted(text: str) -> str:
    """`text` on one line of ASCII that YAML reads back as it was, whatever it holds."""
    return yaml.safe_dump(text, default_style='"', width=sys.maxsize).strip()


def _value(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # Adding 0.0 turns -0.0 into 0.0.
    return "{}" if value == {} else f"{round(float(value), 10) + 0.0:.12g}"
