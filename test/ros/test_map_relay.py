"""The mapper as it passes another mapper's map on. Each source needs its own message package."""

import array
import importlib.util

import numpy as np
import pytest
from harness import ros_session
from octrees import octree, yard
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_msgs.msg import Header, MultiArrayDimension

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.nodes.mapper.nvblox_input import NvbloxInput
from tscvpsto_ros.nodes.mapper.octomap_input import OctomapInput
from tscvpsto_ros.ros.runtime.node import LATCHED

SMALL = {"bounds": [-7.0, -7.0, 0.0, 7.0, 3.0, 4.0], "voxel_size": 0.25, "rate": 20.0}


@pytest.fixture
def ros(tmp_path):
    with ros_session(tmp_path) as session:
        yield session


def needs(package):
    return pytest.mark.skipif(not importlib.util.find_spec(package), reason=f"{package} is not installed")


def distance(field, *place):
    origin = np.array([field.origin.x, field.origin.y, field.origin.z])
    return np.reshape(field.distances, field.shape)[tuple(np.rint((place - origin) / 0.25).astype(int))]


def complains(ros, words):
    return ros.wait_for(lambda: words in ros.diagnostics["mapper"].message, f"a complaint with {words!r}")


@pytest.mark.parametrize(
    ("package", "make"),
    [("octomap_msgs", lambda: OctomapInput(None)), ("nvblox_msgs", lambda: NvbloxInput(*[None] * 5))],
)
def test_a_missing_message_package_is_named(package, make):
    if importlib.util.find_spec(package):
        pytest.skip(f"{package} is installed")
    with pytest.raises(InputError, match=f"needs the ROS package {package}"):
        make()


@needs("octomap_msgs")
def test_an_octomap_is_passed_on_and_a_bad_one_takes_it_back(ros):
    from octomap_msgs.msg import Octomap

    cells, first, resolution = yard()
    data = array.array("b", octree(cells, first)[0])
    good = {"binary": True, "id": "OcTree", "resolution": resolution, "data": data}
    ros.node.create_publisher(Octomap, "octomap_binary", LATCHED).publish(Octomap(**good))
    ros.start("mapper", source="octomap", **SMALL)
    maps = ros.listen(DistanceField, "distance_field", LATCHED)
    field = ros.wait_for(lambda: maps and maps[-1], "a map")
    assert (distance(field, 4, 0.25, 3), distance(field, 5.25, 0.25, 3)) == (1, 0)
    assert np.isnan(distance(field, -5, -5, 3)) and distance(field, -3, -5, 3) >= 2
    assert field.exact and field.header == Header(frame_id="crane_base")

    volatile = ros.publisher(Octomap, "octomap_binary", QoSProfile(depth=1))
    for change, words in [
        ({"binary": False}, "full octree"),
        ({"data": data[:-2]}, "cut short"),
        ({"header": Header(frame_id="nowhere")}, "'nowhere'"),
    ]:
        volatile.publish(Octomap(**good | change))
        complains(ros, words)
        ros.wait_for(lambda: not maps[-1].distances, "the map to be taken back")
        stamp = ros.node.get_clock().now().to_msg()
        volatile.publish(Octomap(**good, header=Header(stamp=stamp)))
        ros.wait_for(lambda stamp=stamp: maps[-1].header.stamp == stamp, "the next map")


@needs("nvblox_msgs")
def test_nvblox_is_asked_for_the_cranes_box_but_never_in_2d_mode(ros):
    from nvblox_msgs.srv import EsdfAndGradients

    settings = {"esdf_mode": "2d", "global_frame": "crane_base", "voxel_size": 0.25}
    settings["esdf_and_gradients_unobserved_value"] = -1000.0
    settings |= {"mapping_type": "static_tsdf", "decay_tsdf_rate_hz": 5.0}
    requests = []

    def tell(request, response):
        response.values = [
            Parameter(name, value=settings[name]).get_parameter_value() for name in request.names
        ]
        return response

    def answer(request, response):
        """A post in the voxel whose corner is (5, 0), and nothing seen at x below -4."""
        requests.append(request)
        lower, size = ([each.x, each.y, each.z] for each in (request.aabb_min_m, request.aabb_size_m))
        first, last = np.floor(np.divide([lower, np.add(lower, size)], 0.25)).astype(int)
        x, y, _ = np.meshgrid(*map(np.arange, first, last + 1), indexing="ij")
        values = np.where(x < -16, -1000, 0.25 * np.hypot(x - 20, y)).astype(np.float32)
        response.header = Header(stamp=ros.node.get_clock().now().to_msg(), frame_id=request.frame_id)
        response.origin_m.x, response.origin_m.y, response.origin_m.z = (0.25 * first).tolist()
        response.voxel_size_m, response.success, grid = 0.25, True, response.esdf_and_gradients
        grid.layout.dim = [MultiArrayDimension(label=a, size=n) for a, n in zip("xyz", x.shape, strict=True)]
        grid.data = array.array("f", values.tobytes())
        return response

    ros.start("mapper", source="nvblox", **SMALL)
    complains(ros, "is nvblox running")
    ros.node.create_service(EsdfAndGradients, "nvblox_node/get_esdf_and_gradient", answer)
    parameters = ros.node.create_service(GetParameters, "nvblox_node/get_parameters", tell)
    complains(ros, "to 3d")
    settings["esdf_mode"] = "3d"
    complains(ros, "decay_tsdf_rate_hz")
    assert not requests
    settings["decay_tsdf_rate_hz"] = 0.0
    maps = ros.listen(DistanceField, "distance_field", LATCHED)
    field = ros.wait_for(lambda: maps and maps[-1].distances and maps[-1], "a map")
    assert (distance(field, 4, 0, 3), distance(field, 6.25, 0, 3)) == (1, 1)
    assert np.isnan(distance(field, -5, 0, 3)) and distance(field, 7, -7, 0) >= 2
    assert field.header.stamp.sec and requests[0].use_aabb and not requests[0].aabbs_to_clear_min_m
    ros.node.destroy_service(parameters)
    complains(ros, "nvblox_node/get_parameters")
