"""How the load swings under a trajectory, by MuJoCo's dynamics rather than the planner's."""

import mujoco
import numpy as np
from exact import LEVEL, lean_at_rest

from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.world.scene import Scene

ORDER = [0, 1, 2, 3, 6]  # of the driven joints in MuJoCo's model


def true_swing(crane, trajectory, log, down=LEVEL, grip_offset=0.0, step=0.004):
    """MuJoCo's passive joints (n, 2) under joints (n, 5) that follow exactly, until 2 s after the end."""
    carried = mjcf.Carried(log, crane.body.log_drop, grip_offset) if log else None
    model = mujoco.MjModel.from_xml_string(
        mjcf.build(crane, crane.dynamics, Scene(gravity=down), {}, carried)
    )
    data, inertia, hanging = mujoco.MjData(model), np.zeros((7, 7)), crane.dynamics.hanging
    q, v, a = trajectory.sample(np.arange(0.0, trajectory.duration + 2.0, step))
    angles = lean_at_rest(crane, q[:1], log, down, grip_offset)[0] + (np.pi / 2 - q[0, 1] - q[0, 2], 0.0)
    rates, swing = np.zeros(2), []
    for joints, speeds, accelerations in zip(q, v, a, strict=True):
        data.qpos[ORDER], data.qvel[ORDER], data.qpos[4:6], data.qvel[4:6] = joints, speeds, angles, rates
        mujoco.mj_forward(model, data)
        for column in range(7):
            mujoco.mj_mulM(model, data, inertia[column], np.eye(7)[column])
        friction = hanging.viscous * rates + hanging.coulomb * np.tanh(rates / 0.03)
        torques = -data.qfrc_bias[4:6] - friction - inertia[4:6, ORDER] @ accelerations
        swing.append(angles)
        rates = rates + step * np.linalg.solve(inertia[4:6, 4:6], torques)
        angles = angles + step * rates
    return q, np.array(swing)
