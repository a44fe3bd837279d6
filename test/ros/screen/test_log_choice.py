"""From clicks to a log, its place and the moves between them, on maps whose logs are known."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from screen.rviz_user import CRANE, START
from tscvpsto_ros import CraneError, DistanceField, Log, Planner, scene_field
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.nodes.goal_tool.dry_run import planned_motions
from tscvpsto_ros.nodes.goal_tool.log_choice import LogChoice
from tscvpsto_ros.nodes.goal_tool.preview import stray
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Capsule

LOG, GROUND, BED = Log(3.0, 0.3), -1.2, 0.115
LONE = np.array([3.0, -3.0, GROUND + 0.15, 0.7])
PILE = [np.array([2.5, 3.6 + 0.31 * row, GROUND + 0.15, 0.0]) for row in range(4)]
ON_BED = np.array([-3.8, 0.35, BED])


def on_top(pose, along=0.0, aside=0.0):
    cos, sin = math.cos(pose[3]), math.sin(pose[3])
    return pose[:3] + (along * cos - aside * sin, along * sin + aside * cos, 0.2)


def yard(truck, poses, voxel_size=0.15):
    ends = [[on_top(pose, along) - (0, 0, 0.2) for along in (-1.5, 1.5)] for pose in poses]
    logs = tuple(Capsule(a, b, 0.15) for a, b in ends)
    return scene_field(dataclasses.replace(truck, capsules=logs), CRANE, voxel_size)


def scanned(pose):
    """As a mapper gives it: distances to the 0.1 m voxels that hold the ground or a sawn log."""
    origin = np.array([-0.03, -6.02, -1.44])
    x, y, z = origin[:, None, None, None] + 0.1 * np.indices((60, 60, 25)) - pose[:3, None, None, None]
    along, aside = (
        x * math.cos(pose[3]) + y * math.sin(pose[3]),
        y * math.cos(pose[3]) - x * math.sin(pose[3]),
    )
    is_hit = (np.abs(z + pose[2] - GROUND) <= 0.05) | (np.abs(along) < 1.55) & (np.hypot(aside, z) < 0.2)
    return DistanceField(origin, 0.1, 0.1 * distance_transform_edt(~is_hit), unknown_space="free")


@pytest.fixture(scope="module")
def field(truck):
    return yard(truck, [LONE, *PILE])


@pytest.fixture
def chosen(field):
    choice = LogChoice(LOG)
    choice.click(field, on_top(LONE))
    return choice


def assert_same_log(found, pose):
    assert math.dist(found[:2], pose[:2]) < 0.1 and abs(found[2] - pose[2]) < 0.07
    assert abs(math.remainder(found[3] - pose[3], math.pi)) < math.radians(2)


@pytest.mark.parametrize("kind", ["exact", "scanned"])
def test_a_click_anywhere_on_a_lone_log_finds_its_middle_and_heading(truck, kind):
    rng, ground = np.random.default_rng(0), dataclasses.replace(truck, boxes=())
    for heading in (0.0, 0.7, math.pi / 2, 2.6):
        pose = np.append(LONE[:3] + (*rng.uniform(0, 0.15, 2), 0), heading)
        field = yard(ground, [pose]) if kind == "exact" else scanned(pose)
        for along, aside in rng.uniform(-1, 1, (5, 2)) * (1.45, 0.25):
            choice = LogChoice(LOG)
            choice.click(field, on_top(pose, along, aside))
            assert_same_log(choice.source, pose)
            assert choice.place is None


@pytest.mark.parametrize(
    ("point", "log", "words"),
    [
        ((5.0, 0.0, GROUND), LOG, "only a flat surface"),
        (ON_BED, LOG, "only a flat surface"),
        ((-4.0, 1.55, BED), LOG, "no single log"),
        ((90.0, 0.0, 0.0), LOG, "no surface"),
        (on_top(LONE), Log(2.0, 0.3), r"about 3\.\d m long, and not 2 m"),
        (on_top(LONE), Log(4.5, 0.3), "and not 4.5 m"),
    ],
)
def test_a_click_on_anything_else_is_refused_with_the_cause(field, point, log, words):
    choice = LogChoice(log)
    with pytest.raises(CraneError, match=words):
        choice.click(field, np.array(point))
    assert not choice.has_log


def test_a_log_in_a_pile_takes_a_click_on_each_end(field):
    choice = LogChoice(LOG)
    for point, words in [(on_top(PILE[3], 0.3), "no single log"), (on_top(PILE[1], 1.4), "1.3 m apart")]:
        with pytest.raises(CraneError, match=f"{words}.*click its other end"):
            choice.click(field, point)
    choice.click(field, on_top(PILE[1], -1.45))
    assert_same_log(choice.source, PILE[1])


def test_two_clicks_with_no_log_between_them_are_no_log(field):
    for points in ([(5.0, 0.0, GROUND), (2.0, 0.0, GROUND)], [on_top(PILE[0], 1.4), (3.9, 0.6, GROUND)]):
        choice = LogChoice(LOG)
        for point in points:
            with pytest.raises(CraneError):
                choice.click(field, np.array(point))
    choice = LogChoice(Log(5.7, 0.3))
    with pytest.raises(CraneError, match="other end"):
        choice.click(field, on_top(LONE, 1.4))
    with pytest.raises(CraneError, match="between those ends"):
        choice.click(field, on_top(PILE[0], 1.4))


def test_each_further_click_moves_the_place_and_none_climbs(field, chosen):
    for point, floor in [((4.5, 0.0, GROUND), GROUND), (ON_BED, BED), (ON_BED + (0, 0.4, 2.5), BED)]:
        chosen.click(field, np.array(point))
        np.testing.assert_allclose(chosen.place, [*point[:2], floor + 0.15 + 0.04, 0.0], atol=0.015)
    assert_same_log(chosen.source, LONE)


def test_a_log_that_is_laid_across_others_rests_on_them(field, chosen):
    chosen.move_place(field, np.array([2.5, 4.1, GROUND, math.pi / 2]))
    assert chosen.place[2] == pytest.approx(GROUND + 0.3 + 0.15 + 0.04, abs=0.04)


@pytest.mark.parametrize(
    ("pose", "words"),
    [
        ((-2.574, 0.35, BED, math.pi / 2), "in the log's way"),
        ((-4.0, 1.5, BED, math.pi / 2), "would tip"),
        (LONE, "where the log lies now"),
    ],
)
def test_a_bad_place_takes_the_last_one_back_and_can_be_corrected(field, chosen, pose, words):
    chosen.click(field, ON_BED)
    with pytest.raises(CraneError, match=words):
        chosen.move_place(field, np.array(pose))
    assert chosen.place is None
    chosen.move_place(field, np.append(ON_BED, 0.1))
    chosen.click(field, ON_BED + (0.2, 0, 0))
    np.testing.assert_allclose(chosen.place[[0, 3]], [-3.6, 0.1])


def test_a_log_that_has_gone_or_a_place_that_has_filled_is_noticed(truck, field, chosen):
    chosen.click(field, ON_BED)
    chosen.check(field)
    with pytest.raises(CraneError, match="no longer shows the log"):
        chosen.check(empty_field())
    with pytest.raises(CraneError, match="changed at the log's place"):
        chosen.check(yard(truck, [LONE, np.array([*ON_BED[:2], BED + 0.15, 0.0])]))


def dry_run(field, source, place, start=START, is_held=False):
    job = Job(np.array(source), np.array(place), LOG)
    return planned_motions(
        Planner(CRANE), field, np.array(start), job, is_held, seed=0, timeout=600, cancel=lambda: False
    )


def test_the_preview_fetches_the_log_and_then_carries_it(field, chosen):
    chosen.click(field, ON_BED)
    fetch, carry = dry_run(field, chosen.source, chosen.place)
    assert (fetch.log, carry.log) == (None, LOG)
    joints = [fetch.trajectory.positions[-1], *carry.trajectory.positions[[0, -1]]]
    for tip, pose in zip(tip_pose(CRANE.geometry, np.array(joints)), [LONE, LONE, chosen.place], strict=True):
        assert_same_log(tip - (0, 0, CRANE.body.log_drop, 0), pose)
    assert stray(CRANE, carry.trajectory, [fetch, carry]) == 0 and stray(CRANE, carry.trajectory, [fetch]) > 3
    # Stopped with the jaws on the log, it has only the second move left.
    (rest,) = dry_run(field, chosen.place, chosen.place, joints[0], is_held=True)
    assert rest.log == LOG and stray(CRANE, rest.trajectory, [carry]) < 0.1


def test_a_refused_preview_says_which_place_cannot_be_reached(field):
    far = (9.0, 0.0, GROUND + 0.15, 0.0)
    for source, place, words in [(far, LONE, "source"), (LONE, far, "destination")]:
        with pytest.raises(CraneError, match=f"its {words}: .*out of reach"):
            dry_run(field, source, place)
