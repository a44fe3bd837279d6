"""Reading and validating a crane file. The format is in docs/files.md."""

import math
import re
from pathlib import Path

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import PARTS, Body
from tscvpsto_ros.crane.capacity import holding_moments, masses_of
from tscvpsto_ros.crane.dynamics_file import read_dynamics, read_ros_joints
from tscvpsto_ros.crane.grapple import read_grapple
from tscvpsto_ros.crane.hydraulics import TABLE_SIZE, Cylinder, tabulate_pump
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS, Geometry
from tscvpsto_ros.crane.linkages import FourBar, Linear, Linkage, Table, Triangle, lever_arm
from tscvpsto_ros.crane.model import Capacity, Crane, Limits, RosJoints
from tscvpsto_ros.crane.springs_check import check_springs
from tscvpsto_ros.crane.stability import read_stability
from tscvpsto_ros.files.document import Section, load_document
from tscvpsto_ros.resources import config_path

# Past these, a figure is in degrees, millimetres or litres rather than in SI units.
_MAX_LENGTH = 30.0
_MAX_AREA = 0.2
_MAX_FLOW = 0.1
_MOMENT_RANGE = (1e3, 1e7)
MAX_POSITION = {"slew": 4 * math.pi, "boom": math.pi, "arm": 1.5 * math.pi, "rotator": 16 * math.pi}
MIN_POSITION = {"arm": -0.5 * math.pi, "telescope": 0.0}
MAX_RATE = {"velocity": 8.0, "acceleration": 25.0}
_SECTIONS = (
    "name",
    "geometry",
    "joints",
    "pump",
    "capacity",
    "stability",
    "body",
    "grapple",
    "dynamics",
    "valves",
)
_OWN_KEYS = {"slew": ("wraps",), "rotator": ("wraps",)}
_LEAST_RANGE = 1e-3
# A locked telescope never moves, so any figures will do that nothing divides by zero.
_UNDRIVEN = Section(
    {
        "velocity": [-1, 1],
        "acceleration": [-1, 1],
        "area": [1e-3, 1e-3],
        "linkage": {"type": "linear", "ratio": 1},
    },
    "a locked telescope",
)


def load_crane(path: str | Path | None = None) -> Crane:
    """Read a crane file, or the default crane. Raises `InputError` with the file, key and cause."""
    document = load_document(config_path("crane.yaml") if path is None else path)
    document.allow(*_SECTIONS)
    geometry = _read_geometry(document.section("geometry"))
    listed = document.section("joints").allow(*JOINTS)
    keys = ("name", "scale", "offset", "position", "velocity", "acceleration", "area", "linkage")
    joints = [listed.section(joint).allow(*keys, *_OWN_KEYS.get(joint, ())) for joint in JOINTS]
    ranges = np.column_stack([_read_range(*joint) for joint in zip(joints, JOINTS, UNITS, strict=True)])
    drives = [joint if np.ptp(span) else _UNDRIVEN for joint, span in zip(joints, ranges.T, strict=True)]
    limits = Limits(
        ranges,
        np.column_stack([_read_rate(joint, "velocity") for joint in drives]),
        np.column_stack([_read_rate(joint, "acceleration") for joint in drives]),
    )
    cylinders = tuple(_read_cylinder(*joint) for joint in zip(drives, ranges.T, strict=True))
    supply, limit = _read_pump(document.section("pump"))
    ros_joints = RosJoints(*read_ros_joints(dict(zip(JOINTS, joints, strict=True))))
    body = _read_body(document.section("body"), geometry)
    crane = Crane(
        name=document.text("name", "crane"),
        ros_joints=ros_joints,
        geometry=geometry,
        limits=limits,
        cylinders=cylinders,
        pump=tabulate_pump(
            cylinders, ranges[0], np.maximum(ranges[1], ranges[0] + _LEAST_RANGE), supply, limit
        ),
        body=body,
        dynamics=read_dynamics(document, ros_joints.names, body),
        wrapping=tuple(index for index, joint in enumerate(joints) if joint.switch("wraps")),
        capacity=_read_capacity(document.section("capacity")) if "capacity" in document else Capacity(),
        filed_grapple=read_grapple(document.section("grapple"), body) if "grapple" in document else None,
        stability=read_stability(document.section("stability")) if "stability" in document else None,
    )
    _check_own_weight(document, crane)
    if "dynamics" in document and not crane.dynamics.is_servo:
        check_springs(document.section("dynamics"), crane)
    return crane


def _check_unit(section: Section, key: str, values: Floats | float, most: float, unit: str) -> None:
    if np.abs(values).max() > most:
        hint = "radians, not degrees" if unit == "rad" else unit
        section.fail(key, f"{np.abs(values).max():g} is past the limit of {most:.3g}; give it in {hint}")


def _length(section: Section, key: str, signed: bool = False) -> float:
    value = section.number(key, above=None if signed else 0.0)
    _check_unit(section, key, value, _MAX_LENGTH, "m")
    return value


def _lengths(section: Section, key: str, signed: bool = False) -> tuple[float, float]:
    values = section.numbers(key, 2, above=None if signed else 0.0)
    _check_unit(section, key, values, _MAX_LENGTH, "m")
    return float(values[0]), float(values[1])


def _read_geometry(section: Section) -> Geometry:
    section.allow(*Geometry._fields)
    return Geometry(*(_length(section, key, signed=key.endswith("offset")) for key in Geometry._fields))


