"""The whole simulated stack, on the second example crane, and someone at RViz's tools."""

import contextlib
import math

import numpy as np
import yaml
from geometry_msgs.msg import Point, PointStamped, PoseStamped
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState, PointCloud2
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import InteractiveMarkerUpdate, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.conversion.messages import goal_from_pose, goal_to_pose
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR

NAMESPACE = "trailer"
CRANE_FILE = config_path("compact_crane.yaml")
CRANE = load_crane(CRANE_FILE)
START = [-0.8, 0.7, 1.9, 0.5, 0.0]
# A loose log, in the way of no other test: x, y, z, yaw, length and diameter.
LOG = [4.0, -3.4, -1.05, 0.5, 2.5, 0.3]
VEHICLE = "stability: {mass: 2e4, center: [-1, 0, 0], supports: [[2, 3, -1], [2, -3, -1], [-6, 0, -1]]}"
RVIZ = yaml.safe_load(config_path("crane.rviz").read_text())
MANAGER = RVIZ["Visualization Manager"]
PARTS = {part["Class"].split("/")[1]: part for part in MANAGER["Displays"] + MANAGER["Tools"]}
DISPLAYS = {part["Name"]: part for part in MANAGER["Displays"]}
TOPICS = {part["Name"]: part["Topic"]["Value"] for part in MANAGER["Displays"] if "Topic" in part}
FIXED_FRAME = MANAGER["Global Options"]["Fixed Frame"]
SERVER = DISPLAYS["Goal"]["Interactive Markers Namespace"]
OVERLAY = DISPLAYS["Overlay"]["Interactive Markers Namespace"]


class Operator:
    """Sends what RViz's tools send, to the topics in the shipped configuration."""

    def __init__(self, ros):
        self.ros = ros
        crane_file = ros.folder / "crane.yaml"
        crane_file.write_text(f"{CRANE_FILE.read_text()}\ncapacity: {{lifting_moment: 100.0e3}}\n{VEHICLE}\n")
        specs = sim_stack(StackOptions(crane_file=str(crane_file), namespace=NAMESPACE))
        # A busy test machine must not trip the watchdog.
        own = {"crane_sim": {"start": START, "logs": LOG}, "valve_bridge": {"command_timeout": 1.0}}
        self.nodes = ros.start_all(spec.with_parameters(**own.get(spec.executable, {})) for spec in specs)
        self.updates = ros.listen(InteractiveMarkerUpdate, f"{SERVER}/update", QoSProfile(depth=100))
        self.previews, self.picture = [], None
        ros.node.create_subscription(MarkerArray, TOPICS["Preview"], self._look, LATCHED)
        self.clouds = ros.listen(PointCloud2, TOPICS["Obstacles"], LATCHED)
        self.trajectories = ros.listen(JointTrajectory, "joint_trajectory")
        self.states = ros.listen(JointState, "joint_states", SENSOR)
        self.tracker = ros.listen(TrackerStatus, "tracker_status", SENSOR)
        self.goal_pose = ros.publisher(PoseStamped, PARTS["SetGoal"]["Topic"]["Value"])
        self.point = ros.publisher(PointStamped, PARTS["PublishPoint"]["Topic"]["Value"])
        self.feedback = ros.publisher(Feedback, f"{SERVER}/feedback", QoSProfile(depth=100))
        ros.wait_for(lambda: self.listing().markers and self.states and self.tracker, "the marker")
        ros.wait_for(lambda: ros.diagnostics["goal_tool"].message == "waiting for a goal", "the planner")
        ros.wait_for(lambda: ros.diagnostics["valve_bridge"].message == "enabled", "the valves")
        ros.wait_for_inputs()

    def _look(self, picture):
        """`previews` leaves out the pictures that are only sent again."""
        if picture != self.picture:
            self.previews.append(picture)
        self.picture = picture

    @contextlib.contextmanager
    def watching(self, message_type, display):
        """The messages of one of RViz's displays, or of a topic, from when the node has noticed it."""
        messages = []
        end = self.ros.node.create_subscription(
            message_type, TOPICS.get(display, display), lambda m: messages.append(m), 10
        )
        self.ros.wait_for(end.get_publisher_count, display)
        yield messages
        self.ros.wait(self.ros.node.executor.create_task(self.ros.node.destroy_subscription, end))

    def ball_color(self):
        controls = self.listing().markers[0].controls
        color = controls[-1].markers[0].color
        # RViz gives a control without markers its own, which are red, green and blue.
        assert all(each.markers and all(part.color == color for part in each.markers) for each in controls)
        return "green" if color.g > 2 * color.r else "red" if color.r > 2 * color.g else "neither"

    def listing(self, server=SERVER):
        return self.ros.call(GetInteractiveMarkers, f"{server}/get_interactive_markers")

    def header(self, frame=FIXED_FRAME):
        self.previews.clear()
        return Header(stamp=self.ros.node.get_clock().now().to_msg(), frame_id=frame)

    def set_goal(self, x, y, yaw, frame=FIXED_FRAME):
        self.goal_pose.publish(
            PoseStamped(header=self.header(frame), pose=goal_to_pose(np.array([x, y, 0, yaw])))
        )

    def click(self, x, y, z):
        self.point.publish(PointStamped(header=self.header(), point=Point(x=x, y=y, z=z)))

    def use_marker(self, *events, shift=(0, 0, 0, 0), menu=None):
        """RViz keeps poses in float32, and answers a frame-locked marker in the marker's own header."""
        (marker,) = self.listing().markers
        goal = (goal_from_pose(marker.pose) + shift).astype(np.float32).astype(float)
        entry = next((entry.id for entry in marker.menu_entries if entry.title == menu), 0)
        self.previews.clear()
        for event in events or [Feedback.MENU_SELECT]:
            self.feedback.publish(
                Feedback(
                    header=marker.header,
                    client_id="/rviz",
                    marker_name=marker.name,
                    control_name=marker.controls[0].name,
                    event_type=event,
                    pose=goal_to_pose(goal),
                    menu_entry_id=entry,
                )
            )
        return goal

    def drag(self, *shift):
        return self.use_marker(Feedback.MOUSE_DOWN, Feedback.POSE_UPDATE, Feedback.MOUSE_UP, shift=shift)

    def sees(self, words):
        """The markers of the first picture whose text has these words."""

        def found():
            shown = [array.markers for array in self.previews]
            return next((markers for markers in shown if words in " ".join(markers[-1].text.split())), None)

        try:
            return self.ros.wait_for(found, f"the text {words!r}")
        except AssertionError as error:
            raise AssertionError(
                f"saw {[array.markers[-1].text for array in self.previews]}; {error}"
            ) from None

    def joints(self):
        state = self.states[-1]
        ros_joints = np.array([state.position[state.name.index(name)] for name in CRANE.ros_joints.names])
        return (ros_joints - CRANE.ros_joints.offset) / CRANE.ros_joints.scale

    def tip(self):
        return tip_pose(CRANE.geometry, self.joints())

    def far_place(self):
        """The x and y of a free place that is several metres from the tip."""
        return max([(4.0, -2.0), (-1.5, -4.5)], key=lambda place: math.dist(place, self.tip()[:2]))

    def assert_at(self, goal):
        assert np.linalg.norm(self.tip()[:3] - goal[:3]) < 0.06
        assert abs(wrap_angle(self.tip()[3] - goal[3])) < 0.05
        assert self.ros.value("crane_sim", "contacts") == "0"
