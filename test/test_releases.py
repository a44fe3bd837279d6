"""Files, programs and commands that were written for an earlier release still work."""

import dataclasses
import inspect
import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from exact import Inspector

import tscvpsto_ros
from tscvpsto_ros import ErrorCode, Log, Trajectory, load_crane, load_scene
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.resources import config_path

OLD, SECOND = (Path(__file__).with_name(f"{which}_release") for which in ("first", "second"))
MESSAGES = OLD.parents[1] / "tscvpsto_msgs"
RESULT = json.loads((OLD / "result.json").read_text())
# The default method is left out: it is whichever is best.
CALLS = {
    "load_crane": "path=None",
    "load_scene": "path",
    "scene_field": "scene, crane, voxel_size=0.1, log=None",
    "DistanceField": "origin, voxel_size, distances, exact=False, unknown_space='blocked'",
    "Log": "length, diameter, mass=0.0",
    "Planner": "crane, method=..., via_points=None, margin=0.1, max_sway=0.26179",
    "Planner.plan": "self, start, goal, field, log=None, *, seed=0, timeout=10.0, cancel=None, "
    "approach=0.0, retreat=0.0",
    "Planner.warm_up": "self",
    "Trajectory": "times, positions, velocities",
    "Trajectory.sample": "self, times",
}


def trajectory_of(result):
    points = result["trajectory"]["points"]
    return Trajectory(
        *([each[key] for each in points] for key in ("time_from_start", "positions", "velocities"))
    )


def layout(value):
    """Every key of a JSON value, with the type of what it holds."""
    if isinstance(value, dict):
        return {(key, *below) for key, item in value.items() for below in layout(item)}
    return {("[]", *below) for below in layout(value[0])} if isinstance(value, list) else {(type(value),)}


def declarations(path):
    """A definition's fields in order, with their defaults and an action's dividers; and its constants."""
    lines = [" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines()]
    constants = {line for line in lines if "=" in line.replace("<=", "")}
    return [line for line in lines if line and line not in constants], constants


@pytest.mark.parametrize(
    "old",
    sorted([*OLD.glob("interfaces/*"), *SECOND.glob("interfaces/*")]),
    ids=lambda path: f"{path.parts[-3]}-{path.name}",
)
def test_a_released_message_has_the_same_fields_and_all_its_constants(old):
    (fields, constants), now = declarations(old), declarations(MESSAGES / old.suffix[1:] / old.name)
    assert fields and now[0] == fields and now[1] >= constants


def test_the_error_codes_keep_their_numbers():
    codes = {f"uint16 {code.name}={code.value}" for code in ErrorCode}
    assert codes >= declarations(SECOND / "interfaces" / "PlanToPose.action")[1] > {"uint16 OK=0"}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_takes_its_old_arguments_and_needs_no_new_one(name):
    owner, _, method = name.partition(".")
    found = getattr(tscvpsto_ros, owner)
    now = list(inspect.signature(getattr(found, method) if method else found).parameters.values())
    before = inspect.signature(eval(f"lambda {CALLS[name]}: None")).parameters.values()
    for old, new in zip(before, now[: len(before)], strict=True):
        assert (new.name, new.kind) == (old.name, old.kind) and old.default in (..., new.default)
    assert all(each.default is not each.empty for each in now[len(before) :])


def test_its_python_example_plans_a_safe_move(tmp_path, monkeypatch):
    shutil.copytree(OLD / "scenes", tmp_path / "config" / "scenes")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(OLD / "example.py"))
    plan, inspector = names["plan"], Inspector(names["crane"], load_scene(OLD / "scenes" / "truck.yaml"))
    ends = np.array([-1.2, 0.5, 2.1, 0.8, 0.1]), np.array([-3.8, 0.3, 2.6, 0.0])
    assert inspector(plan.trajectory, *ends, names["log"]).faults == []
    assert (plan.retreat_end, plan.approach_start) == (0, plan.trajectory.duration)
    assert plan.planning_time > 0 and 0 < plan.peak_pump <= 1.001


