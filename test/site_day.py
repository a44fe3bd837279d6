"""Zones, tipping, the speed scale, the jog and the replay, drawn at random: for tests and the campaign."""

import dataclasses
import math
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import drawn
import faulty
import mujoco
import numpy as np
from closed_loop_rig import idle
from exact import Inspector, axes
from scipy.interpolate import CubicSpline

from tscvpsto_ros import CraneError, Log
from tscvpsto_ros.crane.hang import unit_vector
from tscvpsto_ros.crane.stability import read_stability
from tscvpsto_ros.files.document import Section
from tscvpsto_ros.recording.journal import Journal
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.world.scene import Box, Capsule, Scene
from tscvpsto_ros.world.zones import box_zone, capsule_zone

GROUND = -1.2
LIFTED = 0.002  # m by which a support must rise to count as lifted


def zones_of(shapes):
    """The boxes and capsules of a scene, as zones."""
    boxes = [box_zone(each.name, each.center, each.half_size, each.yaw) for each in shapes.boxes]
    return (*boxes, *(capsule_zone(each.name, each.a, each.b, each.radius) for each in shapes.capsules))


def draw_zone_shapes(rng, case):
    """A scene of one to four shapes. Most lie at or between the move's ends, where they matter."""
    boxes, capsules = [], []
    for index in range(rng.integers(1, 5)):
        place = rng.choice([0.0, 1.0, 1.0, rng.random(), rng.random()])
        middle = (1 - place) * case[0] + place * case[1] + rng.normal(0, 2.2, 3) - (0, 0, 1.0)
        if rng.random() < 0.6:
            boxes.append(Box(middle, rng.uniform(0.05, 1.2, 3), rng.uniform(-3, 3), f"zone {index}"))
        else:
            way = rng.normal(size=3) * (1, 1, 0.2) * rng.choice([0.5, 10.0])
            capsules.append(
                Capsule(middle - way, middle + way, rng.choice([0.0, 0.01, 0.6]), f"zone {index}")
            )
    return Scene(boxes=tuple(boxes), capsules=tuple(capsules))


def zone_request(rng, planner, field):
    """The least exact clearance of a plan from random zones, or the refusal; and whether it has contact."""
    crane = planner.crane
    case = drawn.draw_case(rng, crane, field, "")
    approach, retreat = (rng.uniform(0.2, 2.0) * (rng.random() < share) for share in (0.6, 0.3))
    while True:
        shapes = draw_zone_shapes(rng, (drawn.pose_of(crane, case.start)[:3], case.goal[:3]))
        inspector = Inspector(crane, shapes)

        def least(positions, inspector=inspector):
            found = inspector.clearances(positions, case.log)
            return min(gap for (_, other), gap in found.items() if other == "scene")

        if least(case.start[None]) > 0.02:
            break
    fenced = field.keeping_out(zones_of(shapes))
    try:
        plan = planner.plan(
            case.start, case.goal, fenced, case.log, approach=approach, retreat=retreat, timeout=2.0
        )
    except CraneError as error:
        return error, bool(approach or retreat)
    motion = plan.trajectory
    return least(motion.sample(np.arange(0, motion.duration + 0.002, 0.002))[0]), bool(approach or retreat)


def on_vehicle(crane, mass=9000.0, half_width=1.0, behind=1.0, ahead=4.5):
    supports = [[x, y, GROUND] for x in (-behind, ahead) for y in (-half_width, half_width)]
    filed = {"mass": mass, "center": [0.4 * ahead, 0.0, -0.4], "supports": supports}
    return dataclasses.replace(crane, stability=read_stability(Section(filed, "a vehicle")))


def highest_lift(crane, log, down, times, positions):
    """Metres by which a support rises in MuJoCo, with the vehicle free and the joints (n, 5) moved so."""
    vehicle, carried = crane.stability, mjcf.Carried(log, crane.body.log_drop) if log else None
    # An armature that dwarfs the links lets the joints be moved at will, and passes nothing to the vehicle.
    heavy, step = 1e9, 0.002
    root = fromstring(mjcf.build(crane, crane.dynamics, Scene(gravity=down), {}, carried, np.full(5, heavy)))
    world, body = root.find("worldbody"), Element("body")
    root.remove(root.find("contact"))
    root.find("option").set("timestep", str(step))

    def text(values):
        return " ".join(map(str, values))

    SubElement(body, "freejoint")
    inertia = text(vehicle.mass * np.array([0.5, 3.0, 3.0]))
    SubElement(body, "inertial", pos=text(vehicle.center), mass=str(vehicle.mass), diaginertia=inertia)
    firm = {"contype": "8", "conaffinity": "8", "solref": "0.005 1", "solimp": "0.99 0.999 0.001"}
    for support in vehicle.supports:
        SubElement(body, "geom", pos=text(support + (0, 0, 0.02)), size="0.02", **firm)
    SubElement(world, "geom", type="plane", size="0 0 1", pos=f"0 0 {GROUND}", **firm)
    body.append(column := world.find("body"))
    world.remove(column)
    world.append(body)
    model = mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))
    data, curve, driven = mujoco.MjData(model), CubicSpline(times, positions), 6 + mjcf.DRIVEN
    q = positions[0]
    out, aside = (
        (complex(*down[:2]) * np.exp(-1j * q[0])).real,
        (complex(*down[:2]) * np.exp(-1j * q[0])).imag,
    )
    data.qpos[7 + mjcf.ORDER] = *q, math.atan2(out, -down[2]) + np.pi / 2 - q[1] - q[2], math.asin(aside)
    instants, highest = np.arange(times[0], times[-1], step), 0.0
    for place, speed, acceleration in zip(*(curve(instants, order) for order in range(3)), strict=True):
        miss = 400 * (place - data.qpos[driven + 1]) + 40 * (speed - data.qvel[driven])
        data.qfrc_applied[driven] = heavy * (acceleration + miss)
        mujoco.mj_step(model, data)
        highest = max(highest, (vehicle.supports @ data.xmat[1, 6:] + data.xpos[1, 2]).max() - GROUND)
        if highest > 0.5:
            break
    return highest


