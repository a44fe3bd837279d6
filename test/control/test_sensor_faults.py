"""Sensors that lie, on the simulated crane beside the truck. Each outcome is taken from the true state."""

import dataclasses
import math

import faulty
import numpy as np
import pytest
from closed_loop_rig import START, idle, straight
from foreign_plant import ForeignPlant

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.sim.sensors import Sensors, parse_faults
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

MOVES = {
    "A": ([-3.19, 1.0989, 1.3656, 0.9487, 2.5], [3.3854, -7.4173, 2.1091, 1.2], None),
    "B": ([2.106, 0.6907, 2.0422, 3.9592, -0.8702], [-3.6044, 0.2665, 2.4373, 0.0324], Log(3.5, 0.25)),
    "C": ([-2.5641, 1.0047, 1.6887, 4.457, 2.283], [-3.7769, 0.7707, 2.7781, 0.0063], Log(3.0, 0.27)),
}


def faults_of(crane, text):
    return parse_faults(text, crane, np.random.default_rng(0))


@pytest.fixture(scope="module")
def beside_truck(crane, truck, truck_field):
    def run(move, faults, alone=False):
        start, goal, log = MOVES[move]
        trajectory = Planner(crane).plan(start, goal, truck_field, log, timeout=math.inf).trajectory
        loop = faulty.rig(crane, truck, truck_field, start, log, alone=alone)
        return faulty.run(crane, loop, trajectory, faults_of(crane, faults)), loop

    return run


def in_the_open(crane, change, slower, faults):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    move = stretched(straight(crane, START, START + change), slower)
    return faulty.run(crane, loop, move, faults_of(crane, faults)), loop


def assert_stopped(outcome, sensor, words):
    assert outcome.code in (ErrorCode.SENSOR_FAULT, ErrorCode.TRACKING_FAILED), outcome
    assert f"the {sensor} joint" in outcome.message and words in outcome.message, outcome
    assert outcome.is_safe and outcome.sway < 10, outcome


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    ("sensor", "change", "slower", "start"),
    [
        ("slew", [0.06, 0, 0, 0, 0], 1, -0.3),
        ("boom", [0, -0.2, 0, 0, 0], 6, 5.0),
        ("telescope", [1.0, 0, 0, 1.3, 0], 1, 0.5),
        ("arm", [0, 0, 0.08, 0, 0], 12, 1.0),
        ("rotator", [0, 0, 0, 0, 1.5], 1, 0.6),
    ],
)
def test_a_stuck_joint_stops_the_crane_at_any_speed_and_disables_it(
    crane, sensor, change, slower, start, noise
):
    outcome, _ = in_the_open(crane, change, slower, f"stick {sensor} {start} {noise}")
    assert_stopped(outcome, sensor, "stuck")
    assert not outcome.enabled


@pytest.mark.parametrize("turn", [0.056, 0.06])
def test_a_pause_in_the_drive_does_not_put_off_the_verdict_on_a_stuck_joint(crane, turn):
    # A short move that leaves no swing is two pulses.
    start, log = np.array([-0.6, 0.9, 1.6, 0.5, 0.0]), Log(3.0, 0.3)
    loop = faulty.rig(crane, Scene(), empty_field(), start, log)
    for change in (0.1, -0.1):
        here = loop.machine.positions[:5]
        loop.tracker.follow(str(change), straight(crane, here, here + [change, 0, 0, 0, 0]))
        assert loop.finish().code == ErrorCode.OK
    goal = tip_pose(crane.geometry, start + [turn, 0, 0, 0, 0])
    move = Planner(crane).plan(start, goal, empty_field(), log, timeout=math.inf).trajectory
    outcome = faulty.run(crane, loop, move, faults_of(crane, "stick slew 0 1"))
    assert_stopped(outcome, "slew", "")
    assert loop.tracker.findings().sizes[0] < 0.25


def test_a_stuck_joint_that_sets_off_towards_a_near_end_stop_does_not_reach_it(crane):
    start = np.array([0.0, crane.limits.position[1, 1] - 0.06, 1.4, 1.0, 0.0])
    loop = faulty.rig(crane, Scene(), empty_field(), start)
    move = straight(crane, start, start + [0, 0.035, 0, 0, 0])
    assert_stopped(faulty.run(crane, loop, move, faults_of(crane, "stick boom -0.3 1")), "boom", "")


