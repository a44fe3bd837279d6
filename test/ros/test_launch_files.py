"""The launch files and the documented commands, through the real `ros2` command."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from harness import START_TIMEOUT, TIMEOUT, goal_message, ros_session
from rclpy.time import Time
from sensor_msgs.msg import JointState, PointCloud2
from std_msgs.msg import Header, String

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.conversion.cloud_message import points_to_message
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR

pytest.importorskip("launch_ros", reason="launch_ros is not installed")
if shutil.which("ros2") is None:
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

ROOT = Path(__file__).resolve().parents[2]
CORE = ("planner", "tracker", "valve_bridge", "goal_tool", "loader", "recorder")
Result = PlanToPose.Result
# A busy test machine must not trip the watchdog.
PATIENCE = "command_timeout: 1.0"


def documented(start, page="docs/operating.md"):
    """The first command on a page that starts so, as a list of words."""
    lines = (ROOT / page).read_text().replace("\\\n", " ").splitlines()
    return shlex.split(next(line for line in lines if line.strip().startswith(start)), comments=True)


def run(words, timeout=2 * TIMEOUT):
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout)
    return done.returncode, done.stdout + done.stderr


@contextlib.contextmanager
def launched(ros, file, last_node, **arguments):
    log_file = ros.folder / "launch.log"
    words = ["ros2", "launch", "tscvpsto_ros", file, *(f"{key}:={value}" for key, value in arguments.items())]
    environment = {**os.environ, "ROS_LOG_DIR": str(ros.folder / "ros"), "PYTHONUNBUFFERED": "1"}
    with log_file.open("wb") as log:
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, start_new_session=True
        )
    process.read = log_file.read_text
    try:
        ros.wait_for(
            lambda: process.poll() is not None or {*CORE, last_node} <= set(ros.diagnostics),
            "the launched nodes",
            START_TIMEOUT,
        )
        assert process.poll() is None
        yield process
    finally:
        # Without a terminal, launch passes the signal on to the nodes itself.
        process.send_signal(signal.SIGINT)
        try:
            process.wait(TIMEOUT)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(process.read())
    assert "Traceback" not in process.read()


def wait_until_movable(ros):
    ros.wait_for(lambda: ros.value("valve_bridge", "enabled") == "True", "the valves")
    ros.wait_for_inputs()


def assert_at(ros, goal, crane_file=None):
    crane, states = load_crane(crane_file), ros.listen(JointState, "joint_states", SENSOR)
    state = ros.wait_for(lambda: states)[0]
    ros_joints = np.array([state.position[state.name.index(name)] for name in crane.ros_joints.names])
    tip = tip_pose(crane.geometry, (ros_joints - crane.ros_joints.offset) / crane.ros_joints.scale)
    assert np.linalg.norm(tip[:3] - goal[:3]) < 0.06
    assert abs(wrap_angle(tip[3] - goal[3])) < 0.05


@pytest.mark.parametrize(
    "arguments", [{}, {"namespace": "rear", "use_sim_time": "true"}], ids=["plain", "rear"]
)
def test_the_documented_goal_moves_the_simulated_crane(tmp_path, arguments):
    namespace = arguments.get("namespace", "")
    words = documented("ros2 action send_goal")
    words[words.index("/plan_to_pose")] = f"/{namespace}/plan_to_pose".replace("//", "/")
    position = yaml.safe_load(words[-1])["target"]["pose"]["position"]
    parameters = tmp_path / "parameters.yaml"
    parameters.write_text(f"/**/valve_bridge: {{ros__parameters: {{{PATIENCE}}}}}")
    with ros_session(tmp_path, namespace) as ros:
        with launched(ros, "sim.launch.py", "crane_sim", params_file=parameters, **arguments) as process:
            wait_until_movable(ros)
            status, output = run(words)
            assert status == 0 and "SUCCEEDED" in output, output[-2000:]
            assert_at(ros, np.array([position["x"], position["y"], position["z"], 0.0]))
        assert process.returncode == 0 and "process has died" not in process.read()


def test_the_readme_gives_that_same_goal():
    assert documented("ros2 action send_goal", "README.md") == documented("ros2 action send_goal")


def test_a_goal_in_a_shifted_turned_frame_arrives_and_a_dead_tracker_ends_the_launch(ros):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    site = TransformStamped(header=Header(frame_id="crane_base"), child_frame_id="site")
    site.transform.translation.x, site.transform.translation.y, site.transform.translation.z = (
        10.0,
        -5.0,
        -1.0,
    )
    site.transform.rotation = yaw_to_quaternion(np.pi / 2)
    tf2_ros.StaticTransformBroadcaster(ros.node).sendTransform(site)
    # The simulated link must win over a bus that the parameter file names.
    parameters = ros.folder / "parameters.yaml"
    bus = "can_interface: virtual, can_channel: other"
    parameters.write_text(f"/**/valve_bridge: {{ros__parameters: {{{bus}, {PATIENCE}}}}}")
    with launched(ros, "sim.launch.py", "crane_sim", params_file=parameters) as process:
        wait_until_movable(ros)
        refusal = ros.result(goal_message(2.0, 6.0, 4.0, frame="yard"))
        assert refusal.error_code == Result.FRAME_ERROR
        assert "'yard'" in refusal.error_msg and "'crane_base'" in refusal.error_msg
        result = ros.result(goal_message(2.0, 6.0, 4.0, -1.0, frame="/site"))
        assert result.error_code == Result.OK, result.error_msg
        assert_at(ros, np.array([4.0, -3.0, 3.0, np.pi / 2 - 1.0]))

        tracker = ros.listen(TrackerStatus, "tracker_status", SENSOR)
        handle = ros.send_goal(goal_message(-2.0, -6.0, 4.0))
        ros.wait_for(
            lambda: tracker and tracker[-1].progress > 0.1 and tracker[-1].state == tracker[-1].MOVING
        )
        os.kill(
            int(re.search(r"tracker-\d+\]: process started with pid \[(\d+)", process.read())[1]),
            signal.SIGKILL,
        )
        assert ros.outcome(handle).result.error_code != Result.OK
        assert process.wait(TIMEOUT) != 0
    assert "Valves blocked: watchdog" in process.read()
    assert "the tracker ended" in process.read()


def test_the_crane_pc_comes_up_on_a_simulated_bus_and_moves_only_once_enabled(ros):
    from ament_index_python.packages import get_packages_with_prefixes

    link, crane_file, scene = (
        ros.folder / "can",
        config_path("compact_crane.yaml"),
        config_path("scenes/truck.yaml"),
    )
    parameters = ros.folder / "my parameters.yaml"
    shared = {"crane_file": str(crane_file), "base_frame": "trailer_base"}
    sections = {"/**": shared, "/**/valve_bridge": yaml.safe_load(PATIENCE)}
    parameters.write_text(
        yaml.safe_dump({node: {"ros__parameters": keys} for node, keys in sections.items()})
    )
    start = [-0.8, 0.7, 1.9, 0.5, 0.0]
    ros.start("crane_sim", params_file=parameters, can_link=str(link), publish_map=False, start=start)
    arguments = {"params_file": parameters, "scene": scene, "can_interface": "slcan", "can_channel": link}
    goal, post = np.array([4.2, -2.4, 3.0, 0.0]), np.linspace([1.0, -4.0, -1.0], [1.0, -4.0, 5.0], 200)
    with launched(ros, "crane.launch.py", "mapper", **arguments):
        assert ros.result(goal_message(*goal, frame="")).error_code == Result.NO_MAP
        lidar = ros.publisher(PointCloud2, "points")
        ros.node.create_timer(2.0, lambda: lidar.publish(points_to_message(post, Header())))
        ros.wait_for_inputs()
        assert ros.result(goal_message(1.0, -4.0, 3.0, frame="")).error_code == Result.GOAL_IN_COLLISION
        assert ros.result(goal_message(*goal, frame="")).error_code == Result.VALVES_DISABLED

        assert "success=True" in run(documented("ros2 service call /valves/enable"))[1]
        wait_until_movable(ros)
        result = ros.result(goal_message(*goal, frame=""))
        assert result.error_code == Result.OK, result.error_msg
        assert_at(ros, goal, crane_file)
        assert ros.diagnostics["mapper"].level == DiagnosticStatus.OK
        if "robot_state_publisher" in get_packages_with_prefixes():
            descriptions = ros.listen(String, "robot_description", LATCHED)
            assert "trailer_tip" in ros.wait_for(lambda: descriptions)[0].data
            tf2_ros = pytest.importorskip("tf2_ros")
            buffer = tf2_ros.Buffer()
            tf2_ros.TransformListener(buffer, ros.node)
            frames = ("trailer_base", "trailer_tip", Time())
            ros.wait_for(lambda: buffer.can_transform(*frames), "the tip's frame")
            tip = buffer.lookup_transform(*frames).transform.translation
            assert np.linalg.norm([tip.x, tip.y, tip.z] - goal[:3]) < 0.06


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("crane_file:=gone.yaml", "gone.yaml: no such file"), ("use_sim_time:=maybe", "must be true or false")],
)
def test_a_bad_argument_starts_nothing(ros, monkeypatch, argument, cause):
    monkeypatch.setenv("ROS_LOG_DIR", str(ros.folder))
    status, output = run(["ros2", "launch", "tscvpsto_ros", "sim.launch.py", argument])
    assert status != 0 and cause in output and "process started" not in output


def test_the_rviz_launch_file_loads_and_names_the_shipped_configuration(ros):
    status, output = run(["ros2", "launch", "tscvpsto_ros", "rviz.launch.py", "--show-args"])
    assert status == 0
    assert Path(re.search(r"default: '(.*\.rviz)'", output)[1]).is_file()
