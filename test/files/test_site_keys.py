"""The keys for slopes, grips, capacity, wrapping encoders and OctoMaps, as users write them."""

import json
import re

import numpy as np
import pytest
import yaml
from fuzzing import variations
from octrees import OCCUPIED, bt_file

from tscvpsto_ros import CraneError, ErrorCode, load_crane, load_scene
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.scene import load_gravity


@pytest.mark.parametrize("text", ["[0, 0.981, -9.81]", "[0, 1e-1, -1]", "[0.0, 100, -1000]"])
def test_gravity_may_have_any_length(tmp_path, text):
    (path := tmp_path / "scene.yaml").write_text(f"gravity: {text}\n")
    assert load_scene(path).gravity == load_gravity(path) == pytest.approx((0, 0.0995037, -0.9950372))


@pytest.mark.parametrize(
    "text", ["[0, 0, 0]", "[0, 0, 9.81]", "[1, 0, -0.5]", "[0, -1]", "[0, .nan, -1]", "6"]
)
def test_a_gravity_that_is_not_down_names_its_key(tmp_path, text):
    (path := tmp_path / "scene.yaml").write_text(f"gravity: {text}\n")
    with pytest.raises(CraneError, match=r"scene\.yaml.*gravity"):
        load_scene(path)


def test_a_grip_past_the_end_of_its_log_spoils_only_that_case(tmp_path):
    (tmp_path / "scene.yaml").write_text("ground_z: -1\n")
    logs = [{"length": 3, "diameter": 0.3, "grip_offset": offset} for offset in (-0.2, 30)]
    cases = [{"start": [0] * 5, "goal": [1] * 4, "log": log} for log in logs]
    (path := tmp_path / "cases.json").write_text(json.dumps({"scene": "scene.yaml", "cases": cases}))
    scene, (good, bad) = load_cases(path)
    assert scene.gravity is None and (good.grip_offset, good.error) == (-0.2, None)
    assert bad.error.code == ErrorCode.INVALID_PAYLOAD and "grip_offset" in bad.error.message


def each_outcome(path, load, contents):
    """What `load` makes of each content, or None where it refuses that with file, key and cause."""
    for content in contents:
        path.write_text(json.dumps(content))
        try:
            yield load(path)
        except CraneError as error:
            assert re.match(rf"{re.escape(str(path))}: \S+: \S", error.message), error.message
            yield None


def test_odd_gravities_and_octomaps_give_a_sound_scene_or_a_cause(tmp_path):
    (tmp_path / "map.bt").write_bytes(bt_file(np.full((1, 1, 1), OCCUPIED), np.zeros(3, int), 0.1))
    octomap = {"file": "map.bt", "yaw": 0.4, "offset": [1, 2, 0], "unknown_space": "free"}
    contents = variations({"gravity": [0, 0.1, -1], "octomap": octomap})
    scenes = list(each_outcome(tmp_path / "scene.json", load_scene, contents))
    assert None in scenes and any(scenes)
    for scene in filter(None, scenes):
        assert scene.gravity is None or np.linalg.norm(scene.gravity) == pytest.approx(1)
        assert np.isfinite(scene.points).all()


def test_odd_capacities_and_wraps_give_a_sound_crane_or_a_cause(tmp_path):
    content = yaml.safe_load(config_path("compact_crane.yaml").read_text())
    capacities = variations({"capacity": {"lifting_moment": 2e5, "slewing_torque": 3e4}})
    slews = (content["joints"]["slew"] | each for each in variations({"wraps": True}))
    changes = [*capacities, *({"joints": content["joints"] | {"slew": slew}} for slew in slews)]
    cranes = list(each_outcome(tmp_path / "crane.json", load_crane, (content | each for each in changes)))
    assert None in cranes and any(cranes)
    assert all(min(crane.capacity) >= 1e3 for crane in cranes if crane)


def test_odd_grips_give_one_on_the_log_or_a_cause(tmp_path):
    def load(path):
        (case,) = load_cases(path)[1]
        if case.error:
            raise case.error
        return case

    logs = variations({"length": 3, "diameter": 0.3, "grip_offset": 0.2})
    contents = ({"cases": [{"start": [0] * 5, "goal": [1] * 4, "log": log}]} for log in logs)
    cases = list(each_outcome(tmp_path / "cases.json", load, contents))
    assert None in cases and any(cases)
    assert all(abs(case.grip_offset) <= case.log.length / 2 for case in cases if case)
