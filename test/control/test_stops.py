"""Refusals, cancels and faults: each stops the crane and says why."""

import itertools
import math

import numpy as np
import pytest
from closed_loop_rig import END, START, assert_ends, assert_within_limits, at_speed, idle, ready, straight

from tscvpsto_ros import CraneError, ErrorCode, scene_field
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.qp import solver as qp
from tscvpsto_ros.world.field import DistanceField, empty_field
from tscvpsto_ros.world.scene import Box, Capsule, Scene


def test_cancel_at_full_speed_brakes_within_the_limits_and_stills_the_load(crane):
    loop = at_speed(crane)
    assert loop.machine.velocities[0] > 0.6
    loop.tracker.brake()
    run = assert_ends(loop, ErrorCode.CANCELED, "canceled", within=7.0)
    assert run.positions[-1][0] < END[0] - 0.3 and max(run.sway[-20:]) < math.radians(2)
    assert_within_limits(crane, run)
    back = straight(crane, run.positions[-1], run.positions[-1] - 0.1)
    loop.tracker.follow("back", back)
    assert loop.finish().code == ErrorCode.OK


def test_a_new_move_at_full_speed_starts_once_the_crane_has_braked_and_the_load_is_still(crane):
    rehearsal, loop = at_speed(crane), at_speed(crane)
    rehearsal.tracker.brake()
    rest = rehearsal.finish().positions[-1]
    assert loop.machine.velocities[0] > 0.6 and max(loop.record.sway) > math.radians(5)
    loop.tracker.follow("next", straight(crane, rest, rest - 0.2))
    while not loop.done:
        loop.step()
    assert loop.done["move"].code == ErrorCode.PREEMPTED
    assert not loop.record.commands[-1].any() and max(loop.record.sway[-5:]) < math.radians(2)
    run = loop.finish()
    assert loop.done["next"].code == ErrorCode.OK and run.settling_time(crane, rest - 0.2) <= run.finished
    assert_within_limits(crane, run)


def test_a_new_trajectory_waits_for_rest_and_each_key_ends_once(crane):
    loop = at_speed(crane, 0.1)
    loop.tracker.follow("second", straight(crane))
    loop.tracker.follow("third", straight(crane, START, START - 0.1))
    assert_within_limits(crane, loop.finish())
    codes = {key: report.code for key, report in loop.done.items()}
    assert codes == {"move": ErrorCode.PREEMPTED, "second": ErrorCode.PREEMPTED, "third": ErrorCode.OK}


@pytest.mark.parametrize(("joint", "name"), [(0, "slew"), (6, "swing_across")])
def test_a_silent_joint_stops_the_move_and_is_named(crane, joint, name):
    loop = at_speed(crane)
    loop.heard[joint] = False
    assert_within_limits(crane, assert_ends(loop, ErrorCode.NO_JOINT_STATES, name, within=3.6))
    assert loop.bank.enabled
    loop.tracker.follow("next", straight(crane))
    loop.step()
    assert loop.done["next"].code == ErrorCode.NO_JOINT_STATES and "s old" in loop.done["next"].message


@pytest.mark.parametrize(
    ("joint", "name", "within"),
    [(0, "slew", 2.5), (1, "boom", 7.5), (2, "arm", 7.5), (3, "telescope", 6.0), (4, "rotator", 6.0)],
)
def test_a_blocked_joint_stops_the_move_and_is_named(crane, joint, name, within):
    loop = at_speed(crane, 0.8)
    loop.machine.block_joint(joint)
    assert_ends(loop, ErrorCode.TRACKING_FAILED, f"the {name} joint", within)


@pytest.mark.parametrize("seed", range(3))
def test_a_slew_that_jams_after_a_long_rest_is_not_taken_for_a_stuck_sensor(crane, seed):
    loop = at_speed(crane, 1.0 + 0.4 * seed, seed=seed)
    loop.tracker.brake()
    loop.finish()
    idle(loop, 3.0)
    loop.machine.block_joint(0)
    loop.tracker.follow("next", straight(crane, loop.machine.positions[:5]))
    assert_ends(loop, ErrorCode.TRACKING_FAILED, "the slew joint is blocked", 4.0, "next")


