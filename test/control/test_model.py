"""The MPC's model against MuJoCo, SciPy and finite differences."""

import dataclasses
import math

import mujoco
import numpy as np
import pytest
from scipy import optimize, signal

from tscvpsto_ros import Log, load_crane
from tscvpsto_ros.control.mpc.horizon import horizon_for
from tscvpsto_ros.control.mpc.prediction import Start, empty_prediction, predict
from tscvpsto_ros.crane.hang import PLUMB, Hang, hanging_body, unit_vector
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model import swinging_body
from tscvpsto_ros.model.oil import advance, empty_step, holding_forces, linearise
from tscvpsto_ros.model.pendulum import pendulum_of, swing_acceleration
from tscvpsto_ros.model.rigid_body import joint_forces, model_of
from tscvpsto_ros.qp import solver as qp
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

LOG = Log(3.5, 0.35)
CROOKED = Hang(unit_vector((0.1, -0.13, -1.0)), 0.35)
BOTH = pytest.mark.parametrize("file", ["crane.yaml", "compact_crane.yaml"])


def mujoco_crane(crane, log, hang=PLUMB):
    carried = mjcf.Carried(log, crane.body.log_drop, hang.grip_offset) if log else None
    model = mujoco.MjModel.from_xml_string(
        mjcf.build(crane, crane.dynamics, Scene(gravity=hang.down), {}, carried, np.zeros(5))
    )
    return model, mujoco.MjData(model)


def in_mujoco(joints, swing, straight=0.0):
    """MuJoCo's order of joints, with the first passive one counted from the arm."""
    return [*joints[:4], swing[0] + straight - joints[1] - joints[2], swing[1], joints[4]]


def mass_matrix(model, data):
    mujoco.mj_forward(model, data)
    inverse = np.empty((7, 7))
    mujoco.mj_solveM(model, data, inverse, np.eye(7))
    return np.linalg.inv(inverse)


@BOTH
@pytest.mark.parametrize("log", [None, LOG])
@pytest.mark.parametrize("hang", [PLUMB, CROOKED])
def test_the_swing_agrees_with_mujoco(file, log, hang):
    crane, rng = load_crane(config_path(file)), np.random.default_rng(0)
    body = pendulum_of(crane, log, hang)._replace(viscous=(0.0, 0.0), coulomb=(0.0, 0.0))
    model, data = mujoco_crane(crane, log, hang)
    for _ in range(20):
        q, dq, ddq = (rng.uniform(*limit) for limit in crane.limits)
        swing, rate = rng.uniform(-0.7, 0.7, 2), rng.uniform(-1.5, 1.5, 2)
        data.qpos, data.qvel = in_mujoco(q, swing, math.pi / 2), in_mujoco(dq, rate)
        mass = mass_matrix(model, data)
        torque = mass[4:6] @ in_mujoco(ddq, [0, 0]) + data.qfrc_bias[4:6]
        ours = swing_acceleration(body, np.concatenate([q, dq, ddq, swing, rate]))
        assert ours == pytest.approx(np.linalg.solve(mass[4:6, 4:6], -torque), rel=0.01, abs=0.03)


def state_of(model, joints, swing=(0.0, 0.0)):
    """At rest, with nothing learnt."""
    x = np.zeros(at.SIZE)
    x[:7], x[at.OFFSET] = [*joints, *swing], model.pendulum.balance.offset
    x[at.DOWN : at.DOWN + 2] = model.pendulum.balance.down[:2]
    x[at.FORCE : at.FLOW] = holding_forces(model, x)
    return x


def as_servo(crane, resonance, ratio):
    omega = 2 * np.pi * np.array(resonance)
    dynamics = dataclasses.replace(
        crane.dynamics, stiffness=omega**2, damping=2 * ratio * omega, is_servo=True
    )
    return dataclasses.replace(crane, dynamics=dynamics)


