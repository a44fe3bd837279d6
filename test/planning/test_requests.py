"""Whole requests, judged against exact geometry."""

import dataclasses
import itertools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from drawn import draw_case, draw_scene, pose_of
from exact import Inspector, axes

from tscvpsto_ros import CraneError, DistanceField, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.checks.recheck import is_still_safe
from tscvpsto_ros.planning.planner import METHODS
from tscvpsto_ros.planning.search import effort
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Capsule, Scene

START = np.array([0.2, 0.9, 1.9, 1.5, 0.3])
GOAL = np.array([2.0, 6.0, 3.0, 1.0])
LOG = Log(3.0, 0.3)
every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture(scope="module", autouse=True)
def _compiled(crane):
    for method in METHODS:
        Planner(crane, method).warm_up()


def planned(
    crane, start, goal, method="fastest", scene=None, field=None, log=None, via_points=None, **options
):
    """A plan that the inspector has passed. No test here depends on how fast the machine is."""
    scene = scene or Scene()
    field = field or scene_field(scene, crane)
    plan = Planner(crane, method, via_points).plan(start, goal, field, log, timeout=600, **options)
    assert Inspector(crane, scene)(plan.trajectory, np.array(start), np.array(goal), log).faults == []
    nanoseconds = plan.trajectory.times * 1e9
    assert np.abs(nanoseconds - np.round(nanoseconds)).max() < 1e-3
    assert np.diff(nanoseconds).min() > 0.9
    return plan


def refusal(crane, start, goal, field=None, method="fastest", **options):
    with pytest.raises(CraneError) as raised:
        Planner(crane, method).plan(start, goal, field or empty_field(), **{"timeout": 600} | options)
    return raised.value.code, str(raised.value)


def test_open_moves_come_near_the_optimum_and_a_free_end_beats_a_fixed_one(crane):
    cases = json.loads(config_path("cases/open.json").read_text())["cases"][:10]
    fastest, free, fixed = (
        np.array(
            [
                planned(crane, c["start"], c["goal"], method).trajectory.duration / c["optimum_s"]
                for c in cases
            ]
        )
        for method in ("fastest", "tsc-vp-sto", "vp-sto")
    )
    assert 0.995 < fastest.min() < fastest.mean() < 1.015
    assert fastest.mean() < free.mean() < 0.95 * fixed.mean()


def test_truck_moves_are_safe_and_report_their_clearance(crane, truck, truck_field):
    for case in load_cases(config_path("cases/truck.json"))[1][:12]:
        plan = planned(crane, case.start, case.goal, "fastest", truck, truck_field, case.log)
        found = Inspector(crane, truck).clearances(plan.trajectory.positions, case.log, plan.clearance + 0.05)
        least = min(value for (_, other), value in found.items() if other == "scene")
        assert 0.1 <= plan.clearance <= least + 1e-4
        assert least < plan.clearance + 0.04 or least > 0.5
        assert plan.peak_pump <= 1


def test_moves_among_scanned_trees(crane, shared):
    scene, cases = load_cases(shared / "cases/forest.json")
    field = scene_field(scene, crane)
    for case, method in zip(cases[:6], itertools.cycle(METHODS[:2])):
        planned(crane, case.start, case.goal, method, scene, field, case.log)


def test_drawn_moves_with_joints_on_their_limits(crane):
    rng = np.random.default_rng(11)
    scene = draw_scene(rng)
    field = scene_field(scene, crane)
    for _ in range(12):
        case = draw_case(rng, crane, field, "", on_limits=0.3)
        planned(crane, case.start, case.goal, "fastest", scene, field, case.log)


@every_method
@pytest.mark.parametrize("via_points", [0, 1, 7])
def test_any_number_of_via_points(crane, method, via_points):
    assert planned(crane, START, GOAL, method, via_points=via_points).trajectory.duration < 8


@every_method
def test_a_seed_gives_the_same_plan_on_any_number_of_threads(crane, truck_field, method, monkeypatch):
    def positions(seed):
        return (
            Planner(crane, method)
            .plan(START, GOAL, truck_field, LOG, seed=seed, timeout=600)
            .trajectory.positions
        )

    with ThreadPoolExecutor(3) as pool:
        first, second, other = pool.map(positions, (3, 3, 4))
    monkeypatch.setattr(effort, "THREADS", 1)
    assert np.array_equal(first, second)
    assert np.array_equal(first, positions(3))
    assert not np.array_equal(first, other)


