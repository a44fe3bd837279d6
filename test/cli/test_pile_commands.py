import json
import math

import numpy as np
import pytest

from tscvpsto_ros.cli.main import main

AREAS = """ground_z: -1.2
areas:
  - {name: pile, center: [-1, 6, -0.2], half_size: [3, 1.5, 1]}
  - {name: stack, center: [-1, -6, -0.2], half_size: [3, 1.5, 1]}
"""
LOGS = "logs: [{center: [-1, 6, -1.0], length: 4, diameter: 0.3}]\n"


def result_of(tmp_path, text, command, *options):
    (scene := tmp_path / "scene.yaml").write_text(text)
    status = main([command, str(scene), "--out", str(tmp_path / "out.json"), *options])
    return status, json.loads((tmp_path / "out.json").read_text()) if status < 2 else None


def test_grasps_come_from_the_points_and_never_from_the_logs(tmp_path):
    along, angle = np.mgrid[-2:2:0.03, -1.5:1.5:0.1].reshape(2, -1)
    log = np.column_stack([along - 1, 6 + 0.15 * np.sin(angle), 0.15 * np.cos(angle) - 1.05])
    np.savetxt(tmp_path / "scan.xyz", log)
    assert result_of(tmp_path, AREAS + LOGS, "grasps", "--from", "pile") == (0, {"version": 1, "grasps": []})
    _, result = result_of(tmp_path, AREAS + "clouds: [{file: scan.xyz}]", "grasps", "--from", "pile")
    best = result["grasps"][0]
    assert math.dist(best["position"], (-1, 6, -1.05)) < 0.05 and abs(best["yaw"]) < 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "pyle", "--to", "stack"], "its areas are: pile, stack"),
        (["--from", "pile", "--to", "pile"], "lies in the source"),
        (["--from", "pile", "--to", "stack", "--max-mass", "nan"], "max_mass"),
    ],
)
def test_load_refuses_a_bad_task(tmp_path, capsys, options, words):
    assert result_of(tmp_path, AREAS, "load", *options) == (2, None)
    assert words in capsys.readouterr().err


def test_load_writes_where_the_logs_truly_lie(tmp_path):
    status, result = result_of(tmp_path, AREAS + LOGS, "load", "--from", "stack", "--to", "pile")
    assert (status, result["status"], result["grasps"]) == (0, "ok", 0) and result["time"] > 0
    (log,) = result["logs"]
    assert log["center"] == pytest.approx([-1, 6, -1.05], abs=0.02) and log["axis"] == pytest.approx(
        [1, 0, 0], abs=0.01
    )
    assert (log["length"], log["diameter"]) == (4, 0.3)