@BOTH
@pytest.mark.parametrize("log", [None, LOG])
@pytest.mark.parametrize("hang", [PLUMB, CROOKED])
def test_the_forces_of_all_joints_agree_with_mujoco(file, log, hang):
    crane, rng, ours = load_crane(config_path(file)), np.random.default_rng(0), np.empty(7)
    body = model_of(crane, log, hang)
    body = body._replace(pendulum=body.pendulum._replace(viscous=(0.0, 0.0), coulomb=(0.0, 0.0)))
    model, data = mujoco_crane(crane, log, hang)
    to_mujoco = np.array([in_mujoco(unit, unit[5:]) for unit in np.eye(7)])
    for _ in range(20):
        q, dq, ddq = (np.append(rng.uniform(*limit), rng.uniform(-0.7, 0.7, 2)) for limit in crane.limits)
        data.qpos, data.qvel = in_mujoco(q, q[5:], math.pi / 2), dq @ to_mujoco
        mass = mass_matrix(model, data)
        expected = to_mujoco @ (mass @ (ddq @ to_mujoco) + data.qfrc_bias)
        x = state_of(body, q[:5], q[5:])
        x[at.VELOCITY : at.FORCE] = dq
        joint_forces(body, x, ddq, ours)
        # Our links are thin rods.
        assert (
            np.abs(ours - expected)
            < 0.03 * np.diag(to_mujoco @ mass @ to_mujoco.T) + 0.005 * np.abs(expected)
        ).all()


@pytest.mark.parametrize(("is_servo", "play"), [(False, 1e-4), (True, 1e-4), (False, 0.004)])
def test_a_steps_derivatives_agree_with_finite_differences(crane, is_servo, play):
    model = model_of(as_servo(crane, [1.4] * 5, 0.3) if is_servo else crane, LOG, CROOKED)
    rng, step = np.random.default_rng(0), empty_step()
    x, inputs = state_of(model, [0.3, 0.6, 2.0, 1.5, 0.5], (0.1, -0.1)), rng.normal(0, 0.1, 5)
    x[at.VELOCITY : at.FORCE], x[at.FLOW : at.MOTION] = rng.normal(0, 0.1, 7), rng.normal(0, 0.1, 5)
    x[at.PLAY : at.OFFSET] = play
    sizes = np.ones(at.MECHANICS + 5)
    sizes[at.FORCE : at.FLOW], sizes[at.PUSH : at.MECHANICS] = model.stiffness, 1e4

    def after(change):
        moved = x.copy()
        moved[: at.MECHANICS] += change[:-5]
        advance(model, moved, inputs + change[-5:], 0.025, step)
        return moved[: at.MOTION]

    numeric = np.array([(after(1e-5 * row) - after(-1e-5 * row)) / 2e-5 for row in np.diag(sizes)])
    after(np.zeros(len(sizes)))
    ours = np.zeros((len(sizes), at.MOTION))
    linearise(model, 0.025, step, ours[:-5], ours[-5:])
    numeric, ours = numeric / sizes[: at.MOTION], ours * sizes[:, None] / sizes[: at.MOTION]
    assert (np.abs(ours - numeric).max(axis=1) < 0.05 * np.abs(numeric).max(axis=1) + 1e-4).all()


def test_the_swung_capsules_agree_with_mujoco(crane):
    body = hanging_body(crane, LOG, CROOKED)._replace(log_length=LOG.length)
    world = swinging_body.World(body, empty_field().grid, 0.0)
    model, data = mujoco_crane(crane, LOG, CROOKED)
    pose = np.array([0.8, 0.6, 2.0, 1.5, 0.9, 0.4, -0.5])
    data.qpos = in_mujoco(pose, pose[5:], math.pi / 2)
    mujoco.mj_forward(model, data)
    at = swinging_body.place(world, pose)
    grapple, first, second = (
        np.array(swinging_body.probe_axis(world.body, at, probe)) for probe in (4, 5, 6)
    )
    assert grapple.mean(axis=0) == pytest.approx(data.geom("grapple").xpos)
    assert first[1] == pytest.approx(data.geom("log").xpos)
    assert abs((second[0] - first[0]) @ data.geom("log").xmat[2::3]) == pytest.approx(LOG.length)


