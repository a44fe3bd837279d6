"""The simulator node's builds and machine faults."""

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from tscvpsto_ros.resources import config_path

PLANT = {
    "scene": str(config_path("scenes/open.yaml")),
    "start": [0.0, 0.6, 1.7, 1.5, 0.0],
    "publish_map": False,
    "can_interface": "virtual",
}


def test_a_worn_crane_takes_faults_by_parameter_and_by_topic(ros):
    process = ros.start("crane_sim", build="worn", machine_faults="pump 0.5; hoses boom 1 2", **PLANT)
    assert ros.value("crane_sim", "machine faults") == "pump 0.5 0 inf; hoses boom 1 2"
    states = ros.listen(JointState, "joint_states")
    degrees = np.degrees(ros.wait_for(lambda: states)[-1].position[:3])
    assert degrees == pytest.approx(degrees.round(1))

    faults = ros.publisher(String, "crane_sim/machine_faults")
    faults.publish(String(data="wind strong"))
    ros.wait_for(lambda: "the machine fault 'wind strong' must be wind SPEED" in process.output)
    assert float(ros.value("crane_sim", "sway (rad)")) < 0.01
    faults.publish(String(data="wind 20"))
    ros.wait_for(lambda: float(ros.value("crane_sim", "sway (rad)")) > 0.05)
    assert ros.value("crane_sim", "machine faults").split()[::3] == ["wind", "inf"]


@pytest.mark.parametrize(
    ("name", "value", "words"), [("build", "new", "identified"), ("machine_faults", "pump 50", "from 0 to 1")]
)
def test_a_bad_value_names_its_parameter(ros, name, value, words):
    process = ros.start("crane_sim", wait=False, **PLANT, **{name: value})
    assert process.wait(120) == 2
    assert f"{name}: " in process.output and words in process.output
