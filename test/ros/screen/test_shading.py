"""A log must show among the map's boxes."""

import dataclasses

import numpy as np
import pytest
from sensor_msgs.msg import PointField
from std_msgs.msg import Header

from screen.rviz_user import CRANE, PARTS
from tscvpsto_ros import scene_field
from tscvpsto_ros.nodes.goal_tool.shading import cloud_message, is_low_and_narrow
from tscvpsto_ros.nodes.goal_tool.surfaces import BOX_SIZE, surface_points
from tscvpsto_ros.ros.conversion.cloud_message import points_from_message
from tscvpsto_ros.world.scene import Capsule

RADIUS = 0.165


def test_logs_on_ground_and_bed_have_the_colour_of_wood_and_no_box_stands_far_out_of_them(truck):
    middles = np.array([[0.5, 4.6, truck.ground_z + RADIUS], [-4.0, 0.3, 0.115 + RADIUS]])
    logs = [Capsule(middle - [1.5, 0, 0], middle + [1.5, 0, 0], RADIUS) for middle in middles]
    scene = dataclasses.replace(truck, capsules=(*truck.capsules, *logs))
    message = cloud_message(surface_points(scene_field(scene, CRANE, 0.15)), Header())
    assert PARTS["PointCloud2"]["Color Transformer"] == "RGB8"
    assert message.fields[3] == PointField(name="rgb", offset=12, datatype=PointField.FLOAT32, count=1)
    points, (blue, _, red) = points_from_message(message), np.reshape(message.data, (-1, 16)).T[12:15]
    is_wood = red > blue
    for middle in middles:
        along, *across = (points - middle).T
        is_top = (np.abs(along) < 1.4) & (np.hypot(*across) < 2 * RADIUS) & (across[1] > 0)
        assert is_top.sum() > 20 and is_wood[is_top].all()
        assert np.hypot(*(np.abs(across)[:, is_top] + BOX_SIZE / 2)).max() < RADIUS + 0.07
    # The ground, the pile, the trunk and the wire.
    assert not is_wood[(points[:, 1] < -2.5) | (points[:, 0] > 2.5)].any()


@pytest.mark.parametrize("seen", [1.0, 0.5], ids=["whole", "with gaps"])
def test_a_stepped_slope_is_no_log_but_a_log_on_it_is(seen):
    x, y = 0.15 * np.mgrid[-40:40, -40:40].reshape(2, -1)
    is_log = (np.abs(x) < 2.0) & (np.abs(y - 0.3 * x) < RADIUS)
    points = np.column_stack([x, y, 0.15 * np.round(0.18 * x / 0.15) + 2 * RADIUS * is_log])
    is_seen = np.random.default_rng(0).random(len(x)) < seen
    found = is_low_and_narrow(points[is_seen])
    assert found[is_log[is_seen]].mean() > 0.85 and not found[~is_log[is_seen]].any()


def test_no_boxes_and_far_ones_are_no_trouble():
    assert cloud_message(np.empty((0, 3)), Header()).width == 0
    assert cloud_message(np.array([[1e4, -1e4, 0.0]]), Header()).width == 1