def draw_tipping(rng, crane):
    """A crane on a narrow vehicle, a log, and gravity."""
    vehicle = on_vehicle(crane, rng.uniform(5000, 12000), rng.uniform(0.8, 1.2), rng.uniform(0.8, 1.5))
    slope = rng.uniform(0, 0.09) * (rng.random() < 0.5) * np.exp(1j * rng.uniform(-np.pi, np.pi))
    return (
        vehicle,
        Log(rng.uniform(2.5, 4.0), 0.4, rng.uniform(150, 1500)),
        unit_vector((slope.real, slope.imag, -1)),
    )


def scaled_run(rng, loop, plan):
    """Follow `plan` while the speed scale jumps about. Returns the most m that the tip moved in any pause."""
    tracker, crane, crept = loop.tracker, loop.tracker._crane, 0.0
    tracker.follow("move", plan.trajectory, plan.retreat_end, plan.approach_start)
    for change in range(rng.integers(3, 8)):
        scale = 0.0 if change == 1 or rng.random() < 0.2 else rng.choice([1.0, rng.uniform(0.05, 1.0)])
        tracker.set_scale(scale)
        idle(loop, rng.uniform(0.2, 2.5))
        if not scale and rng.random() < 0.5:
            idle(loop, 4.0)
            before = len(loop.record.positions)
            idle(loop, 2.0)
            crept = max(crept, np.ptp(faulty.tips(crane, loop.record.positions[before:]), axis=0).max())
    tracker.set_scale(rng.choice([1.0, rng.uniform(0.2, 1.0)]))
    loop.finish()
    return crept


def hold(loop, wish, seconds):
    """Hold the stick, as a gamepad reports it."""
    for _ in range(round(seconds / loop.tracker.period)):
        loop.tracker.stick.push(loop.now, np.array(wish, dtype=float))
        loop.step()


def random_jog(rng, loop, seconds=20.0):
    """Full and part deflections, sharp reversals at the swing's own beat, single joints, and silence."""
    began, wish = loop.now, np.zeros(4)
    while loop.now < began + seconds:
        kind = rng.choice(["new", "reverse", "joints", "silence"], p=[0.55, 0.25, 0.1, 0.1])
        if kind == "silence":
            idle(loop, rng.uniform(0.2, 2.0))
            continue
        if kind == "joints":
            wish = rng.uniform(-0.5, 0.5, 5) * (rng.random(5) < 0.5)
        else:
            wish = -wish if kind == "reverse" else rng.uniform(-1.5, 1.5, 4) * (rng.random(4) < 0.7)
        hold(loop, wish, rng.uniform(1.0, 1.6) if kind == "reverse" else rng.choice([0.3, 1.0, 3.0, 6.0]))
    return loop.finish()


class Line(NamedTuple):
    way: float  # m along the line
    off: float  # m from it, at most


def jogged_line(loop, direction, speed, length=3.0):
    crane, first = loop.tracker._crane, len(loop.record.positions)
    start, until = axes(crane, loop.machine.positions[:5])[1][0], loop.now + 60.0
    while loop.now < until and (axes(crane, loop.machine.positions[:5])[1][0] - start) @ direction < length:
        hold(loop, [*speed * direction, 0.0], 0.1)
        if loop.tracker.stick.refusal:
            break
    loop.finish()
    ways = faulty.tips(crane, loop.record.positions[first:]) - start
    along = ways @ direction
    return Line(along.max(), np.linalg.norm(ways - np.outer(along, direction), axis=1).max())


def keep_journal(loop):
    """A list to which each of the loop's steps adds its page."""
    pages, journal, control = [], Journal(loop.tracker.observer), loop._control

    def noting():
        command = control()
        pages.append(journal.page())
        return command

    loop._control = noting
    return pages
