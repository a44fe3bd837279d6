"""A URDF as a tree of links, read and moved by yourdfpy."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import yourdfpy

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.files.document import MAX_MAGNITUDE
from tscvpsto_ros.files.text import read_text

MAX_LINKS = 1000
MOVING = ("revolute", "continuous", "prismatic")
_SEVERAL_AXES = ("floating", "planar")
_KINDS = (*MOVING, "fixed", *_SEVERAL_AXES)
# The elements that are read, and how many numbers each attribute holds; 0 is a name.
_ATTRIBUTES = {
    "origin": {"xyz": 3, "rpy": 3},
    "axis": {"xyz": 3},
    "parent": {"link": 0},
    "child": {"link": 0},
    "limit": dict.fromkeys(("lower", "upper", "velocity", "effort"), 1),
    "safety_controller": dict.fromkeys(("soft_lower_limit", "soft_upper_limit"), 1),
    "dynamics": {"damping": 1, "friction": 1},
    "mimic": {"joint": 0, "multiplier": 1, "offset": 1},
    "mass": {"value": 1},
    "inertia": dict.fromkeys(("ixx", "ixy", "ixz", "iyy", "iyz", "izz"), 1),
}

Joint = Any  # yourdfpy's


class UrdfError(ValueError):
    """Why a URDF gives no crane file. The caller adds the file's name."""


class Axis(NamedTuple):
    """A joint's line. `rate` is along it, in rad or m for each unit that its sensor reads."""

    point: Floats  # (3,)
    rate: Floats  # (3,)

    @property
    def direction(self) -> Floats:
        return np.asarray(self.rate / np.linalg.norm(self.rate))


class Tree:
    """Poses are in the root link's frame, at the readings last given to `move`."""

    def __init__(self, path: str | Path) -> None:
        robot = _kinematic_part(_parse(read_text(path)))
        self.root = _root_of(robot)
        self._urdf = yourdfpy.URDF.load(io.BytesIO(ElementTree.tostring(robot)), load_meshes=False)
        self.name: str = self._urdf.robot.name
        self.links: dict[str, Any] = self._urdf.link_map
        self.joints: dict[str, Joint] = self._urdf.joint_map
        self._above = {joint.child: joint for joint in self.joints.values()}

    def move(self, readings: Mapping[str, float]) -> None:
        """Set the named joints; those that mimic them follow."""
        self._urdf.update_cfg({name: float(value) for name, value in readings.items()})

    def pose(self, link: str) -> Floats:
        """A homogeneous transform, shape (4, 4)."""
        return np.eye(4) if link == self.root else np.array(self._urdf.get_transform(link, self.root))

    def axis(self, joint: Joint) -> Axis:
        pose = self.pose(joint.child)
        return Axis(pose[:3, 3], pose[:3, :3] @ joint.axis * (joint.mimic.multiplier if joint.mimic else 1.0))

    def sensor(self, joint: Joint) -> Joint:
        """The joint whose position in `joint_states` moves `joint`."""
        return self.joints[joint.mimic.joint] if joint.mimic else joint

    def joints_above(self, link: str) -> Iterator[Joint]:
        """From `link` up to the root."""
        while link in self._above:
            yield self._above[link]
            link = self._above[link].parent

    def links_below(self, joint: Joint) -> list[str]:
        """All that `joint` carries."""
        return [link for link in self.links if any(each is joint for each in self.joints_above(link))]


def position_range(joint: Joint) -> tuple[float, float] | None:
    """The readings that a joint may have, within any soft limits; None if it has no stops."""
    if joint.type == "continuous" or joint.limit is None:
        return None
    lower, upper, soft = joint.limit.lower or 0.0, joint.limit.upper or 0.0, joint.safety_controller
    if soft and (soft.soft_lower_limit or soft.soft_upper_limit):
        return max(lower, soft.soft_lower_limit or 0.0), min(upper, soft.soft_upper_limit or 0.0)
    return lower, upper


def _parse(text: str) -> Element:
    if not text.strip():
        raise UrdfError("the file is empty")
    if "<!ENTITY" in text:
        raise UrdfError("it declares XML entities, which are not read")
    try:
        robot = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise UrdfError(f"not valid XML: {error}") from None
    for element in robot.iter():
        if "xacro" in element.tag or any("${" in value for value in element.attrib.values()):
            raise UrdfError("it is a xacro file; expand it first, with: xacro FILE -o crane.urdf")
        element.tag = element.tag.rpartition("}")[2]
    if robot.tag != "robot":
        raise UrdfError(f"expected a URDF, whose top element is <robot>, got <{robot.tag[:40]}>")
    if max(len(robot.findall(tag)) for tag in ("link", "joint")) > MAX_LINKS:
        raise UrdfError(f"it has more than the limit of {MAX_LINKS} links or joints")
    return robot


