"""What goes into the crane file: the URDF's figures, and the default crane's where a URDF has none."""

import math
from typing import Any

import numpy as np
import yaml

from tscvpsto_ros.crane.crane_file import MAX_POSITION, MAX_RATE, MIN_POSITION, load_crane
from tscvpsto_ros.crane.dynamics import GRAVITY, PASSIVE_JOINTS
from tscvpsto_ros.crane.importing.fit import Fit, Sensor
from tscvpsto_ros.crane.importing.masses import Lump, lumps_of
from tscvpsto_ros.crane.importing.text import Assumed
from tscvpsto_ros.crane.importing.tree import Tree, UrdfError, position_range
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.resources import config_path

# A mass below this share of the default crane's is a placeholder.
_LEAST_MASS = 0.03
# So is a boom's effort limit above this many times what its own weight asks.
_MOST_EFFORT = 30.0
# In radians, assumed: a timber crane's joint hardly goes beyond these, but a URDF's limits often do.
_USUAL_RANGES = {"boom": (-0.6, 1.75), "arm": (0.0, math.pi + 0.35)}

Content = dict[str, Any]


def crane_content(tree: Tree, fit: Fit) -> Content:
    """The file's keys, with each figure that the URDF does not give wrapped in `Assumed`."""
    default = yaml.safe_load(config_path("crane.yaml").read_text(encoding="utf-8"))
    tree.move(fit.readings)
    lumps = lumps_of(tree, fit.chain)
    dynamics = _assumed(default["dynamics"])
    dynamics["link_masses"] = _link_masses(fit, lumps, default["dynamics"]["link_masses"])
    dynamics["hanging"] = _hanging(fit, lumps, default["dynamics"]["hanging"])
    return {
        "version": 1,
        "name": tree.name,
        "geometry": fit.geometry._asdict(),
        "joints": _joints(fit, default["joints"]),
        "pump": _assumed(default["pump"]),
        "capacity": _capacity(fit, dynamics),
        "body": _body(tree, fit, lumps, default["body"]),
        "dynamics": dynamics,
        "valves": _assumed(default["valves"]),
    }


def _assumed(section: Content) -> Content:
    return {
        key: _assumed(value) if isinstance(value, dict) else Assumed(value) for key, value in section.items()
    }


def _in_ros(sensor: Sensor) -> Content:
    return {"name": sensor.joint.name, "scale": sensor.scale, "offset": sensor.offset}


def _joints(fit: Fit, defaults: Content) -> Content:
    crane, joints = load_crane(), {}
    samples = np.linspace(crane.limits.position[0], crane.limits.position[1], 50)
    for index, role in enumerate(JOINTS):
        sensor, default = fit.sensors.get(role), defaults[role]
        if sensor is None or (role == "telescope" and _is_pinned(sensor)):
            joints[role] = _locked_telescope(fit)
            continue
        levers = lever_arm(crane.cylinders[index].linkage, samples[:, index])
        speed = ((sensor.joint.limit and sensor.joint.limit.velocity) or 0.0) / abs(sensor.scale)
        is_likely = 1e-3 <= speed <= MAX_RATE["velocity"]
        joints[role] = _in_ros(sensor) | {
            "position": _position(role, sensor),
            "velocity": [-speed, speed] if is_likely else Assumed(default["velocity"]),
            "acceleration": Assumed(default["acceleration"]),
            "area": Assumed(default["area"]),
            "linkage": {"type": "linear", "ratio": Assumed(round(float(levers.mean()), 3))},
        }
    if not fit.has_jaws:
        advice = "no jaws show how a log lies, so it is taken to lie along the grapple's x axis"
        joints["rotator"]["offset"] = Assumed(fit.sensors["rotator"].offset, advice)
    return joints


def _locked_telescope(fit: Fit) -> Content:
    if sensor := fit.sensors.get("telescope"):
        remark = "the URDF's two limits are the same, so the telescope is locked; if it slides, correct those"
        return _in_ros(sensor) | {"position": Assumed([0, 0], remark)}
    # It is listed in ROS messages all the same, and so needs a name of its own.
    name = "telescope"
    while any(each.joint.name == name for each in fit.sensors.values()):
        name += "_"
    return {
        "name": name,
        "position": Assumed([0, 0], "the URDF has no sliding joint, so the telescope is locked"),
    }


def _is_pinned(sensor: Sensor) -> bool:
    """Both limits are given, and are the same. A URDF's missing ones count as 0, but are likelier a slip."""
    limit = sensor.joint.limit
    return limit.lower is not None and limit.lower == limit.upper


