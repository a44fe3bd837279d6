"""RViz's own messages into the whole simulated chain, which here drives the second example crane."""

import dataclasses
import io
import math
import re

import numpy as np
import pytest
from harness import goal_message
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import InteractiveMarkerUpdate, Marker, MarkerArray

from screen.rviz_user import CRANE, DISPLAYS, LOG, MANAGER, OVERLAY, PARTS, SERVER
from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import DistanceField, Payload, TrackerStatus
from tscvpsto_ros.crane.body import GRAPPLE, Log
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.urdf import crane_urdf
from tscvpsto_ros.loading.lying_logs import ends_of
from tscvpsto_ros.nodes.goal_tool.preview import text_marker
from tscvpsto_ros.ros.conversion.cloud_message import points_from_message
from tscvpsto_ros.ros.conversion.field_message import field_to_message
from tscvpsto_ros.ros.conversion.messages import goal_from_pose
from tscvpsto_ros.ros.runtime.node import LATCHED
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import Capsule


def points_of(markers, name):
    return np.array([[p.x, p.y, p.z] for marker in markers if marker.ns == name for p in marker.points])


def placed(marker, joints):
    """A cylinder's centre and axis in the base frame, by yourdfpy and with the load hanging plumb."""
    yourdfpy = pytest.importorskip("yourdfpy", reason="yourdfpy comes with the `urdf` extra")
    urdf = yourdfpy.URDF.load(io.StringIO(crane_urdf(CRANE)), load_meshes=False)
    readings = CRANE.sensors.to_ros(np.array([*joints, math.pi / 2 - joints[1] - joints[2], 0.0]))
    urdf.update_cfg(dict(zip(CRANE.sensors.names, readings.tolist(), strict=True)))
    frame, at, turn = (
        urdf.get_transform(marker.header.frame_id),
        marker.pose.position,
        marker.pose.orientation,
    )
    axis = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([0, 0, 1])
    return (frame @ [at.x, at.y, at.z, 1])[:3], frame[:3, :3] @ axis


def path(markers):
    (line,) = (marker for marker in markers if marker.type == Marker.LINE_STRIP)
    return np.array([[point.x, point.y, point.z] for point in line.points])


def test_the_marker_starts_at_the_tip_and_nothing_executes_without_a_preview(operator):
    (marker,) = operator.listing().markers
    operator.assert_at(goal_from_pose(marker.pose))
    assert [entry.title for entry in marker.menu_entries] == ["Plan", "Execute", "Stop"]
    assert all(entry.id > 0 for entry in marker.menu_entries)
    assert not any(control.always_visible for control in marker.controls)
    assert len({control.name for control in marker.controls}) == len(marker.controls)
    # At the origin, the column would hide it.
    text_x = operator.ros.wait_for(lambda: operator.picture and operator.picture.markers[-1].pose.position.x)
    assert text_x == marker.pose.position.x
    operator.use_marker(menu="Execute")
    operator.sees("no preview")
    assert not operator.trajectories


def test_a_2d_goal_only_previews_and_execute_follows_that_path(operator):
    before, goal = len(operator.trajectories), np.array([4.2, -2.4, 3.0, -0.3])
    operator.set_goal(*goal[[0, 1, 3]])
    shown = operator.sees("choose Execute")
    np.testing.assert_allclose(path(shown)[[0, -1]], [operator.tip()[:3], goal[:3]], atol=0.02)
    from_jaws = points_of(shown, "posture") - (goal[:3] - [0, 0, CRANE.body.grapple_bottom])
    ring = from_jaws[np.abs(from_jaws[:, 2]) < 1e-3]
    assert len(ring) > 8 and np.allclose(np.hypot(*ring[:, :2].T), 0.35, atol=1e-3)
    assert operator.ball_color() == "green"
    assert shown[0].action == Marker.DELETEALL
    assert len(operator.trajectories) == before

    # A click that does not move the marker keeps the preview.
    operator.drag(0, 0, 0, 0)
    operator.use_marker(menu="Execute")
    np.testing.assert_allclose(path(operator.sees("moving for")), path(shown), atol=1e-6)
    operator.sees("arrived")
    operator.assert_at(goal)


@pytest.mark.parametrize("height", [-1.2, -1.05, 2.5], ids=["ground", "a box's face", "the last preview"])
def test_a_clicked_point_leaves_the_grapple_above_the_surface_under_it(operator, height):
    operator.click(2.0, -3.5, height)
    lowest = CRANE.body.grapple_bottom + 0.35
    np.testing.assert_allclose(
        path(operator.sees("choose Execute"))[-1], [2, -3.5, -1.2 + lowest + 0.3], atol=1e-3
    )


def test_the_preview_is_drawn_only_in_a_form_that_rviz_hides_from_publish_point(operator):
    operator.set_goal(4.0, -2.0, 0.0)
    shown = operator.sees("choose Execute")[1:]
    ((control,),) = (marker.controls for marker in operator.listing(OVERLAY).markers)
    assert (
        control.markers == shown and not control.always_visible and control.interaction_mode == control.NONE
    )
    assert DISPLAYS["Preview"]["Namespaces"] == {marker.ns: False for marker in shown}
    assert PARTS["Interact"]["Hide Inactive Objects"]


