import numpy as np
import pytest
from drawn import draw_scene
from exact import Inspector, axes, to_segment
from scipy.ndimage import distance_transform_edt

from tscvpsto_ros import CraneError, DistanceField, ErrorCode, Log, scene_field
from tscvpsto_ros.crane.body import PARTS
from tscvpsto_ros.world.collision import CHECKS, SCENE, lever_bounds
from tscvpsto_ros.world.field import check_field_size, point_distance, segment_distance
from tscvpsto_ros.world.occupancy import distance_to
from tscvpsto_ros.world.scene import Scene


@pytest.fixture(scope="module")
def yard(crane):
    rng = np.random.default_rng(5)
    scene = draw_scene(rng)
    bush = rng.normal([3, 3, 3], 0.5, (200, 3))
    scene = Scene(scene.ground_z, scene.boxes, scene.capsules, np.vstack([scene.points, bush]))
    return Inspector(crane, scene), scene_field(scene, crane)


def test_point_distances_are_tight_lower_bounds(yard):
    inspector, field = yard
    points = np.random.default_rng(0).uniform([-9, -9, 0], [9, 9, 7], (20_000, 3))
    true, found = (
        inspector.distance(points),
        np.array([point_distance(field.grid, *point) for point in points]),
    )
    assert (found <= true + 1e-5).all()
    near = (true > 0.25) & (true < 0.7)
    assert near.sum() > 500
    # It is loosest on the ridge between two obstacles.
    assert (true - found)[near].max() < np.sqrt(3) / 2 * 0.1
    assert (true - found)[near].mean() < 0.007


def test_a_segment_misses_nothing_between_its_samples(yard):
    inspector, field = yard
    rng, gaps = np.random.default_rng(1), []
    for a in rng.uniform([-8, -8, 0.5], [8, 8, 7], (400, 3)):
        b = a + rng.normal(0, [2, 2, 0.3])
        true = inspector.distance(np.linspace(a, b, 1000)).min()
        found = segment_distance(field.grid, tuple(a), tuple(b), 0.7)
        assert found <= true + 1e-5
        if 0.25 < true < 0.7:
            gaps.append(true - found)
    assert len(gaps) > 30
    assert max(gaps) < 0.035


def test_no_clearance_shrinks_faster_than_its_lever_bound(crane):
    log, rng = Log(5.0, 0.3), np.random.default_rng(2)
    levers = lever_bounds(crane.body.carrying(log), crane.limits.position[1, 3])
    q = rng.uniform(*crane.limits.position, (3000, 5))
    for joint in range(5):
        before, after = (axes(crane, q + step * np.eye(5)[joint], log)[0] for step in (0, 1e-5))
        for (part, other), lever in zip(CHECKS, levers[:, joint], strict=True):
            for end in (0, 1):
                old, new = before[PARTS[part]][end], after[PARTS[part]][end]
                change = np.linalg.norm(new - old, axis=1)
                if other != SCENE:
                    change = to_segment(new, *after[PARTS[other]][:2]) - to_segment(
                        old, *before[PARTS[other]][:2]
                    )
                assert np.abs(change).max() / 1e-5 <= lever + 1e-4


def test_the_transform_agrees_with_scipy():
    marked = np.random.default_rng(3).random((30, 20, 25)) < 0.001
    expected = np.minimum(distance_transform_edt(~marked), 7) * 0.5
    assert distance_to(marked, 0.5, 3.0) == pytest.approx(expected, rel=1e-6)


def open_air():
    return np.full((60, 60, 60), 5.0, dtype=np.float32)


@pytest.mark.parametrize("unknown", [np.nan, np.inf, -1000.0])
def test_unknown_voxels_are_obstacles_unless_they_are_declared_free(unknown):
    values = open_air()
    values[30, 30, 30] = unknown
    blocked, free = (DistanceField((0, 0, 0), 0.1, values, True, rule).grid for rule in ("blocked", "free"))
    assert point_distance(blocked, 3.04, 3.04, 3.04) <= 0
    assert 0.4 < segment_distance(blocked, (1.0, 3.55, 3.0), (5.0, 3.55, 3.0), 1.0) <= 0.5
    assert point_distance(free, 3.0, 3.0, 3.0) > 2
    assert not np.isfinite(values[30, 30, 30]) or values[30, 30, 30] == unknown


def test_free_unknown_space_still_knows_of_the_obstacle_beside_it():
    values = np.broadcast_to(np.arange(60, dtype=np.float32) * 0.1, (60, 60, 60)).copy()
    values[:, :, 2:] = np.nan
    assert 0.35 < point_distance(DistanceField((0, 0, 0), 0.1, values, True, "free").grid, 3, 3, 0.5) <= 0.5


@pytest.mark.parametrize("value", [0.0, -np.inf])
def test_an_obstacle_written_into_free_voxels_is_not_stepped_over(value):
    values = open_air()
    values[30, 30, :] = value
    grid = DistanceField((0, 0, 0), 0.1, values, True, "free").grid
    assert segment_distance(grid, (0.33, 3.0, 3.0), (5.7, 3.0, 3.0), 0.3) <= 0.001


def test_space_outside_the_grid():
    blocked, free = (
        DistanceField((0, 0, 0), 0.1, open_air(), True, rule).grid for rule in ("blocked", "free")
    )
    assert point_distance(blocked, 0.2, 3, 3) == pytest.approx(0.2)
    assert point_distance(blocked, -1, 3, 3) < 0
    assert point_distance(free, -12, 3, 3) == pytest.approx(13, abs=0.01)


def test_a_clean_field_is_not_copied_and_a_voxel_map_counts_its_error():
    values = open_air()
    field = DistanceField((0, 0, 0), 0.2, values)
    assert np.shares_memory(field.grid.distances, values)
    assert field.error == pytest.approx(0.1 * np.sqrt(3))


@pytest.mark.parametrize(
    "make",
    [
        lambda: DistanceField((0, 0, np.nan), 0.1, open_air()),
        lambda: DistanceField((0, 0, 0), 0.0, open_air()),
        lambda: DistanceField((0, 0, 0), 0.1, np.zeros((4, 4))),
        lambda: DistanceField((0, 0, 0), 0.1, np.zeros((4, 4, 0))),
        lambda: DistanceField((0, 0, 0), 0.1, np.broadcast_to(1.0, (9000, 9000, 9000))),
        lambda: check_field_size(np.array([2**22] * 3, dtype=np.uint32)),
    ],
)
def test_an_impossible_field_is_refused(make):
    with pytest.raises(CraneError) as refusal:
        make()
    assert refusal.value.code == ErrorCode.INVALID_MAP
