"""Planned swings and trajectories that take over at speed, in lockstep."""

import math

import numpy as np
import pytest
from closed_loop_rig import END, LOG, START, assert_within_limits, ready

from tscvpsto_ros import ErrorCode, Planner
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.underway import join_time
from tscvpsto_ros.world.field import empty_field

ELSEWHERE = np.array([0.9, 1.0, 1.6, 0.6, -1.0])


@pytest.fixture(scope="module")
def plans(crane):
    planner, (goal, other) = Planner(crane), tip_pose(crane.geometry, np.array([END, ELSEWHERE]))
    first = planner.plan(START, goal, empty_field(), LOG, timeout=600)
    join = join_time(first, 1.5)
    return first, planner.joining(first, join).plan(START, other, empty_field(), LOG, timeout=600), join


def under_way(crane, first, seconds):
    loop = ready(crane)
    loop.tracker.follow("first", first.trajectory)
    for _ in range(round(seconds / 0.05)):
        loop.step()
    return loop


def test_a_new_trajectory_takes_over_at_speed_and_the_load_swings_as_planned(crane, plans):
    first, second, join = plans
    loop = under_way(crane, first, 1.2)
    loop.tracker.follow("second", second.trajectory)
    run = loop.finish()
    assert (loop.done["first"].code, loop.done["second"].code) == (ErrorCode.PREEMPTED, ErrorCode.OK)
    assert run.settling_time(crane, ELSEWHERE) < join + second.trajectory.duration + 1.5
    assert np.array(run.velocities)[20:70, 0].min() > 0.1 and max(run.sway) < math.radians(20)
    assert_within_limits(crane, run)


@pytest.mark.parametrize(("seconds", "words"), [(3.5, "too late"), (0.0, "no move is under way")])
def test_one_that_cannot_be_joined_is_refused_and_the_crane_comes_to_rest(crane, plans, seconds, words):
    first, second, _ = plans
    loop = under_way(crane, first, seconds)
    loop.tracker.follow("second", second.trajectory)
    run = loop.finish()
    assert loop.done["second"].code == ErrorCode.INVALID_TRAJECTORY and words in loop.done["second"].message
    assert loop.done["first"].code == ErrorCode.PREEMPTED and not np.any(run.commands[-10:])


def test_a_planned_move_goes_from_its_lift_into_its_descent_without_a_stop(crane):
    plan = Planner(crane).plan(
        START, tip_pose(crane.geometry, END), empty_field(), LOG, retreat=0.7, approach=0.7
    )
    loop = ready(crane)
    loop.tracker.follow("move", plan.trajectory, plan.retreat_end, plan.approach_start)
    run = loop.finish()
    assert run.code == ErrorCode.OK
    assert next(time for time, phase in run.phases if phase == "settling") < plan.trajectory.duration + 0.5
    speeds = np.linalg.norm(np.diff(tip_pose(crane.geometry, np.array(run.positions))[:, :3], axis=0), axis=1)
    assert speeds[15 : round((plan.trajectory.duration - 0.3) / 0.05)].min() / 0.05 > 0.15