@pytest.mark.parametrize("seed", range(3))
def test_a_stuck_joint_that_crawls_towards_its_end_stop_does_not_reach_it(crane, seed):
    start = np.append(START[:3], [0.19, 0.0])
    loop = faulty.rig(crane, Scene(), empty_field(), start, seed=seed)
    move = stretched(straight(crane, start, start - [0, 0, 0, 0.19, 0]), 3)
    assert_stopped(faulty.run(crane, loop, move, faults_of(crane, "stick telescope -0.3 0")), "telescope", "")


def test_a_joint_that_stood_still_because_the_bridge_has_died_is_not_blamed(crane):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    tracker = loop.tracker
    tracker.follow("move", straight(crane, START, START + [0, 0, 0, 0, 6.0]))
    for _ in range(30):
        loop.step()
    loop.bank.stop()
    while not tracker.monitor.fault:
        assert not tracker.idle
        tracker.step(loop.now)
        loop.wait(tracker.period)
    tracker.step(loop.now)
    tracker.set_valves(False, "the bridge is silent")
    report = tracker.reports()[-1]
    assert report.code == ErrorCode.VALVES_DISABLED and "the bridge is silent" in report.message


def test_a_joint_that_a_weak_valve_starts_late_under_a_heavy_log_is_not_called_stuck(crane):
    start, log = [-0.47, 0.92, 2.25, 2.93, -0.6], Log(4.82, 0.5, 750.0)
    plan = Planner(crane).plan(start, [6.96, -3.15, 5.09, -0.06], empty_field(), log, timeout=math.inf)
    loop = faulty.rig(crane, Scene(), empty_field(), start, log, seed=450)
    assert faulty.run(crane, loop, plan.trajectory, []).code == ErrorCode.OK


@pytest.mark.parametrize(
    ("sensor", "rate"), [("slew", 0.003), ("slew", -0.08), ("boom", 0.01), ("telescope", -0.2)]
)
def test_a_drifting_joint_is_named_and_never_passes_for_arrived(crane, sensor, rate):
    outcome, _ = in_the_open(crane, [1.2, 0.1, 0.1, 0.5, 0], 2, f"drift {sensor} 0.5 {rate}")
    assert_stopped(outcome, sensor, "drifts")
    assert not outcome.enabled


@pytest.mark.parametrize("rate", [0.0005, 0.001, 0.002])
def test_a_drift_that_is_too_slow_to_name_is_no_false_success(crane, rate):
    outcome, _ = in_the_open(crane, [1.2, 0.1, 0.1, 0.5, 0], 2, f"drift slew 0.5 {rate}")
    assert outcome.is_safe, outcome


def test_a_drift_does_not_take_a_joint_to_the_end_stop_that_it_is_near(crane):
    start = np.append(START[:4], crane.limits.position[0, 4] + 0.6)
    loop = faulty.rig(crane, Scene(), empty_field(), start)
    move = straight(crane, start, start + [0, 0.2, 0.2, 0, -0.55])
    assert_stopped(
        faulty.run(crane, loop, move, faults_of(crane, f"drift rotator {move.duration - 0.4} 0.1")),
        "rotator",
        "drifts",
    )


@pytest.mark.parametrize("start", [-0.45, -0.3, -0.15])
@pytest.mark.parametrize(("sensor", "rate"), [("swing_across", 0.65), ("swing_out", -0.5)])
def test_a_swing_reading_that_began_to_drift_just_before_the_move_is_not_steered_by(
    crane, sensor, rate, start
):
    log = Log(2.2, 0.43)
    loop = faulty.rig(crane, Scene(), empty_field(), START, log)
    move = stretched(straight(crane, START, START + [-1.0, 0, -0.3, 0.5, 1.0]), 2)
    outcome = faulty.run(crane, loop, move, faults_of(crane, f"drift {sensor} {start} {rate}"))
    assert outcome.code != ErrorCode.OK and outcome.is_safe and outcome.sway < 10, outcome


def test_a_reading_that_jumps_for_good_stops_the_move(beside_truck):
    assert_stopped(beside_truck("A", "jump boom 2 0.3")[0], "boom", "jumped")