@pytest.mark.parametrize("is_servo", [False, True])
def test_the_rotator_answers_like_its_transfer_function(crane, is_servo):
    crane, times = as_servo(crane, [1.4] * 5, 0.3) if is_servo else crane, 0.025 * np.arange(1, 81)
    model, step, dynamics = model_of(crane, None), empty_step(), crane.dynamics
    x, velocities = state_of(model, [0.3, 0.6, 2.0, 1.5, 0.0]), []
    for _ in times:
        advance(model, x, np.eye(5)[4], 0.025, step)
        velocities.append(x[at.VELOCITY + 4])
    inertia = 1.0 if is_servo else dynamics.hanging.masses[2] * dynamics.hanging.gyration**2
    spring = [inertia, dynamics.damping[4], dynamics.stiffness[4]]
    fine, answer = signal.step(
        ([spring[2]], np.polymul(spring, [dynamics.lag[4], 1])), T=np.linspace(0, 2, 1001)
    )
    assert velocities == pytest.approx(np.interp(times, fine, answer), abs=0.015)


@pytest.mark.parametrize("log", [None, LOG, Log(8.0, 0.5)])
def test_the_horizon_outlasts_the_slowest_swing(crane, log):
    horizon = horizon_for(crane, pendulum_of(crane, log))
    model, data = mujoco_crane(crane, log)
    data.qpos = in_mujoco([0, 0.6, 2.0, 1.5, 0], [1e-3, 0], math.pi / 2)
    inertia = mass_matrix(model, data)[4, 4]
    assert horizon.edges[-1] * 0.05 > 2 * math.pi * math.sqrt(inertia / (data.qfrc_bias[4] / 1e-3))


def test_the_predictions_slopes_agree_with_finite_differences(crane):
    rng, body = np.random.default_rng(1), model_of(crane, LOG, CROOKED)
    horizon, x = horizon_for(crane, body.pendulum), state_of(body, [0.3, 0.6, 2.0, 1.5, 0.5], (0.15, -0.1))
    x[at.DELAY : at.PUMP] = 0.0, 0.03, 0.075, 0.1, 0.26
    sent = np.zeros((horizon.edges[-1], 5))
    start = Start(x, sent, np.ones((5, 2)), np.zeros(5), 0.0, body.pendulum.balance)
    decisions = rng.uniform(-0.1, 0.1, (6, horizon.held.shape[1]))
    change = 1e-6 * rng.normal(size=decisions.shape)
    here, there = empty_prediction(horizon), empty_prediction(horizon)
    predict(horizon, body, start, decisions, here)
    predict(horizon, body, start, decisions + change, there)
    for value, slope in (
        ("positions", "position_slope"),
        ("velocities", "velocity_slope"),
        ("swing", "swing_slope"),
    ):
        difference = getattr(there, value) - getattr(here, value)
        linear = getattr(here, slope) @ change[:5].ravel()
        assert linear == pytest.approx(difference, abs=0.04 * np.abs(difference).max())


def test_the_solver_prices_soft_rows_as_stated():
    rng = np.random.default_rng(2)
    root, gradient, rows = rng.normal(size=(6, 6)), 5 * rng.normal(size=6), 3 * rng.normal(size=(4, 6))
    hessian, stiffness = root @ root.T + np.eye(6), np.array([0.5, 2.0, 30.0, 1.0])

    def cost(x):
        excess = rows @ x - np.clip(rows @ x, 1.0, 2.0)
        return x @ hessian @ x / 2 + gradient @ x + stiffness @ excess**2 / 2

    lower, upper = np.repeat([-0.5, 1.0], [6, 4]), np.repeat([0.5, 2.0], [6, 4])
    problem = qp.Problem(hessian, gradient, rows, lower, upper, np.append(np.zeros(6), stiffness))
    best = optimize.minimize(cost, np.zeros(6), bounds=[(-0.5, 0.5)] * 6, tol=1e-12).x
    assert qp.solve(problem) == pytest.approx(best, abs=1e-4)
    with pytest.raises(qp.SolverError):
        qp.solve(problem._replace(gradient=np.full(6, math.nan)))
