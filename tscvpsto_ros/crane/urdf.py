"""A URDF of the crane, for robot_state_publisher and RViz. Its joints read `joint_states` as they come."""

import math
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tscvpsto_ros.arrays import Point
from tscvpsto_ros.crane.body import PARTS
from tscvpsto_ros.crane.model import Crane

_ZERO = (0.0, 0.0, 0.0)
_COLORS = {"paint": (0.85, 0.2, 0.1, 1.0), "steel": (0.6, 0.6, 0.65, 1.0), "envelope": (0.6, 0.6, 0.65, 0.45)}


class _Joint(NamedTuple):
    """One moving joint in model units, from the previous link to `link`."""

    link: str
    origin: Point
    axis: Point
    pitch: float = 0.0
    kind: str = "revolute"


class _RosJoint(NamedTuple):
    name: str
    scale: float
    offset: float


def link_prefix(base_frame: str) -> str:
    """What the names of the crane's other links start with."""
    return base_frame.removesuffix("base") if base_frame.endswith("base") else f"{base_frame}_"


def crane_urdf(crane: Crane, base_frame: str = "crane_base") -> str:
    """The URDF text. Links are named after the base frame: crane_base gives crane_boom, crane_tip."""
    prefix = link_prefix(base_frame)
    hanging, limits = crane.dynamics.hanging, crane.limits
    ros_joints = [
        _RosJoint(*entry)
        for source in (crane.ros_joints, hanging)
        for entry in zip(source.names, source.scale.tolist(), source.offset.tolist(), strict=True)
    ]
    # The passive joints have no stops in the crane file.
    ranges = np.vstack([limits.position.T, [[-2 * math.pi, 2 * math.pi]] * 2])
    speeds = np.r_[np.abs(limits.velocity).max(axis=0), 10.0, 10.0]
    robot = Element("robot", name="".join(filter(str.isprintable, crane.name)) or "crane")
    for name, color in _COLORS.items():
        SubElement(SubElement(robot, "material", name=name), "color", rgba=_numbers(color))
    SubElement(robot, "link", name=base_frame)
    links, parent, chain = {}, base_frame, _chain(crane)
    for index, joint in chain.items():
        link = prefix + joint.link
        links[joint.link] = SubElement(robot, "link", name=link)
        _add_moving_joint(
            robot, joint._replace(link=link), parent, ros_joints[index], ranges[index], speeds[index]
        )
        parent = link
    # Without a middle stage, a telescope that is longer than the arm would be drawn with a gap.
    links["stage"] = SubElement(robot, "link", name=f"{prefix}stage")
    stage = _add_joint(
        robot, f"{prefix}stage_joint", chain[3]._replace(link=f"{prefix}stage"), f"{prefix}arm"
    )
    _add_limit(stage, ranges[3] / 2, speeds[3] / 2)
    _add_mimic(stage, ros_joints[3], 0.5)
    SubElement(robot, "link", name=f"{prefix}tip")
    tip = _Joint(f"{prefix}tip", chain[5].origin, _ZERO, kind="fixed")
    _add_joint(robot, f"{prefix}tip_mount", tip, f"{prefix}telescope")
    _rename_clashes(robot, {joint.name for joint in ros_joints})
    _add_shapes(crane, links)
    indent(robot)
    return '<?xml version="1.0"?>\n' + tostring(robot, encoding="us-ascii").decode() + "\n"


def _rename_clashes(robot: Element, sensors: set[str]) -> None:
    """The names in `joint_states` must stay. The joints that only follow those give way."""
    for joint in robot.findall("joint"):
        if joint.get("type") == "fixed" or joint.find("mimic") is not None:
            while joint.attrib["name"] in sensors:
                joint.attrib["name"] += "_"


def _chain(crane: Crane) -> dict[int, _Joint]:
    """By each joint's index among the five and the two passive ones. The arm points along its link's -x."""
    a1, d1, a2, a3, d30 = crane.geometry
    raising = (0.0, -1.0, 0.0)
    return {
        0: _Joint("column", _ZERO, (0.0, 0.0, 1.0)),
        1: _Joint("boom", (-a1, 0.0, d1), raising),
        2: _Joint("arm", (a2, 0.0, 0.0), raising),
        3: _Joint("telescope", _ZERO, (-1.0, 0.0, 0.0), kind="prismatic"),
        5: _Joint("hanger", (-d30, 0.0, a3), raising, pitch=math.pi / 2),
        6: _Joint("rotator", (0.0, 0.0, -crane.dynamics.hanging.link_length), (1.0, 0.0, 0.0)),
        4: _Joint("grapple", _ZERO, (0.0, 0.0, -1.0)),
    }