@pytest.mark.parametrize("start", [-0.3, 2.0])
@pytest.mark.parametrize("sensors", [["swing_out"], ["swing_across"], ["swing_out", "swing_across"]])
def test_stuck_swing_sensors_are_named_and_the_crane_brakes_on_the_model(beside_truck, sensors, start):
    outcome, _ = beside_truck("B", ";".join(f"stick {sensor} {start} 1" for sensor in sensors))
    assert_stopped(outcome, next(sensor for sensor in sensors if sensor in outcome.message), "stuck")


@pytest.mark.parametrize("rate", [-0.7, 0.7])
@pytest.mark.parametrize("start", [1.0, 2.2])
def test_a_sudden_drift_of_a_joint_is_not_put_down_to_a_load_that_hangs_still(crane, rate, start):
    outcome, _ = in_the_open(crane, [0, 0, 0, 0.6, 0], 4, f"drift telescope {start} {rate}")
    assert_stopped(outcome, "telescope", "")


def test_a_stop_at_full_speed_leaves_the_load_quiet(beside_truck):
    outcome, loop = beside_truck("A", "stick slew 3 0")
    assert np.abs(loop.record.velocities)[:, 0].max() > 0.3
    assert_stopped(outcome, "slew", "sensor is stuck")


def test_impossible_samples_are_dropped_and_counted(beside_truck):
    outcome, loop = beside_truck("A", "spike slew 1.5 0")
    assert outcome.code == ErrorCode.OK and outcome.is_safe, outcome
    assert loop.tracker.monitor.summary()["dropped samples"] > 0 < loop.bank.summary()["dropped samples"]


@pytest.mark.parametrize(
    ("move", "faults"),
    [
        ("A", "wrap slew 0 -3.14159; wrap rotator 0 -3.14159"),
        ("A", "wrap slew 0 0; wrap rotator 0 0"),
        ("C", ";".join(f"delay {sensor} -0.5 0.2" for sensor in SENSORS)),
        ("C", "delay slew 2 0.2"),
        ("B", "quantise swing_out 0 0.00175; quantise swing_across 0 0.00175"),
    ],
)
def test_wraps_delays_and_steps_cost_no_arrival(beside_truck, move, faults):
    outcome, _ = beside_truck(move, faults)
    assert outcome.code == ErrorCode.OK and outcome.is_safe and outcome.miss < 0.06, outcome


@pytest.mark.parametrize("silent", [range(7), [0], [5, 6]], ids=["all", "slew", "swing"])
def test_a_sensor_that_falls_silent_as_its_joint_sets_off_is_not_blamed_for_standing_still(crane, silent):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    move = Planner(crane).plan(START, tip_pose(crane.geometry, START + [1.5, 0, 0, 0, 0]), empty_field())
    loop.tracker.follow("move", move.trajectory)
    for heard, duration in ((True, 0.3), (False, 0.9), (True, 1.0)):
        loop.heard[list(silent)] = heard
        for _ in range(round(duration / loop.tracker.period)):
            loop.step()
    assert loop.finish().code == ErrorCode.NO_JOINT_STATES
    assert loop.tracker.monitor.fault is None and loop.bank.findings.fault is None


@pytest.mark.parametrize("silent", [range(7), [0], [5, 6]], ids=["all", "slew", "swing"])
def test_short_gaps_in_the_samples_cost_no_arrival(crane, silent):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    move = Planner(crane).plan(START, tip_pose(crane.geometry, START + [1.5, 0, 0, 0, 0]), empty_field())
    loop.tracker.follow("move", move.trajectory)
    for step in range(round(move.trajectory.duration / loop.tracker.period)):
        loop.heard[list(silent)] = step % 9 < 4
        loop.step()
    loop.heard[:] = True
    assert loop.finish().code == ErrorCode.OK, loop.record.message


def test_a_longer_delay_is_refused_before_anything_moves(beside_truck):
    outcome, loop = beside_truck("C", "delay boom -0.5 0.28")
    assert (
        outcome.code == ErrorCode.NO_JOINT_STATES and "boom comes with a delay of 0.28 s" in outcome.message
    )
    assert not np.any(loop.record.commands)


def test_a_sensor_that_is_known_to_be_stuck_must_move_before_the_valves_are_enabled(beside_truck):
    _, loop = beside_truck("A", "stick slew 3 0")
    with pytest.raises(CraneError, match="slew joint's sensor is stuck"):
        loop.bank.enable(loop.now)
    loop.machine.sensors.faults.clear()
    idle(loop, 6.0)
    loop.bank.enable(loop.now)
    here = loop.machine.positions[:5]
    loop.tracker.follow("on", straight(loop.machine._crane, here, here + [0.05, 0.02, 0, -0.1, 0]))
    assert loop.finish().code == ErrorCode.OK


