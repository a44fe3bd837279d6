"""Slopes, crooked grips, touch-downs and stalls, in lockstep and by the simulator's true state."""

import dataclasses
import math

import numpy as np
import pytest
from closed_loop_rig import END, LOG, START, ready, straight
from exact import Inspector, lean_at_rest

from tscvpsto_ros import ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.control.estimation.gravity import MeanGravity
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.hang import Hang, balance_of, swing_of, unit_vector
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.rest import rest_angles
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.sim.lockstep import Lockstep, Trial
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.sensors import SensorFault
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Scene


def sloping(degrees, heading=1.0, **shapes):
    tilt = math.radians(degrees)
    down = (math.sin(tilt) * math.cos(heading), math.sin(tilt) * math.sin(heading), -math.cos(tilt))
    return Scene(gravity=down, **shapes)


@pytest.mark.parametrize("seed", range(4))
def test_the_rest_is_where_the_energy_is_least_and_where_mujoco_leaves_the_load(crane, seed):
    rng = np.random.default_rng(seed)
    scene, offset = sloping(rng.uniform(0, 10), rng.uniform(0, 7)), rng.uniform(-0.5, 0.5)
    q = START + [rng.uniform(-2, 2), 0, 0, 0, rng.uniform(-3, 3)]
    ours = rest_angles(balance_of(crane, LOG, Hang(scene.gravity, offset)), q[0], q[4])
    assert ours == pytest.approx(lean_at_rest(crane, q[None], LOG, scene.gravity, offset)[0], abs=1e-4)
    machine = SimulatedCrane(crane, scene, q, LOG, mismatch=0.0, grip_offset=offset)
    machine.advance(0.5)
    assert swing_of(machine.positions) == pytest.approx(ours, abs=1e-4) and machine.sway < 1e-3


@pytest.mark.parametrize(
    ("tilt", "offset", "knows_gravity"), [(0, 0.3, True), (10, -0.25, True), (3, 0.0, False), (3, 0.2, False)]
)
def test_a_move_arrives_and_finds_gravity_and_the_grip(crane, tilt, offset, knows_gravity):
    scene = sloping(tilt)
    trial = Trial(crane, scene, empty_field(), START, LOG, 1, offset, knows_gravity)
    run = trial.run(straight(crane))
    assert run.code == ErrorCode.OK, run.message
    assert run.settling_time(crane, END) <= run.finished
    hang = trial._tracker.hang
    assert hang.down == pytest.approx(scene.gravity, abs=0.012)
    assert hang.grip_offset == pytest.approx(offset, rel=0.35, abs=0.05)
    assert np.shape(run.as_json()["swing"]) == (len(run.time), 2)


@pytest.mark.parametrize("seed", range(6))
def test_the_lean_of_a_log_that_is_stated_late_is_its_grip_and_no_wind(crane, seed):
    rng, scene, tracker = np.random.default_rng(seed), sloping(7, math.pi / 2), Tracker(crane)
    machine = SimulatedCrane(crane, scene, np.array((0.0, 0.9, 1.6, 0.5, 0.0)), LOG, grip_offset=0.3)
    loop = Lockstep(machine, ValveBank(crane), tracker)
    for news in (lambda: tracker.set_field(empty_field()), lambda: tracker.set_log(LOG), *[lambda: None] * 4):
        for _ in range(rng.integers(3, 12)):
            tracker.set_gravity(unit_vector(scene.gravity + rng.normal(0, 0.001, 3)))
            loop.step(rng.choice([0.1, 0.1, 0.1, 0.2, 0.4]))
        news()
    assert not tracker.observer.verdict and tracker.hang.grip_offset == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(("tilt", "knows_gravity"), [(12, True), (7, False)])
def test_too_much_tilt_is_refused_by_name(crane, tilt, knows_gravity):
    trial = Trial(crane, sloping(tilt), empty_field(), START, knows_gravity=knows_gravity)
    for _ in range(30):
        trial._loop.step()
    run = trial.run(straight(crane))
    assert run.code == ErrorCode.EXCESSIVE_TILT and not np.any(run.commands)
    told = float(run.message.split("tilt of ")[1].split("°")[0])
    # Friction may be holding a grapple at rest, so its lean is believed only in part.
    assert told == pytest.approx(tilt, abs=0.1) if knows_gravity else 0.7 * tilt < told < tilt + 0.5


def test_a_tilt_that_friction_hides_at_rest_stops_the_move_on_its_way(crane):
    trial = Trial(crane, sloping(5), empty_field(), START, knows_gravity=False)
    run = trial.run(straight(crane))
    assert run.code == ErrorCode.EXCESSIVE_TILT
    assert np.max(run.positions, axis=0)[0] < (START[0] + END[0]) / 2


def test_the_long_end_of_a_crooked_log_is_kept_clear(crane):
    start, end = START + [0.6, 0, 0, 0, -math.pi / 2], START + [1.2, 0, 0, 0, -math.pi / 2]
    tip = tip_pose(crane.geometry, end)[:3]
    wall = Box(tip + [0, LOG.length / 2 + 0.35 + 0.2, -1.5], np.array([2.0, 0.2, 1.0]))
    scene, move = Scene(boxes=(wall,)), straight(crane, start, end)
    field = scene_field(scene, crane, 0.2)
    assert Trial(crane, scene, field, start, LOG).run(move).code == ErrorCode.OK
    assert Trial(crane, scene, empty_field(), start, LOG, grip_offset=0.45).run(move).contacts > 0
    run = Trial(crane, scene, field, start, LOG, grip_offset=0.45).run(move)
    assert run.code == ErrorCode.PATH_BLOCKED
    assert (
        min(Inspector(crane, scene).clearances(np.array(run.positions), LOG, 0.1, run.swing, 0.45).values())
        > 0
    )


