"""Sound cranes that differ from their files, and wrongly connected ones. Outcomes are from the true state."""

import math

import drawn
import faulty
import numpy as np
import pytest
from closed_loop_rig import LOG, START, straight

from tscvpsto_ros import CraneError, ErrorCode, Planner
from tscvpsto_ros.control.estimation.learnt import summary
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.sim.builds import BUILDS, Build
from tscvpsto_ros.sim.sensors import SensorFault
from tscvpsto_ros.sim.wind import Wind
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Scene

HIGH = np.array([-0.8, 0.9, 1.9, 1.5, 0.0])
CHANGE = np.array([1.4, -0.3, 0.35, 1.2, 1.5])


@pytest.fixture(scope="module")
def move(crane):
    """Every joint moves, and the pump is used up."""
    return straight(crane, HIGH, HIGH + CHANGE)


def rig(crane, start=HIGH, **plant):
    return faulty.rig(crane, Scene(), empty_field(), start, LOG, **plant)


def assert_arrived(outcome, most_stray=faulty.MOST_STRAY):
    assert outcome.code == ErrorCode.OK and outcome.is_safe, outcome
    assert outcome.miss < 0.07 and outcome.sway < 2.5 and outcome.stray < most_stray, outcome


@pytest.mark.parametrize("build", [*BUILDS, Build(late=(0, 0, 0, 0.25, 0))], ids=[*BUILDS, "late telescope"])
def test_each_build_arrives_with_nothing_learnt_before(crane, move, build):
    assert_arrived(faulty.run(crane, rig(crane, build=build), move, []))


@pytest.mark.parametrize("share", [0.9, 0.8, 0.6])
def test_a_weak_pump_slows_the_crane_on_its_path_and_its_share_is_shown(crane, move, share):
    loop = rig(crane, build=Build(pump=share))
    loop.tracker.follow("move", move)
    shown = []
    while not loop.tracker.idle:
        loop.step()
        shown.append(summary(loop.tracker.estimator)["pump share"])
    assert loop.record.code == ErrorCode.OK and faulty.stray(crane, move, loop.record.positions) < 0.4
    assert shown[-1] == pytest.approx(share, abs=0.05) and min(shown) > share - 0.15


def test_a_dip_of_the_pump_is_no_fault(crane, move):
    loop = rig(crane)
    loop.tracker.follow("move", move)
    for until, share in ((1.5, 0.5), (3.0, 1.0)):
        loop.finish(until)
        loop.machine.pump_share = share
    run = loop.finish()
    assert run.code == ErrorCode.OK and faulty.stray(crane, move, run.positions) < faulty.MOST_STRAY


def assert_reversed(outcome, loop, move, joints):
    assert any(f"the {joint} joint is reversed" in outcome.message for joint in joints), outcome
    blocked = next(time for time, phase in loop.record.phases if phase in ("braking", "stopping"))
    until = loop.record.time.index(blocked) + 1
    assert faulty.stray(loop.machine._crane, move, loop.record.positions[:until]) < faulty.MOST_STRAY
    assert loop.machine.valves_neutral and not (outcome.enabled or outcome.end_stop_hits), outcome


@pytest.mark.parametrize("joint", JOINTS)
def test_swapped_hoses_are_named_before_the_tip_strays(crane, move, joint):
    loop = rig(crane)
    loop.machine.swap_hoses(joint)
    assert_reversed(faulty.run(crane, loop, move, []), loop, move, [joint])


@pytest.mark.parametrize("joints", [("slew", "boom"), ("boom", "arm"), ("boom", "telescope")])
def test_swapped_valves_are_named_before_the_tip_strays(crane, move, joints):
    loop = rig(crane)
    loop.machine.swap_valves(*joints)
    assert_reversed(faulty.run(crane, loop, move, []), loop, move, joints)


@pytest.mark.parametrize("joint", range(5), ids=JOINTS)
def test_an_encoder_that_counts_backwards_is_named_before_the_tip_strays(crane, move, joint):
    loop = rig(crane)
    outcome = faulty.run(crane, loop, move, [SensorFault("reverse", joint, -0.4, 0.0)])
    assert_reversed(outcome, loop, move, [JOINTS[joint]])


