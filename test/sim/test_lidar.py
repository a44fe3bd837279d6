"""The simulated LiDAR against exact geometry, and the lockstep loop on its map."""

import dataclasses
import math

import numpy as np
import pytest
from exact import Inspector
from lidar_rig import CRANE, LEFT, POSTURE, ground_with, rod

from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.sim.lidar import Lidar, LidarModel, set_faults, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.mapped_lockstep import MappedLockstep
from tscvpsto_ros.sim.rays import POINT_RADIUS
from tscvpsto_ros.world.mapping.cloud_mapper import CloudMapper
from tscvpsto_ros.world.mapping.mounts import default_mounts, mount_pose, parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.scene import Scene

PERFECT = {"range_noise": 0.0, "mixed_returns": 0.0, "dropouts": 0.0}


def sweep(machine, mount=LEFT, seed=0, faults="", **model):
    lidar = Lidar(parse_mounts(mount)[0], LidarModel(**{**PERFECT, **model}), seed)
    set_faults([lidar], faults)
    return lidar.sweep([snapshot(machine), snapshot(machine)._replace(time=0.1)])


def ranges(machine, **options):
    return np.linalg.norm(sweep(machine, **options).points, axis=1)


@pytest.fixture(scope="module")
def machine(truck):
    bush = np.random.default_rng(0).normal((0.0, 6.0, 2.0), 0.5, (3000, 3))
    start = POSTURE + np.array([0.7, 0, 0, 0, 0])
    return SimulatedCrane(
        CRANE, dataclasses.replace(truck, points=bush), start, Log(4.0, 0.3), grip_offset=0.2
    )


@pytest.mark.parametrize("mount", [LEFT, "left boom 2 0.6 0.1 0.3 -0.2 1.0", "left base -7 0 3.5 0 0.2 0"])
def test_each_beam_ends_on_the_first_surface_in_its_way(machine, mount):
    shapes, points = machine.shapes(), sweep(machine, mount, rings=16, columns=256).points
    solids = Inspector(CRANE, dataclasses.replace(shapes, points=np.empty((0, 3))))
    bush = Inspector(CRANE, Scene(points=shapes.points))
    pose, points = (
        mount_pose(CRANE.geometry, parse_mounts(mount)[0], machine.positions),
        points[points.any(axis=1)],
    )

    def gaps(share):
        places = pose.apply(points * share)
        return np.array([solids.distance(places), bush.distance(places, 1.0) - POINT_RADIUS])

    ends = np.abs(gaps(1.0))
    assert ends.min(axis=0).max() < 1e-4
    assert (ends[1] < 1e-4).sum() > 3
    log = Inspector(CRANE, Scene(capsules=tuple(part for part in shapes.capsules if part.name == "log")))
    assert (log.distance(pose.apply(points)) < 1e-4).any()
    assert all(gaps(share).min() > 0 for share in np.linspace(0.02, 0.99, 60))


def test_noise_rain_and_mixed_returns_come_in_the_amounts_asked_for_and_by_seed(machine):
    clean = ranges(machine)
    assert np.std((ranges(machine, range_noise=0.02) - clean)[clean > 0]) == pytest.approx(0.02, rel=0.05)
    wet = ranges(machine, rain=0.02)
    assert np.mean(wet != clean) == pytest.approx(0.02, rel=0.2)
    assert wet[wet != clean].min() >= 1 and wet[wet != clean].max() <= 8
    depths = ranges(machine, mixed_returns=0.5) - clean
    assert depths[depths != 0].min() >= 0.2 and depths.max() <= 1
    np.testing.assert_array_equal(wet, ranges(machine, rain=0.02))
    assert (wet != ranges(machine, rain=0.02, seed=1)).any()


def test_a_blind_sector_returns_zeros(machine):
    assert not ranges(machine, faults="blind left", rain=0.01).any()
    points = sweep(machine, faults="blind left 2.5 4.0").points
    azimuths = np.arctan2(*points[points.any(axis=1)].T[1::-1])
    assert azimuths.min() == pytest.approx(4.0 - 2 * math.pi, abs=0.02)
    assert azimuths.max() == pytest.approx(2.5, abs=0.02)


@pytest.mark.parametrize("text", ["blind", "blind right", "blind left 1", "blind left 0 45", "deaf left"])
def test_a_bad_fault_is_refused(machine, text):
    with pytest.raises(InputError, match="blind FRAME"):
        sweep(machine, faults=text)


def mapped_loop(scene, start, log=None):
    lidars = [Lidar(mount, LidarModel(rain=1e-3)) for mount in parse_mounts(default_mounts(CRANE))]
    tracker, bank = Tracker(CRANE, solve_budget=math.inf), ValveBank(CRANE)
    tracker.set_log(log)
    mapper = CloudMapper(CRANE, ObstacleMap(CRANE, Scene(), 0.2))
    loop = MappedLockstep(SimulatedCrane(CRANE, scene, start, log), bank, tracker, lidars, mapper, log)
    loop.wait(2.0)
    return loop


def test_a_log_is_carried_past_a_trunk_and_a_wire_that_only_the_lidars_know(truck):
    log = Log(3.0, 0.3)
    loop = mapped_loop(truck, [-0.4, 0.6, 2.0, 0.5, 1.0], log)
    plan = Planner(CRANE).plan(
        loop.machine.positions[:5], [1.0, 6.5, 2.5, 0.0], loop.publish(), log, timeout=600
    )
    loop.tracker.follow("move", plan.trajectory)
    record = loop.finish()
    assert (record.code, record.contacts) == (ErrorCode.OK, 0), record.message
    assert not loop.mapper.map.faults() and not loop.dropped


def test_the_crane_stops_for_a_post_that_the_lidars_find_in_its_way():
    loop = mapped_loop(ground_with(), [0.0, 0.6, 2.0, 0.5, 0.0])
    plan = Planner(CRANE).plan(loop.machine.positions[:5], [-6.0, 1.0, 3.0, 0.0], loop.publish(), timeout=600)
    loop.tracker.follow("move", plan.trajectory)
    for _ in range(10):
        loop.step()
    loop.machine.add_obstacle(rod((-2.5, 3.0, -1.2), (-2.5, 3.0, 12.0), 0.15))
    record = loop.finish()
    assert (record.code, record.contacts) == (ErrorCode.PATH_BLOCKED, 0), record.message
