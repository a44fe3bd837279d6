"""Moves that go well."""

import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from closed_loop_rig import LOG, START, assert_within_limits, idle, ready, straight

from tscvpsto_ros import ErrorCode, Log, Planner, load_crane, scene_field
from tscvpsto_ros.control.mpc.easing import eased
from tscvpsto_ros.control.mpc.reference import sampled
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.lockstep import execute
from tscvpsto_ros.sim.machine import LooseLog
from tscvpsto_ros.sim.oil import Oil
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Scene


# In 7, a long log that swings out would catch on the wrong side of the trunk.
# In 95, the arm rides on its limit while the load pulls it outward.
@pytest.mark.parametrize("index", [0, 7, 95])
def test_planned_moves_arrive_without_contact(crane, truck, truck_field, index):
    case = load_cases(config_path("cases/truck.json"))[1][index]
    trajectory = (
        Planner(crane).plan(case.start, case.goal, truck_field, case.log, timeout=math.inf).trajectory
    )
    run = execute(crane, truck, truck_field, trajectory, case.log)
    assert run.code == ErrorCode.OK
    assert run.settling_time(crane, trajectory.positions[-1]) <= run.finished < trajectory.duration + 12.0
    assert_within_limits(crane, run)


# The slew ends these by creeping through its play, within a few counts of its encoder.
@pytest.mark.parametrize("index", [71, 85])
def test_a_slew_that_creeps_is_neither_stuck_nor_drifting(crane, truck, truck_field, index):
    case = load_cases(config_path("cases/truck.json"))[1][index]
    plan = Planner(crane).plan(case.start, case.goal, truck_field, case.log, timeout=math.inf)
    # The last bit decides how it creeps, and a rare way is still blamed. So two of three must pass.
    is_blamed = []
    while max(is_blamed.count(True), is_blamed.count(False)) < 2:
        move = dataclasses.replace(
            plan.trajectory, positions=plan.trajectory.positions + 1e-11 * len(is_blamed)
        )
        run = execute(crane, truck, truck_field, move, case.log, build="worn")
        assert not run.contacts
        is_blamed.append("sensor" in run.message)
    assert is_blamed.count(True) < 2


def test_a_run_repeats_with_its_seed_and_is_valid_json(crane):
    move = straight(crane, START, START + 0.1)
    first, again, other = (
        execute(crane, Scene(), empty_field(), move, seed=seed).as_json() for seed in (1, 1, 2)
    )
    assert first["positions"] == again["positions"] != other["positions"]
    assert json.loads(json.dumps(first, allow_nan=False))["status"] == "ok"
    assert len(first["time"]) == len(first["sway"]) == len(first["solve_times"]) + 20


def test_a_simulation_that_breaks_down_ends_the_run_with_the_cause(crane, monkeypatch):
    calls = itertools.count()
    push = Oil.push

    def break_down(oil, mechanics):
        push(oil, mechanics)
        mechanics.applied[:] *= 1.0 if next(calls) < 150 else math.nan

    monkeypatch.setattr(Oil, "push", break_down)
    run = execute(crane, Scene(), empty_field(), straight(crane)).as_json()
    assert run["status"] == "internal_error" and "broke down" in run["message"]
    assert np.allclose(run["positions"], START, atol=0.01) and run["time"]


def test_without_damping_the_load_swings_on_and_that_is_reported(crane):
    run = execute(
        crane, Scene(), empty_field(), straight(crane, START, START + [0.6, 0, 0, 0, 0]), LOG, damping=False
    )
    assert run.code == ErrorCode.TRACKING_FAILED and "sways" in run.message
    assert max(run.sway[-40:]) > math.radians(4)


@pytest.mark.parametrize(("file", "period"), [("crane.yaml", 0.05), ("compact_crane.yaml", 0.04)])
def test_a_move_to_the_joint_limits_arrives_on_a_jittery_clock_and_touches_no_stop(file, period):
    crane, rng = load_crane(config_path(file)), np.random.default_rng(0)
    lower, upper = crane.limits.position
    start, end = np.array([1.8, 0.7, 2.2, lower[3], 0.0]), np.array([upper[0], 0.8, 2.0, upper[3], 1.0])
    loop = ready(crane, start, Log(2.5, 0.2), period=period)
    loop.tracker.follow("move", straight(crane, start, end))
    while not loop.tracker.idle:
        loop.step(rng.choice([0.01, 0.03, 0.05, 0.05, 0.07, 0.12]))
    run = loop.finish()
    assert run.code == ErrorCode.OK and run.settling_time(crane, end) <= run.finished
    assert (np.array(run.positions) < upper).all() and run.end_stop_hits == 0