def _add_moving_joint(
    robot: Element, joint: _Joint, parent: str, ros_joint: _RosJoint, span: np.ndarray, speed: float
) -> None:
    if (ros_joint.scale, ros_joint.offset) == (1.0, 0.0):
        _add_limit(_add_joint(robot, ros_joint.name, joint, parent), span, speed)
        return
    # A URDF joint has no scale. So the named joint turns an empty link, and the real one mimics it.
    sensor = joint._replace(link=f"{joint.link}_sensor")
    SubElement(robot, "link", name=sensor.link)
    _add_limit(
        _add_joint(robot, ros_joint.name, sensor, parent),
        span * ros_joint.scale + ros_joint.offset,
        speed * abs(ros_joint.scale),
    )
    element = _add_joint(robot, f"{joint.link}_joint", joint, parent)
    _add_limit(element, span, speed)
    _add_mimic(element, ros_joint, 1.0)


def _add_mimic(joint: Element, ros_joint: _RosJoint, share: float) -> None:
    factor = share / ros_joint.scale
    SubElement(
        joint, "mimic", joint=ros_joint.name, multiplier=repr(factor), offset=repr(-ros_joint.offset * factor)
    )


def _add_joint(robot: Element, name: str, joint: _Joint, parent: str) -> Element:
    element = SubElement(robot, "joint", name=name, type=joint.kind)
    SubElement(element, "parent", link=parent)
    SubElement(element, "child", link=joint.link)
    SubElement(element, "origin", xyz=_numbers(joint.origin), rpy=_numbers((0.0, joint.pitch, 0.0)))
    if joint.kind != "fixed":
        SubElement(element, "axis", xyz=_numbers(joint.axis))
    return element


def _add_limit(joint: Element, span: np.ndarray, speed: float) -> None:
    lower, upper = sorted(span.tolist())
    SubElement(joint, "limit", lower=repr(lower), upper=repr(upper), velocity=repr(float(speed)), effort="0")


def _add_shapes(crane: Crane, links: dict[str, Element]) -> None:
    """The planner's capsules, with the telescope as two stages that slide out of the arm."""
    _, _, a2, a3, d30 = crane.geometry
    body, link_length = crane.body, crane.dynamics.hanging.link_length
    radii, across = dict(zip(PARTS, body.radii, strict=True)), body.arm_offset
    top, bottom = link_length - body.grapple_top, link_length - body.grapple_bottom
    stroke, jaws, rod = crane.limits.position[1, 3], link_length - body.log_drop, radii["head"] / 2
    for link, a, b, radius, material in (
        ("column", _ZERO, (0, 0, body.column_height), radii["column"], "paint"),
        ("boom", _ZERO, (a2, 0, 0), radii["boom"], "paint"),
        ("arm", (0, 0, across), (-d30, 0, across), radii["arm"], "paint"),
        ("stage", (stroke / 2 - d30, 0, across), (-d30, 0, across), radii["telescope"], "steel"),
        ("telescope", (stroke / 2 - d30, 0, across), (-d30, 0, across), radii["telescope"], "steel"),
        ("telescope", (-d30, 0, across), (-d30, 0, a3), radii["head"], "steel"),
        ("hanger", _ZERO, (0, 0, -link_length), rod, "steel"),
        ("grapple", (0, 0, top), (0, 0, bottom), radii["grapple"], "envelope"),
        # Shows the yaw: a log would lie along it.
        ("grapple", (-radii["grapple"], 0, jaws), (radii["grapple"], 0, jaws), rod, "paint"),
    ):
        _add_capsule(links[link], np.array(a, float), np.array(b, float), radius, material)


def _add_capsule(link: Element, a: np.ndarray, b: np.ndarray, radius: float, material: str) -> None:
    """Every capsule lies in its link's x-z plane."""
    length, pitch = float(np.linalg.norm(b - a)), math.atan2((b - a)[0], (b - a)[2])
    shapes: list[tuple[str, np.ndarray, dict[str, str]]] = [("sphere", a, {}), ("sphere", b, {})]
    if length > 0:
        shapes.append(("cylinder", (a + b) / 2, {"length": repr(length)}))
    for kind, centre, size in shapes:
        visual = SubElement(link, "visual")
        SubElement(visual, "origin", xyz=_numbers(centre), rpy=_numbers((0.0, pitch, 0.0)))
        SubElement(SubElement(visual, "geometry"), kind, {"radius": repr(radius), **size})
        SubElement(visual, "material", name=material)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(repr(float(value)) for value in values)
