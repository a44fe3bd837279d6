import dataclasses

import numpy as np
import pytest
from exact import Inspector
from scipy.spatial import cKDTree

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.world.field import point_distance
from tscvpsto_ros.world.mapping.distances import RANGE, cell_distances
from tscvpsto_ros.world.mapping.joint_history import JointHistory
from tscvpsto_ros.world.mapping.obstacle_map import MISSES_TO_FORGET, ObstacleMap
from tscvpsto_ros.world.mapping.own_body import body_capsules, inside_capsules, swept_capsules
from tscvpsto_ros.world.scene import Box, Capsule, Scene
from tscvpsto_ros.world.transform import Transform

CRANE = load_crane()
BOUNDS = np.array([[-1.0, -3.0, -2.0], [9.0, 3.0, 5.0]])
SENSOR = Transform(translation=np.array([0.0, 0.0, 1.0]))
SPOT = (4.0, 0.0, 1.0)


def new_map(scene=None, **options):
    return ObstacleMap(CRANE, scene or Scene(), **{"bounds": BOUNDS, **options})


def distance(obstacles, place=SPOT):
    return point_distance(obstacles.field().grid, *place)


def wall(x):
    """What the sensor's one fan of rays returns from a wall at `x`."""
    slopes = np.linspace(-0.1, 0.1, 21)
    rays = np.stack(np.broadcast_arrays(1.0, slopes[:, None], slopes), axis=-1).reshape(-1, 3)
    return SENSOR.translation + x * rays


def feed(obstacles, points, times, sensor=SENSOR, **options):
    for time in times:
        obstacles.insert(points, float(time), sensor, **options)


@pytest.mark.parametrize(("voxel_size", "count"), [(0.1, 0), (0.1, 3), (0.1, 400), (0.5, 5), (0.02, 2)])
def test_the_transform_agrees_with_a_nearest_neighbour_search(voxel_size, count):
    rng, shape = np.random.default_rng(count), np.array([50, 37, 61])
    corners = [[0, 0, 0], 2 * shape - 2][:count]
    cells = np.unique(np.vstack([rng.integers(0, 2 * shape - 1, (count, 3)), *corners]), axis=0)
    found = cell_distances(cells, np.full(shape, 1.5, np.float32), voxel_size)
    truth = cKDTree(cells * voxel_size / 2).query(voxel_size * np.moveaxis(np.indices(shape), 0, -1))[0]
    expected = np.minimum(np.minimum(truth, RANGE) - 3**0.5 / 4 * voxel_size, 1.5)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_distances_to_points_are_never_overstated_and_lose_about_a_voxel_at_most():
    rng = np.random.default_rng(0)
    points, places = rng.uniform(*BOUNDS, (300, 3)), rng.uniform(BOUNDS[0] + 1, BOUNDS[1] - 1, (3000, 3))
    obstacles = new_map()
    assert obstacles.insert(points, 0.0) == len(points)
    field = obstacles.field()
    truth = cKDTree(points).query(places)[0]
    loss = truth - np.array([point_distance(field.grid, *place) - field.error for place in places])
    assert loss.min() >= 0
    assert loss[(truth > 0.25) & (truth < 1)].max() < 0.12


def test_fixed_shapes_are_not_inflated_and_never_forgotten():
    obstacles = new_map(Scene(-1.0, (Box(np.array([4.0, 0, 1]), np.full(3, 0.5)),)))
    feed(obstacles, wall(8.0), range(30))
    assert distance(obstacles, (3.2, 0, 1)) == pytest.approx(0.3, abs=1e-3)
    assert distance(obstacles, (1.0, 0, -0.6)) == pytest.approx(0.4, abs=1e-3)
    assert distance(obstacles) < 0


def test_points_that_are_not_finite_or_far_away_change_nothing():
    clean, dirty = new_map(), new_map()
    junk = np.array(
        [[np.nan] * 3, [4, np.inf, 0], [-np.inf, np.inf, 0], [3e38, 0, 0], [1e300] * 3, [0, 0, 50]]
    )
    for x in (4.0, 8.0):
        clean.insert(wall(x), 0.0, SENSOR)
        dirty.insert(np.vstack([junk, wall(x)]), 0.0, SENSOR)
    np.testing.assert_array_equal(clean.field().grid.distances, dirty.field().grid.distances)


def test_an_obstacle_goes_once_rays_have_passed_through_it():
    obstacles = new_map(forget_after=0.0)
    feed(obstacles, wall(4.0), [0])
    feed(obstacles, wall(8.0), range(MISSES_TO_FORGET - 1))
    assert distance(obstacles) <= 0
    feed(obstacles, wall(8.0), [9])
    assert distance(obstacles) > 1.5


def test_a_wire_that_is_hit_now_and_then_stays():
    obstacles = new_map()
    for cloud in range(40):
        feed(obstacles, np.array([SPOT]) if cloud % 4 == 0 else wall(8.0), [0.1 * cloud])
        assert cloud < 8 or obstacles.cell_count == 1 + len(wall(8.0))


def test_rays_that_pass_beside_a_wire_do_not_erase_it():
    obstacles = new_map(forget_after=0.0)
    feed(obstacles, np.array([SPOT]), [-3, -2, -1])
    feed(obstacles, np.array([[8.0, 0.08, 1.0]]), range(30))
    assert distance(obstacles) <= 0