def test_a_failing_solver_brakes_within_the_limits(crane, monkeypatch):
    def fail(problem):
        raise qp.SolverError("no solution")

    loop = at_speed(crane, 2.0)
    with monkeypatch.context() as patch:
        patch.setattr(qp, "solve", fail)
        loop.step()
    for _ in range(5):
        loop.step()
    assert not loop.done
    monkeypatch.setattr(qp, "solve", fail)
    assert_within_limits(crane, assert_ends(loop, ErrorCode.SOLVER_FAILED, "no solution", within=3.0))


@pytest.mark.parametrize("seconds", [0.0, 2.5])
def test_a_solver_that_runs_out_of_iterations_stops_the_move(crane, monkeypatch, seconds):
    loop = at_speed(crane, seconds)
    monkeypatch.setattr(qp, "_ITERATION_LIMIT", 1)
    loop.step()
    assert_within_limits(crane, assert_ends(loop, ErrorCode.SOLVER_FAILED, "iteration limit", within=3.0))


def test_a_solver_that_fails_while_braking_outweighs_the_cancel(crane, monkeypatch):
    loop = at_speed(crane)
    loop.tracker.brake()
    monkeypatch.setattr(qp, "_ITERATION_LIMIT", 1)
    assert_within_limits(crane, assert_ends(loop, ErrorCode.SOLVER_FAILED, "iteration limit", within=3.0))


def test_a_solver_that_overruns_at_full_speed_is_forgiven_four_times_and_then_stops_the_move(crane):
    cost = [0.01]
    readings = itertools.accumulate(iter(lambda: cost[0], None))
    loop = at_speed(crane, 2.0, solve_budget=None, stopwatch=lambda: next(readings))
    for cost[0] in (0.06, 0.06, 0.06, 0.06, 0.01) * 2:
        loop.step()
    assert loop.machine.velocities[0] > 0.6
    assert np.array_equal(loop.record.commands, at_speed(crane).record.commands)
    cost[0] = 0.06
    assert_within_limits(crane, assert_ends(loop, ErrorCode.SOLVER_FAILED, "longer than 50 ms", within=3.0))


@pytest.mark.parametrize(
    ("frozen", "code", "cause"),
    [(0.2, ErrorCode.VALVES_DISABLED, "watchdog"), (0.65, ErrorCode.TRACKER_LOST, "did not run")],
)
def test_a_frozen_tracker_or_solver_does_not_move_again_when_it_wakes(crane, frozen, code, cause):
    loop = at_speed(crane, 1.0)
    assert not loop.machine.valves_neutral
    loop.wait(0.15)
    assert loop.machine.valves_neutral
    loop.wait(frozen - 0.15)
    if code == ErrorCode.TRACKER_LOST:
        loop.bank.enable(loop.now)
    loop.step()
    assert (loop.done["move"].code, loop.tracker.idle) == (code, True) and cause in loop.done["move"].message
    loop.bank.enable(loop.now)
    assert not np.any(loop.finish().commands[20:]) and loop.machine.valves_neutral


@pytest.mark.parametrize("frozen", [1.0, 2.0])
def test_joints_that_the_watchdog_stopped_are_not_blamed_by_a_frozen_tracker(crane, frozen):
    loop = at_speed(crane)
    loop.wait(frozen)
    loop.step()
    assert loop.done["move"].code in (ErrorCode.VALVES_DISABLED, ErrorCode.TRACKER_LOST)
    assert not any(loop.tracker.monitor.findings.verdicts) and "watchdog" in loop.bank.reason


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda loop, on: setattr(loop, "linked", not on), "check the CAN link"),
        (lambda loop, on: setattr(loop.machine.valves[1], "fault", on), "boom valve reports a fault"),
        (lambda loop, on: setattr(loop.machine.valves[2], "hand_operated", on), "arm valve reports hand"),
    ],
)
def test_a_valve_fault_aborts_with_its_cause_and_only_enabling_ends_it(crane, fault, cause):
    loop = at_speed(crane, 1.0)
    fault(loop, True)
    for _ in range(7):
        loop.step()
    assert loop.machine.valves_neutral
    assert_ends(loop, ErrorCode.VALVES_DISABLED, cause, within=0.5)
    fault(loop, False)
    idle(loop, 12.0)  # for the worst of the swing to pass
    here = loop.machine.positions[:5]
    for key in ("before enabling", "after it"):
        loop.tracker.follow(key, straight(crane, here, here + 0.05))
        loop.finish()
        loop.bank.enable(loop.now)
    assert (loop.done["before enabling"].code, loop.done["after it"].code) == (
        ErrorCode.VALVES_DISABLED,
        ErrorCode.OK,
    )
    assert cause in loop.done["before enabling"].message


