"""Plans whose swing is planned too, against MuJoCo's pendulum and exact geometry."""

import dataclasses
import json
import math

import numpy as np
import pytest
from exact import Inspector, axes
from true_swing import true_swing

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, Trajectory, scene_field
from tscvpsto_ros.crane.hang import Hang, swing_of
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.model.pendulum import pendulum_of
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.planning.checks.plumb import plumb_fault
from tscvpsto_ros.planning.contact import vertical_leg
from tscvpsto_ros.planning.legs import Kind, Leg
from tscvpsto_ros.planning.methods import steady
from tscvpsto_ros.planning.problem import pose_problem
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.sqp.course import Course, Stretch
from tscvpsto_ros.planning.sqp.iteration import Task, linearised
from tscvpsto_ros.planning.sqp.solve import solutions
from tscvpsto_ros.planning.sqp.swing_rows import swing_slopes
from tscvpsto_ros.planning.underway import join_time
from tscvpsto_ros.qp.solver import SolverError
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Capsule, Scene

START, END = np.array([-1.2, 0.7, 1.9, 1.5, 0.0]), np.array([1.0, 0.8, 2.0, 2.0, 1.0])
LOG = Log(4.0, 0.3)


def assert_steady(crane, scene, plan, start, goal, log, most=15.0):
    inspector = Inspector(crane, scene)
    assert inspector(plan.trajectory, start, goal, log).faults == []
    q, swing = true_swing(crane, plan.trajectory, log)
    sway = np.degrees(np.hypot(*swing_of(np.hstack([q, swing])).T))
    assert sway.max() < most + 0.5 and sway[-500:].max() < 1.5
    assert min(inspector.clearances(q[::5], log, 0.1, swing[::5]).values()) > 0.04
    return sway.max()


def test_the_swings_slopes_are_its_finite_differences(crane):
    guess = Planner(crane, "fastest").plan(START, tip_pose(crane.geometry, END), empty_field()).trajectory
    halves = [Stretch(share * guess.duration, 6, np.zeros(4)) for share in (0.4, 0.6)]
    course, pendulum, first = Course(guess, halves, 5), pendulum_of(crane, LOG), np.array([0.1, 0, 0, 0.2])
    change = 1e-6 * np.random.default_rng(0).normal(size=course.size)
    before = swing_slopes(pendulum, course, first)
    course.change(change)
    moved = swing_slopes(pendulum, course, first).path.swing - before.path.swing
    assert np.abs(before.slopes @ change - moved).max() < 0.05 * np.abs(moved).max()


def test_open_moves_keep_the_bound_end_at_rest_and_cost_little(crane):
    cases, ratios = json.loads(config_path("cases/open.json").read_text())["cases"][:4], []
    for case, log in zip(cases, (None, Log(3.0, 0.3)) * 2, strict=True):
        start, goal = np.array(case["start"]), np.array(case["goal"])
        plan = Planner(crane).plan(start, goal, empty_field(), log, timeout=600)
        assert_steady(crane, Scene(), plan, start, goal, log)
        ratios.append(plan.trajectory.duration / case["optimum_s"])
    assert 1.0 < np.mean(ratios) < 1.25


def test_the_swung_log_clears_the_truck(crane, truck, truck_field):
    for case in [case for case in load_cases(config_path("cases/truck.json"))[1] if case.log][:4]:
        plan = Planner(crane).plan(case.start, case.goal, truck_field, case.log, timeout=600)
        assert_steady(crane, truck, plan, case.start, case.goal, case.log)


def test_a_tighter_bound_is_kept_and_takes_longer(crane):
    goal = tip_pose(crane.geometry, END)
    tight, loose = (
        Planner(crane, max_sway=sway).plan(START, goal, empty_field(), LOG) for sway in (0.08, 0.4)
    )
    assert_steady(crane, Scene(), tight, START, goal, LOG, math.degrees(0.08))
    assert tight.trajectory.duration > 1.1 * loose.trajectory.duration


@pytest.mark.parametrize("sway", [0.0, 15.0, math.nan])
def test_a_bound_that_is_no_angle_in_radians_is_refused(crane, sway):
    with pytest.raises(CraneError, match="sway must be from"):
        Planner(crane, max_sway=sway)


def test_where_the_gradient_stage_finds_nothing_the_path_is_driven_slowly(crane, monkeypatch):
    monkeypatch.setattr(steady, "solutions", lambda *_: iter(()))
    goal = tip_pose(crane.geometry, END)
    assert_steady(crane, Scene(), Planner(crane).plan(START, goal, empty_field(), LOG), START, goal, LOG)


