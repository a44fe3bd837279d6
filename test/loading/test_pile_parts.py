"""Finding wood, choosing grasps and places, and measuring a bunch, against shapes that are known exactly."""

import math
from pathlib import Path

import numpy as np
import pytest
from pile_yard import BUNK, CRANE, START

from tscvpsto_ros import CraneError, Log
from tscvpsto_ros.loading.pile.bunch import EMPTY, bunch_in
from tscvpsto_ros.loading.pile.bunk import find_places
from tscvpsto_ros.loading.pile.grasps import find_grasps
from tscvpsto_ros.loading.pile.job import Task, check_task
from tscvpsto_ros.loading.pile.sight import Glimpse
from tscvpsto_ros.loading.pile.stems import completed, find_stems
from tscvpsto_ros.loading.pile.surface import Surface, turned
from tscvpsto_ros.sim.lidar import Lidar, LidarModel, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.piles import random_pile
from tscvpsto_ros.world.clouds import read_cloud
from tscvpsto_ros.world.mapping.mounts import default_mounts, mount_pose, parse_mounts
from tscvpsto_ros.world.scene import Box, Scene
from tscvpsto_ros.world.transform import Transform

YARD = Path(__file__).resolve().parents[3] / "shared" / "scans" / "ait_yard.laz"
AREA = Box(np.zeros(3), np.array([4.0, 4.0, 3.0]))


def rough_ground(rng, half=5.0, relief=0.05):
    x, y = rng.uniform(-half, half, (2, 40_000))
    return np.column_stack(
        [x, y, relief * np.sin(1.3 * x + 1.0) * np.sin(1.7 * y) + rng.normal(0, 0.01, len(x))]
    )


def log_points(rng, middle, yaw, radius, length=4.0):
    """The upper part of a cylinder, with range noise."""
    along, angle = rng.uniform(-length / 2, length / 2, 2500), rng.uniform(-1.7, 1.7, 2500)
    radii = radius + rng.normal(0.0, 0.01, len(along))
    return middle + turned(np.column_stack([along, radii * np.sin(angle), radii * np.cos(angle)]), -yaw)


def block(rng, centre, half, is_hollow=True):
    """The top and the sides of a box, or a bush that fills it."""
    points = rng.uniform(-1.0, 1.0, (6000, 3))
    if is_hollow:
        points /= np.abs(points).max(axis=1, keepdims=True)
    return centre + half * points[points[:, 2] > -1.0] + rng.normal(0.0, 0.008, 3)


def on(ground, *things):
    """With the ground under them hidden."""
    cells = {tuple(cell) for thing in things for cell in np.floor(thing[:, :2] / 0.08).tolist()}
    return np.vstack(
        [ground[[tuple(cell) not in cells for cell in np.floor(ground[:, :2] / 0.08).tolist()]], *things]
    )


def grasps_in(points, area=AREA):
    surface = Surface(area, points)
    return find_grasps(CRANE.grapple, surface, find_stems(surface))


def turn_between(first, second):
    return abs(math.remainder(first - second, math.pi))


@pytest.mark.parametrize("seed", range(6))
def test_a_log_on_rough_ground_in_the_rain_is_gripped_at_its_middle(seed):
    rng = np.random.default_rng(seed)
    radius, yaw = rng.uniform(0.075, 0.2), rng.uniform(-math.pi, math.pi)
    middle = np.append(rng.uniform(-1.0, 1.0, 2), radius + 0.04)
    rain = rng.uniform((-5, -5, 0.3), (5, 5, 3.0), (150, 3))
    best = grasps_in(np.vstack([on(rough_ground(rng), log_points(rng, middle, yaw, radius)), rain]))[0]
    assert math.dist(best.position, middle) < 0.08 and turn_between(best.yaw, yaw) < 0.02
    assert best.volume > 0.7 * math.pi * radius**2 * 4.0 and best.length == pytest.approx(4.0, abs=0.15)


@pytest.mark.parametrize(
    ("half", "is_hollow"),
    [
        ((0.6, 0.4, 0.075), True),
        ((2.0, 0.6, 0.3), True),
        ((0.2, 0.2, 0.2), True),
        ((0.07, 0.07, 1.0), True),
        ((2.5, 0.4, 0.5), False),
    ],
    ids=["pallet", "platform", "stump", "stake", "hedge"],
)
def test_what_is_no_wood_gets_no_grasp(half, is_hollow):
    rng = np.random.default_rng(1)
    thing = turned(block(rng, np.array([0.0, 0.0, half[2]]), np.array(half), is_hollow), 0.4)
    assert grasps_in(on(rough_ground(rng), thing)) == []


def test_an_area_without_points_has_no_grasp():
    assert grasps_in(np.empty((0, 3))) == []


