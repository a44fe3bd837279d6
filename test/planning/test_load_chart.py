"""The load chart: the moments against MuJoCo, and plans against the inspector's own."""

import dataclasses
import math
import re

import mujoco
import numpy as np
import pytest
from drawn import pose_of
from exact import Inspector, axes, moments

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, Trajectory, scene_field
from tscvpsto_ros.crane.capacity import (
    holding_loads,
    holding_moments,
    inertial_loads,
    masses_of,
    stance,
    static_loads,
)
from tscvpsto_ros.crane.hang import Hang, unit_vector
from tscvpsto_ros.crane.model import Capacity
from tscvpsto_ros.planning.chart import RESERVE
from tscvpsto_ros.planning.checks.final_check import find_fault
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.planning.checks.moments import capacity_use
from tscvpsto_ros.planning.checks.recheck import is_still_safe
from tscvpsto_ros.planning.planner import METHODS
from tscvpsto_ros.planning.problem import pose_problem
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Capsule, Scene

HEAVY = Log(3.0, 0.6, 2400.0)
SLOPE = unit_vector([0.17, 0.0, -1.0])
# With HEAVY the tip is 5.4 m out and well within the chart, and 9.3 m out and far over it.
NEAR, FAR = np.array([0.0, 0.7, 1.5, 1.0, 1.5]), np.array([0.0, 0.6, 2.3, 3.4, 1.5])


def rated(crane, lifting=math.inf, slewing=math.inf):
    return dataclasses.replace(crane, capacity=Capacity(lifting, slewing))


def needed(crane, trajectory, log, down=(0, 0, -1)):
    """The judge's moments (n, 2), each millisecond."""
    return np.abs(moments(crane, *trajectory.sample(np.arange(0, trajectory.duration, 1e-3)), log, down))


def refusal(planner, *request, **options):
    with pytest.raises(CraneError) as caught:
        planner.plan(*request, **options)
    assert caught.value.code is ErrorCode.OVERLOAD
    return str(caught.value)


def test_the_moments_agree_with_mujocos_inverse_dynamics(crane):
    # The chart takes the load as a mass at the tip, so the simulator's is put there.
    hanging = dataclasses.replace(crane.dynamics.hanging, link_length=0.0, drops=np.zeros(3))
    dynamics = dataclasses.replace(crane.dynamics, hanging=hanging)
    model = mujoco.MjModel.from_xml_string(mjcf.build(crane, dynamics, Scene(), {}, mjcf.Carried(HEAVY, 0.0)))
    model.opt.gravity[:] = 9.81 * np.array(SLOPE)
    data, masses, rng = mujoco.MjData(model), masses_of(crane, HEAVY, SLOPE), np.random.default_rng(0)
    # The passive joints keep the grapple upright.
    chain = np.insert(np.eye(5), [4, 4], [[0, -1, -1, 0, 0], [0, 0, 0, 0, 0]], axis=0)
    for _ in range(100):
        q, v, a = (rng.uniform(*limits) for limits in crane.limits)
        data.qpos, data.qvel = chain @ q + np.pi / 2 * np.eye(7)[4], chain @ v
        mujoco.mj_forward(model, data)
        data.qacc, forces = chain @ a, np.zeros(7)
        mujoco.mj_rne(model, data, 1, forces)
        at = stance(masses, tuple(q))
        static = static_loads(masses, at)
        assert holding_loads(masses, q) == pytest.approx(static)
        # Holding the log upright takes a torque that the free joint does not pass on.
        expected = forces[1] - forces[4], forces[0]
        assert np.add(static, inertial_loads(masses, at, tuple(v), tuple(a)))[:2] == pytest.approx(
            expected, abs=60.0
        )


