"""Random timber yards and moves in them, for tests and benchmarks."""

import numpy as np
from exact import axes

from tscvpsto_ros import Log
from tscvpsto_ros.crane.body import COLUMN
from tscvpsto_ros.planning.cases import Case
from tscvpsto_ros.world.collision import Space, clearances, lever_bounds
from tscvpsto_ros.world.scene import Box, Capsule, Scene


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
