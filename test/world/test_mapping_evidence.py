"""The mapper under what a LiDAR really sends: rain, mixed returns, empty beams and the crane itself."""

import math

import numpy as np
import pytest
from exact import Inspector
from lidar_rig import BOUNDS, CRANE, SWEEP, Rig, ground_with, rod

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.field import point_distance
from tscvpsto_ros.world.mapping.cloud_mapper import Placement
from tscvpsto_ros.world.mapping.mounts import parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.scene import Box, Scene
from tscvpsto_ros.world.transform import Transform

# Nothing but the ground is mapped, which is 1.5 m below the air that `Rig.air` looks at.
CLEAR_AIR = 1.1
SENSOR = np.array([0.0, 0.8, 3.1])


def with_points(cloud, places):
    """`cloud` of the LEFT sensor, with its last beams returning from `places` in the base frame."""
    return cloud._replace(points=np.vstack([cloud.points[: -len(places)], places - SENSOR]))


@pytest.mark.parametrize(("rain", "interlaced"), [(1e-3, True), (1e-3, False), (2e-4, False)])
def test_rain_never_gets_into_the_map(rain, interlaced):
    rig = Rig(ground_with(), rain=rain, interlaced=interlaced)
    for _ in range(4):
        rig.look(3.0)
        assert rig.air() > CLEAR_AIR


def test_rain_does_not_get_into_the_map_from_clouds_in_the_base_frame():
    rng, obstacles = np.random.default_rng(0), ObstacleMap(CRANE, Scene(), bounds=BOUNDS)
    for cloud in range(300):
        rays = rng.normal(size=(5, 3))
        obstacles.insert(
            SENSOR + rays / np.linalg.norm(rays, axis=1)[:, None] * rng.uniform(1, 8, (5, 1)), cloud / 10
        )
        assert cloud < 3 or obstacles.cell_count == 0


def test_a_scan_that_is_sent_once_is_taken_as_it_is_and_so_is_all_with_no_false_returns():
    once, trusting = (ObstacleMap(CRANE, Scene(), bounds=BOUNDS, false_returns=share) for share in (0.002, 0))
    once.insert(np.array([[5.0, 5.0, 5.0]]), 0.0, source="survey")
    for cloud in range(20):
        for obstacles in (once, trusting):
            obstacles.insert(np.array([[cloud / 2, 0.0, 0.0]]), 1 + cloud / 10, source="live")
    assert (once.cell_count, trusting.cell_count) == (1, 20)
    assert once.stamp == pytest.approx(2.9) and not once.faults()


@pytest.mark.parametrize("interlaced", [True, False])
@pytest.mark.parametrize(
    "ends", [((2, 10, 6.5), (9, 4, 6.0)), ((6, 8, -1), (6.5, 8, 7)), ((2, 7, 0), (7, 3, 0.5))]
)
def test_a_2_cm_wire_within_10_m_is_kept_in_the_rain_wherever_beams_hit_it(ends, interlaced):
    wire, hits = rod(*ends, 0.01), []
    rig, inspector = (
        Rig(ground_with(wire), rain=1e-3, interlaced=interlaced),
        Inspector(CRANE, Scene(capsules=(wire,))),
    )

    def note_hits(cloud):
        places = cloud.points + SENSOR
        hits.extend(places[inspector.distance(places) < 0.03])
        return cloud

    rig.edit = note_hits
    rig.look(3.0)
    assert len(hits) > 20
    hit_at_first = np.array(hits)
    # The latest returns may still be waiting for others.
    assert np.percentile(rig.distances(hit_at_first), 90) < 0.1
    for _ in range(2):
        rig.look(6.0, period=0.2)
        assert rig.distances(hit_at_first).max() < 0.1


@pytest.mark.parametrize("length", [0.0, 3.0])
def test_a_twig_or_a_wire_that_gives_one_return_now_and_then_is_kept(length):
    rig, rng = Rig(ground_with(), rain=3e-4), np.random.default_rng(0)
    middle, way = np.array([3.0, 7.0, 5.0]), np.array([length, 0.0, 0.0])
    for second in range(24):
        for _ in range(2):
            place = middle + rng.uniform(-0.5, 0.5) * way + rng.normal(0, 0.01, 3)
            rig.edit = lambda cloud, place=place: with_points(cloud, place[None])
            rig.look(SWEEP)
            rig.edit = lambda cloud: cloud
            rig.look(0.4, period=0.2)
        if second in (5, 14, 23):
            assert rig.distances(np.linspace(middle - way / 3, middle + way / 3, 9)).max() < 0.3


def test_a_new_obstacle_is_in_the_map_after_one_cloud():
    rig = Rig(ground_with(), rain=1e-3)
    rig.look(1.0)
    rig.machine.add_obstacle(rod((4, 6, -1), (4, 6, 0.5), 0.2))
    rig.look(SWEEP)
    assert rig.distances((4, 6, 0)).max() < 0.3


