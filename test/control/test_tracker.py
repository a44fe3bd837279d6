"""The tracker on the valve bank and the simulated crane, in simulated time."""

import json
import math

import numpy as np
import pytest
from exact import oil

from tscvpsto_ros import ErrorCode, Log, Planner, load_crane, scene_field
from tscvpsto_ros.control import qp
from tscvpsto_ros.control.actuator import VELOCITY, discretise
from tscvpsto_ros.control.estimator import RATE, REST, Estimator
from tscvpsto_ros.control.pendulum import pendulum_of
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.limits import limit_use, stretched
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.lockstep import Lockstep, execute
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.valves.bank import ValveBank
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Capsule, Scene

LOG = Log(3.0, 0.3)
START, END = np.array([-1.2, 0.7, 1.9, 1.5, 0.0]), np.array([1.5, 0.8, 2.0, 2.0, 1.0])


def straight(crane, start=START, end=END):
    """One cubic, as fast as the limits allow."""
    draft = Trajectory([0.0, 1.0], [start, end], np.zeros((2, 5)))
    return stretched(draft, limit_use(crane, draft).stretch)


def ready(crane, start=START, log=LOG, scene=None, seed=0, **options):
    tracker = Tracker(crane, **{"solve_budget": math.inf} | options)
    tracker.set_field(scene_field(scene, crane, 0.2) if scene else empty_field())
    tracker.set_log(log)
    return Lockstep(SimulatedCrane(crane, scene or Scene(), start, log, seed=seed), ValveBank(crane), tracker)


def at_speed(crane, seconds=2.5, **options):
    loop = ready(crane, **options)
    loop.tracker.follow(loop.now, "move", straight(crane))
    for _ in range(round(seconds / 0.05)):
        loop.step()
    return loop


def assert_within_limits(crane, run):
    commands, positions = np.array(run.commands), np.array(run.positions)
    accelerations = np.diff(commands, axis=0) / np.diff(run.time)[:, None]
    assert (commands[:, None] / crane.limits.velocity).max() <= 1.0 + 1e-9
    assert (accelerations[:, None] / crane.limits.acceleration).max() <= 1.02
    assert oil(crane, positions, commands).max() <= 1.01 * crane.pump.supply
    assert (run.contacts, run.self_contacts, run.end_stop_hits) == (0, 0, 0)


def assert_ends(loop, code, cause, within):
    began = loop.record.time[-1]
    run = loop.finish()
    assert (loop.done["move"].code, run.contacts) == (code, 0), run.message
    assert cause in loop.done["move"].message
    assert run.finished - began < within
    assert loop.machine.valves_neutral and not np.any(run.commands[-15:])
    return run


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


def test_a_run_repeats_with_its_seed_and_is_valid_json(crane):
    move = straight(crane, START, START + 0.1)
    first, again, other = (
        execute(crane, Scene(), empty_field(), move, seed=seed).as_json() for seed in (1, 1, 2)
    )
    assert first["positions"] == again["positions"] != other["positions"]
    assert json.loads(json.dumps(first, allow_nan=False))["status"] == "ok"
    assert len(first["time"]) == len(first["sway"]) == len(first["solve_times"]) + 20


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
    loop.tracker.follow(loop.now, "move", straight(crane, start, end))
    while not loop.tracker.idle:
        loop.step(rng.choice([0.01, 0.03, 0.05, 0.05, 0.07, 0.12]))
    run = loop.finish()
    assert run.code == ErrorCode.OK and run.settling_time(crane, end) <= run.finished
    assert (np.array(run.positions) < upper).all() and run.end_stop_hits == 0


def test_the_estimator_finds_rates_and_a_crooked_encoder_from_split_noisy_angles(crane):
    loop, errors = at_speed(crane, 0.05), []
    estimator = Estimator(crane, discretise(crane.dynamics, 0.005, 0.015), pendulum_of(crane, LOG))
    for _ in range(240):
        now = loop.now
        loop.step(0.02)
        estimator.history.append(now, loop.record.commands[-1])
        measured = loop.machine.measure() + [0, 0, 0, 0, 0, 0, 0.01]
        for part in (np.arange(7) < 5, np.arange(7) >= 5):
            estimator.measure(loop.now, np.where(part, measured, math.nan))
        state, truth = estimator.state(loop.now), loop.machine.velocities
        errors.append([state.joints[0, VELOCITY] - truth[0], state.swing[1, RATE] - truth[6]])
    # Differences of the raw angles would be off by 0.02 and 0.14 rad/s.
    assert (np.std(errors[30:], axis=0) < [0.012, 0.05]).all()
    assert abs(state.swing[1, REST] - 0.01) < 0.008


def test_the_swinging_load_is_kept_off_a_wall_that_the_hanging_one_clears(crane):
    start, end = START + [0.6, 0, 0, 0, 0], START + [1.2, 0, 0, 0, 0]
    tip, across = tip_pose(crane.geometry, end)[:3], np.array([0.0, 1.0, 0.0])
    wall = Box(tip + across * (0.5 + 0.1 + 0.2) - [0, 0, 1.5], np.array([2.0, 0.2, 1.0]))
    scene, move = Scene(boxes=(wall,)), straight(crane, start, end)
    assert execute(crane, scene, empty_field(), move, damping=False, until=7.0).contacts > 0
    assert execute(crane, scene, scene_field(scene, crane, 0.2), move, damping=False, until=7.0).contacts == 0