def test_the_jaws_keep_off_a_stump_beside_a_logs_middle():
    rng = np.random.default_rng(2)
    stump = block(rng, np.array([0.0, 0.5, 0.15]), np.array([0.12, 0.12, 0.15]))
    grasps = grasps_in(on(rough_ground(rng), log_points(rng, np.array([0.0, 0.0, 0.15]), 0.0, 0.12), stump))
    assert grasps
    for grasp in grasps:
        x, y, _ = np.abs(turned(stump - grasp.grip, grasp.yaw)).T
        assert not ((x < CRANE.grapple.width / 2) & (y < CRANE.grapple.span / 2)).any()


def test_of_two_crossed_logs_the_upper_comes_first():
    rng = np.random.default_rng(3)
    under, over = (
        log_points(rng, np.array([0.0, 0.0, 0.13]), 0.0, 0.13),
        log_points(rng, np.array([1.3, 0.3, 0.39]), 1.2, 0.13),
    )
    assert turn_between(grasps_in(on(on(rough_ground(rng, relief=0.0), under), over))[0].yaw, 1.2) < 0.03


def test_a_log_that_goes_out_of_sight_is_completed_on_that_side():
    rng = np.random.default_rng(4)
    points = on(rough_ground(rng), log_points(rng, np.array([0.0, 0.0, 0.17]), 0.0, 0.13))
    surface = Surface(AREA, points[points[:, 0] < 0.6])
    (stem,) = find_stems(surface)
    assert stem.length < 2.8 and abs(completed(stem, 4.0, surface).middle[0]) < 0.08


def test_a_whole_log_across_the_boom_is_not_lengthened_by_a_shadow_at_its_end():
    rng, area = np.random.default_rng(4), Box(np.array([0.0, 6.0, 0.0]), AREA.half_size)
    points = on(rough_ground(rng), log_points(rng, np.array([0.6, 0.0, 0.17]), 0.0, 0.13))
    surface = Surface(area, points[points[:, 0] > -1.42] + area.center)
    (stem,) = find_stems(surface)
    assert completed(stem, 4.0, surface).middle[0] == pytest.approx(0.6, abs=0.08)


@pytest.mark.parametrize("seed", range(2))
def test_what_the_lidars_find_in_a_pile_are_its_true_logs(seed):
    area = Box(np.array([0.0, 6.2, 0.0]), np.array([3.0, 3.0, 1.5]), 0.4 * seed)
    scene = Scene(-1.2, logs=random_pile(np.random.default_rng(seed), area, -1.2, 16, 3.0))
    machine, points = SimulatedCrane(CRANE, scene, START + (1.4, 0, 0, 0, 0)), []
    for mount in parse_mounts(default_mounts(CRANE)):
        lidar, pose = (
            Lidar(mount, LidarModel(rain=0.001)),
            mount_pose(CRANE.geometry, mount, machine.positions),
        )
        points += [pose.apply(lidar.sweep([snapshot(machine)]).points) for _ in range(14)]
    stems, centres = (
        find_stems(Surface(area, np.vstack(points))),
        np.array([c for _, c, _ in machine.log_poses()]),
    )
    assert len(stems) >= 3
    for stem in stems:
        assert np.linalg.norm(np.cross(centres - stem.middle, stem.axis), axis=1).min() < 0.12


@pytest.mark.skipif(not YARD.is_file(), reason="the real scan of a yard is not part of the project")
@pytest.mark.parametrize("turn", [0.0, 0.4, 1.3, 2.9, 4.4])
def test_in_a_real_yard_the_log_is_found_and_the_pallets_and_the_hedge_are_not(turn):
    area = Box(turned(np.array([8.0, 0.0, 1.0]), turn), np.array([9.0, 9.0, 2.0]), -0.7 * turn)
    grasps = grasps_in(turned(read_cloud(YARD), turn), area)
    places = turned(np.array([each.position for each in grasps]), -turn)
    assert math.dist(places[0], (10.39, 4.85, 0.2)) < 0.3
    assert turn_between(grasps[0].yaw + turn, math.atan2(2.98 - 6.72, 11.40 - 9.38)) < math.radians(10)
    assert (places[:, 0] > 9.0).all() and (places[:, 1] > 2.5).all()


def bunk_with(height, cab=-6.3):
    """`height(y)` is the load's z across the bunk."""
    x, y = np.mgrid[-7.5:-1.0:0.04, -0.8:1.5:0.04].reshape(2, -1)
    return Surface(BUNK, np.column_stack([x, y, np.where(x < cab, 2.4, height(y) + 0 * x)]))


def test_a_bunch_goes_into_the_hollow_of_the_load_and_keeps_off_the_cab():
    body = Log(3.8, 0.7)
    x, y, z, yaw = find_places(bunk_with(lambda y: np.where(y < 0.4, 0.9, 0.4), cab=-5.9), body)[0].pose
    assert y > 0.75 and z == pytest.approx(0.4) and yaw == 0.0
    assert x - (body.length + body.diameter) / 2 > -5.9 + 0.25