def test_a_grapple_that_rests_on_something_teaches_no_gravity(crane):
    ground = tip_pose(crane.geometry, START)[2] - crane.body.grapple_bottom
    loop = ready(crane, log=None, scene=Scene(ground_z=ground - 0.45))
    loop.machine.sensors.faults.append(SensorFault("jump", 6, 0.0, 0.2))
    for _ in range(40):
        loop.step()
    assert loop.tracker.hang.down == pytest.approx((0, 0, -1))


def approach(crane, log, too_low, seed=0, build="identified"):
    """A descent of 0.9 m to a goal that is `too_low`. Returns the loop, and the tip's height at the touch."""
    goal = tip_pose(crane.geometry, START) - [0, 0, 0.9, 0]
    touch = goal[2] + too_low
    ground = touch - crane.body.log_drop - (log.diameter / 2 if log else 0.0)
    plan = Planner(crane).plan(START, goal, empty_field(), log, approach=0.9, timeout=math.inf)
    loop = ready(crane, log=log, scene=Scene(ground_z=ground), seed=seed, build=build)
    loop.tracker.set_field(empty_field())
    loop.tracker.follow("down", plan.trajectory, plan.retreat_end, plan.approach_start)
    return loop, touch


@pytest.mark.parametrize("log", [None, LOG])
@pytest.mark.parametrize("too_low", [0.1, 0.28, 0.45, 0.6])
def test_an_approach_ends_where_the_load_touches_down(crane, log, too_low):
    loop, touch = approach(crane, log, too_low)
    run = loop.finish()
    if too_low < 0.3:
        assert run.code == ErrorCode.OK, run.message
    else:
        assert run.code == ErrorCode.GOAL_IN_COLLISION
        assert float(run.message.split("touched down ")[1].split()[0]) == pytest.approx(too_low, abs=0.05)
    assert math.degrees(max(run.sway)) < 8.0
    assert -0.01 < tip_pose(crane.geometry, run.positions[-1])[2] - touch < 0.13


@pytest.mark.parametrize("build", ["soft", "stiff", "worn"])
def test_a_log_is_set_down_early_on_other_cranes_and_no_sensor_is_named(crane, build):
    loop, touch = approach(crane, LOG, 0.2, build=build)
    run = loop.finish()
    assert run.code == ErrorCode.OK and "landing" in dict(run.phases).values(), run.message
    assert math.degrees(max(run.sway)) < 8.0
    assert -0.01 < tip_pose(crane.geometry, run.positions[-1])[2] - touch < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_log_that_touches_just_short_of_its_goal_stays_down(crane, seed):
    loop, touch = approach(crane, LOG, 0.02, seed)
    run = loop.finish()
    assert run.code == ErrorCode.OK and math.degrees(max(run.sway)) < 4.0, run.message
    assert tip_pose(crane.geometry, run.positions[-1])[2] == pytest.approx(touch, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_an_approach_that_meets_nothing_goes_all_the_way(crane, seed):
    loop, touch = approach(crane, LOG, -1.0, seed)
    run = loop.finish()
    assert run.code == ErrorCode.OK and "landing" not in [phase for _, phase in run.phases]
    assert tip_pose(crane.geometry, run.positions[-1])[2] == pytest.approx(touch + 1.0, abs=0.05)


def test_readings_that_stick_on_the_way_down_are_no_touch_down(crane):
    loop, _ = approach(crane, LOG, -1.0)
    while tip_pose(crane.geometry, START)[2] - tip_pose(crane.geometry, loop.machine.positions[:5])[2] < 0.65:
        loop.step()
    loop.machine.sensors.faults += [SensorFault("stick", joint, loop.now, 1.0) for joint in (1, 2, 3)]
    assert loop.finish().code in (ErrorCode.SENSOR_FAULT, ErrorCode.TRACKING_FAILED)


def test_a_trajectory_past_the_chart_is_refused_and_would_have_stalled(crane):
    far, heavy = np.array([0.0, 0.3, 2.6, 4.0, 0.0]), Log(5.0, 0.8, 2400.0)
    lift = straight(crane, far, far + [0, 0.2, 0, 0, 0])
    assert Trial(crane, Scene(), empty_field(), far, heavy).run(lift).code == ErrorCode.OVERLOAD
    unlimited = dataclasses.replace(crane, capacity=type(crane.capacity)(math.inf, math.inf))
    for plant, rises in ((crane, False), (unlimited, True)):
        loop = ready(plant, far, heavy)
        for _ in range(100):
            loop.bank.command(loop.now, [0, 0.05, 0, 0, 0])
            loop.wait(0.01)
        assert (loop.machine.positions[1] - far[1] > 0.01) == rises and loop.machine.positions[1] > far[
            1
        ] - 0.01


def test_gravity_is_the_mean_of_a_shaking_accelerometer():
    rng, mean, down = np.random.default_rng(0), MeanGravity(), np.array(sloping(7).gravity)
    assert mean.down(0.0) is None
    for time in np.arange(0, 4, 0.01):
        mean.add(time, -9.81 * down + rng.normal(0, 0.4, 3) + 2 * math.sin(20 * math.pi * time))
        mean.add(time, np.array([math.nan, 1e9, 0.0]))
    assert mean.down(4.0) == pytest.approx(down, abs=0.008) and mean.down(8.0) is None
    for time in np.arange(10, 11, 0.01):
        mean.add(time, -down)
    with pytest.raises(ValueError, match=r"1\.00 m/s²"):
        mean.down(11.0)
