"""Plans for a crane of soft oil, against the torques that MuJoCo finds for them."""

import dataclasses
import math

import mujoco
import numpy as np
from true_swing import ORDER, true_swing

from tscvpsto_ros import Planner
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

STEP, SPAN = 0.004, 75  # s, and the steps over which a command is averaged


def with_stiffness(crane, factor):
    stiffness = factor * crane.dynamics.stiffness
    return dataclasses.replace(crane, dynamics=dataclasses.replace(crane.dynamics, stiffness=stiffness))


def slew_command_share(crane, trajectory):
    """The most of its acceleration limit that the slew's valve needs, to make the joint follow."""
    joints, swing = true_swing(crane, trajectory, None, step=STEP)
    model = mujoco.MjModel.from_xml_string(mjcf.build(crane, crane.dynamics, Scene(), {}, None))
    data, positions = mujoco.MjData(model), np.zeros((len(joints), 7))
    positions[:, ORDER], positions[:, 4:6] = joints, swing
    positions = np.pad(positions, ((2 * SPAN, 0), (0, 0)), "edge")
    velocities = np.gradient(positions, STEP, axis=0)
    torques, forces = [], np.zeros(7)
    for state in zip(positions, velocities, np.gradient(velocities, STEP, axis=0), strict=True):
        data.qpos, data.qvel = state[:2]
        mujoco.mj_forward(model, data)
        data.qacc = state[2]
        mujoco.mj_rne(model, data, 1, forces)
        torques.append(forces[0])
    oil = np.convolve(positions[:, 0] + torques / crane.dynamics.stiffness[0], np.ones(SPAN) / SPAN, "valid")
    accelerations = (oil[2 * SPAN :] - 2 * oil[SPAN:-SPAN] + oil[: -2 * SPAN]) / (SPAN * STEP) ** 2
    return np.abs(accelerations).max() / crane.limits.acceleration[1, 0]


def test_a_plan_for_a_soft_crane_asks_much_less_of_its_valves(crane):
    start, soft = np.array([0.0, 0.5, 2.2, 2.5, 0.0]), with_stiffness(crane, 0.25)
    goal = tip_pose(crane.geometry, start + [0.5, 0, 0, 0, 0])
    aware, unaware = (
        slew_command_share(soft, Planner(each).plan(start, goal, empty_field(), timeout=math.inf).trajectory)
        for each in (soft, with_stiffness(crane, 10.0))
    )
    assert aware < 0.6 * unaware and unaware > 1.0
