"""Random cranes, timber yards and moves in them, for tests and benchmarks."""

import contextlib
import io

import numpy as np
import yaml
from exact import axes

from tscvpsto_ros import Log, load_crane
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.crane.body import COLUMN
from tscvpsto_ros.planning.cases import Case
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.collision import Space, clearances, lever_bounds
from tscvpsto_ros.world.scene import Box, Capsule, Scene


def draw_crane(rng, path):
    """A crane of random size, speed, oil, valves and sensors, from a file at `path` that `check` accepts."""
    while True:
        path.write_text(yaml.safe_dump(_draw_crane_file(rng), default_flow_style=None), encoding="utf-8")
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            if main(["check", str(path)]) == 0:
                return load_crane(path)


def _draw_crane_file(rng):
    """A bundled crane, scaled as a whole and then figure by figure. One in four has servos."""

    def factor(least, most, shape=()):
        return least * (most / least) ** rng.random(shape)

    def scale(section, key, by, scatter=1.0):
        section[key] = (
            by * factor(1 / scatter, scatter, np.shape(section[key])) * np.array(section[key], float)
        ).tolist()

    base = config_path(str(rng.choice(["crane.yaml", "compact_crane.yaml"])))
    file, size, speed = yaml.safe_load(base.read_text(encoding="utf-8")), factor(0.6, 1.2), factor(0.35, 1.2)
    joints, dynamics, valves, body = (file[key] for key in ("joints", "dynamics", "valves", "body"))
    file.pop("capacity", None)
    for section in (file["geometry"], body["radii"]):
        for key in section:
            scale(section, key, size, 1.15)
    for key in ("grapple_span", "log_drop", "column_height"):
        scale(body, key, size)
    for key in ("position", "velocity"):
        scale(joints["telescope"], key, size)
    for joint in joints.values():
        scale(joint, "velocity", speed * factor(0.7, 1.1))
        scale(joint, "acceleration", factor(0.4, 1.2))
    flow = speed * factor(0.7, 1.2)
    for key in file["pump"]:
        scale(file["pump"], key, flow)
    hanging = dynamics["hanging"]
    for key in ("link_length", "drops", "gyration"):
        scale(hanging, key, size)
    for section, key in ((hanging, "masses"), (dynamics, "link_masses")):
        scale(section, key, size**2.5, 1.3)
    for joint in (hanging["swing_out"], hanging["swing_across"]):
        scale(joint, "viscous", size**4, 2.0)
        scale(joint, "coulomb", size**3, 2.0)
    oil = factor(0.45, 3.0)
    for key, by in (("stiffness", oil), ("damping", oil**0.5)):
        scale(dynamics, key, by * size ** np.array([4, 4, 4, 2, 4]), 1.8)
    if rng.random() < 0.25:
        del dynamics["stiffness"], dynamics["damping"]
        dynamics["resonance"] = factor(1.0, 4.0, 5).tolist()
        dynamics["damping_ratio"] = factor(0.15, 0.8, 5).tolist()
    for key in ("dead_time", "lag", "noise"):
        scale(dynamics, key, 1.0, 1.8)
    scale(valves, "dead_band", 1.0, 1.5)
    scale(valves, "rated_flow", speed * factor(1.1, 1.6))
    return file


def reach_of(crane):
    return crane.geometry.boom_length + crane.geometry.arm_length + crane.limits.position[1, 3]