@pytest.mark.parametrize("faults", ["", "stick boom 1 1"])
def test_sensors_that_are_three_times_as_noisy_as_filed_raise_no_alarm_and_hide_no_fault(crane, faults):
    noisy = dataclasses.replace(
        crane, dynamics=dataclasses.replace(crane.dynamics, noise=3 * crane.dynamics.noise)
    )
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    loop.machine.sensors = Sensors(noisy, np.random.default_rng(0))
    idle(loop, 1.0)
    move = stretched(straight(crane, START, START + [0.3, -0.15, 0, 0.2, 0]), 3)
    outcome = faulty.run(crane, loop, move, faults_of(crane, faults))
    if faults:
        assert_stopped(outcome, "boom", "stuck")
    else:
        assert outcome.code == ErrorCode.OK and outcome.miss < 0.06, outcome


def test_a_sensor_that_sends_only_nonsense_counts_as_silent(crane):
    outcome, _ = in_the_open(crane, [1.0, 0, 0, 0, 0], 1, "jump arm 1 1e9")
    assert outcome.code == ErrorCode.NO_JOINT_STATES and "arm" in outcome.message and outcome.is_safe


def test_a_drift_at_rest_disables_the_valves(crane):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    loop.machine.sensors.faults += faults_of(crane, f"drift boom {loop.now} 0.003")
    idle(loop, 8.0)
    assert not loop.bank.enabled and "boom joint's sensor drifts" in loop.bank.reason


@pytest.mark.parametrize("next_move", [False, True])
def test_a_fault_while_braking_is_the_result_and_nothing_follows_it(crane, next_move):
    loop = faulty.rig(crane, Scene(), empty_field(), START)
    loop.tracker.follow("move", straight(crane))
    loop.finish(until=2.5)
    if next_move:
        loop.tracker.follow("next", straight(crane))
    else:
        loop.tracker.brake()
    loop.machine.sensors.faults += faults_of(crane, f"stick slew {loop.now + 0.2} 0")
    loop.finish()
    assert len(loop.done) == 1 + next_move
    assert all(
        report.code == ErrorCode.SENSOR_FAULT or "stood still" in report.message
        for report in loop.done.values()
    )
    assert [phase for _, phase in loop.record.phases].count("moving") == 1


def on_a_foreign_plant(crane, seed, faults):
    """The tracker's last report, the furthest stray, and the plant."""
    plant, tracker = ForeignPlant(crane, START, seed), Tracker(crane, solve_budget=math.inf)
    move, visited = straight(crane, START, START + [1.5, 0.1, 0.2, 0.8, 1.0]), []
    plant.sensors.faults += faults_of(crane, faults)
    tracker.set_field(empty_field())
    tracker.follow("move", move, start_at=0.5)
    while not tracker.idle:
        for sample in plant.run(tracker.step(plant.time), 0.04):
            tracker.measure(*sample)
        visited.append(plant.joints)
    report = tracker.reports()[-1]
    assert report.phase is Phase.DONE and faulty.stray(crane, move, visited) < 0.5
    miss = np.linalg.norm(plant.tip - tip_pose(crane.geometry, move.positions[-1])[:3])
    return report, miss, plant.sway


@pytest.mark.parametrize(
    ("seed", "faults"), [(0, ""), (1, "spike boom 1 0.5"), (2, "delay slew 0 0.2"), (3, "wrap slew 0 0")]
)
def test_the_tracker_alone_arrives_on_a_plant_with_other_physics(crane, seed, faults):
    report, miss, sway = on_a_foreign_plant(crane, seed, faults)
    assert report.code == ErrorCode.OK and miss < 0.06 and sway < 2.5, report.message


@pytest.mark.parametrize(
    "fault",
    [
        "stick slew 2 1",
        "stick telescope 0 0",
        "drift boom 1 0.02",
        "drift slew 1 -0.01",
        "stick swing_across 1 1",
    ],
)
def test_the_tracker_alone_finds_a_fault_on_a_plant_with_other_physics(crane, fault):
    report, _, sway = on_a_foreign_plant(crane, 4, fault)
    assert report.code != ErrorCode.OK and f"the {fault.split()[1]} joint" in report.message and sway < 10