def test_a_lost_map_stops_the_move(crane):
    loop = at_speed(crane, 0.5)
    loop.tracker.set_field(None)
    assert_ends(loop, ErrorCode.NO_MAP, "distance field", within=6.0)


def test_a_clock_that_jumps_back_stops_the_move(crane):
    loop = at_speed(crane, 0.5)
    assert not loop.tracker.step(0.0).any()
    assert loop.tracker.reports()[-1].code == ErrorCode.CLOCK_ERROR


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda move: stretched(move, 0.7), "of the slew's velocity limit"),
        (
            lambda move: Trajectory([0, 0.3], [START, START + [0.03, 0, 0, 0, 0]], np.zeros((2, 5))),
            "acceleration",
        ),
        (lambda move: Trajectory([0, 3.5], [START, START + [0.7, 0.5, 0.7, 0, 0]], np.zeros((2, 5))), "pump"),
        (
            lambda move: Trajectory([0, 30], [START, START + [0, 0, 0, 4, 0]], np.zeros((2, 5))),
            "telescope to 5.5",
        ),
        (lambda move: Trajectory(move.times, move.positions + 0.1, move.velocities), "starts with the"),
        (lambda move: Trajectory([0, 30], move.positions, move.velocities + 0.05), "at rest"),
        (lambda move: Trajectory([0, 1e-300], move.positions * 1e9, move.velocities), "refused"),
    ],
)
def test_a_foreign_trajectory_is_refused_with_the_reason_and_nothing_moves(crane, change, cause):
    loop = at_speed(crane, 0.0)
    loop.tracker.brake()
    loop.tracker.follow("foreign", change(straight(crane)))
    loop.step()
    assert loop.done["foreign"].code == ErrorCode.INVALID_TRAJECTORY and cause in loop.done["foreign"].message
    assert loop.tracker.idle and not np.any(loop.record.commands)


@pytest.mark.parametrize("times", [[0, 2, 2], [0, 2, 1], [1, 2, 3], [0, 1, math.nan]])
def test_times_that_do_not_increase_from_zero_make_no_trajectory(times):
    with pytest.raises(CraneError, match="strictly increase|finite") as caught:
        Trajectory(times, [START] * 3, np.zeros((3, 5)))
    assert caught.value.code == ErrorCode.INVALID_TRAJECTORY


@pytest.mark.parametrize(("slower", "cause"), [(0.5, "limit"), (1.0, "starts with the slew")])
def test_a_foreign_trajectory_at_full_speed_is_refused_and_the_crane_brakes_without_a_jump(
    crane, slower, cause
):
    loop = at_speed(crane)
    loop.tracker.follow("foreign", stretched(straight(crane), slower))
    assert_within_limits(crane, assert_ends(loop, ErrorCode.INVALID_TRAJECTORY, cause, 7.0, key="foreign"))
    assert loop.done["move"].code == ErrorCode.PREEMPTED


def test_a_trajectory_that_starts_a_little_off_is_joined_without_a_jump(crane):
    loop = ready(crane)
    loop.step()
    loop.tracker.follow("move", straight(crane, START + [0.015, 0, 0, 0.1, 0], START + 0.1))
    assert_within_limits(crane, assert_ends(loop, ErrorCode.OK, "", within=10.0))


