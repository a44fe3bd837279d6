"""Planning on a base that is off level, and with a log that is gripped off its middle."""

import dataclasses

import numpy as np
import pytest
from drawn import pose_of
from exact import Inspector, axes, lean_at_rest

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.crane.body import PARTS, capsules, segment_gap
from tscvpsto_ros.crane.hang import Hang, hanging_body
from tscvpsto_ros.planning.checks.recheck import is_still_safe
from tscvpsto_ros.planning.planner import METHODS
from tscvpsto_ros.world.collision import CHECKS, SCENE, lever_bounds
from tscvpsto_ros.world.mapping.own_body import body_capsules
from tscvpsto_ros.world.scene import Capsule, Scene

LOG = Log(4.0, 0.35)
START, END = np.array([-0.8, 0.6, 1.7, 1.0, 0.3]), np.array([0.9, 0.5, 1.9, 1.5, 0.9])


def tilted(degrees, bearing=0.0):
    sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return float(sin * np.cos(bearing)), float(sin * np.sin(bearing)), float(-cos)


def test_the_body_hangs_where_its_energy_is_least(crane):
    q = np.random.default_rng(0).uniform(*crane.limits.position, (50, 5))
    hang = Hang(tilted(10, 2.0), 0.3)
    body = hanging_body(crane, LOG, hang)._replace(log_length=LOG.length)
    parts, _ = axes(crane, q, LOG, hang.down, grip_offset=hang.grip_offset)
    for row, joints in enumerate(q):
        for name, (a, b, _) in capsules(body, joints).items():
            assert [a, b] == pytest.approx(np.array([parts[name][0][row], parts[name][1][row]]), abs=2e-3)


def test_the_judge_reads_the_passive_joints_as_the_mapper_does(crane):
    rng = np.random.default_rng(1)
    for q in rng.uniform(*crane.limits.position, (10, 5)):
        swing = rng.uniform(-0.5, 0.5, 2) + np.array([np.pi / 2 - q[1] - q[2], 0])
        parts, _ = axes(crane, q, LOG, swing=swing)
        for shape in body_capsules(crane, np.append(q, swing), LOG):
            assert [shape.a, shape.b] == pytest.approx(np.vstack(parts[shape.name][:2]), abs=1e-9)


def test_a_log_dips_at_its_longer_end(crane):
    lean = lean_at_rest(crane, np.zeros((1, 5)), LOG, (0, 0, -1), 0.3)
    hanging = crane.dynamics.hanging
    moment = hanging.masses @ hanging.drops + LOG.mass * crane.body.log_drop
    assert lean[0] == pytest.approx([-np.arctan(LOG.mass * 0.3 / moment), 0])


@pytest.mark.parametrize("seed", range(8))
def test_no_clearance_of_a_leaning_load_shrinks_faster_than_its_lever_bound(crane, seed):
    rng = np.random.default_rng(seed)
    log = Log(rng.uniform(1, 6), 0.3, rng.choice([100, 3000]))
    hang = Hang(tilted([0, 10.7, 4, 10.7][seed % 4], seed), [0.1, 0, -0.5, 0.3][seed % 4] * log.length)
    body = hanging_body(crane, log, hang)
    levers = lever_bounds(body, crane.limits.position[1, 3])
    for q in rng.uniform(*crane.limits.position, (40, 5)):
        before = capsules(body, q)
        for joint in range(5):
            after = capsules(body, q + 1e-6 * np.eye(5)[joint])
            for (part, other), lever in zip(CHECKS, levers[:, joint], strict=True):
                old, new = (np.array(at[PARTS[part]][:2]) for at in (before, after))
                change = np.linalg.norm(new - old, axis=1).max()
                if other != SCENE:
                    gaps = [
                        segment_gap(*(tuple(map(tuple, at[PARTS[each]][:2])) for each in (part, other)))
                        for at in (before, after)
                    ]
                    change = abs(gaps[1] - gaps[0])
                assert change / 1e-6 <= lever + 1e-4, (PARTS[part], other, joint)