def test_cancel_at_full_speed_brakes_within_the_limits_and_stills_the_load(crane):
    loop = at_speed(crane)
    assert loop.machine.velocities[0] > 0.6
    loop.tracker.brake(loop.now)
    run = assert_ends(loop, ErrorCode.CANCELED, "canceled", within=7.0)
    assert run.positions[-1][0] < END[0] - 0.3 and max(run.sway[-20:]) < math.radians(2)
    assert_within_limits(crane, run)
    back = straight(crane, run.positions[-1], run.positions[-1] - 0.1)
    loop.tracker.follow(loop.now, "back", back)
    assert loop.finish().code == ErrorCode.OK


def test_a_new_trajectory_waits_for_rest_and_each_key_ends_once(crane):
    loop = at_speed(crane, 0.1)
    loop.tracker.follow(loop.now, "second", straight(crane))
    loop.tracker.follow(loop.now, "third", straight(crane, START, START - 0.1))
    assert_within_limits(crane, loop.finish())
    codes = {key: report.code for key, report in loop.done.items()}
    assert codes == {"move": ErrorCode.PREEMPTED, "second": ErrorCode.PREEMPTED, "third": ErrorCode.OK}


@pytest.mark.parametrize(("joint", "name"), [(0, "slew"), (6, "swing_across")])
def test_a_silent_joint_stops_the_move_and_is_named(crane, joint, name):
    loop = at_speed(crane)
    loop.heard[joint] = False
    assert_within_limits(crane, assert_ends(loop, ErrorCode.NO_JOINT_STATES, name, within=3.6))
    assert loop.bank.enabled
    loop.tracker.follow(loop.now, "next", straight(crane))
    loop.step()
    assert loop.done["next"].code == ErrorCode.NO_JOINT_STATES and "s old" in loop.done["next"].message


@pytest.mark.parametrize(
    ("joint", "name", "within"), [(0, "slew", 2.5), (3, "telescope", 6.0), (4, "rotator", 6.0)]
)
def test_a_blocked_joint_stops_the_move_and_is_named(crane, joint, name, within):
    loop = at_speed(crane, 0.8)
    loop.machine.block_joint(joint)
    assert_ends(loop, ErrorCode.TRACKING_FAILED, f"the {name} joint", within)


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


def test_a_solver_that_always_overruns_stops_the_move(crane):
    assert_ends(at_speed(crane, 0.1, solve_budget=1e-9), ErrorCode.SOLVER_FAILED, "took longer", within=1.0)


def test_a_frozen_tracker_does_not_move_again_when_it_wakes(crane):
    loop = at_speed(crane, 1.0)
    loop.wait(0.15)
    assert loop.machine.valves_neutral
    loop.wait(0.5)
    loop.bank.enable(loop.now)
    assert_ends(loop, ErrorCode.TRACKER_LOST, "did not run", within=1.0)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda loop: setattr(loop, "linked", False), "check the CAN link"),
        (
            lambda loop: setattr(loop.machine.valves[2], "hand_operated", True),
            "arm valve reports hand operation",
        ),
    ],
)
def test_a_valve_fault_aborts_with_its_cause(crane, fault, cause):
    loop = at_speed(crane, 1.0)
    fault(loop)
    assert_ends(loop, ErrorCode.VALVES_DISABLED, cause, within=0.7)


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
    loop.tracker.brake(loop.now)
    loop.tracker.follow(loop.now, "foreign", change(straight(crane)))
    loop.step()
    assert loop.done["foreign"].code == ErrorCode.INVALID_TRAJECTORY and cause in loop.done["foreign"].message
    assert loop.tracker.idle and not np.any(loop.record.commands)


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


def test_only_a_contact_window_lets_the_load_touch(crane):
    x, y, z, yaw = tip_pose(crane.geometry, START)
    scene = Scene(ground_z=z - 2.2)
    loop, field = ready(crane, log=None, scene=scene), scene_field(scene, crane, 0.2)
    plan = Planner(crane).plan(START, [x + 0.5, y, z - 0.65, yaw], field, approach=0.6, timeout=math.inf)
    loop.tracker.follow(loop.now, "foreign", plan.trajectory)
    loop.step()
    assert (
        loop.done["foreign"].code == ErrorCode.PATH_BLOCKED
        and "grapple would hit" in loop.done["foreign"].message
    )
    loop.tracker.follow(loop.now, "down", plan.trajectory, plan.retreat_end, plan.approach_start)
    assert loop.finish().code == ErrorCode.OK
    assert loop.machine.touching == {("grapple", "ground")}
    plan = Planner(crane).plan(
        loop.machine.positions[:5], [x, y, z, yaw], field, retreat=0.6, timeout=math.inf
    )
    loop.tracker.follow(loop.now, "up", plan.trajectory, plan.retreat_end, plan.approach_start)
    assert loop.finish().code == ErrorCode.OK and not loop.machine.touching
