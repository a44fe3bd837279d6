import pytest

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.ros.launching.stack import StackOptions, crane_stack, sim_stack


@pytest.mark.parametrize(("stack", "given"), [(crane_stack, {}), (sim_stack, {"lidar": True})])
@pytest.mark.parametrize(
    ("option", "node"),
    [("tracker", "tracker"), ("bridge", "valve_bridge"), ("mapper", "mapper"), ("recorder", "recorder")],
)
def test_each_switch_leaves_out_its_node_alone(stack, given, option, node):
    everything = [spec.executable for spec in stack(StackOptions(**given))]
    everything.remove(node)
    assert [spec.executable for spec in stack(StackOptions(**given, **{option: False}))] == everything


def test_a_dead_man_switch_that_nothing_would_read_is_refused():
    with pytest.raises(InputError, match="needs the valve bridge"):
        crane_stack(StackOptions(bridge=False, require_dead_man=True))


@pytest.mark.parametrize("stack", [crane_stack, sim_stack])
def test_a_controller_takes_the_trackers_place(stack, tmp_path):
    nodes = {spec.executable: spec.parameters for spec in stack(StackOptions(controller="/jtc/follow"))}
    assert nodes["planner"]["controller"] == "/jtc/follow" and "tracker" not in nodes
    (file := tmp_path / "own.yaml").write_text("/**/planner: {ros__parameters: {controller: follow}}")
    assert "tracker" not in [spec.executable for spec in stack(StackOptions(params_file=str(file)))]
    with pytest.raises(InputError, match="no effect on a controller"):
        stack(StackOptions(controller="follow", require_dead_man=True))


def test_a_tracker_without_swing_sensors_gets_a_simulator_without_them(tmp_path):
    def told(**options):
        return [
            spec.executable
            for spec in sim_stack(StackOptions(**options))
            if spec.parameters.get("swing_sensors") is False
        ]

    (file := tmp_path / "own.yaml").write_text("/**/tracker: {ros__parameters: {swing_sensors: false}}")
    assert told() == []
    assert told(swing_sensors=False) == ["tracker", "crane_sim"]
    assert told(params_file=str(file)) == ["crane_sim"]


def test_the_build_reaches_the_simulator_alone():
    def builds(**options):
        specs = sim_stack(StackOptions(**options))
        return {spec.executable: spec.parameters["build"] for spec in specs if "build" in spec.parameters}

    assert (builds(), builds(build="worn")) == ({}, {"crane_sim": "worn"})
    with pytest.raises(InputError, match="one of identified, soft"):
        builds(build="new")