def test_a_thin_log_gets_a_place_where_little_of_the_load_is_seen():
    x, y = np.mgrid[-6.0:-1.5:0.04, 0.3:0.45:0.04].reshape(2, -1)
    assert find_places(Surface(BUNK, np.column_stack([x, y, 0.2 + 0 * x])), Log(3.8, 0.2))


def test_a_row_of_logs_is_taken_from_its_near_end():
    rng, area = np.random.default_rng(6), Box(np.array([0.0, 6.0, 0.0]), AREA.half_size)
    row = [log_points(rng, np.array([0.0, y, 0.13]), 0.0, 0.13) for y in np.arange(-1.3, 1.4, 0.27)]
    best = grasps_in(on(rough_ground(rng, relief=0.0), *row) + area.center, area)[0]
    assert best.grip[1] < 5.6 and best.volume > 0.3 and best.bite > 0.1


def test_a_steep_pile_is_taken_from_its_top():
    rng, area = np.random.default_rng(7), Box(np.array([0.0, 6.0, 0.0]), AREA.half_size)
    steps = [(0.0, 0.17 * step, 1.41 - 0.213 * abs(step)) for step in range(-6, 7)]
    side = [log_points(rng, np.array(middle), 0.0, 0.13) for middle in steps]
    assert abs(grasps_in(on(rough_ground(rng, relief=0.0), *side) + area.center, area)[0].grip[1] - 6.0) < 0.4


def test_neither_a_cluster_of_raindrops_nor_a_long_bunch_makes_a_wall_of_nothing():
    level = bunk_with(lambda y: 0.2, cab=-6.05)
    drops = np.array([-1.8, 0.35, 2.3]) + [[0.0, 0.0, 0.0], [0.05, 0.05, 0.0], [0.1, 0.0, 0.0]]
    wet, body = Surface(BUNK, np.vstack([level.points, drops])), Log(3.4, 0.7)
    assert wet.heights[wet.places[..., 0] > 0].max() > 2.0
    assert find_places(wet, body)[0].pose == pytest.approx(find_places(level, body)[0].pose)
    assert find_places(level, Log(5.0, 0.7))[0].pose[2] == pytest.approx(0.2)


def test_a_full_or_unseen_bunk_has_no_place():
    assert find_places(bunk_with(lambda y: 2.0), Log(3.8, 0.7)) == []
    assert find_places(Surface(BUNK, np.empty((0, 3))), Log(3.8, 0.7)) == []


def look_at(*logs, seed=5):
    rng = np.random.default_rng(seed)
    ground, grip = rough_ground(rng), Transform(translation=np.array([0.0, 0.0, 1.0]))
    clouds = [np.vstack([ground[::9], *(log_points(rng, *log)[::10] for log in logs)]) for _ in range(6)]
    return bunch_in([Glimpse(0.0, cloud, grip) for cloud in clouds], Surface(AREA, ground), 4.0, (0, 0, -1))


def test_a_bunchs_body_holds_all_its_logs():
    bunch = look_at((np.array([0.3, 0.15, 1.0]), 0.0, 0.15), (np.array([0.1, -0.15, 1.0]), 0.0, 0.12))
    assert (bunch.first, bunch.last) == pytest.approx((-1.9, 2.3), abs=0.08)
    assert 0.3 <= bunch.radius < 0.4 and not bunch.flaw(CRANE.grapple)


def test_empty_jaws_and_a_log_that_lies_askew_in_them_are_seen():
    assert look_at() is EMPTY
    assert "crooked" in look_at((np.array([0.0, 0.0, 1.0]), 0.35, 0.12)).flaw(CRANE.grapple)


@pytest.mark.parametrize("heights", [(1.0, 0.75, 0.52), (0.62,)], ids=["under others", "alone"])
def test_a_log_that_only_the_tips_pinch_is_seen(heights):
    bunch = look_at(*((np.array([0.0, 0.0, height]), 0.0, 0.12) for height in heights))
    assert "between the tips" in bunch.flaw(CRANE.grapple)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (Task(Box(np.zeros(3), np.zeros(3), name="source"), BUNK), "'source'"),
        (Task(AREA, Box(np.full(3, math.nan), np.ones(3), name="lost")), "'lost'"),
        (Task(Box(np.zeros(3), np.full(3, 500.0), name="county"), BUNK), "up to 60 m"),
        (Task(BUNK, BUNK), "lies in the source"),
        (Task(Box(np.full(3, 9.0), np.ones(3)), BUNK, math.nan), "max_mass"),
    ],
)
def test_a_bad_task_is_refused_with_its_cause(task, words):
    with pytest.raises(CraneError, match=words):
        check_task(task)