@pytest.mark.parametrize("sensor", [5, 6], ids=SENSORS[5:])
def test_a_swing_sensor_that_counts_backwards_is_named_and_does_not_feed_the_swing(crane, move, sensor):
    loop = rig(crane)
    outcome = faulty.run(crane, loop, move, [SensorFault("reverse", sensor, -0.4, 0.0)])
    assert outcome.code == ErrorCode.SENSOR_FAULT and f"the {SENSORS[sensor]} joint" in outcome.message
    assert outcome.is_safe and max(loop.record.sway) < math.radians(30)


@pytest.mark.parametrize("rate", [10, 20, 50])
def test_samples_that_a_driver_repeats_cost_no_arrival(crane, move, rate):
    faults = [SensorFault("repeat", sensor, -0.5, rate) for sensor in range(7)]
    assert_arrived(faulty.run(crane, rig(crane), move, faults))


@pytest.mark.parametrize("seed", range(3))
def test_gusts_are_not_blamed_on_a_sensor(crane, move, seed):
    loop = rig(crane, seed=seed)
    loop.machine.wind = Wind(15.0, 2.0 * seed)
    outcome = faulty.run(crane, loop, move, [])
    assert outcome.code == ErrorCode.OK or "the load sways" in outcome.message, outcome
    assert outcome.is_safe and outcome.enabled, outcome


@pytest.mark.parametrize("factor", [0.15, 0.3, 4.0])
def test_a_crane_far_from_its_filed_stiffness_arrives_or_asks_for_a_calibration(crane, move, factor):
    loop = rig(crane, build=Build(stiffness=(factor,) * 5))
    outcome = faulty.run(crane, loop, move, [])
    assert outcome.code == ErrorCode.OK or (
        outcome.code == ErrorCode.MODEL_MISMATCH and "calibrate" in outcome.message
    ), outcome
    assert max(loop.record.sway) < math.radians(20) and not outcome.is_false_success


def test_a_goal_with_three_joints_at_their_upper_limits_is_reached_or_refused(crane):
    corner = np.array([0.3, *crane.limits.position[1, 1:4], 0.0])
    try:
        plan = Planner(crane).plan(HIGH, tip_pose(crane.geometry, corner), empty_field(), timeout=math.inf)
    except CraneError as refusal:
        assert refusal.code == ErrorCode.GOAL_UNREACHABLE
    else:
        loop = faulty.rig(crane, Scene(), empty_field(), HIGH)
        assert_arrived(faulty.run(crane, loop, plan.trajectory, []))


def test_a_load_that_meets_something_unmapped_is_called_a_collision(crane):
    move = straight(crane, START, START + [1.5, 0, 0, 0, 0])
    x, y, z, _ = tip_pose(crane.geometry, move.sample(move.duration / 2)[0])
    loop = rig(crane, START)
    loop.machine.add_obstacle(Box(np.array([x, y, z - 2.0]), np.array([3.0, 0.3, 2.0]), math.atan2(y, x)))
    outcome = faulty.run(crane, loop, move, [])
    assert outcome.code == ErrorCode.COLLISION and outcome.touched and loop.machine.valves_neutral, outcome


@pytest.mark.parametrize("seed", range(4))
def test_a_crane_that_is_drawn_at_random_raises_no_alarm(tmp_path, seed):
    rng = np.random.default_rng(seed)
    crane = drawn.draw_crane(rng, tmp_path / "crane.yaml")
    lower, upper = crane.limits.position
    start, end = lower + (upper - lower) * rng.uniform(
        [0.4, 0.6, 0.5, 0.1, 0.3], [0.6, 0.9, 0.8, 0.9, 0.7], (2, 5)
    )
    loop = faulty.rig(crane, Scene(), empty_field(), start, seed=seed)
    assert_arrived(faulty.run(crane, loop, straight(crane, start, end), []))
