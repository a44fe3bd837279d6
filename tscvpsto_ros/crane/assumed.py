"""The figures that a crane file marks as assumed, and how to get each."""

import re
import textwrap
from collections.abc import Iterator
from fnmatch import fnmatchcase

import yaml

_MARK = re.compile(r"[^#\n]*#.*\bassumed\b", re.IGNORECASE)
# By the keys to which each applies. A key takes the first that fits.
_ADVICE = {
    "Measure the end stops, and stay a little inside them": ["joints.*.position"],
    "Compare with the crane in two postures, by check --readings": [
        "geometry*",
        "*.offset",
        "*.scale",
    ],
    "Measure the parts with their hoses, as what sticks out can hit things": [
        "body*",
        "grapple.[!f]*",
        "dynamics.hanging.link_length",
    ],
    "Take from the crane's data sheet, or measure the cylinders": [
        "joints*",
        "pump*",
        "capacity*",
        "grapple*",
        "valves.grapple*",
    ],
    "Take from the data sheets, or weigh the parts": ["dynamics.*masses"],
    "See which valve drives which joint, and read its settings with the maker's tool": [
        "valves.numbers",
        "valves.timeout",
        "valves.report_period",
    ],
    "Start from the valves' data sheet, and calibrate; the grapple's valve is not calibrated": [
        "valves.rated_flow",
        "valves.dead_band",
        "valves.open_time",
        "valves.close_time",
    ],
    "Calibrate before the first move": [
        f"dynamics.{key}"
        for key in ("dead_time", "lag", "stiffness", "damping", "resonance", "damping_ratio")
    ],
    "Estimate from the grapple's drawing; with swing sensors, the calibration scales them to its period": [
        "dynamics.hanging.drops",
        "dynamics.hanging.gyration",
    ],
    "Take the standard deviation of each sensor's readings at rest": ["dynamics.noise"],
    "Push the empty grapple, and adjust until its swing dies out as fast in the simulator": [
        "dynamics.hanging.swing_*"
    ],
    "Measure on the crane": ["*"],
}


def assumed_keys(text: str) -> list[str]:
    """The full keys in a valid crane file's `text` that have the word "assumed" in a comment behind them."""
    if "assumed" not in text.lower():
        return []
    text = text.replace("\u00a0", " ")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError:  # JSON with tabs, which has no comments
        return []
    return list(_marked(root, text, "")) if root else []


def advice_for(key: str) -> str:
    """How to get the true figure for a full key, such as "pump.supply"."""
    return next(advice for advice, keys in _ADVICE.items() if any(fnmatchcase(key, each) for each in keys))


def describe_assumed(text: str) -> list[str]:
    """Lines that list what a crane file's `text` marks as assumed, by how to get it; none if nothing is."""
    keys = assumed_keys(text)
    lines = [
        f"\nStill assumed, as the file's comments say ({len(keys)}). Delete the word as you replace each:"
    ]
    for advice in _ADVICE:
        if found := [key for key in keys if advice_for(key) == advice]:
            lines += [f"\n  {advice}:", textwrap.indent(textwrap.fill(", ".join(found), 100), "    ")]
    return lines if keys else []


def _marked(mapping: yaml.Node, text: str, prefix: str) -> Iterator[str]:
    for name, value in mapping.value:
        is_block = isinstance(value, yaml.CollectionNode) and not value.flow_style
        items = value.value if isinstance(value, yaml.SequenceNode) else []
        ends = [name if is_block else value, *items]
        if any(_MARK.match(text, node.end_mark.index) for node in ends):
            yield f"{prefix}{name.value}"
        elif isinstance(value, yaml.MappingNode):
            yield from _marked(value, text, f"{prefix}{name.value}.")