def draw_scene(rng, reach=10.0):
    """A truck with posts, among piles, walls, trunks, wires and bushes, all of random size and place."""
    ground, heading = rng.uniform(-1.5, -0.3), rng.uniform(-np.pi, np.pi)

    def around(near, far, z):
        bearing, radius = rng.uniform(-np.pi, np.pi), rng.uniform(near, far) * reach
        return np.array([radius * np.cos(bearing), radius * np.sin(bearing), z])

    def on_truck(along, across, z):
        place = (along + 1j * across) * np.exp(1j * heading)
        return np.array([place.real, place.imag, z])

    length, width, post = rng.uniform(0.45, 0.7) * reach, rng.uniform(1.05, 1.4), rng.uniform(0.7, 1.3)
    boxes = [Box(on_truck(length / 2, 0, ground / 2), np.array([length / 2, width, -ground / 2]), heading)]
    boxes.append(Box(on_truck(length + 1.2, 0, 0.5), np.array([1.0, width, rng.uniform(1.2, 2.0)]), heading))
    for along in np.linspace(0.25, 0.9, rng.integers(2, 5)) * length:
        for across in (-width, width):
            boxes.append(Box(on_truck(along, across, post), np.array([0.1, 0.1, post]), heading))
    for _ in range(rng.integers(1, 4)):
        wall = rng.random() < 0.3
        half = (
            rng.uniform((1, 0.1, 1), (2.5, 0.3, 3)) if wall else rng.uniform((1, 0.6, 0.3), (2.5, 1.5, 0.9))
        )
        boxes.append(Box(around(0.5, 0.95, ground + half[2]), half, rng.uniform(-np.pi, np.pi)))
    capsules = []
    for _ in range(rng.integers(1, 8)):
        foot = around(0.45, 1.05, ground)
        capsules.append(Capsule(foot, foot + [*rng.normal(0, 0.5, 2), 16], rng.uniform(0.05, 0.3)))
    for _ in range(rng.integers(0, 3)):
        middle, way = around(0.45, 0.9, rng.uniform(0.45, 0.8) * reach), rng.normal(0, 0.3)
        along = np.cross(middle, [0, 0, 1]) / np.linalg.norm(middle[:2]) + way * middle * [1, 1, 0] / reach
        capsules.append(Capsule(middle - 15 * along, middle + 15 * along, 0.01))
    bushes = [
        around(0.5, 1, rng.uniform(0, 6)) + rng.normal(0, 0.4, (300, 3)) for _ in range(rng.integers(0, 3))
    ]
    return Scene(ground, tuple(boxes), tuple(capsules), np.concatenate([np.empty((0, 3)), *bushes]))


def draw_posture(rng, crane, field, log, least, most=np.inf, on_limits=0.0):
    """Joints (5,) with a clearance from `least` to `most`, each on a limit with probability `on_limits`."""
    body, (lower, upper) = crane.body.carrying(log), crane.limits.position
    levers = lever_bounds(body, upper[3])
    space = Space(body, field.grid, levers, np.full(len(levers), least + 0.3), np.zeros(len(levers)))
    for _ in range(2000):
        q = rng.uniform(lower, upper, (100, 5))
        q[:, 4] = rng.uniform(max(lower[4], -2 * np.pi), min(upper[4], 2 * np.pi), 100)
        q = np.where(rng.random(q.shape) < on_limits, np.where(rng.random(q.shape) < 0.5, lower, upper), q)
        found = clearances(space, q)
        fits = (found.min(axis=1) >= least) & (found[:, :COLUMN].min(axis=1) <= most)
        if fits.any():
            return q[fits.argmax()]
    raise ValueError("the scene has no such posture")


def pose_of(crane, q):
    return np.append(axes(crane, q)[1][0], q[0] - q[4])


def draw_case(rng, crane, field, name, least=0.25, on_limits=0.0):
    """A move between clear postures. Half carry a log, and half of the ends are close to an obstacle."""
    size = (crane.geometry.boom_length + crane.geometry.arm_length) / 6.65
    log = Log(rng.uniform(2.0, 5.0) * size, rng.uniform(0.15, 0.5) * size) if rng.random() < 0.5 else None
    start, end = (
        draw_posture(rng, crane, field, log, least, least + rng.choice([0.2, np.inf]), on_limits)
        for _ in range(2)
    )
    return Case(name, start, pose_of(crane, end), log)