def test_the_preview_plays_along_its_path_with_a_swinging_grapple(operator):
    server = DISPLAYS["Playback"]["Interactive Markers Namespace"]
    with (
        operator.watching(MarkerArray, "goal_tool/playback") as pictures,
        operator.watching(InteractiveMarkerUpdate, f"{server}/update") as updates,
    ):
        operator.set_goal(*operator.far_place(), 0.0)
        way = path(operator.sees("choose Execute"))
        operator.ros.wait_for(lambda: min(len(pictures), len(updates)) > 12, "the playback")
        operator.use_marker(menu="Stop")
        operator.ros.wait_for(lambda: len(pictures[-1].markers) == 1, "the playback to end")
        operator.ros.wait_for(lambda: not updates[-1].markers[0].controls[0].markers, "RViz's to end")
    # RViz hides such a control from Publish Point, so the figure catches no click that corrects the goal.
    (control,) = updates[10].markers[0].controls
    assert (
        not control.always_visible
        and control.markers
        and control.markers in [p.markers[1:] for p in pictures]
    )
    figures = np.array([points_of(each.markers, "playback") for each in pictures if each.markers[1:]])
    top, bottom = figures[:, 2 * GRAPPLE], figures[:, 2 * GRAPPLE + 1]
    assert cdist(top, way).min(axis=1).max() < CRANE.body.grapple_top + 0.1 and math.dist(*top[[0, -1]]) > 0.1
    assert (
        0.005 < (np.hypot(*(bottom - top)[:, :2].T) / (top - bottom)[:, 2]).max() < math.tan(math.radians(16))
    )


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ((20.0, 0.0, 0.0), "GOAL_UNREACHABLE"),
        ((5.55, 3.0, 0.0), "GOAL_IN_COLLISION"),
        ((math.nan, 0.0, 0.0), "INVALID_GOAL"),
        ((4.0, -2.0, 0.0, "nowhere"), "frame 'nowhere', not in the base frame 'crane_base'"),
    ],
)
def test_a_refusal_is_shown_and_takes_the_old_preview_away(operator, goal, reason):
    operator.set_goal(4.0, -2.0, 0.0)
    operator.sees("choose Execute")
    operator.set_goal(*goal)
    assert [marker.ns for marker in operator.sees(reason)[1:]] == ["status"]
    text = operator.picture.markers[-1]
    assert 0 < text.scale.x < text.scale.z and not re.search(r"\.\d{3}|.{37}", text.text)
    assert operator.ball_color() == ("red" if reason.startswith("GOAL_") else "neither")
    assert not operator.ros.call(Trigger, f"{SERVER}/execute").success


def test_no_line_of_the_text_ends_between_a_number_and_its_unit():
    text = text_marker("32 s of motion to load 3.8 m x 0.33 m; choose Execute", np.zeros(4), False).text
    assert text.rstrip() == "32 s of motion to load 3.8 m x\n0.33 m; choose Execute"


def test_the_text_names_no_coordinates_and_is_drawn_clear_of_the_goal_from_above_too():
    marker = text_marker("the goal (-0.994773, 6e-05, 2.215) is out of reach", np.zeros(4), True)
    lines = marker.text.split("\n")
    assert lines[0] == "the goal is out of reach" and not any(lines[1:])
    # RViz puts the middle of all lines on the marker's place.
    assert (len(lines) / 2 - 1) * marker.scale.z >= 2.0


def test_a_preview_is_void_once_the_marker_or_the_load_has_changed(operator):
    before = len(operator.trajectories)
    operator.set_goal(4.0, -2.0, 0.0)
    operator.sees("choose Execute")
    operator.use_marker(shift=(0.5, 0, 0, 0), menu="Execute")
    operator.sees("no preview")
    operator.use_marker(menu="Plan")
    operator.sees("choose Execute")
    payload = operator.ros.publisher(Payload, "payload", LATCHED)
    with operator.watching(MarkerArray, "Scene") as scenes:
        payload.publish(Payload(length=2.0, diameter=0.2))
        payload.wait_for_all_acked()
        assert not operator.ros.call(Trigger, f"{SERVER}/execute").success
        operator.sees("has changed")
        (log,) = operator.ros.wait_for(lambda: scenes and [m for m in scenes[-1].markers if m.ns == "log"])
    centre, axis = placed(log, joints := operator.joints())
    tip = tip_pose(CRANE.geometry, joints)
    np.testing.assert_allclose(centre, tip[:3] - [0, 0, CRANE.body.log_drop], atol=1e-3)
    assert abs(axis @ [math.cos(tip[3]), math.sin(tip[3]), 0]) > 0.9999 and log.scale.z == 2.0
    payload.publish(Payload())
    payload.wait_for_all_acked()
    assert len(operator.trajectories) == before