@pytest.mark.parametrize("method", METHODS)
def test_a_leaning_log_is_kept_clear_on_a_slope(crane, method):
    hang = Hang(tilted(10, 1.0), 0.3)
    trunk = Capsule(np.array([7.0, 0, -2]), np.array([7.0, 0, 12]), 0.2)
    scene = Scene(-2.0, capsules=(trunk,), gravity=hang.down)
    field, goal = scene_field(scene, crane, 0.15), pose_of(crane, END)
    plan = Planner(crane, method).hanging(hang).plan(START, goal, field, LOG)
    assert Inspector(crane, scene)(plan.trajectory, START, goal, LOG, grip_offset=0.3).faults == []


def test_gravity_comes_from_the_scene_unless_the_planner_is_told(crane):
    goal, down = pose_of(crane, END), tilted(10, END[0])
    # A post that only a grapple hanging outward would touch.
    foot = goal[:3] + 0.78 * np.array([np.cos(END[0]), np.sin(END[0]), 0]) - [0, 0, 1.3]
    scene = Scene(capsules=(Capsule(foot, foot - [0, 0, 5], 0.05),), gravity=down)
    field, planner = scene_field(scene, crane, 0.15), Planner(crane)
    with pytest.raises(CraneError, match="grapple") as refusal:
        planner.plan(START, goal, field)
    assert refusal.value.code is ErrorCode.GOAL_IN_COLLISION
    level = planner.hanging(Hang())
    plan = level.plan(START, goal, field)
    assert is_still_safe(level, plan, field, None)
    assert not is_still_safe(planner, plan, field, None)


@pytest.mark.parametrize("start", [START, np.array([0.4, 1.5, 2.8, 1.0, 0.0])])
@pytest.mark.parametrize(("method", "within"), [("fastest", 1e-6), ("steady", 1e-3)])
def test_contact_legs_run_along_gravity_and_keep_the_yaw(crane, start, method, within):
    scene, goal = Scene(gravity=tilted(9, 1.8)), pose_of(crane, END)
    plan = Planner(crane, method).plan(start, goal, scene_field(scene, crane), retreat=0.4, approach=0.6)
    assert Inspector(crane, scene)(plan.trajectory, start, goal).faults == []
    for span, fall in (((0, plan.retreat_end), -0.4), ((plan.approach_start, plan.trajectory.duration), 0.6)):
        q = plan.trajectory.sample(np.linspace(*span, 50))[0]
        moved = axes(crane, q)[1] - axes(crane, q[0])[1]
        assert moved[-1] == pytest.approx(fall * np.array(scene.gravity), abs=within)
        assert np.abs(np.cross(moved, scene.gravity)).max() < max(within, 1e-4)
        assert np.ptp(q[:, 0] - q[:, 4]) < (within if method == "steady" else 1e-9) < 0.005 < np.ptp(q[:, 0])


def test_too_steep_a_slope_is_refused_by_its_tilt(crane, truck):
    field = scene_field(dataclasses.replace(truck, gravity=tilted(14)), crane, 0.5)
    with pytest.raises(CraneError, match=r"14\.0°") as refusal:
        Planner(crane).plan(START, pose_of(crane, END), field)
    assert refusal.value.code is ErrorCode.EXCESSIVE_TILT


@pytest.mark.parametrize("hang", [Hang((0, 0, 0)), Hang((np.nan, 0, -1)), Hang(grip_offset=np.inf)])
def test_a_hang_that_is_no_number_is_refused(crane, hang):
    with pytest.raises(CraneError, match="finite"):
        Planner(crane).hanging(hang)


def test_the_field_covers_the_tilted_body(crane):
    scene, log = Scene(-30.0, gravity=tilted(10.7, 0.7)), Log(12.0, 0.3)
    low, high = scene_field(scene, crane, 0.5, log).bounds
    rng, (lower, upper) = np.random.default_rng(2), crane.limits.position
    q = rng.uniform(1.2 * lower - 0.2 * upper, 1.2 * upper - 0.2 * lower, (20_000, 5)).clip(lower, upper)
    for a, b, radius in axes(crane, q, log, scene.gravity)[0].values():
        assert (np.minimum(a, b) - radius > low + 0.3).all()
        assert (np.maximum(a, b) + radius < high - 0.3).all()
