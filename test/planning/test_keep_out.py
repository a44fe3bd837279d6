"""Plans among keep-out zones, by exact geometry; and what a refusal says is in the way."""

import json
import re

import numpy as np
import pytest
from drawn import pose_of
from exact import Inspector
from site_day import zone_request, zones_of

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Capsule, Scene

START, LOG = np.array([-1.0, 0.7, 1.7, 1.0, 0.0]), Log(3.0, 0.3)
END = START * [-1, 1, 1, 1, 1]


def refusal(crane, field, goal, **options):
    with pytest.raises(CraneError) as caught:
        Planner(crane).plan(START, goal, field, LOG, **options)
    return caught.value


def test_a_plan_keeps_a_power_lines_stand_off(crane):
    shapes = Scene(capsules=(Capsule(np.array([7.7, -30, 3]), np.array([7.7, 30, 3]), 3.0),))
    goal, inspect = pose_of(crane, END), Inspector(crane, shapes)
    assert inspect(Planner(crane).plan(START, goal, empty_field(), LOG).trajectory, START, goal, LOG).faults
    plan = Planner(crane).plan(START, goal, empty_field().keeping_out(zones_of(shapes)), LOG)
    assert inspect(plan.trajectory, START, goal, LOG).faults == []


@pytest.mark.parametrize(("height", "code"), [(-2.0, ErrorCode.GOAL_IN_COLLISION), (0.2, ErrorCode.NO_PATH)])
def test_a_descent_neither_ends_in_a_zone_nor_passes_through_one(crane, height, code):
    goal = np.array([4.0, 4.0, -0.5, 0.0])
    # Only the log's end would meet it.
    shapes = Scene(boxes=(Box(np.array([5.4, 4.0, height]), np.array([0.2, 0.2, 0.1]), name="well"),))
    error = refusal(crane, empty_field().keeping_out(zones_of(shapes)), goal, approach=3.0)
    assert (error.code, "the keep-out zone 'well'" in error.message) == (code, True), error


def test_a_lift_does_not_start_in_a_zone(crane):
    shapes = Scene(boxes=(Box(pose_of(crane, START)[:3] - [0, 0, 1.7], np.full(3, 0.3), name="foot"),))
    error = refusal(crane, empty_field().keeping_out(zones_of(shapes)), pose_of(crane, END), retreat=1.0)
    assert error.code is ErrorCode.START_IN_COLLISION and "'foot'" in error.message


def test_random_requests_enter_no_zone(crane, truck_field):
    rng = np.random.default_rng(1)
    found = [zone_request(rng, Planner(crane, "fastest"), truck_field)[0] for _ in range(8)]
    gaps = [each for each in found if not isinstance(each, CraneError)]
    assert len(gaps) >= 2 and min(gaps) > 0


def test_a_refusal_says_where_the_obstacle_is(crane):
    goal = pose_of(crane, END)
    post = goal[:3] + [0.55, 0, -0.9]
    field = scene_field(Scene(capsules=(Capsule(post, post, 0.05),)), crane, 0.2)
    place = re.search(r"near \((.*?)\)", refusal(crane, field, goal).message)[1]
    assert json.loads(f"[{place}]") == pytest.approx(post, abs=0.2)


@pytest.mark.parametrize("method", ["steady", "fastest"])
def test_a_move_to_joints_ends_in_that_very_posture(crane, truck, truck_field, method):
    planner, parked = Planner(crane, method).to_joints(), np.array([3.1, 1.0, 1.0, 0.0, 7.0])
    motion = planner.plan(START, parked, truck_field).trajectory
    assert motion.positions[-1] == pytest.approx(parked, abs=1e-6)
    assert Inspector(crane, truck)(motion, START, pose_of(crane, parked)).faults == []
    with pytest.raises(CraneError, match="telescope at 5 m, outside 0 to 4.472"):
        planner.plan(START, [0, 1, 1, 5, 0], truck_field)


def test_a_case_may_have_a_lift_and_a_descent(crane, tmp_path):
    case = {"start": START.tolist(), "goal": pose_of(crane, END).tolist(), "approach": 0.8, "retreat": 0.5}
    (cases := tmp_path / "cases.json").write_text(json.dumps({"cases": [case, case | {"approach": 4}]}))
    assert main(["bench", str(cases), "--out", str(tmp_path / "out.json")]) == 0
    good, bad = json.loads((tmp_path / "out.json").read_text())["results"]
    tips = np.array([pose_of(crane, np.array(point["positions"])) for point in good["trajectory"]["points"]])
    for end, height in ((tips[0], 0.5), (tips[-1], 0.8)):
        assert tips[np.linalg.norm(tips[:, :2] - end[:2], axis=1) < 0.005, 2].max() > end[2] + height - 0.02
    assert bad["status"] == "invalid_goal" and "approach" in bad["message"]