def test_a_move_that_is_held_up_gives_up_its_clearance_from_the_end_stops(crane):
    trajectory = straight(crane)
    move = Move("", trajectory, eased(crane, sampled(trajectory, 0.0, math.inf)), phase=Phase.MOVING)
    for _ in range(40):
        move.advance(0.05, 0.05, 1.0)
    assert move.reference.end_stop_clearance == pytest.approx(0.12)
    for _ in range(30):
        move.advance(0.05, 0.0, 1.0)
    assert move.reference.end_stop_clearance == 0.02 and not move.stall()


def test_the_swinging_load_is_kept_off_a_wall_that_the_hanging_one_clears(crane):
    start, end = START + [0.6, 0, 0, 0, 0], START + [1.2, 0, 0, 0, 0]
    tip, across = tip_pose(crane.geometry, end)[:3], np.array([0.0, 1.0, 0.0])
    wall = Box(tip + across * (0.5 + 0.1 + 0.2) - [0, 0, 1.5], np.array([2.0, 0.2, 1.0]))
    scene, move = Scene(boxes=(wall,)), straight(crane, start, end)
    assert execute(crane, scene, empty_field(), move, damping=False, until=7.0).contacts > 0
    assert execute(crane, scene, scene_field(scene, crane, 0.2), move, damping=False, until=7.0).contacts == 0


@pytest.mark.parametrize("seed", [6, 23])
def test_open_jaws_that_come_down_around_a_log_have_arrived_and_grip_it(crane, seed):
    rng, goal = np.random.default_rng(seed), tip_pose(crane.geometry, START) - [0, 0, 0.9, 0]
    start = START + rng.normal([0, 0.2, 0, 0, 0], [0.4, 0.1, 0.1, 0.3, 0.5])
    centre = goal[:3] + [*rng.normal(0, 0.04, 2), -crane.grapple.gripping_drop(0.33)]
    scene = Scene(ground_z=centre[2] - 0.165)
    field = scene_field(scene, crane, 0.15)
    plan = Planner(crane).plan(start, goal, field, approach=0.9, timeout=math.inf)
    loop = ready(crane, start, None, scene, seed, loose=[LooseLog(Log(3.8, 0.33), centre, goal[3])])
    loop.tracker.follow("down", plan.trajectory, plan.retreat_end, plan.approach_start)
    run = loop.finish()
    assert run.code == ErrorCode.OK, run.message
    assert run.finished - run.time[0] < plan.trajectory.duration + 7.5
    assert math.degrees(loop.machine.sway) < 3.5
    assert np.linalg.norm((tip_pose(crane.geometry, loop.machine.positions[:5]) - goal)[:3]) < 0.05
    loop.bank.move_grapple(loop.now, close=True)
    while loop.bank.jaws.moving:
        loop.step()
    assert loop.machine.held == 0 and loop.tracker.monitor.fault is None


def test_jaws_that_creep_onto_the_ground_just_short_of_the_goal_have_landed(crane):
    start, scene = np.array([0.0, 0.62, 1.6, 0.3, 0.0]), Scene(ground_z=-1.2)
    x, y, _, yaw = tip_pose(crane.geometry, start)
    plan = Planner(crane).plan(start, [x, y, 0.39, yaw], scene_field(scene, crane, 0.2), approach=0.9)
    loop = ready(crane, start, None, scene, 5, loose=[LooseLog(Log(3.0, 0.36), (x, y, -1.02), yaw)])
    idle(loop, 1.0)
    loop.tracker.follow("down", plan.trajectory, plan.retreat_end, plan.approach_start)
    assert (loop.finish().code, loop.tracker.has_landed) == (ErrorCode.OK, True)


def test_only_a_contact_window_lets_the_load_touch(crane):
    x, y, z, yaw = tip_pose(crane.geometry, START)
    scene = Scene(ground_z=z - 2.2)
    loop, field = ready(crane, log=None, scene=scene), scene_field(scene, crane, 0.2)
    plan = Planner(crane).plan(START, [x + 0.5, y, z - 0.65, yaw], field, approach=0.6, timeout=math.inf)
    loop.tracker.follow("foreign", plan.trajectory)
    loop.step()
    assert (
        loop.done["foreign"].code == ErrorCode.PATH_BLOCKED
        and "grapple would hit" in loop.done["foreign"].message
    )
    loop.tracker.follow("down", plan.trajectory, plan.retreat_end, plan.approach_start)
    assert loop.finish().code == ErrorCode.OK
    assert loop.machine.touching == {("grapple", "ground")}
    plan = Planner(crane).plan(
        loop.machine.positions[:5], [x, y, z, yaw], field, retreat=0.6, timeout=math.inf
    )
    loop.tracker.follow("up", plan.trajectory, plan.retreat_end, plan.approach_start)
    assert loop.finish().code == ErrorCode.OK and not loop.machine.touching
