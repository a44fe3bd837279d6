"""The MuJoCo model of a crane, its scene and its logs.

Geoms are named by this module alone, so users' names never reach the XML.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import PARTS, SELF_PAIRS, Log
from tscvpsto_ros.crane.dynamics import GRAVITY, Dynamics
from tscvpsto_ros.crane.grapple import Grapple
from tscvpsto_ros.crane.locked import with_play
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.sim.jaws import JawDrive, tine
from tscvpsto_ros.world.scene import Scene

STEP = 0.005  # s
SCAN_PROBES = 12  # movable spheres that stand in for the scan points nearest to the crane
PARKED = (0.0, 0.0, 1000.0)
# From q1 to q5 and the two passive joints to MuJoCo's order, in which the rotator is last.
ORDER = np.array([0, 1, 2, 3, 6, 4, 5])
DRIVEN = ORDER[:5]
JAWS = slice(7, 9)  # where there are any

_SCENE, _LOOSE, _BEARING = 1, 2, 4  # collision bits
_POINT_RADIUS = 1e-3
_ALONG_X = {"zaxis": (1, 0, 0)}
# With nothing to grip, the grapple is the capsule around its closed jaws. Those give way, so it feels a
# touch without pushing back, and a shorter core inside it does the pushing.
_FEELER = {"priority": 3, "condim": 1, "solimp": (1e-4, 1e-4, 1e-3), "solref": (1.0, 1.0)}

_FRICTION = 0.55  # on bark, between the 0.62 at rest and the 0.48 in sliding of Sideris and others
# Rolling friction, in metres, stands for knots. The contact is soft at first, or it would chatter.
_BARK = {"condim": 6, "friction": (_FRICTION, 0.01, 0.01), "priority": 1, "solimp": (0.0, 0.999, 1e-3)}
# A log beds itself into what it lies on. Both rolling frictions and this one are assumed.
_BEDDED = _BARK | {"friction": (1.0, 0.05, 0.05), "priority": 2}
_STEEL = {
    "priority": 3,
    "friction": (_FRICTION, 0.0, 0.0),
    "solimp": (0.9, 0.99, 1e-3),
    "solref": (2 * STEP, 1),
}
_JAW_MASS = 0.1  # kg. The grapple's whole mass is in its frame, as the crane file gives it

_NO_ARMATURE = np.zeros(5)


class Stem(NamedTuple):
    """A loose log. Its diameter is that at its middle, and shrinks by `taper` for each metre along it."""

    log: Log
    taper: float = 0.0


class Carried(NamedTuple):
    """A log that is fixed in the grapple, just where a case file has it."""

    log: Log
    drop: float  # m below the tip
    offset: float = 0.0  # m from the grip to its middle, along the yaw


def build(
    crane: Crane,
    dynamics: Dynamics,
    scene: Scene,
    loose: Mapping[int, Stem],
    carried: Carried | None,
    armature: Floats = _NO_ARMATURE,
) -> str:
    """The model as XML. Its joints are q1 to q4, the two passive ones, q5, the jaws, then the logs'.

    It has jaws if there are loose logs and none is carried.
    `armature` (5,) is added to the inertia of q1 to q5.
    """
    root = Element("mujoco")
    _add(root, "compiler", angle="radian")
    gravity = GRAVITY * np.array(scene.gravity or LEVEL)
    option = _add(root, "option", timestep=STEP, gravity=gravity)
    # The telescope's geom changes its length, which the midphase's fixed boxes would not follow.
    _add(option, "flag", midphase="disable")
    if loose:
        # With MuJoCo's usual friction a log would creep downhill, and a pile would spread.
        option.attrib |= {"cone": "elliptic", "impratio": "300"}
    defaults = _add(root, "default")
    _add(defaults, "geom", contype=0, conaffinity=0)
    _add(defaults, "joint", solreflimit=(2 * STEP, 1), solimpfriction=(0.99, 0.99, 1e-3))
    world = _add(root, "worldbody")
    _add_scene(world, scene)
    for geom in world.iter("geom") if loose else ():
        geom.attrib |= _texts(_BEDDED)
    grapple = _add_hanging(_add_links(world, crane, dynamics), crane, dynamics)
    _add_grapple(grapple, crane, dynamics.hanging.link_length, carried, has_jaws=bool(loose) and not carried)
    joints = list(world.iter("joint"))
    for dof, inertia in zip(DRIVEN, armature, strict=True):
        joints[dof].set("armature", f"{inertia:.12g}")
    for index, stem in loose.items():
        _add_stem(world, index, stem)
    contact = _add(root, "contact")
    for first, second in SELF_PAIRS:
        if carried or PARTS[first] != "log":
            _add(contact, "pair", geom1=PARTS[first], geom2=PARTS[second])
    return tostring(root, encoding="unicode")


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, _texts(attributes))


def _texts(attributes: Mapping[str, object]) -> dict[str, str]:
    def text(value: object) -> str:
        return value if isinstance(value, str) else " ".join(f"{v:.12g}" for v in np.ravel(np.array(value)))

    return {key: text(value) for key, value in attributes.items()}


def _add_scene(world: Element, scene: Scene) -> None:
    if scene.ground_z is not None:
        _add(
            world,
            "geom",
            name="ground",
            type="plane",
            size=(0, 0, 1),
            pos=(0, 0, scene.ground_z),
            contype=_SCENE,
        )
    for index, box in enumerate(scene.boxes):
        pose = {"pos": box.center, "euler": (0, 0, box.yaw)}
        _add(world, "geom", name=f"box {index}", type="box", size=box.half_size, contype=_SCENE, **pose)
    for index, capsule in enumerate(scene.capsules):
        _add_capsule(world, f"capsule {index}", capsule.a, capsule.b, capsule.radius, contype=_SCENE)
    for index in range(SCAN_PROBES if len(scene.points) else 0):
        probe = _add(world, "body", mocap="true", pos=PARKED)
        _add(probe, "geom", name=f"scan {index}", size=_POINT_RADIUS, contype=_SCENE)


def _add_capsule(
    body: Element,
    name: str,
    a: Floats | tuple[float, ...],
    b: Floats | tuple[float, ...],
    radius: float,
    **more: object,
) -> None:
    size = max(radius, _POINT_RADIUS)
    if math.dist(a, b) < 1e-4:
        _add(body, "geom", name=name, type="sphere", pos=a, size=size, **more)
    else:
        _add(body, "geom", name=name, type="capsule", fromto=(*a, *b), size=size, **more)


def _add_rod(body: Element, mass: float, centre: tuple[float, ...], length: float, radius: float) -> None:
    """The inertia of a solid cylinder along x."""
    across = mass * (length**2 / 12 + radius**2 / 4)
    _add(body, "inertial", pos=centre, mass=mass, diaginertia=(mass * radius**2 / 2, across, across))


def _add_ball(body: Element, mass: float, drop: float, gyration: float) -> None:
    _add(body, "inertial", pos=(0, 0, -drop), mass=mass, diaginertia=(mass * gyration**2,) * 3)


def _add_links(world: Element, crane: Crane, dynamics: Dynamics) -> Element:
    a1, d1, a2, a3, d30 = crane.geometry
    radius, offset = dict(zip(PARTS, crane.body.radii, strict=True)), crane.body.arm_offset
    masses, ranges, solid = dynamics.link_masses, with_play(crane, 1e-5).position.T, _SCENE | _LOOSE

    column = _add(world, "body")
    _add(column, "joint", axis=(0, 0, 1), range=ranges[0])
    _add_ball(column, masses[0], -d1 / 2, radius["column"] / 2)
    _add_capsule(
        column, "column", (0, 0, 0), (0, 0, crane.body.column_height), radius["column"], conaffinity=_LOOSE
    )

    boom = _add(column, "body", pos=(-a1, 0, d1))
    _add(boom, "joint", axis=(0, -1, 0), range=ranges[1])
    _add_rod(boom, masses[1], (a2 / 2, 0, 0), a2, radius["boom"])
    _add_capsule(boom, "boom", (0, 0, 0), (a2, 0, 0), radius["boom"], conaffinity=solid)

    # At q3 = 0 the arm is folded back along the boom.
    arm = _add(boom, "body", pos=(a2, 0, 0))
    _add(arm, "joint", axis=(0, -1, 0), range=ranges[2])
    _add_rod(arm, masses[2], (-d30 / 2, 0, offset), d30, radius["arm"])
    _add_capsule(arm, "arm", (0, 0, offset), (-d30, 0, offset), radius["arm"], conaffinity=solid)

    telescope = _add(arm, "body", pos=(-d30, 0, offset))
    _add(telescope, "joint", type="slide", axis=(-1, 0, 0), range=ranges[3])
    _add_rod(telescope, masses[3] + masses[4], (d30 / 2, 0, 0), d30, radius["telescope"])
    _add_capsule(
        telescope, "telescope", (0, 0, 0), (ranges[3, 1] + 0.1, 0, 0), radius["telescope"], conaffinity=solid
    )
    _add_capsule(telescope, "head", (0, 0, 0), (0, 0, a3 - offset), radius["head"], conaffinity=solid)
    # Turned so that the link's -z continues the arm.
    return _add(telescope, "body", name="tip", pos=(0, 0, a3 - offset), euler=(0, math.pi / 2, 0))


def _add_hanging(link: Element, crane: Crane, dynamics: Dynamics) -> Element:
    hanging, upper = dynamics.hanging, dynamics.hanging.link_length
    _add(link, "joint", axis=(0, -1, 0), damping=hanging.viscous[0], frictionloss=hanging.coulomb[0])
    _add_ball(link, hanging.masses[0], hanging.drops[0], 0.05)

    rotator = _add(link, "body", pos=(0, 0, -upper))
    _add(rotator, "joint", axis=(1, 0, 0), damping=hanging.viscous[1], frictionloss=hanging.coulomb[1])
    _add_ball(rotator, hanging.masses[1], hanging.drops[1] - upper, 0.1)

    grapple = _add(rotator, "body", name="grapple")
    _add(grapple, "joint", axis=(0, 0, -1), range=crane.limits.position[:, 4])
    _add_ball(grapple, hanging.masses[2], hanging.drops[2] - upper, hanging.gyration)
    return grapple


def _add_grapple(
    grapple: Element, crane: Crane, upper: float, carried: Carried | None, has_jaws: bool
) -> None:
    """The grapple's origin is `upper` metres below the tip."""
    body = crane.body
    radius = body.radii[PARTS.index("grapple")]
    top, bottom = (0, 0, upper - body.grapple_top), (0, 0, upper - body.grapple_bottom)
    if has_jaws:
        _add_capsule(grapple, "grapple", top, bottom, radius)
        _add_jaws(grapple, crane.grapple, upper)
        return
    _add_capsule(grapple, "grapple", top, bottom, radius, conaffinity=_SCENE | _LOOSE, **_FEELER)
    core = (0, 0, min(max(upper - body.log_drop + radius, bottom[2]), top[2]))
    _add_capsule(grapple, "core", top, core, radius, conaffinity=_SCENE)
    if carried:
        log, middle = carried.log, (carried.offset, 0, upper - carried.drop)
        held = _add(grapple, "body", name="log", pos=middle)
        _add_rod(held, log.mass, (0, 0, 0), log.length, log.diameter / 2)
        size = (log.diameter / 2, log.length / 2)
        _add(held, "geom", name="log", type="capsule", size=size, **_ALONG_X, conaffinity=_SCENE | _LOOSE)


