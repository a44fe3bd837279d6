"""A crane whose passive joints are not measured. Each outcome is taken from the simulator's true state."""

import math

import numpy as np
import pytest
from closed_loop_rig import LOG, START, ready, straight
from lidar_rig import Rig, ground_with, rod

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.crane.hang import unit_vector
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.sim.lockstep import Trial
from tscvpsto_ros.sim.sensors import SensorFault
from tscvpsto_ros.world.scene import Scene

NUDGE = np.array([0.3, 0.0, 0.0, 0.0, 0.0])


def ground_below_grapple(crane, joints, gap):
    tip = tip_pose(crane.geometry, joints)
    return Scene(tip[2] - crane.body.grapple_bottom - crane.body.radii[4] - gap)


def test_a_move_onto_the_truck_touches_nothing_and_leaves_little_sway(crane, truck, truck_field):
    log = Log(3.5, 0.35)
    start, goal = np.array([2.106, 0.6907, 2.0422, 3.9592, -0.8702]), [-3.6, 0.3, 2.6, 0.0]
    trial = Trial(crane, truck, truck_field, start, log, swing_sensors=False)
    plan = trial.inform(Planner(crane)).plan(start, goal, truck_field, log, timeout=math.inf)
    run = trial.run(plan.trajectory)
    assert (run.code, run.contacts, run.self_contacts) == (ErrorCode.OK, 0, 0), run.message
    assert max(run.sway[-20:]) < math.radians(6.0) and max(run.sway) < math.radians(12.0)
    assert np.linalg.norm(tip_pose(crane.geometry, run.positions[-1])[:3] - goal[:3]) < 0.05


def test_the_model_damps_a_swing_that_was_not_planned(crane):
    def sway_left(**options):
        loop = ready(crane, swing_sensors=False, **options)
        loop.tracker.follow("move", move := straight(crane, START, START + 2 * NUDGE))
        return max(loop.finish(move.duration + 4.0).sway[-20:])

    assert sway_left() < 0.5 * sway_left(damping=False)


def test_a_stuck_joint_still_stops_the_crane(crane):
    loop = ready(crane, swing_sensors=False)
    loop.machine.sensors.faults = [SensorFault("stick", 0, loop.now + 1.0, 1.0)]
    loop.tracker.follow("move", straight(crane))
    run = loop.finish()
    assert run.code and "slew" in run.message and "is stuck" in run.message and not loop.bank.enabled
    assert run.positions[-1][0] < 0.0


def test_a_drifting_joint_still_stops_the_crane(crane):
    loop = ready(crane, swing_sensors=False)
    loop.machine.sensors.faults = [SensorFault("drift", 1, loop.now + 0.5, 0.02)]
    loop.tracker.follow("move", straight(crane, START, START + NUDGE))
    run = loop.finish()
    assert run.code == ErrorCode.SENSOR_FAULT and "boom" in run.message


def test_news_of_a_slope_sets_no_swing_going_and_readings_are_ignored(crane):
    loop = ready(crane, swing_sensors=False)
    loop.tracker.set_gravity(unit_vector((0.08, 0.0, -1.0)))
    angles = []
    for _ in range(40):
        loop.tracker.measure(loop.now, [math.nan] * 5 + [1.0, 1.0])
        loop.step()
        angles.append(loop.tracker.passive_joints)
    assert np.ptp(angles, axis=0).max() < 0.01
    assert np.linalg.norm(angles[-1] - loop.machine.positions[5:]) == pytest.approx(0.08, abs=0.01)


def test_the_tracker_refuses_a_path_that_only_a_measured_swing_may_take(crane):
    beside = tip_pose(crane.geometry, START + NUDGE)
    beside[:2] *= 1 + (crane.body.radii[4] + 0.1 + 0.1) / np.hypot(*beside[:2])
    scene = Scene(-1.2, (), (rod([*beside[:2], -1.2], [*beside[:2], beside[2] - 0.8], 0.1),))
    field, codes = scene_field(scene, crane), []
    for swing_sensors in (True, False):
        loop = ready(crane, log=None, swing_sensors=swing_sensors)
        loop.tracker.set_field(field)
        loop.tracker.follow("move", straight(crane, START, START + 2 * NUDGE))
        loop.step()
        codes.append(loop.record.code)
    assert codes == [ErrorCode.OK, ErrorCode.PATH_BLOCKED]


def test_the_planner_keeps_wider_and_says_so_where_it_cannot(crane):
    lower = START - (0.0, 0.15, 0.0, 0.0, 0.0) + NUDGE
    goal, planner = tip_pose(crane.geometry, lower), Planner(crane, "fastest")
    field = scene_field(ground_below_grapple(crane, lower, 0.15), crane)
    planner.plan(START, goal, field, LOG)
    with pytest.raises(CraneError, match="without swing sensors") as refusal:
        planner.without_swing_sensors().plan(START, goal, field, LOG)
    assert refusal.value.code == ErrorCode.GOAL_IN_COLLISION
    # A load that is already so near may still leave.
    planner.without_swing_sensors().plan(lower, tip_pose(crane.geometry, START), field, LOG)


@pytest.mark.parametrize("is_modelled", [True, False])
def test_the_mapper_takes_a_load_that_is_off_its_model_for_no_obstacle(is_modelled):
    rig = Rig(ground_with(), log=Log(4.0, 0.3), swing=False)
    swing, tell = np.array([0.0, 0.3]), rig.tell
    mechanics = rig.machine._mechanics
    mechanics.place(mechanics.positions + np.r_[np.zeros(5), swing], np.zeros(7), {})
    mechanics.survey()

    def tell_of_swing(time, positions):
        tell(time, positions)
        if is_modelled:
            rig.mapper.add_modelled_swing(time, positions[5:] - 0.3 * swing)

    rig.tell = tell_of_swing
    rig.look(0.5)
    assert (rig.air() > 0.5) == is_modelled
