"""A scene's areas and loose logs, as users write them."""

import numpy as np
import pytest

from tscvpsto_ros import CraneError, load_crane, load_scene, scene_field
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import point_distance

AREA = "{name: pile, center: [0, 6, 0], half_size: [3, 2, 1]}"
LOG = "center: [0, 6, 0.5], length: 4, diameter: 0.3"


def scene_with(tmp_path, text):
    (path := tmp_path / "scene.yaml").write_text(f"ground_z: -1.2\n{text}\n")
    return load_scene(path)


def test_areas_and_logs_are_no_obstacles_and_the_logs_settle_in_the_simulator(tmp_path):
    crane, scene = (
        load_crane(),
        scene_with(tmp_path, f"areas: [{AREA}]\nlogs: [{{{LOG}, yaw: 0.5, mass: 200}}]"),
    )
    assert scene.area("pile").half_size.tolist() == [3, 2, 1]
    assert point_distance(scene_field(scene, crane, 0.3).grid, 0.0, 6.0, 0.5) > 1.4
    machine = SimulatedCrane(crane, scene, [0.0, 0.9, 1.6, 0.8, 0.0])
    ((log, centre, axis),) = machine.log_poses()
    assert (machine.time, log.mass) == (0.0, 200.0) and centre == pytest.approx([0, 6, -1.05], abs=0.02)
    assert axis == pytest.approx([np.cos(0.5), np.sin(0.5), 0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"areas: [{AREA}, {AREA}]", "name of its own"),
        ("areas: [{center: [0, 6, 0], half_size: [3, 2, 1]}]", "name of its own"),
        ("logs: [{center: [0, 6, 0], length: 4, diameter: 30}]", "diameter.*at most 2 m"),
        (f"logs: [{{{LOG}, taper: 1}}]", "taper"),
        (f"logs: [{{{LOG}, yaw: 90}}]", "degrees"),
        (f"logs: [{{{LOG}, weight: 90}}]", "weight"),
        ("logs: [" + f"{{{LOG}}}, " * 201 + "]", "limit of 200"),
    ],
    ids=range(7),
)
def test_a_bad_entry_names_its_file_and_cause(tmp_path, text, words):
    with pytest.raises(CraneError, match=f"scene.yaml.*{words}"):
        scene_with(tmp_path, text)