@every_method
@pytest.mark.parametrize("telescope", [-1e-8, -1e-3, 4.473])
def test_a_start_just_past_a_limit_never_goes_further_out(crane, method, telescope):
    end = planned(crane, [0.2, 0.9, 1.9, telescope, 0.3], GOAL, method).trajectory.positions[-1]
    assert 0 <= end[3] <= 4.472


def test_a_start_far_past_a_limit_is_refused(crane):
    code, message = refusal(crane, [0.2, 0.9, 1.9, -0.2, 0.3], GOAL)
    assert (code, message) == (
        ErrorCode.START_OUT_OF_LIMITS,
        "telescope is at -0.2 m, past its lower limit of 0 m",
    )


@every_method
@pytest.mark.parametrize("exact_field", [True, False])
def test_a_start_inside_the_margin_leaves_it_without_coming_closer(crane, method, exact_field):
    scene = Scene(ground_z=axes(crane, START)[1][0, 2] - 1.8 - 0.04)
    grid = scene_field(scene, crane, 0.15).grid
    field = DistanceField(grid.origin, grid.voxel_size, grid.distances, exact_field)
    goal = [2.0, 6.0, scene.ground_z + 2.1, 1.0]
    trajectory = planned(crane, START, goal, method, scene, field, LOG).trajectory
    heights = axes(crane, trajectory.sample(np.linspace(0, trajectory.duration, 3000))[0])[1][:, 2]
    assert heights.min() > heights[0] - 0.002


def test_a_start_between_two_posts_comes_no_closer_though_a_coarse_field_understates_it(crane):
    escapes = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        start = START + rng.normal(0, 0.05, 5)
        _, (bottom,), radius = axes(crane, start)[0]["grapple"]
        bearings = rng.uniform(0, 6.28) + np.array([-1, 1]) * rng.uniform(0.6, 1.3)
        ways = np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
        places = bottom + ways * (radius + 0.15 + rng.uniform(0.08, 0.11, (2, 1)))
        size = np.array([0.15, 0.3, 0.6])
        scene = Scene(boxes=tuple(Box(at, size, yaw) for at, yaw in zip(places, bearings, strict=True)))
        try:
            planned(crane, start, GOAL, scene=scene, field=scene_field(scene, crane, 0.25), seed=seed)
            escapes += 1
        except CraneError as error:
            # Such a field cannot always tell 8 cm from touching.
            assert error.code == ErrorCode.START_IN_COLLISION
    assert escapes >= 3


@every_method
@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9, 1e-6, 1e-4, 1e-2])
def test_a_goal_at_or_beside_the_start_does_not_rearrange_the_boom(crane, method, gap):
    trajectory = planned(crane, START, pose_of(crane, START) + gap, method).trajectory
    assert np.abs(trajectory.positions - START).max() <= 5 * gap
    assert trajectory.duration < 0.011 + 4 * math.sqrt(gap)


@every_method
def test_turning_the_grapple_moves_nothing_else(crane, method):
    start = np.array([0, 0.9, 1.9, 1.5, -math.radians(179)])
    trajectory = planned(crane, start, [*pose_of(crane, start)[:3], -math.radians(179)], method).trajectory
    assert trajectory.positions[-1] - start == pytest.approx([0, 0, 0, 0, -math.radians(2)], abs=1e-3)


@every_method
@pytest.mark.parametrize(
    ("slew", "rotator", "bearing", "turn", "final"),
    [
        (3.0, 0.0, 3.4, 0.0, (3.4, 0.0)),
        (-3.0, 0.0, -3.4, 0.0, (-3.4, 0.0)),
        (3.5, 0.0, 3.9, 0.0, (3.9 - 2 * math.pi, 0.0)),
        (0.0, 3 * math.pi, 0.3, 3 * math.pi + 0.4, (0.3, 3 * math.pi + 0.4)),
        (0.0, 12.4, 0.3, 12.8, (0.3, 12.8 - 2 * math.pi)),
    ],
)
def test_the_quick_way_round_that_passes_no_stop(crane, method, slew, rotator, bearing, turn, final):
    start = [slew, 0.9, 1.9, 1.5, rotator]
    end = planned(crane, start, pose_of(crane, np.array([bearing, 0.9, 1.9, 1.5, turn])), method).trajectory
    assert end.positions[-1, [0, 4]] == pytest.approx(final, abs=1e-6)


