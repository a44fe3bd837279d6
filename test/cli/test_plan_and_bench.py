import json

import numpy as np
import pytest
from exact import Inspector
from matplotlib.image import imread

from tscvpsto_ros import Log, Trajectory
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.resources import config_path

START, GOAL = ["0.2", "0.9", "1.9", "-1e-8", "0.3"], ["-4", "0.3", "2.6", "0"]
PLAN = ["plan", "--start", *START, "--timeout", "600", "--goal"]


def test_plan_writes_a_safe_result_and_a_picture(crane, truck, tmp_path, capsys):
    out, plot = tmp_path / "plan.json", tmp_path / "plan.png"
    assert (
        main([*PLAN, *GOAL, "--scene", "truck", "--log", "3", "0.3", "--out", str(out), "--plot", str(plot)])
        == 0
    )
    result = json.loads(out.read_text())
    assert (result["version"], result["status"], result["message"]) == (1, "ok", "")
    assert result["trajectory"]["joint_names"] == ["slew", "boom", "arm", "telescope", "rotator"]
    columns = ("time_from_start", "positions", "velocities")
    trajectory = Trajectory(*([point[key] for point in result["trajectory"]["points"]] for key in columns))
    assert (
        Inspector(crane, truck)(trajectory, np.array(START, float), np.array(GOAL, float), Log(3, 0.3)).faults
        == []
    )
    assert f"{trajectory.duration:.3f} s" in capsys.readouterr().out
    assert imread(plot)[..., :3].std() > 0.1


@pytest.mark.parametrize(
    ("x", "status"), [("30", "goal_unreachable"), ("nan", "invalid_goal"), ("-inf", "invalid_goal")]
)
def test_a_refused_plan_says_why_and_holds_no_motion(tmp_path, capsys, x, status):
    out = tmp_path / "plan.json"
    assert main([*PLAN, x, "0", "3", "0", "--out", str(out)]) == 1
    result = json.loads(out.read_text())
    assert (result["status"], result["trajectory"]["points"]) == (status, [])
    assert result["message"] in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scene", "none.yaml"], "none.yaml: cannot be read"),
        (["--log", "3", "-1"], "diameter"),
        (["--via-points", "-1"], "via-points"),
        (["--seed", "-1"], "--seed"),
        (["--timeout", "nan"], "--timeout"),
        (["--goal", "5", "0", "3", "90"], "--goal: a yaw of 90 is more than four turns"),
        (["--crane", str(config_path("crane.yaml")), "--scene", "plan.json"], "also an input"),
        (["--plot", "none/plan.png"], "folder does not exist"),
        (["--plot", "plan.docx"], "must end in .png"),
    ],
)
def test_bad_input_leaves_the_old_result(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.json").write_text("old")
    assert main([*PLAN, *GOAL, "--out", "plan.json", *options]) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "plan.json").read_text() == "old"


def test_a_result_on_standard_output_is_plain_json(capfd):
    assert main([*PLAN, *GOAL, "--out", "/dev/stdout"]) == 0
    output = capfd.readouterr()
    assert json.loads(output.out)["status"] == "ok"
    assert "duration" in output.err


def test_a_start_in_degrees_names_the_case_file_and_the_key(tmp_path):
    cases, out = tmp_path / "cases.json", tmp_path / "out.json"
    move = {"start": [0, 45, 90, 1, 0], "goal": [6, 1.5, 3.5, 0]}
    cases.write_text(json.dumps({"scene": str(config_path("scenes/open.yaml")), "cases": [move]}))
    assert main(["bench", str(cases), "--out", str(out)]) == 0
    written = json.loads(out.read_text())
    assert written["version"] == 1
    assert written["results"][0]["message"].startswith(f"{cases}: cases[0].start: boom is at 45 rad")


def test_bench_gives_one_result_a_case_and_executes_the_solved(tmp_path, capsys):
    move = {"id": "near", "start": [0, 0.9, 1.9, 1, 0], "goal": [6, 1.5, 3.5, 0]}
    cases, out = tmp_path / "cases.json", tmp_path / "out.json"
    far = move | {"id": "far", "goal": [40, 0, 0, 0]}
    cases.write_text(json.dumps({"scene": str(config_path("scenes/open.yaml")), "cases": [move, far]}))
    assert main(["bench", str(cases), "--out", str(out), "--execute", "--timeout", "600"]) == 0
    near, far = json.loads(out.read_text())["results"]
    assert [near["id"], near["status"], far["id"], far["status"]] == ["near", "ok", "far", "goal_unreachable"]
    execution = near["execution"]
    assert (execution["status"], execution["contacts"]) == ("ok", 0)
    assert len(execution["time"]) == len(execution["positions"]) == len(execution["sway"])
    assert "execution" not in far
    assert "1 of 2" in capsys.readouterr().out