def test_a_load_at_rest_weighs_on_the_boom_as_if_it_were_at_the_tip(crane):
    model = mujoco.MjModel.from_xml_string(
        mjcf.build(crane, crane.dynamics, Scene(), {}, mjcf.Carried(HEAVY, crane.body.log_drop))
    )
    model.opt.gravity[:] = 9.81 * np.array(SLOPE)
    data, q = mujoco.MjData(model), FAR + np.eye(5)[0]
    out, aside = SLOPE[0] * np.cos(q[0]), -SLOPE[0] * np.sin(q[0])
    data.qpos = *q[:4], np.arctan2(out, -SLOPE[2]) + np.pi / 2 - q[1] - q[2], np.arcsin(aside), q[4]
    mujoco.mj_forward(model, data)
    assert data.qfrc_bias[4:6] == pytest.approx([0, 0], abs=1e-6)
    lifting, slewing = holding_moments(masses_of(crane, HEAVY, SLOPE), q)
    assert lifting == pytest.approx(data.qfrc_bias[1])
    # The link cannot lean across, so the load hangs from a point 2 cm further out.
    assert slewing == pytest.approx(data.qfrc_bias[0], rel=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_a_heavy_log_is_moved_no_faster_than_both_limits_allow(crane, method):
    crane, scene = rated(crane, 170e3, 40e3), Scene(gravity=SLOPE)
    goal, field = pose_of(crane, [1.2, 1.0, 1.6, 1.2, 1.0]), scene_field(scene, crane)
    free = Planner(rated(crane), method).plan(NEAR, goal, field, HEAVY).trajectory
    assert Inspector(crane, scene)(free, NEAR, goal, HEAVY).faults == ["capacity"]
    plan = Planner(crane, method).plan(NEAR, goal, field, HEAVY).trajectory
    assert Inspector(crane, scene)(plan, NEAR, goal, HEAVY).faults == []
    shares = needed(crane, plan, HEAVY, SLOPE).max(axis=0) / crane.capacity
    assert 0.9 < shares.max() < 1 - RESERVE + 0.002
    assert list(capacity_use(crane, plan, HEAVY, Hang(SLOPE)).peaks.values()) == pytest.approx(
        shares, abs=0.005
    )
    assert plan.duration < 2 * free.duration


@pytest.mark.parametrize("method", METHODS)
def test_a_heavy_log_is_drawn_in_to_slew_across_a_slope(crane, method):
    crane, scene = rated(crane, slewing=21e3), Scene(gravity=SLOPE)
    start, end = (NEAR + [slew, 0, 0, 0.5, 0] for slew in (0.4, np.pi - 0.4))
    assert abs(holding_moments(masses_of(crane, HEAVY, SLOPE), (start + end) / 2)[1]) > 1.2 * 21e3
    plan = Planner(crane, method).plan(start, pose_of(crane, end), scene_field(scene, crane), HEAVY)
    assert Inspector(crane, scene)(plan.trajectory, start, pose_of(crane, end), HEAVY).faults == []


def test_a_goal_too_far_out_is_refused_with_the_moment_and_the_reach_that_is_possible(crane):
    planner = Planner(crane)
    cause = refusal(planner, NEAR, [10, 0, 3, 0], empty_field(), HEAVY)
    assert re.search(r"lifting moment of 3[01]\d\.\d kNm at a reach of 10\.0 m.* 200 kNm", cause)
    reach = float(re.search(r"a reach of (\S+) m is possible", cause)[1])
    plan = planner.plan(NEAR, [reach, 0, 3, 0], empty_field(), HEAVY)
    assert needed(crane, plan.trajectory, HEAVY)[:, 0].max() < 200e3
    refusal(planner, NEAR, [reach + 0.1, 0, 3, 0], empty_field(), HEAVY)
    assert "at the goal" in refusal(planner, NEAR, [10, 0, 3, 0], empty_field(), HEAVY, approach=0.3)


def test_a_slew_that_no_posture_can_hold_is_refused(crane):
    crane, scene = rated(crane, slewing=4e3), Scene(gravity=SLOPE)
    goal = pose_of(crane, NEAR + np.pi * np.eye(5)[0])
    # A log so long that it cannot be drawn in to the column.
    cause = refusal(Planner(crane, "vp-sto", 1), NEAR, goal, scene_field(scene, crane), Log(6, 0.5, 2400))
    assert "no path within the capacity" in cause and "slewing torque" in cause


def test_a_start_over_the_chart_draws_the_log_in_before_boom_or_slew_move(crane):
    planner, goal = Planner(crane), pose_of(crane, NEAR + np.eye(5)[0])
    plan = planner.plan(FAR, goal, empty_field(), HEAVY)
    assert Inspector(crane, Scene())(plan.trajectory, FAR, goal, HEAVY).faults == []
    q = plan.trajectory.positions
    held = moments(crane, q, 0 * q, 0 * q, HEAVY)[:, 0]
    over = held > 200e3 * (1 - RESERVE)
    assert held[0] > 250e3 and (np.diff(held[over]) < 1.0).all()
    assert np.abs(q[over, :2] - FAR[:2]).max() < 1e-12
    assert is_still_safe(planner, plan, empty_field(), HEAVY)
    assert capacity_use(crane, plan.trajectory, HEAVY, Hang()).peak <= 1


def test_a_start_over_the_chart_cannot_lift_nor_draw_in_through_an_obstacle(crane):
    planner, goal = Planner(crane), pose_of(crane, NEAR + np.eye(5)[0])
    assert "on the retreat" in refusal(planner, FAR, goal, empty_field(), HEAVY, retreat=0.3)
    foot = axes(crane, FAR)[1][0] - [1.0, -1.0, 8.0]
    field = scene_field(Scene(capsules=(Capsule(foot, foot + [0, 0, 12], 0.2),)), crane, 0.15)
    assert "cannot draw the load in" in refusal(planner, FAR, goal, field, HEAVY)


@pytest.mark.parametrize("step", [[0, 0.05, 0, -2, 0], [0.05, 0, 0, -2, 0], [0, 0, 0, 0.5, 0]])
def test_an_overloaded_crane_may_not_lift_slew_or_reach_out(crane, step):
    move = Trajectory([0, 20], [FAR, FAR + step], np.zeros((2, 5)))
    assert capacity_use(crane, move, HEAVY, Hang()).peak > 1.3
    assert "too far out" in find_fault(pose_problem(crane, empty_field(), HEAVY, 0.1, FAR), move).cause


def test_contact_legs_keep_to_the_chart(crane):
    planner, start = Planner(crane), NEAR + [0, 0, 0, 0.9, 0]
    goal = pose_of(crane, start + np.eye(5)[0])
    plan = planner.plan(start, goal, empty_field(), HEAVY, retreat=0.5, approach=0.5)
    lifting = needed(crane, plan.trajectory, HEAVY)[:, 0] / 200e3
    for leg in (lifting[: int(1e3 * plan.retreat_end)], lifting[int(1e3 * plan.approach_start) :]):
        assert leg.max() == pytest.approx(1 - RESERVE, abs=0.005)


def test_the_final_check_and_the_recheck_see_an_overload_by_acceleration_alone(crane):
    goal = pose_of(crane, NEAR + [0, 0.5, 0, 0, 0])
    plan = Planner(rated(crane)).plan(NEAR, goal, empty_field(), HEAVY)
    problem = pose_problem(crane, empty_field(), HEAVY, 0.1, NEAR)
    assert "too fast for the lifting moment" in find_fault(problem, plan.trajectory).cause
    assert find_fault(problem, stretched(plan.trajectory, 3.0)) is None
    assert is_still_safe(Planner(crane), plan, empty_field(), None)
    assert not is_still_safe(Planner(crane), plan, empty_field(), HEAVY)


def test_a_chart_that_does_not_bind_leaves_the_plan_as_it_is(crane):
    request = NEAR, pose_of(crane, FAR + np.eye(5)[0]), empty_field(), Log(4.0, 0.3)
    limited, free = (Planner(each).plan(*request).trajectory for each in (crane, rated(crane)))
    assert np.array_equal(limited.times, free.times) and np.array_equal(limited.positions, free.positions)