def _position(role: str, sensor: Sensor) -> list[float] | Assumed:
    span = position_range(sensor.joint)
    if span is None or not math.isfinite(span[1] - span[0]):
        if role not in ("slew", "rotator"):
            raise UrdfError(f"the {role} {sensor.joint.name!r} has no position limits")
        middle = -sensor.offset / sensor.scale
        return Assumed(
            [middle - 2 * math.pi, middle + 2 * math.pi], "the URDF has no stops, so it gets a turn each way"
        )
    if span[1] - span[0] < 1e-3 * abs(sensor.scale):
        raise UrdfError(f"the {role} {sensor.joint.name!r} has no room between its limits, {list(span)}")
    lower, upper = sorted((reading - sensor.offset) / sensor.scale for reading in span)
    most = MAX_POSITION.get(role, math.inf) - 1e-6
    least = MIN_POSITION.get(role, -most)
    if role != "telescope" and upper - lower > 4 * most:
        raise UrdfError(f"the {role} {sensor.joint.name!r} has limits of {list(span)}; give them in radians")
    if lower < least - 1e-9 or upper > most:
        advice = "the URDF's range is wider than a crane's can be, and was cut"
        return Assumed([max(lower, least + 1e-6), min(upper, most)], advice)
    if (usual := _USUAL_RANGES.get(role)) and (lower < usual[0] - 1e-3 or upper > usual[1]):
        span_in_degrees = f"{math.degrees(lower):.0f} to {math.degrees(upper):.0f} degrees"
        return Assumed(
            [lower, upper], f"the URDF's range, {span_in_degrees}, is unusual for a crane's {role}"
        )
    return [lower, upper]


def _masses(found: list[float], defaults: list[float]) -> list[float] | Assumed:
    masses = [
        round(mass, 2) if mass >= _LEAST_MASS * default else default
        for mass, default in zip(found, defaults, strict=True)
    ]
    return masses if np.allclose(masses, found, rtol=0, atol=0.01) else Assumed(masses)


def _link_masses(fit: Fit, lumps: dict[str, Lump], defaults: list[float]) -> list[float] | Assumed:
    found = [lumps[body].mass for body in ("column", "boom", "arm", "outer", "inner")]
    if not fit.chain.stages:
        # The simulator needs some mass there.
        return _masses([*found[:3], 1.0, 0.0], [*defaults[:3], 1.0, 0.0])
    return _masses(found, defaults if len(fit.chain.stages) > 1 else [*defaults[:4], 0.0])


def _hanging(fit: Fit, lumps: dict[str, Lump], default: Content) -> Content:
    load, hanging = fit.load, {}
    for role in PASSIVE_JOINTS:
        sensor = fit.sensors[role]
        hanging[role] = _in_ros(sensor)
        for key, attribute, power in (("viscous", "damping", 2), ("coulomb", "friction", 1)):
            given = float(getattr(sensor.joint.dynamics, attribute, None) or 0.0) * abs(sensor.scale) ** power
            hanging[role][key] = given if 0 < given <= 1e4 else Assumed(default[role][key])
    length = float(np.linalg.norm(load.fork - load.tip))
    link, rotator, grapple = (lumps[body] for body in ("link", "rotator", "grapple"))
    masses = _masses([link.mass, rotator.mass, grapple.mass], default["masses"])
    depths = [(link.centre - load.tip) @ load.link]
    depths += [length + (lump.centre - load.fork) @ load.down for lump in (rotator, grapple)]
    drops = [round(float(depth), 4) for depth in depths]
    is_known = (
        not isinstance(masses, Assumed) and min(drops[0], drops[1] - length, drops[2] - length - 0.1) >= 0
    )
    shifted = [round(drop + length - default["link_length"], 4) for drop in default["drops"][1:]]
    is_round = is_known and 0.02 <= grapple.gyration <= 3.0
    return hanging | {
        "link_length": length,
        "masses": masses,
        "drops": drops if is_known else Assumed([round(length / 2, 4), *shifted]),
        "gyration": round(grapple.gyration, 4) if is_round else Assumed(default["gyration"]),
    }


def _capacity(fit: Fit, dynamics: Content) -> Content | Assumed:
    """An effort limit is often a placeholder, so it counts only if it could lift this crane."""
    sensor, geometry = fit.sensors["boom"], fit.geometry
    effort = ((sensor.joint.limit and sensor.joint.limit.effort) or 0.0) * abs(sensor.scale)
    links, hanging = (
        each.value if isinstance(each, Assumed) else each
        for each in (dynamics["link_masses"], dynamics["hanging"]["masses"])
    )
    own = GRAVITY * (sum(links[1:]) + sum(hanging)) * (geometry.boom_length + geometry.arm_length)
    if own < effort < _MOST_EFFORT * own:
        return {"lifting_moment": Assumed(effort, "this is the boom's effort limit")}
    return Assumed({}, "without a lifting_moment, plans take any log to any reach")


def _body(tree: Tree, fit: Fit, lumps: dict[str, Lump], default: Content) -> Content:
    load, (top, bottom) = fit.load, default["grapple_span"]
    length = float(np.linalg.norm(load.fork - load.tip))
    frames = [tree.pose(link)[:3, 3] for link in tree.links_below(fit.chain.rotator)]
    deepest = length + max(float((frame - load.fork) @ load.down) for frame in frames)
    # The capsule reaches at least as far down as the grapple's own frames.
    longer = round(max(deepest - bottom - default["radii"]["grapple"], length - top, 0.0), 3)
    arm, across = lumps["arm"], fit.across_arm
    offset = float((arm.centre - across.point) @ across.rate) if arm.mass else fit.geometry.tip_offset / 2
    sizes = {
        "arm_offset": round(offset, 3),
        "grapple_span": [top, bottom + longer],
        "log_drop": default["log_drop"] + longer,
        "column_height": round(fit.geometry.pivot_height, 3),
    }
    return _assumed(default | sizes)