def test_an_obstacle_that_appears_beside_the_path_is_passed(crane):
    loop = at_speed(crane, 1.0)
    x, y, _, _ = tip_pose(crane.geometry, straight(crane).sample(3.5)[0])
    # The hanging log clears it, but not one that the slew has swung outward.
    foot = np.array([x, y, 0.0]) * (1 + 1.6 / math.hypot(x, y))
    post = Capsule(foot, foot + [0, 0, 9], 0.15)
    unaware = at_speed(crane, 1.0)
    for each in (unaware, loop):
        each.machine.add_obstacle(post)
    assert unaware.finish(until=5.0).contacts > 0
    loop.tracker.set_field(scene_field(Scene(capsules=(post,)), crane, 0.2))
    assert_within_limits(crane, assert_ends(loop, ErrorCode.OK, "", within=15.0))


@pytest.mark.parametrize("kind", ["wall", "wire"])
def test_an_obstacle_that_appears_on_the_path_is_not_touched(crane, kind):
    loop = at_speed(crane, 2.0)
    x, y, z, _ = tip_pose(crane.geometry, straight(crane).sample(4.3)[0])
    wall, wire = (
        Box(np.array([x, y, z]), np.array([3.0, 0.2, 4.0])),
        Capsule(np.array([x, y, 0]), np.array([x, y, 9]), 0.01),
    )
    loop.machine.add_obstacle(wall if kind == "wall" else wire)
    loop.tracker.set_field(
        scene_field(Scene(boxes=(wall,)) if kind == "wall" else Scene(capsules=(wire,)), crane, 0.2)
    )
    assert_within_limits(crane, assert_ends(loop, ErrorCode.PATH_BLOCKED, "stopped short", within=12.0))


@pytest.mark.parametrize(("value", "canceled"), [(math.nan, False), (-math.inf, False), (-1.0, True)])
def test_a_map_that_engulfs_the_crane_brakes_it_as_a_cancel_would(crane, value, canceled):
    cancel, loop = at_speed(crane, 1.5), at_speed(crane, 1.5)
    cancel.tracker.brake()
    if canceled:
        loop.tracker.brake()
    loop.tracker.set_field(DistanceField((-15, -15, -5), 1.0, np.full((30, 30, 20), value)))
    run = assert_ends(loop, ErrorCode.PATH_BLOCKED, "the map has the boom inside", within=4.0)
    assert_within_limits(crane, run)
    tips = [tip_pose(crane.geometry, np.array(each.positions[:60]))[:, :3] for each in (run, cancel.finish())]
    assert np.abs(tips[0] - tips[1]).max() < 0.15
    assert max(run.sway[-20:]) < math.radians(4)


def test_the_crane_does_not_go_on_pushing_at_a_wall_that_came_too_late(crane):
    loop = at_speed(crane, 1.5)
    x, y, z, _ = tip_pose(crane.geometry, straight(crane).sample(2.0)[0])
    ahead = 0.2 * np.array([-y, x, 0.0]) / math.hypot(x, y)
    wall = Box(np.array([x, y, z]) + ahead, np.array([3.0, 0.2, 4.0]), math.atan2(y, x))
    loop.machine.add_obstacle(wall)
    loop.tracker.set_field(scene_field(Scene(boxes=(wall,)), crane, 0.2))
    run = loop.finish()
    assert run.contacts > 0 and run.code == ErrorCode.PATH_BLOCKED and run.finished < 4.0
    assert loop.machine.valves_neutral


def test_a_move_goes_on_when_the_obstacle_is_gone_again(crane):
    loop = at_speed(crane, 1.0)
    wall = Box(tip_pose(crane.geometry, straight(crane).sample(3.0)[0])[:3], np.array([3.0, 0.2, 4.0]))
    loop.tracker.set_field(scene_field(Scene(boxes=(wall,)), crane, 0.2))
    assert loop.finish(until=3.8).positions[-1][0] < straight(crane).sample(3.0)[0][0]
    loop.tracker.set_field(empty_field())
    assert_within_limits(crane, assert_ends(loop, ErrorCode.OK, "", within=10.0))
