"""Moves that end by oil alone, against the simulated crane's true motion."""

import numpy as np
import pytest
from closed_loop_rig import idle, ready

from tscvpsto_ros import ErrorCode, Log, Planner
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.sim.machine import LooseLog
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

START, NEAR = np.array([0.0, 1.0, 1.5, 1.5, 0.0]), np.array([0.0, 0.9, 1.0, 0.5, 0.0])
FAR_AWAY = LooseLog(Log(2.0, 0.3), (0.0, 9.0, 5.0), 0.0)  # with a loose log, the simulator has jaws


def pressing(crane, rise, gap, marked=(0.0, 0.0, 0.0)):
    """Open jaws that go `rise` metres from `gap` metres above the ground, and the tip's first pose."""
    start, grapple = tip_pose(crane.geometry, START), crane.grapple
    ground = start[2] - grapple.pivot_drop - grapple.jaw_length * np.cos(grapple.open_angle) - gap
    loop = ready(
        crane, START, None, Scene(ground), loose=[FAR_AWAY._replace(position=(0.0, 9.0, ground + 0.15))]
    )
    loop.tracker.set_field(empty_field())
    loop.bank.move_grapple(loop.now, close=False)
    idle(loop, 1.5)
    goal, lengths = start + (0.0, 0.0, rise, 0.0), {"retreat" if rise > 0 else "approach": abs(rise)}
    plan = Planner(crane).plan(START, goal, empty_field(), **lengths)
    loop.tracker.press_at = goal[:3] + marked
    loop.tracker.follow("move", plan.trajectory, plan.retreat_end, plan.approach_start)
    return loop, start


def risen(crane, loop, start):
    return tip_pose(crane.geometry, loop.machine.positions[:5])[2] - start[2]


@pytest.mark.parametrize("rise", [-0.9, 0.9])
def test_in_the_air_the_oil_takes_the_tip_about_to_its_goal(crane, rise):
    loop, start = pressing(crane, rise, gap=2.0)
    run = loop.finish()
    assert run.code == ErrorCode.OK and "pressing" in dict(run.phases).values(), run.message
    assert risen(crane, loop, start) == pytest.approx(rise, rel=0.25)


def test_on_the_ground_the_springs_take_up_the_rest_and_no_sensor_is_blamed(crane):
    loop, start = pressing(crane, -0.9, gap=0.6)
    run = loop.finish()
    idle(loop, 2.0)
    assert run.code == ErrorCode.OK and not loop.tracker.monitor.fault, run.message
    assert risen(crane, loop, start) == pytest.approx(-0.6, abs=0.05) and loop.machine.sway < 0.15
    assert ("grapple", "ground") in loop.machine.touching and loop.machine.valves_neutral


def test_a_lift_against_what_does_not_give_ends_at_the_load_chart(crane):
    loop, _ = pressing(crane, 2.5, gap=2.0)
    for joint in (1, 2, 3):
        loop.machine.block_joint(joint)
    run = loop.finish()
    assert run.code == ErrorCode.OVERLOAD and "does not come loose" in run.message, run.message
    assert run.finished < 6.0 and loop.machine.valves_neutral


def test_a_move_to_another_place_does_not_press(crane):
    loop, _ = pressing(crane, -0.5, gap=2.0, marked=(0.1, 0.0, 0.0))
    assert "pressing" not in dict(loop.finish().phases).values() and loop.tracker.press_at is None


def test_a_cancel_or_a_scale_of_zero_stops_the_oil(crane):
    loop, start = pressing(crane, 1.5, gap=2.0)
    idle(loop, 0.8)
    loop.tracker.set_scale(0.0)
    idle(loop, 1.5)
    assert risen(crane, loop, start) < 0.5 and loop.machine.valves_neutral
    loop.tracker.set_scale(1.0)
    idle(loop, 0.8)
    loop.tracker.brake()
    assert loop.finish().code == ErrorCode.CANCELED and 0.5 < risen(crane, loop, start) < 1.0


@pytest.mark.parametrize("seed", range(3))
def test_jaws_that_kick_the_crane_as_they_open_put_no_blame_on_it(crane, seed):
    (x, y, z, yaw), rng = tip_pose(crane.geometry, NEAR), np.random.default_rng(seed)
    ground = z - crane.grapple.lowest_drop - 0.9
    log = LooseLog(Log(4.0, 0.3), (x, y + rng.uniform(0.2, 0.5), ground + 0.15), yaw)
    loop = ready(crane, NEAR, None, Scene(ground), seed, [log])
    loop.tracker.set_field(empty_field())
    for close, rise in ((True, -1.05), (False, 1.0)):
        loop.bank.move_grapple(loop.now, close)
        while loop.bank.jaws.moving:
            loop.step()
        start = loop.machine.positions[:5].copy()
        goal, lengths = tip_pose(crane.geometry, start), {"retreat" if rise > 0 else "approach": abs(rise)}
        goal[2] += rise
        plan = Planner(crane).plan(start, goal, empty_field(), **lengths)
        loop.tracker.press_at = goal[:3] if close else None
        loop.tracker.follow(str(rise), plan.trajectory, plan.retreat_end, plan.approach_start)
        while not loop.tracker.idle:
            loop.step()
        assert loop.record.code == ErrorCode.OK, loop.record.message
