"""Random piles beside the truck, and what has truly become of them."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros import Planner, load_crane
from tscvpsto_ros.loading.pile.job import Task
from tscvpsto_ros.loading.pile.surface import is_inside
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.pile_job import RAIN, PileRun
from tscvpsto_ros.sim.piles import random_log, random_pile
from tscvpsto_ros.world.scene import Box, Capsule, LooseLog, load_scene

CRANE, TRUCK = load_crane(), load_scene(config_path("scenes/truck.yaml"))
BUNK = Box(np.array([-3.7, 0.35, 1.135]), np.array([2.3, 1.15, 1.02]), 0.0, "bunk")
START = np.array([1.6, 0.9, 1.6, 0.8, 0.0])


class Truth(NamedTuple):
    wood: float  # m³ in all
    loaded: float  # m³ in the destination
    strays: int  # logs in neither area
    knocks: list  # what has touched, other than jaws and wood


def draw_area(rng, half_size):
    """Beside the truck, with its logs about across the boom."""
    bearing, radius = rng.uniform(1.45, 1.95), rng.uniform(6.2, 6.8)
    centre = [radius * math.cos(bearing), radius * math.sin(bearing), TRUCK.ground_z + half_size[2]]
    return Box(np.array(centre), np.array(half_size), bearing - math.pi / 2 + rng.uniform(-0.3, 0.3), "pile")


def sloped(rng, scene):
    turn, tilt = rng.uniform(-math.pi, math.pi), math.radians(5.0)
    gravity = math.sin(tilt) * math.cos(turn), math.sin(tilt) * math.sin(turn), -math.cos(tilt)
    return dataclasses.replace(scene, gravity=gravity)


def pile_scene(rng, count):
    area = draw_area(rng, (3.0, 3.2, 1.2))
    logs = random_pile(rng, area, TRUCK.ground_z, count, rng.uniform(3.2, 4.0))
    return dataclasses.replace(TRUCK, logs=logs), Task(area, BUNK)


def scattered_scene(rng, count=10, stumps=8):
    """Logs that do not touch, and stumps at least 0.3 m from each."""
    area, logs, axes = Box(np.array([-1.5, 6.3, -0.4]), np.array([6.5, 3.6, 0.8]), 0.0, "cut"), [], []
    while len(logs) < count:
        bearing, radius, diameter = rng.uniform(0.9, 2.5), rng.uniform(4.8, 8.6), rng.uniform(0.15, 0.35)
        yaw = bearing + math.pi / 2 + rng.uniform(-0.7, 0.7)
        centre = np.array(
            [radius * math.cos(bearing), radius * math.sin(bearing), TRUCK.ground_z + diameter / 2]
        )
        axis = centre + np.linspace(-2.0, 2.0, 41)[:, None] * [math.cos(yaw), math.sin(yaw), 0.0]
        is_clear = (
            is_inside(area, axis).all() and np.linalg.norm(axis[:, :2] - (5.5, 3.0), axis=1).min() > 1.0
        )
        if is_clear and all(np.linalg.norm(axis - each[:, None], axis=2).min() > 0.4 for each in axes):
            logs.append(LooseLog(random_log(rng, 4.0, diameter), centre, yaw, 0.01))
            axes.append(axis)
    capsules = []
    while len(capsules) < stumps:
        foot = area.center + rng.uniform(-1.0, 1.0, 3) * area.half_size
        foot[2], radius = TRUCK.ground_z, rng.uniform(0.12, 0.22)
        if np.linalg.norm(np.vstack(axes) - foot, axis=1).min() > radius + 0.5:
            capsules.append(Capsule(foot, foot + (0.0, 0.0, rng.uniform(0.1, 0.3)), radius, "stump"))
    return dataclasses.replace(TRUCK, logs=tuple(logs), capsules=(*TRUCK.capsules, *capsules)), Task(
        area, BUNK
    )


def loaded_truck(rng, count):
    logs = random_pile(rng, BUNK, BUNK.center[2] - BUNK.half_size[2], count, 2.1)
    return dataclasses.replace(TRUCK, logs=logs), Task(BUNK, draw_area(rng, (3.0, 2.4, 1.2)))


def start(scene, seed, rain=False, **options):
    machine = SimulatedCrane(CRANE, scene, START, seed=seed)
    return PileRun(Planner(CRANE), machine, seed, RAIN * rain, **options)


def truth(machine, task):
    poses = machine.log_poses()
    volumes = np.array([math.pi * log.diameter**2 / 4 * log.length for log, _, _ in poses])
    centres = np.array([centre for _, centre, _ in poses])
    is_loaded = is_inside(task.destination, centres) & ~np.isin(np.arange(len(poses)), machine.bunch)
    strays = int((~is_inside(task.destination, centres) & ~is_inside(task.source, centres)).sum())
    knocks = sorted(pair for pair in machine.touched if pair[0] not in ("grapple", "log"))
    knocks += [("the crane", "itself")] * bool(machine.self_contacts)
    return Truth(float(volumes.sum()), float(volumes[is_loaded].sum()), strays, knocks)
