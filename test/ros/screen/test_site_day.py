"""Zones, parking, bad jogs and the recorder, on the whole simulated stack."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Point, TwistStamped, Vector3
from harness import despite_stalls, goal_message
from rclpy.action import ActionClient
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from screen.rviz_user import CRANE, START, TOPICS
from tscvpsto_msgs.action import MoveToJoints
from tscvpsto_msgs.msg import KeepOut, KeepOutBox, KeepOutCapsule, TrackerStatus
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR


class Site:
    def __init__(self, operator):
        self.operator, self.ros = operator, operator.ros
        self.parking = ActionClient(self.ros.node, MoveToJoints, "move_to_joints")
        self.zones = self.ros.publisher(KeepOut, "keep_out", subscribers=8)
        self.scales = self.ros.publisher(Float64, "speed_scale", SENSOR)

    def reset(self):
        self.zones.publish(KeepOut())
        self.scales.publish(Float64(data=1.0))
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success)
        self.ros.wait_for(lambda: self.ros.diagnostics["planner"].level != b"\2")
        self.ros.wait_for(lambda: self.ros.value("planner", "keep-out zones") == "0")
        self.ros.wait_for(lambda: self.ros.diagnostics["valve_bridge"].message == "enabled")

    def park(self, joints, **fields):
        positions = CRANE.ros_joints.to_ros(np.array(joints)).tolist()[::-1]
        fields = {"joint_names": CRANE.ros_joints.names[::-1], "positions": positions} | fields
        return self.ros.send_goal(MoveToJoints.Goal(**fields), client=self.parking)


@pytest.fixture(scope="module")
def shared_site(operator):
    site = Site(operator)
    site.reset()
    # Another module may have left the grapple on a log.
    x, y, z = operator.tip()[:3].tolist()
    if z < 1.0:
        site.ros.result(goal_message(x, y, 2.5, retreat=1.5))
    yield site
    site.reset()


@pytest.fixture
def site(shared_site):
    shared_site.reset()
    return shared_site


def read_by_rosbags(path):
    """The last message of each topic, decoded from the file's own definitions, and each topic's count."""
    reader, store, last, counts = McapReader(Path(path)), get_typestore(Stores.EMPTY), {}, {}
    reader.open()
    for each in reader.connections:
        store.register(get_types_from_msg(each.msgdef.data, each.msgtype))
    for each, _, data in reader.messages(reader.connections):
        name = each.topic.split("/")[-1]
        last[name], counts[name] = (data, each.msgtype), counts.get(name, 0) + 1
    reader.close()
    return {name: store.deserialize_cdr(*found) for name, found in last.items()}, counts


@despite_stalls
def test_a_zone_stops_the_parking_and_the_recording_tells_why(site, capsys):
    ros, operator, start = site.ros, site.operator, site.operator.joints()
    far = np.array([-0.8 if start[0] > 0.5 else 2.0, 1.0, 1.9, 0.5, 0.0])
    drawn, saved = (
        ros.listen(MarkerArray, TOPICS["Keep-out zones"], LATCHED),
        ros.value("recorder", "last file"),
    )
    handle = site.park(far)
    ros.wait_for(lambda: abs(operator.joints()[0] - start[0]) > 0.03)
    x, y, z, _ = tip_pose(CRANE.geometry, far).tolist()
    box = KeepOutBox(name="hut", center=Point(x=x, y=y, z=z - 1), half_size=Vector3(x=0.5, y=0.5, z=0.5))
    site.zones.publish(KeepOut(boxes=[box]))
    result = ros.outcome(handle).result
    assert result.error_code == ErrorCode.PATH_BLOCKED and "zone 'hut'" in result.error_msg, result.error_msg
    assert math.dist(operator.tip()[:2], (x, y)) > 0.9
    cage = ros.wait_for(lambda: drawn and drawn[-1].markers[1:])[0].points
    corners = np.array([(each.x, each.y, each.z) for each in cage])
    assert np.abs(corners - (x, y, z - 1)) == pytest.approx(0.5)
    assert "zone 'hut'" in ros.result(goal_message(x, y, z, approach=1.0)).error_msg

    ros.wait_for(lambda: ros.value("recorder", "last file") != saved, "the recorder to save by itself")
    answer = ros.call(Trigger, "recorder/save")
    last, counts = read_by_rosbags(answer.message)
    assert counts["joint_states"] > 300 and counts["joint_commands"] > 20 and counts["valve_status"] > 20
    assert last["keep_out"].boxes[0].name == "hut" and last["tracker_status"].error_code == result.error_code
    assert len(last["distance_field"].distances) == np.prod(last["distance_field"].shape) > 1000
    case, out = ros.folder / "case.json", ros.folder / "out.json"
    assert (
        main(["replay", answer.message, "--case", str(case)]) == 0
        and "Saved on request" in capsys.readouterr().out
    )
    assert main(["bench", str(case), "--crane", str(ros.folder / "case-crane.yaml"), "--out", str(out)]) == 0
    assert "zone 'hut'" in json.loads(out.read_text())["results"][0]["message"]
    assert np.abs(np.loadtxt(ros.folder / "case-map.xyz")[:, 2].min() + 1.2) < 0.1

    site.reset()
    result = ros.outcome(site.park(START)).result
    assert result.error_code == ErrorCode.OK, result.error_msg
    assert operator.joints() == pytest.approx(START, abs=0.08)
    assert "OK: [goal" in operator.nodes["planner"].output


@despite_stalls
def test_bad_input_is_refused_in_words_and_moves_nothing(site):
    ros, operator, start = site.ros, site.operator, site.operator.joints()
    for fields, words in (
        ({"joint_names": ["elbow"]}, "got elbow"),
        ({"positions": [0.0]}, "each of the 5 names"),
    ):
        assert words in ros.outcome(site.park(START, **fields)).result.error_msg
    jogs, joints = (
        ros.publisher(TwistStamped, "jog", subscribers=2),
        ros.publisher(JointState, "jog_joints", subscribers=2),
    )
    sideways, endless = TwistStamped(header=Header(frame_id="gamepad")), TwistStamped()
    sideways.twist.linear.x, endless.twist.linear.z = 0.5, math.nan
    for publisher, message, words in (
        (jogs, sideways, "frame 'gamepad'"),
        (jogs, endless, "must be finite"),
        (joints, JointState(name=["elbow"], velocity=[0.1]), "got elbow"),
        (site.scales, Float64(data=30.0), "speed_scale must be from 0 to 1, got 30"),
    ):
        publisher.publish(message)
        ros.wait_for(lambda words=words: words in ros.diagnostics["tracker"].message, words)
    assert ros.value("tracker", "speed scale") == "0"
    site.zones.publish(KeepOut(capsules=[KeepOutCapsule(radius=-1.0)]))
    ros.wait_for(lambda: "capsule 0" in ros.diagnostics["planner"].message)
    assert ros.outcome(site.park(start + [0.3, 0, 0, 0, 0])).result.error_code == ErrorCode.INVALID_MAP
    assert operator.tracker[-1].state == TrackerStatus.IDLE and np.abs(operator.joints() - start).max() < 0.02