def _kinematic_part(source: Element) -> Element:
    """A checked copy without meshes. yourdfpy would mend broken XML, pass NaN on, and open other files."""
    robot = Element("robot", name=source.get("name", "crane"))
    for tag in ("link", "joint"):
        # yourdfpy takes a mimic's reading from the wrong joint if one with several axes is listed earlier.
        for element in sorted(source.findall(tag), key=lambda each: each.get("type") in _SEVERAL_AXES):
            if not (name := element.get("name")):
                raise UrdfError(f"a <{tag}> has no name")
            copy, where = SubElement(robot, tag, name=name), f"{tag} {name!r}"
            if tag == "joint":
                _copy_joint(element, copy, where)
            elif (inertial := element.find("inertial")) is not None:
                _copy_children(inertial, SubElement(copy, "inertial"), where)
    _shorten_mimics(robot)
    return robot


def _shorten_mimics(robot: Element) -> None:
    """Point each mimic of a mimic at the joint that drives both, as yourdfpy follows only one step."""
    mimics = {
        joint.get("name"): mimic
        for joint in robot.findall("joint")
        if (mimic := joint.find("mimic")) is not None and joint.get("type") in MOVING
    }
    for name, mimic in mimics.items():
        passed = {name}
        while (other := mimic.get("joint")) in mimics:
            if other in passed:
                raise UrdfError(f"joint {name!r}: it follows a loop of <mimic> joints")
            passed.add(other)
            (factor, offset), (inner_factor, inner_offset) = (
                (float(each.get("multiplier", 1.0)), float(each.get("offset", 0.0)))
                for each in (mimic, mimics[other])
            )
            factor, offset = factor * inner_factor, factor * inner_offset + offset
            if max(abs(factor), abs(offset)) > MAX_MAGNITUDE:
                raise UrdfError(f"joint {name!r}: its <mimic> comes to more than {MAX_MAGNITUDE:g}")
            mimic.attrib.update(
                joint=mimics[other].get("joint", ""), multiplier=repr(factor), offset=repr(offset)
            )


def _copy_joint(source: Element, copy: Element, where: str) -> None:
    if (kind := source.get("type", "")) not in _KINDS:
        raise UrdfError(f"{where}: its type must be one of {', '.join(_KINDS)}, got {kind[:40]!r}")
    copy.set("type", kind)
    _copy_children(source, copy, where)
    if kind in MOVING and (axis := copy.find("axis[@xyz]")) is not None:
        # ROS takes an axis for a direction, and yourdfpy would slide a joint by its length.
        vector = [float(word) for word in axis.attrib["xyz"].split()]
        if (length := math.hypot(*vector)) < 1e-9:
            raise UrdfError(f"{where}: its axis has no length")
        axis.set("xyz", " ".join(repr(value / length) for value in vector))


def _copy_children(source: Element, copy: Element, where: str) -> None:
    for tag, attributes in _ATTRIBUTES.items():
        if (child := source.find(tag)) is not None:
            given = {key: child.attrib[key] for key in attributes if key in child.attrib}
            for key, value in given.items():
                if attributes[key] and not _holds_numbers(value, attributes[key], tag):
                    expected = "3 finite numbers" if attributes[key] == 3 else "a finite number"
                    raise UrdfError(f"{where}: {tag} {key}: expected {expected}, got {value[:40]!r}")
            SubElement(copy, tag, given)


def _holds_numbers(text: str, count: int, tag: str) -> bool:
    # Huge limits are how a URDF says that there are none.
    most = math.inf if tag == "limit" else MAX_MAGNITUDE
    try:
        return [abs(float(word)) <= most for word in text.split()] == [True] * count
    except ValueError:
        return False


def _root_of(robot: Element) -> str:
    """The one link without a parent. Refuses links and joints that form no tree."""
    links, joints = ([each.attrib["name"] for each in robot.findall(tag)] for tag in ("link", "joint"))
    for tag, names in (("link", links), ("joint", joints)):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise UrdfError(f"two {tag}s are named {twice[0]!r}")
    free = {
        each.get("name")
        for each in robot.findall("joint")
        if each.get("type") in MOVING and each.find("mimic") is None
    }
    parents: dict[str, str] = {}
    for name, joint in zip(joints, robot.findall("joint"), strict=True):
        parent, child = (_reference(joint, tag, "link") for tag in ("parent", "child"))
        for end, link in (("parent", parent), ("child", child)):
            if link not in links:
                raise UrdfError(f"joint {name!r}: its {end} {link!r} is no link")
        if joint.find("mimic") is not None and (other := _reference(joint, "mimic", "joint")) not in free:
            raise UrdfError(f"joint {name!r}: it mimics {other!r}, which is no joint that moves by itself")
        if child in parents:
            raise UrdfError(f"link {child!r} has two parents")
        parents[child] = parent
    roots = [link for link in links if link not in parents]
    if len(roots) != 1:
        raise UrdfError(f"expected one link without a parent, found {len(roots)}: {roots[:5]}")
    reached = set(roots)
    while found := {child for child, parent in parents.items() if parent in reached} - reached:
        reached |= found
    if len(reached) < len(links):
        raise UrdfError(f"link {min(set(links) - reached)!r} hangs from a loop of joints")
    return roots[0]


def _reference(joint: Element, tag: str, key: str) -> str:
    element = joint.find(tag)
    return "" if element is None else element.get(key, "")
