"""`load_pile` and its marking by mouse, on the stack with LiDARs. Whole jobs are tested in lockstep."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PointStamped
from harness import despite_stalls, ros_session
from rclpy.action import ActionClient
from std_msgs.msg import Empty
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from tscvpsto_msgs.action import LoadPile
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.ros.conversion.messages import goal_from_pose
from tscvpsto_ros.ros.conversion.piles import area_to_message
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED
from tscvpsto_ros.world.scene import Box

LOG = np.array([-1.0, 6.0, -1.05])
SCENE = f"ground_z: -1.2\nlogs: [{{center: {LOG.tolist()}, length: 4, diameter: 0.3}}]\n"
SOURCE, HALF = np.array([-1.0, 6.0, -0.2]), np.array([3.0, 1.5, 1.0])
DESTINATION = Box(np.array([-1.0, -6.0, -0.2]), HALF)


class Yard:
    def __init__(self, ros):
        (scene := ros.folder / "yard.yaml").write_text(SCENE)
        # A busy test machine must not trip the watchdog.
        own = {"crane_sim": {"start": [0.0, 0.9, 1.7, 0.5, 0.0]}, "valve_bridge": {"command_timeout": 1.0}}
        specs = sim_stack(StackOptions(scene=str(scene), lidar=True, recorder=False))
        self.ros, self.client = ros, ActionClient(ros.node, LoadPile, "load_pile")
        ros.start_all(spec.with_parameters(**own.get(spec.executable, {})) for spec in specs)
        ros.wait_for_inputs()
        self.statuses = ros.listen(DiagnosticStatus, "goal_tool/status", LATCHED)
        self.pictures = ros.listen(MarkerArray, "goal_tool/preview", LATCHED)
        self.begin, self.clicks = (
            ros.publisher(Empty, "goal_tool/pile_to_load"),
            ros.publisher(PointStamped, "clicked_point"),
        )
        ros.wait_for(lambda: ros.value("goal_tool", "map age (s)") != "inf", "the goal tool's map")

    def reset(self):
        self.ros.call(Trigger, "goal_tool/stop")
        self.ros.wait_for(lambda: self.ros.value("loader", "phase") == "idle")
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success)

    def ask(self, source, **fields):
        goal = LoadPile.Goal(
            source=area_to_message(source), destination=area_to_message(DESTINATION), **fields
        )
        return self.ros.outcome(self.ros.send_goal(goal, None, self.client)).result

    def says(self, words, after):
        """Do `after`, and wait for the goal tool's answer."""
        self.statuses.clear()
        after()
        self.ros.wait_for(lambda: any(words in each.message for each in self.statuses), words)

    def click(self, x, y, words):
        self.says(words, lambda: self.clicks.publish(PointStamped(point=Point(x=x, y=y, z=-1.0))))


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("pile")) as ros:
        yield Yard(ros)


@pytest.mark.parametrize(
    ("source", "fields", "words"),
    [
        (Box(SOURCE, 0 * HALF), {}, "'source'"),
        (Box(SOURCE * math.nan, HALF), {}, "source"),
        (Box(SOURCE, HALF), {"max_mass": -1.0}, "max_mass"),
    ],
)
def test_a_bad_goal_is_refused_and_moves_nothing(yard, source, fields, words):
    result = yard.ask(source, **fields)
    assert result.error_code == ErrorCode.INVALID_GOAL and words in result.error_msg
    assert yard.ros.value("crane_sim", "valves") == "neutral"


@despite_stalls
def test_a_preview_has_the_log_and_a_place_on_the_ground(yard):
    result = yard.ask(Box(SOURCE, HALF), plan_only=True)
    assert (result.error_code, result.left) == (0, 1), result.error_msg
    grasp, place = map(goal_from_pose, result.next)
    assert math.dist(grasp[:3], LOG) < 0.3 and abs(place[1] + 6.0) < 1.5 and abs(place[2] + 1.2) < 0.1


@despite_stalls
def test_four_clicks_show_the_grasp_and_only_execute_starts_the_job_which_stop_ends(yard):
    ros = yard.ros
    yard.says("around the pile", lambda: yard.begin.publish(Empty()))
    yard.click(-4.0, 4.5, "opposite corner")
    yard.click(2.0, 7.2, "top of a stake")
    yard.click(-3.0, -4.5, "opposite one")
    assert not ros.call(Trigger, "goal_tool/execute").success
    yard.click(2.0, -7.0, "Execute")
    names = {"source", "destination", "grasp", "place"}
    ros.wait_for(lambda: names <= {marker.ns for marker in yard.pictures[-1].markers}, "the outlines")
    assert ros.value("crane_sim", "valves") == "neutral"
    yard.says("fetching", lambda: ros.call(Trigger, "goal_tool/execute"))
    ros.wait_for(lambda: ros.value("crane_sim", "valves") == "open", "the crane to move")
    ros.call(Trigger, "goal_tool/stop")
    ros.wait_for(
        lambda: (ros.value("loader", "phase"), ros.value("crane_sim", "valves")) == ("idle", "neutral")
    )
    assert ros.value("tracker", "payload") == "none"