def test_lift_carry_and_descent_blend_and_are_slow_at_the_touch(crane, truck, truck_field):
    planner, on_ground, on_bed = Planner(crane), [5.0, -3.0, 0.35, 0.0], [-4.0, 0.35, 1.67, 0.0]
    there = planner.plan(START, on_ground, truck_field, approach=0.9, timeout=600).trajectory.positions[-1]
    plan = planner.plan(there, on_bed, truck_field, Log(3.0, 0.3), retreat=0.9, approach=0.9, timeout=600)
    trajectory = plan.trajectory
    for begin, end, slow in ((plan.retreat_end, 0.0, 0.14), (plan.approach_start, trajectory.duration, 0.33)):
        times = np.linspace(begin, end, 400)
        tips = axes(crane, trajectory.sample(times)[0])[1]
        speeds, heights = np.abs(np.diff(tips[:, 2]) / np.diff(times)), tips[1:, 2] - tips[-1, 2]
        assert np.ptp(tips[:, :2], axis=0).max() < 1e-3
        assert tips[0, 2] - tips[-1, 2] == pytest.approx(0.9, abs=2e-4)
        assert speeds[heights < slow].max() < 0.47 and 0.2 < speeds[0] <= speeds.max() < 1.25


@pytest.mark.parametrize(
    ("bend", "factor", "words"), [(0, 1.1, ""), (0.001, 1.1, "straight"), (0, 0.8, "fast")]
)
def test_a_descent_that_is_bent_or_hurried_fails_the_check(crane, bend, factor, words):
    problem = pose_problem(crane, empty_field(), None, 0.1, START, contact=True)
    descent = stretched(vertical_leg(problem, -0.9), factor)
    descent.positions[10:20, 0] += bend
    fault = plumb_fault(Leg(Kind.DESCENT, problem, descent))
    assert words in fault.cause if words else fault is None


def test_a_plan_from_motion_starts_as_the_running_one_goes_and_avoids_what_is_new(crane):
    planner, goal = Planner(crane), tip_pose(crane.geometry, END)
    running = planner.plan(START, goal, empty_field(), LOG)
    ball = axes(crane, running.trajectory.sample(0.6 * running.trajectory.duration)[0])[1][0] - (0, 0, 1.2)
    scene = dataclasses.replace(Scene(), capsules=(Capsule(ball, ball, 0.3),))
    join = join_time(running, 0.7)
    plan = planner.joining(running, join).plan(START, goal, scene_field(scene, crane, 0.2), LOG, timeout=600)
    position, velocity, _ = running.trajectory.sample(join)
    assert plan.trajectory.positions[0] == pytest.approx(position, abs=1e-9)
    assert plan.trajectory.velocities[0] == pytest.approx(velocity, rel=0.01) and abs(velocity[0]) > 0.1
    assert min(Inspector(crane, scene).clearances(plan.trajectory.positions, LOG).values()) >= 0.1
    assert join + plan.trajectory.duration < 1.3 * running.trajectory.duration
    wall = Scene(capsules=(Capsule(*[axes(crane, position)[1][0] - (0, 0, 1.0)] * 2, 1.0),))
    with pytest.raises(CraneError) as refusal:
        planner.joining(running, join).plan(START, goal, scene_field(wall, crane, 0.2), LOG)
    assert refusal.value.code == ErrorCode.START_IN_COLLISION


def test_the_end_posture_suits_the_next_move(crane):
    planner, goal = Planner(crane), np.array([7.7, -0.3, 2.7, 0.0])

    def boom(onward):
        return planner.bound_for(onward).plan(START, goal, empty_field()).trajectory.positions[-1, 1]

    # Only a low boom reaches far out near the ground, and only a raised one high up.
    assert boom(np.array([10.0, 0.0, 1.0])) + 0.02 < boom(np.array([5.0, 0.0, 9.0]))


def test_a_guess_whose_swing_runs_away_ends_the_gradient_stage_instead_of_hanging_it(crane):
    problem = pose_problem(crane, empty_field(), LOG, 0.1, START, False, Hang())
    task = Task(problem, pendulum_of(crane, LOG), 0.26, np.zeros(4))
    guess = Trajectory(np.array([0.0, 0.1]), np.array([START, END]), np.zeros((2, 5)))
    course = Course(guess, [Stretch(0.1, 10, tip_pose(crane.geometry, END))], 3)
    with pytest.raises(SolverError, match="run away"):
        linearised(task, course, True, 0.0)
    assert list(solutions(task, course, 1.0, Budget(10.0, None))) == []
