"""What a lift or a descent may touch, and the room that open jaws need."""

import numpy as np
import pytest

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.publish import within_range
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.scene import Box, Capsule, Scene

START, LOG, GROUND = np.array([0.0, 0.9, 1.6, 1.0, 0.0]), Log(3.6, 0.3), -1.2
LYING = np.array([5.0, 2.0, GROUND + 0.15])  # along x


def plan(crane, things, log=LOG, open_jaws=False, **lengths):
    boxes, capsules = ([each for each in things if isinstance(each, kind)] for kind in (Box, Capsule))
    field, planner = (
        scene_field(Scene(GROUND, tuple(boxes), tuple(capsules)), crane, 0.15),
        Planner(crane, "fastest"),
    )
    goal = [*LYING + [0, 0, crane.body.log_drop], 0.0]
    return (planner.with_open_jaws() if open_jaws else planner).plan(
        START, goal, field, log, timeout=600, **lengths
    )


def across(along, height, radius):
    return Capsule(LYING + [along, -1, height], LYING + [along, 1, height], radius)


@pytest.mark.parametrize("along", [-1.5, 1.5])
@pytest.mark.parametrize(("height", "radius", "words"), [(0.02, 0.17, "one end"), (0.6, 0.05, "would meet")])
def test_a_log_does_not_come_down_on_or_through_a_thing_under_its_end(crane, along, height, radius, words):
    with pytest.raises(CraneError, match=words) as refusal:
        plan(crane, [across(along, height, radius)], approach=1.2)
    assert refusal.value.code is ErrorCode.GOAL_IN_COLLISION


def test_a_log_comes_down_on_two_bearers(crane):
    assert plan(crane, [across(along, -0.05, 0.1) for along in (-1.2, 1.2)], approach=1.0).approach_start > 0


def test_a_log_slides_down_along_stakes_slowly(crane):
    stakes = [Box(LYING + [along, 0.28, 0.85], np.array([0.1, 0.1, 1.0])) for along in (-1.4, 1.4)]
    goal = [*LYING + [0, 0, crane.body.log_drop], 0.0]
    field = scene_field(Scene(GROUND, tuple(stakes)), crane, 0.15)
    motion = Planner(crane).plan(START, goal, field, LOG, timeout=600, approach=2.6).trajectory
    times = np.linspace(0.0, motion.duration, 800)
    tips = tip_pose(crane.geometry, motion.sample(times)[0])
    is_beside = (tips[1:, 2] - goal[2] < 1.8) & (np.hypot(*(tips[1:, :2] - goal[:2]).T) < 0.1)
    assert is_beside.sum() > 100 and (np.abs(np.diff(tips[:, 2]) / np.diff(times)))[is_beside].max() < 0.52


def test_open_jaws_are_kept_clear_of_what_closed_ones_pass(crane):
    post = Capsule(LYING + [0, 0.75, 0], LYING + [0, 0.75, 1.6], 0.05)
    assert plan(crane, [post], None, approach=0.8).clearance > 0.1
    with pytest.raises(CraneError, match="grapple") as refusal:
        plan(crane, [post], None, open_jaws=True, approach=0.8)
    assert refusal.value.code is ErrorCode.GOAL_IN_COLLISION


def test_open_jaws_leave_a_stake_on_a_slant_where_they_cannot_go_straight_up(crane):
    start = tip_pose(crane.geometry, START)
    stake = Box(start[:3] + (0.4, 0.75, -1.0), np.array([0.1, 0.1, 1.0]))
    field, planner = scene_field(Scene(boxes=(stake,)), crane, 0.1), Planner(crane).with_open_jaws()
    with pytest.raises(CraneError, match="on the retreat"):
        planner.plan(START, start + (0.0, 0.0, 1.2, 0.0), field, retreat=1.2)
    found = planner.plan(START, start + (-0.36, 0.0, 1.2, 0.0), field, retreat=1.2)
    x, y, z, _ = (tip_pose(crane.geometry, found.trajectory.positions) - start).T
    assert found.retreat_end == found.trajectory.duration and np.abs([x + 0.3 * z, y]).max() < 0.01


def test_a_log_is_set_down_with_room_for_the_boom_to_spring_up(crane, truck_field):
    found = Planner(crane).plan(
        [1.6, 0.9, 1.6, 0.8, 0.0], [-3.6, 0.35, 1.7, 0.0], truck_field, LOG, approach=0.7
    )
    assert (crane.limits.position[1] - found.trajectory.positions[-1])[1] > 0.03


def test_a_lift_from_just_past_an_end_stop_still_starts_and_ends_at_rest(crane):
    past = crane.limits.position[1] + 0.002
    motion = Trajectory([0.0, 1.0, 2.0], [past, past - 0.5, past], np.zeros((3, 5)))
    assert not within_range(crane.limits.position, motion).velocities.any()