def _read_range(section: Section, joint: str, unit: str) -> Floats:
    limits = section.numbers("position", 2)
    _check_unit(section, "position", limits, MAX_POSITION.get(joint, _MAX_LENGTH), unit)
    is_locked = joint == "telescope" and limits[0] == limits[1]
    if limits[1] - limits[0] < _LEAST_RANGE and not is_locked:
        section.fail("position", f"expected [lower, upper] with room between them, got {limits.tolist()}")
    least = MIN_POSITION.get(joint, -math.inf)
    if limits[0] < least:
        section.fail("position", f"the lower limit must be at least {least:.4g} {unit}, got {limits[0]:g}")
    return limits


def _read_rate(section: Section, key: str) -> Floats:
    limits = section.numbers(key, 2)
    _check_unit(section, key, limits, MAX_RATE[key], "m" if section.prefix.endswith("telescope") else "rad")
    if not (limits[0] <= -1e-3 and limits[1] >= 1e-3):
        section.fail(
            key, f"expected [negative, positive], each at least 0.001 in size, got {limits.tolist()}"
        )
    return limits


def _read_cylinder(section: Section, position: Floats) -> Cylinder:
    areas = section.numbers("area", 2, above=0.0)
    _check_unit(section, "area", areas, _MAX_AREA, "m²")
    linkage = _read_linkage(section.section("linkage"), position)
    samples = np.linspace(position[0], position[1], TABLE_SIZE)
    lever = lever_arm(linkage, samples)
    stuck = ~(lever * np.sign(lever[0]) > 1e-6)
    if stuck.any():
        cause = "cannot close" if np.isnan(lever[stuck][0]) else "has a dead centre"
        section.fail("linkage", f"it {cause} at {samples[stuck][0]:.4g}, inside the joint's range")
    return Cylinder(linkage, float(areas[0]), float(areas[1]))


def _read_linkage(section: Section, position: Floats) -> Linkage:
    kind = section.text("type").lower()
    if kind == "linear":
        return Linear(section.allow("type", "ratio").number("ratio"))
    if kind == "triangle":
        offset = section.allow("type", "sides", "angle_offset").number("angle_offset")
        _check_unit(section, "angle_offset", offset, 2 * math.pi, "rad")
        return Triangle(_lengths(section, "sides"), offset)
    if kind == "four_bar":
        points = ("foot", "bar_pivot", "link_pivot")
        side = section.allow("type", *points, "bar_length", "link_length", "side").text("side")
        turn = re.sub(r"[-_ ]", "", side.lower())
        if turn not in ("clockwise", "anticlockwise", "counterclockwise"):
            section.fail("side", f"expected clockwise or anticlockwise, got '{side}'")
        foot, bar_pivot, link_pivot = (complex(*_lengths(section, key, signed=True)) for key in points)
        bar, link = _length(section, "bar_length"), _length(section, "link_length")
        return FourBar(foot, bar_pivot, link_pivot, bar, link, turn == "clockwise")
    if kind != "table":
        section.fail("type", f"expected linear, triangle, four_bar or table, got '{kind}'")
    positions = section.allow("type", "positions", "lengths").numbers("positions", None)
    if len(positions) < 2 or (np.diff(positions) <= 0).any():
        section.fail("positions", "expected two or more increasing joint positions")
    if positions[0] > position[0] or positions[-1] < position[1]:
        section.fail("positions", f"must cover the joint's range, {position[0]:g} to {position[1]:g}")
    _check_unit(section, "positions", positions, _MAX_LENGTH + 2 * np.abs(position).max(), "rad")
    lengths = section.numbers("lengths", len(positions))
    _check_unit(section, "lengths", lengths, 2 * _MAX_LENGTH, "m")
    return Table(positions, lengths)


def _read_pump(section: Section) -> tuple[float, float]:
    supply = section.allow("supply", "planning_limit").number("supply", above=0.0)
    _check_unit(section, "supply", supply, _MAX_FLOW, "m³/s")
    limit = section.number("planning_limit", above=0.0)
    if limit > supply:
        section.fail("planning_limit", f"{limit:g} is more than the supply of {supply:g} m³/s")
    return supply, limit


def _read_capacity(section: Section) -> Capacity:
    section.allow(*Capacity._fields)
    given = {key: section.number(key, above=0.0) for key in Capacity._fields if key in section}
    least, most = _MOMENT_RANGE
    for key, moment in given.items():
        if moment < least:
            section.fail(key, f"{moment:g} is below the limit of {least:g}; give it in N m, not kN m")
        _check_unit(section, key, moment, most, "N m")
    return Capacity(**given)


def _check_own_weight(document: Section, crane: Crane) -> None:
    """Refuse a crane that cannot raise its boom from level, however it holds its arm."""
    lower, upper = crane.limits.position
    postures = np.linspace(lower, upper, 64) * [0, 0, 1, 0, 0]
    postures += [0, np.clip(0.0, lower[1], upper[1]), 0, lower[3], 0]
    needed, given = holding_moments(masses_of(crane, None), postures)[:, 0].min(), crane.capacity[0]
    if needed >= given:
        cause = f"{given:g} N m cannot lift the empty crane, which needs {needed:.0f} N m when drawn in"
        document.section("capacity").fail("lifting_moment", f"{cause}; the figure includes its own weight")


def _read_body(section: Section, geometry: Geometry) -> Body:
    section.allow("radii", "arm_offset", "grapple_span", "log_drop", "column_height")
    radii = section.section("radii").allow(*(part for part in PARTS if part != "log"))
    top, bottom = _lengths(section, "grapple_span")
    if top > bottom:
        section.fail("grapple_span", f"expected [top, bottom] below the tip, got [{top:g}, {bottom:g}]")
    return Body(
        geometry,
        tuple(0.0 if part == "log" else _length(radii, part) for part in PARTS),
        _length(section, "arm_offset", signed=True),
        top,
        bottom,
        _length(section, "log_drop"),
        _length(section, "column_height"),
    )