def _add_jaws(frame: Element, grapple: Grapple, upper: float) -> None:
    """The frame, and two jaws of two tines each. One jaw is narrower, and passes through the other."""
    steel, drive = _STEEL | {"conaffinity": _SCENE | _LOOSE}, JawDrive(grapple)
    half = (grapple.width / 2, grapple.pivot_gap / 3, grapple.jaw_length / 2)
    middle = (0, 0, upper - grapple.frame_drop + half[2])
    _add(frame, "geom", name="jaw frame", type="box", size=half, pos=middle, **steel)
    for side, apart in ((1, grapple.width / 2), (-1, grapple.width / 3)):
        pivot = (0, side * grapple.pivot_gap / 2, upper - grapple.pivot_drop)
        jaw = _add(frame, "body", name=f"jaw {side}", pos=pivot)
        _add(jaw, "joint", axis=(-side, 0, 0), armature=drive.inertia, damping=drive.damping)
        _add_ball(jaw, _JAW_MASS, 0.0, 0.1)
        pieces = [piece for along in (-apart, apart) for piece in tine(grapple, side, along)]
        for number, (a, b) in enumerate(pieces):
            _add_capsule(jaw, f"jaw {side} {number}", a, b, grapple.tine_radius, **steel)


def _add_stem(world: Element, index: int, stem: Stem) -> None:
    """A tapered log is three capsules in a row, and its weight is nearer to the butt."""
    (log, taper), body = stem, _add(world, "body", name=f"loose {index}")
    _add(body, "freejoint")
    _add_rod(
        body, log.mass, (-taper * log.length**2 / (6 * log.diameter), 0, 0), log.length, log.diameter / 2
    )
    ends = np.linspace(-0.5, 0.5, 4 if taper else 2) * log.length
    for piece, (a, b) in enumerate(itertools.pairwise(ends)):
        radius = (log.diameter - taper * (a + b) / 2) / 2
        solid = {"contype": _LOOSE, "conaffinity": _SCENE | _LOOSE | _BEARING}
        _add_capsule(body, f"loose {index} {piece}", (a, 0, 0), (b, 0, 0), radius, **_BARK, **solid)
    # Two capsules side by side meet in one point, on which a pile would rock itself apart.
    for along in (-0.4 * log.length, 0.4 * log.length) if not taper else ():
        _add(body, "geom", pos=(along, 0, 0), size=log.diameter / 2, contype=_BEARING, **_BARK)