@pytest.mark.parametrize("corner", [(0.0, 2.8957, 4.472), (1.562, 2.8957, 4.472), (1.562, 0.6608, 0.0)])
def test_a_goal_in_a_corner_of_the_workspace(crane, corner):
    planned(crane, START, pose_of(crane, np.array([1.0, *corner, 0.0])))


@pytest.mark.parametrize(
    ("goal", "code", "message"),
    [
        ([20, 0, 3, 0], ErrorCode.GOAL_UNREACHABLE, "about 9.1"),
        ([0.8, 0, 4, 0], ErrorCode.GOAL_UNREACHABLE, "m too near"),
        ([0, 0, 5, 0], ErrorCode.GOAL_UNREACHABLE, "on the slew axis"),
        ([5.6, 3.05, 3, 0], ErrorCode.GOAL_IN_COLLISION, "the grapple would touch an obstacle"),
        ([6, -2, 0.65, 0], ErrorCode.GOAL_IN_COLLISION, "the grapple would be 0.050 m"),
        ([5, math.nan, 3, 0], ErrorCode.INVALID_GOAL, "goal's y is nan"),
        ([5, 0, 3, math.inf], ErrorCode.INVALID_GOAL, "goal's yaw is inf"),
        ([5, 0, 3], ErrorCode.INVALID_GOAL, "must be 4 numbers"),
    ],
)
def test_a_bad_goal_gets_its_code_and_cause(crane, truck_field, goal, code, message):
    found = refusal(crane, START, goal, truck_field)
    assert found[0] == code
    assert message in found[1]


def test_a_start_in_an_obstacle_names_the_part(crane, truck_field):
    code, message = refusal(crane, [0.5, 0.9, 1.9, 3.0, 0], GOAL, truck_field)
    assert code == ErrorCode.START_IN_COLLISION
    assert "the telescope touches an obstacle" in message


def test_a_map_smaller_than_the_reach_is_free_only_when_declared_so(crane):
    values = np.full((60, 40, 60), 9.0)
    blocked, free = (DistanceField((-2, -3, -1), 0.2, values, True, rule) for rule in ("blocked", "free"))
    assert refusal(crane, START, GOAL, blocked)[0] == ErrorCode.GOAL_IN_COLLISION
    planned(crane, START, GOAL, field=free)


@every_method
def test_a_thin_wire_across_a_fast_slew_is_never_hit(crane, method):
    start, end = np.array([[-1.2, 0.6, 2.4, 4.0, 0.0], [1.2, 0.6, 2.4, 4.0, 0.0]])
    scene = Scene(capsules=(Capsule(np.array([8.8, 0.13, -5]), np.array([8.8, 0.13, 16]), 0.001),))
    try:
        planned(crane, start, pose_of(crane, end), method, scene)
    except CraneError as error:
        # The paper's methods may stay in a local minimum, but must then refuse.
        assert (error.code, method != "fastest") == (ErrorCode.NO_PATH, True)


def test_a_goal_behind_a_wall_has_no_path(crane):
    # The gap at the column is too narrow for a boom that cannot stand upright.
    walls = tuple(Box(np.array([x, 0, 5.0]), np.array([7.0, 0.05, 15]), 0.0) for x in (7.9, -7.9))
    field = scene_field(Scene(boxes=walls), crane, 0.2)
    start, end = np.array([[-1.5, 0.9, 1.9, 1.0, 0], [1.5, 0.9, 1.9, 1.0, 0]])
    low = dataclasses.replace(crane, limits=crane.limits._replace(position=crane.limits.position.copy()))
    low.limits.position[1, 1] = 1.0
    for method in ("fastest", "vp-sto"):
        assert refusal(low, start, pose_of(crane, end), field, method)[0] == ErrorCode.NO_PATH


