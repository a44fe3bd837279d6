"""Topics that a user has remapped, where a node does more than subscribe to them."""

import subprocess
import sys

from harness import START_TIMEOUT
from inputs import map_message
from sensor_msgs.msg import JointState

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR


def test_the_planner_finds_its_map_and_a_modelled_swing_under_other_names(ros):
    maps = ros.node.create_publisher(DistanceField, "site/field", LATCHED)
    maps.publish(map_message())
    ros.node.create_publisher(JointState, "site/swing", SENSOR)
    program = "from tscvpsto_ros.nodes.planner import main; main()"
    remappings = ["-r", "distance_field:=site/field", "-r", "modelled_swing:=site/swing"]
    with subprocess.Popen([sys.executable, "-c", program, "--ros-args", *remappings]) as planner:
        try:
            ros.wait_for(lambda: "planner" in ros.diagnostics, "the planner", START_TIMEOUT)
            ros.wait_for(lambda: ros.value("planner", "map age (s)") == "0", "the map")
            ros.wait_for(lambda: ros.value("planner", "swing") == "modelled", "the modelled swing")
        finally:
            planner.kill()