def test_its_result_file_is_still_a_motion_to_its_goal():
    trajectory = trajectory_of(RESULT)
    tip = tip_pose(load_crane(OLD / "crane.yaml").geometry, trajectory.sample(RESULT["duration"])[0])
    np.testing.assert_allclose(tip, [5.1, 0.3, 3.9, 0.0], atol=1e-3)


@pytest.mark.parametrize("name", ["crane.yaml", "compact_crane.yaml"])
def test_its_crane_files_mean_the_same_crane_and_have_no_capacity(name, tmp_path):
    old, now = load_crane(OLD / name), load_crane(config_path(name))
    assert old.geometry == now.geometry and np.isinf(old.capacity).all()
    np.testing.assert_equal(dataclasses.asdict(old.ros_joints), dataclasses.asdict(now.ros_joints))
    assert main(["check", str(OLD / name), "--urdf", str(tmp_path / "crane.urdf")]) == 0


@pytest.mark.parametrize("name", ["crane.yaml", "ait_crane.yaml"])
def test_the_second_releases_crane_files_still_mean_servos_and_their_capacity(name):
    crane, filed = load_crane(SECOND / name), yaml.safe_load((SECOND / name).read_text())
    assert crane.dynamics.is_servo and crane.stability is None
    assert crane.capacity.lifting_moment == float(filed["capacity"]["lifting_moment"])
    assert crane.geometry._asdict() == filed["geometry"]


def test_the_second_releases_scene_has_its_slope_and_its_shapes():
    scene, filed = (
        read(SECOND / "scenes" / "site.yaml")
        for read in (load_scene, lambda path: yaml.safe_load(path.read_text()))
    )
    assert np.cross(scene.gravity, filed["gravity"]) == pytest.approx(np.zeros(3))
    assert [box.center.tolist() for box in scene.boxes] == [box["center"] for box in filed["boxes"]]


def test_every_released_flag_is_still_taken(capsys):
    for command, flags in json.loads((SECOND / "defaults.json").read_text())["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(re.findall(r"--[\w-]+", capsys.readouterr().out)) >= set(flags) > set()


@pytest.mark.parametrize("method", ["fastest", "tsc-vp-sto", "vp-sto"])
def test_plan_takes_its_flags_and_writes_every_key_that_it_wrote(method, tmp_path):
    files = [
        "--crane",
        OLD / "crane.yaml",
        "--scene",
        OLD / "scenes/open.yaml",
        "--out",
        tmp_path / "out.json",
    ]
    flags = "--start 0 0.9 1.6 0.5 0 --goal 5.1 0.3 3.9 0 --log 3 0.3 --via-points 1 --seed 3 --margin 0.2"
    assert main(["plan", *map(str, files), *flags.split(), "--timeout", "600", "--method", method]) == 0
    result = json.loads((tmp_path / "out.json").read_text())
    assert result["version"] == 1 and layout(result) >= layout(RESULT)


def test_bench_plans_its_case_file_safely_and_executes_it(tmp_path):
    path, out = OLD / "cases" / "truck.json", tmp_path / "out.json"
    flags = ["--crane", str(OLD / "crane.yaml"), "--timeout", "600", "--out", str(out), "--execute"]
    assert main(["bench", str(path), *flags]) == 0
    inspector = Inspector(load_crane(OLD / "crane.yaml"), load_scene(OLD / "scenes" / "truck.yaml"))
    cases, results = json.loads(path.read_text())["cases"], json.loads(out.read_text())["results"]
    for case, result in zip(cases, results, strict=True):
        log = Log(**case["log"]) if "log" in case else None
        assert (
            inspector(trajectory_of(result), np.array(case["start"]), np.array(case["goal"]), log).faults
            == []
        )
        run = result["execution"]
        assert (result["id"], run["status"], run["contacts"]) == (case["id"], "ok", 0)
        assert run.keys() >= {"message", "time", "positions", "sway", "solve_times", "period"}