@every_method
@pytest.mark.parametrize("polls", [0, 3, 9])
def test_a_cancel_ends_the_search(crane, truck_field, method, polls):
    asked = itertools.count()
    code, _ = refusal(crane, START, GOAL, truck_field, method, cancel=lambda: next(asked) >= polls)
    assert code == ErrorCode.CANCELED
    assert next(asked) <= polls + effort.THREADS + 1


def test_the_deadline_returns_the_best_checked_motion_so_far(crane, truck, truck_field, monkeypatch):
    case, durations = load_cases(config_path("cases/truck.json"))[1][0], {}
    for looks in (0, 4, 10, 16, 24, 32, 40, 10_000):
        # A deadline counted in looks at the clock, so that it falls at the same place on every machine.
        asked = itertools.count()
        monkeypatch.setattr(effort, "THREADS", 1)
        monkeypatch.setattr(effort.Budget, "spent", lambda _, asked=asked, looks=looks: next(asked) >= looks)
        try:
            plan = planned(crane, case.start, case.goal, "fastest", truck, truck_field, case.log)
            durations[looks] = plan.trajectory.duration
        except CraneError as error:
            assert error.code == ErrorCode.TIMEOUT
            assert not durations
    assert 0 not in durations
    assert len(durations) >= 4
    assert durations[10_000] == min(durations.values()) < max(durations.values())


def test_a_timeout_is_in_seconds(crane, truck_field):
    assert refusal(crane, START, GOAL, truck_field, timeout=1e-9)[0] == ErrorCode.TIMEOUT


def test_deliberate_contact_is_vertical_slow_and_only_at_the_ends(crane, truck, truck_field):
    planner, on_ground, on_bed = Planner(crane, "fastest"), [5.0, -3.0, 0.35, 0.0], [-4.0, 0.35, 1.67, 0.0]
    assert refusal(crane, START, on_ground, truck_field)[0] == ErrorCode.GOAL_IN_COLLISION
    there = planner.plan(START, on_ground, truck_field, approach=0.6, timeout=600).trajectory.positions[-1]
    assert refusal(crane, there, on_bed, truck_field, approach=0.6)[0] == ErrorCode.START_IN_COLLISION
    plan = planner.plan(there, on_bed, truck_field, LOG, retreat=0.6, approach=0.6, timeout=600)
    inspector, trajectory = Inspector(crane, truck), plan.trajectory
    faults = inspector(trajectory, there, np.array(on_bed), LOG).faults
    assert {fault.split()[0] for fault in faults} - {"log"} == {"grapple"}
    free = trajectory.sample(np.arange(plan.retreat_end, plan.approach_start, 1e-3))[0]
    assert min(inspector.clearances(free, LOG).values()) >= 0.1
    for begin, end, rise in ((0, plan.retreat_end, 0.6), (plan.approach_start, trajectory.duration, -0.6)):
        times = np.linspace(begin, end, 200)
        tips = axes(crane, trajectory.sample(times)[0])[1]
        assert np.ptp(tips[:, :2], axis=0).max() < 1e-3
        assert tips[-1, 2] - tips[0, 2] == pytest.approx(rise, abs=1e-4)
        assert np.abs(np.diff(tips[:, 2]) / np.diff(times)).max() < 0.51


def test_contact_gives_no_leave_to_go_deep(crane, truck_field):
    code, message = refusal(crane, START, [5.0, -3.0, 0.0, 0.0], truck_field, approach=0.3)
    assert code == ErrorCode.GOAL_IN_COLLISION
    assert "where the approach begins" in message
    assert refusal(crane, START, GOAL, truck_field, approach=3.1)[0] == ErrorCode.INVALID_GOAL


@pytest.mark.parametrize("contact", [0.0, 0.6])
def test_an_earlier_plan_stands_until_something_is_in_its_way(crane, truck, truck_field, contact):
    planner, goal = Planner(crane), [5.0, -3.0, 0.95 - contact, 0.0]
    plan = planner.plan(START, goal, truck_field, approach=contact, retreat=contact, timeout=600)
    middle = axes(crane, plan.trajectory.sample(plan.trajectory.duration / 2)[0])[1][0]
    for place, safe in ((middle + [0, 0, 5], True), (middle, False)):
        scene = dataclasses.replace(truck, capsules=(*truck.capsules, Capsule(place, place, 0.05)))
        assert is_still_safe(planner, plan, scene_field(scene, crane), None) == safe