@pytest.mark.parametrize("case", ["hidden", "out of view", "other sensor", "blind", "beside the crane"])
def test_what_cannot_be_seen_is_remembered(case):
    obstacles, elsewhere = new_map(), np.array([[1.0, 2.5, 1.0]])
    feed(obstacles, wall(4.0), [0])
    grapple = [Capsule(np.array(SPOT), np.array(SPOT), 0.3)]
    points, options = {
        "hidden": (wall(2.0), {}),
        "out of view": (elsewhere, {"sensor": Transform(translation=np.array([0.0, 1.0, 1.0]))}),
        "other sensor": (elsewhere, {"source": "rear"}),
        "blind": (np.full((5, 3), np.nan), {}),
        "beside the crane": (elsewhere, {"own_body": grapple}),
    }[case]
    feed(obstacles, points, range(30), **options)
    assert distance(obstacles) <= 0


@pytest.mark.parametrize("sensor", [SENSOR, None])
def test_an_obstacle_against_the_sky_goes_after_a_time_but_not_after_a_pause(sensor):
    obstacles, elsewhere = new_map(forget_after=5.0), np.array([[1.0, 2.5, 1.0]])
    feed(obstacles, wall(4.0), [0], sensor)
    feed(obstacles, elsewhere, [100, 101, 3, 4, 5], sensor)
    assert distance(obstacles) <= 0
    feed(obstacles, elsewhere, [6, 7], sensor)
    assert distance(obstacles) > 1.5


def test_the_crane_and_its_log_are_no_obstacles_but_a_post_beside_them_is():
    rng, positions, log = np.random.default_rng(0), np.array([0.1, 0.5, 1.5, 1.0, 1.0]), Log(4.0, 0.3)
    parts = {part.name: part for part in body_capsules(CRANE, positions, log)}
    skin = []
    for part in parts.values():
        outward = rng.normal(size=(500, 3))
        outward *= (part.radius + 0.03) / np.linalg.norm(outward, axis=1, keepdims=True)
        skin.append(part.a + rng.random((500, 1)) * (part.b - part.a) + outward)
    post = parts["log"].b - [0, 0, 0.4]
    obstacles = new_map()
    obstacles.insert(np.vstack([*skin, post]), 0.0, own_body=body_capsules(CRANE, positions, log, 0.1))
    assert obstacles.cell_count == 1
    assert distance(obstacles, post) <= 0
    obstacles.erase(Capsule(post, post, 0.1))
    assert obstacles.cell_count == 0


def test_the_default_map_covers_a_long_log_at_full_reach():
    field = ObstacleMap(CRANE, Scene(), voxel_size=0.5).field()
    assert point_distance(field.grid, 0.0, -13.8, 2.0) > 0.3


@pytest.mark.parametrize("bounds", [BOUNDS[::-1], BOUNDS * 100, BOUNDS * np.nan])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(InputError, match=r"bounds|limit"):
        new_map(bounds=bounds)


def test_a_grapple_that_moves_during_a_sweep_is_covered_all_along_its_way():
    history, rest = JointHistory(5), [0.5, 2.0, 3.0, 0.0]
    history.add(50.0, np.full(5, 9.0))  # before the clock jumps back
    for time in np.arange(0.0, 1.0, 0.02):
        history.add(time, np.array([0.8 * time, *[np.nan] * 4]))
        history.add(time + 0.01, np.array([np.nan, *rest]))
    assert history.reaches(0.9) and not history.reaches(1.1)
    assert np.isnan(history.at(np.array([5.0]))).all()
    body = swept_capsules(CRANE, history.at(np.linspace(0.4, 0.6, 9)), None, 0.15)
    parts = [
        part for time in (0.4, 0.463, 0.6) for part in body_capsules(CRANE, np.r_[0.8 * time, rest], None)
    ]
    assert inside_capsules(np.array([part.b - [0, 0, part.radius] for part in parts]), body).all()


def test_a_gap_in_the_joint_states_is_bridged_only_for_a_joint_at_rest():
    history = JointHistory(2)
    history.add(0.0, np.array([1.0, 1.0]))
    history.add(0.8, np.array([1.0, 1.3]))
    np.testing.assert_array_equal(history.at(np.array([0.4])), [[1.0, np.nan]])


def test_the_map_of_the_real_scans_solves_forest_moves(shared):
    scene, cases = load_cases(shared / "cases" / "forest.json")
    obstacles = ObstacleMap(CRANE, dataclasses.replace(scene, points=np.empty((0, 3))))
    obstacles.insert(scene.points, 0.0)
    field, planner, inspector = obstacles.field(), Planner(CRANE), Inspector(CRANE, scene)
    for case in cases[::20]:
        plan = planner.plan(case.start, case.goal, field, case.log, timeout=600.0)
        assert not inspector(plan.trajectory, case.start, case.goal, case.log).faults


def test_a_sensor_that_dies_as_the_clock_is_set_back_is_missed_at_once():
    obstacles = new_map()
    for time in np.arange(1000.0, 1001.0, 0.1):
        for source in ("left", "right"):
            feed(obstacles, wall(4.0), [time], source=source)
    feed(obstacles, wall(4.0), np.arange(881.0, 884.05, 0.1), source="left")
    assert obstacles.faults() == ["the sensor in frame 'right' has sent no cloud for 3 s"]
    assert obstacles.stamp == pytest.approx(881.0)
    feed(obstacles, wall(4.0), [884.0], source="right")
    assert not obstacles.faults() and obstacles.stamp == pytest.approx(884.0)