def test_a_drag_previews_and_stop_brakes_the_move(operator):
    operator.set_goal(4.0, -2.0, 0.0)
    operator.sees("choose Execute")
    goal = operator.drag(-4.0, -2.5, 0.5, 1.0)
    np.testing.assert_allclose(path(operator.sees("choose Execute"))[-1], goal[:3], atol=1e-3)
    operator.use_marker(menu="Execute")
    operator.ros.wait_for(lambda: operator.tracker[-1].state == TrackerStatus.MOVING, "the move")
    operator.click(3.0, 0.0, 0.0)
    operator.sees("the crane is moving")
    operator.use_marker(menu="Stop")
    operator.ros.wait_for(lambda: operator.tracker[-1].state == TrackerStatus.IDLE, "the crane to rest")
    assert np.linalg.norm(operator.tip()[:3] - goal[:3]) > 0.5
    # RViz drops its markers if it sees a number skipped.
    assert set(np.diff([update.seq_num for update in operator.updates])) == {1}
    assert operator.listing().sequence_number == operator.updates[-1].seq_num


def test_another_clients_path_replaces_the_preview_until_stop_ends_it(operator):
    ros, goal = operator.ros, (*operator.far_place(), 3.0)
    with operator.watching(MarkerArray, "Scene") as scenes:
        operator.set_goal(3.0, -3.5, 0.0)
        operator.sees("choose Execute")
        ros.wait_for(lambda: scenes)
        handle = ros.send_goal(goal_message(*goal))
        assert [marker.ns for marker in operator.sees("another client")[1:]] == ["status"]
        ros.wait_for(lambda: len(points_of(scenes[-1].markers, "driven")), "the driven path")
        np.testing.assert_allclose(points_of(scenes[-1].markers, "driven")[-1], goal, atol=1e-3)
        assert ros.call(Trigger, f"{SERVER}/stop").success
        assert ros.outcome(handle).result.error_code == PlanToPose.Result.CANCELED
        ros.wait_for(lambda: not len(points_of(scenes[-1].markers, "driven")), "the path to go")


def test_the_obstacles_show_the_ground_and_the_whole_wire(operator):
    ros = operator.ros
    # A static map comes again, for an RViz that has been reset.
    ros.wait_for(lambda: len(operator.clouds) > 1, "obstacles")
    points = points_from_message(operator.clouds[-1])
    for place in [[3.0, 0.0, -1.2], *np.linspace([6.25, -8.0, 6.5], [7.25, 8.0, 6.5], 50)]:
        assert np.linalg.norm(points - place, axis=1).min() < 0.2
    assert np.linalg.norm(points - [3.0, -3.0, 3.0], axis=1).min() > 2.0


def test_execute_stops_if_a_new_obstacle_forces_another_path(operator, truck):
    ros, before = operator.ros, operator.tip()
    operator.set_goal(-1.5, -4.5, 0.0)
    way = path(operator.sees("choose Execute"))
    middle = way[np.linalg.norm(way[:, None] - way[[0, -1]], axis=2).min(axis=1).argmax()]
    scene = dataclasses.replace(truck, capsules=(Capsule(middle, middle, 0.5),))
    maps = ros.publisher(DistanceField, "distance_field", LATCHED, subscribers=3)
    maps.publish(field_to_message(scene_field(scene, CRANE, 0.15), Header()))
    probe = goal_message(*middle, plan_only=True)
    ros.wait_for(lambda: ros.result(probe).error_code == PlanToPose.Result.GOAL_IN_COLLISION, "the new map")
    operator.use_marker(menu="Execute")
    operator.sees("from the preview")
    ros.wait_for(lambda: ros.value("planner", "last result") not in ("ok", "goal_in_collision"), "the end")
    ros.wait_for(lambda: operator.tracker[-1].state == TrackerStatus.IDLE, "the crane to rest")
    assert np.linalg.norm(operator.tip()[:3] - before[:3]) < 0.5
    log = Capsule(*ends_of(np.array(LOG[:4]), Log(*LOG[4:])), LOG[5] / 2)
    scene = dataclasses.replace(truck, capsules=(*truck.capsules, log))
    maps.publish(field_to_message(scene_field(scene, CRANE, 0.15), Header()))
    ros.wait_for(lambda: ros.result(probe).error_code == PlanToPose.Result.OK, "the old map")


def test_the_stack_offers_every_topic_in_the_rviz_file(operator):
    node = operator.ros.node
    topics = [
        (part in MANAGER["Tools"], value)
        for part in MANAGER["Displays"] + MANAGER["Tools"]
        for key, value in part.items()
        if key.endswith("Topic")
    ]
    # That one is robot_state_publisher's, which only the launch files start; their tests look for it.
    topics = [entry for entry in topics if entry[1]["Value"] != "robot_description"]
    assert len(topics) >= 4
    for is_tool, topic in topics:
        ask = node.get_subscriptions_info_by_topic if is_tool else node.get_publishers_info_by_topic
        (end,) = (
            end for end in ask(node.resolve_topic_name(topic["Value"])) if end.node_name != node.get_name()
        )
        assert end.qos_profile.durability.name == topic["Durability Policy"].upper().replace(" ", "_")
        assert end.qos_profile.reliability.name == topic["Reliability Policy"].upper().replace(" ", "_")