@pytest.mark.parametrize("interlaced", [True, False])
def test_mixed_returns_behind_the_cranes_edges_have_no_effect(interlaced):
    rng = np.random.default_rng(0)
    rig = Rig(ground_with(), log=Log(4.0, 0.3), mixed_returns=0.5, interlaced=interlaced)
    parts = [part for part in rig.machine.shapes().capsules if part.name in ("arm", "grapple", "log")]

    def add_mixed(cloud):
        """Against the sky too, and always along the same three beams."""
        places = []
        for part in parts:
            ray = 0.7 * part.a + 0.3 * part.b - SENSOR
            aside = np.cross(ray, part.b - part.a)
            ray += part.radius * aside / np.linalg.norm(aside)
            places.append(SENSOR + ray * (1 + rng.uniform(0.2, 1.0) / np.linalg.norm(ray)))
        return with_points(cloud, np.array(places))

    rig.edit = add_mixed
    rig.look(6.0)
    assert rig.air() > CLEAR_AIR


def test_the_unseen_back_of_a_post_is_not_free_but_its_front_is_not_grown():
    rig = Rig(ground_with(boxes=(Box(np.array([0.0, 3.0, 1.0]), np.array([0.15, 0.15, 2.2])),)))
    rig.look(2.0)
    behind, in_front = rig.distances([(0.0, 3.45, 2.5), (0.0, 2.55, 2.5)])
    assert 0.15 < behind <= 0.3 and 0.15 < in_front <= 0.3


def test_mixed_returns_leave_no_wall_behind_a_post():
    post = Box(np.array([2.0, 4.0, 0.0]), np.array([0.15, 0.15, 1.2]))
    rig = Rig(ground_with(boxes=(post,)), mapping={"thickness": 0.0})
    rig.look(10.0)
    behind = np.array([2.0, 4.0, 0.5]) + 0.8 * np.array([2.0, 3.2, 0.0]) / math.hypot(2.0, 3.2)
    assert rig.distances(behind) > 0.35


@pytest.mark.parametrize("range_", [0.0, 0.05])
def test_beams_without_a_range_are_no_points_beside_the_boom(range_):
    rig, rng = Rig(ground_with(), "side boom 2.0 0.8 0"), np.random.default_rng(0)

    def near_zero(cloud):
        empty = ~cloud.points.any(axis=1, keepdims=True)
        assert empty.mean() > 0.3
        return cloud._replace(points=cloud.points + empty * rng.normal(0, range_, cloud.points.shape))

    rig.edit = near_zero
    rig.look(1.0)
    assert rig.air() > CLEAR_AIR


def test_empty_beams_that_were_transformed_to_the_base_frame_are_no_points_either():
    rig = Rig(ground_with(), "side column 0 1.2 3.1", mixed_returns=0.0)

    def insert(lidar, cloud):
        times = rig.mapper.times(cloud)
        moved = cloud._replace(points=lidar.mount.pose.apply(cloud.points))
        rig.mapper.insert(moved, Placement(times, [Transform()] * len(times), None), None, rig.hang)

    rig.insert = insert
    rig.look(1.0)
    assert rig.air() > CLEAR_AIR and rig.map.cell_count > 1000


def test_a_small_cloud_after_a_wide_one_is_still_mapped():
    obstacles, angles = ObstacleMap(CRANE, Scene(), bounds=BOUNDS), np.linspace(-math.pi, math.pi, 2000)
    obstacles.insert(3 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), 0.0)
    assert obstacles.insert(np.linspace((5.0, 5.0, 0.0), (5.0, 5.0, 1.0), 30), 1.0) == 30


@pytest.mark.parametrize("swing", [True, False])
@pytest.mark.parametrize("offset", [-0.4, 0.25])
def test_a_log_whose_grip_offset_nobody_knows_is_no_obstacle(offset, swing):
    rig = Rig(ground_with(), log=Log(5.0, 0.4), grip_offset=offset, swing=swing)
    rig.look(1.0)
    assert rig.air() > CLEAR_AIR


def test_without_swing_readings_the_load_hangs_along_gravity():
    down = (0.0, math.sin(0.17), -math.cos(0.17))
    rig = Rig(Scene(-1.2, gravity=down), swing=False)
    rig.hang = rig.hang._replace(down=down)
    rig.look(1.0)
    assert rig.air() > CLEAR_AIR


def test_what_was_mapped_of_a_log_goes_when_it_is_gripped_off_its_middle():
    rig = Rig(ground_with(), log=Log(4.0, 0.3))
    held = next(part for part in rig.machine.shapes().capsules if part.name == "log")
    along = (held.b - held.a) / 4.0
    lying = np.linspace(held.a, held.b, 200) + 0.4 * along + [0, 0, 0.2]
    rig.map.insert(lying, 0.0, Transform(translation=SENSOR), "earlier")
    assert point_distance(rig.map.field().grid, *lying[-1]) < 0.05
    rig.look(0.5)
    assert rig.air() > CLEAR_AIR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lidar column 0 1", "expected FRAME LINK"),
        ("lidar column 0 1 nan", "expected FRAME LINK"),
        ("lidar arm 0 1 2", "base, column, boom"),
        ("lidar column 0 800 3100", "metres"),
        ("lidar column 0 1 2 0 0 90", "radians"),
        ("a column 0 1 2; /a boom 0 1 2", "frame of its own"),
    ],
)
def test_a_bad_mount_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_mounts(text)
