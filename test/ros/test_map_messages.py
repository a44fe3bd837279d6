"""What the mapper makes of OctoMap's and nvblox's messages. Stand-ins take the place of their packages."""

import array
import math
import sys
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from fuzzing import damaged, pick
from octrees import FREE, OCCUPIED, octree
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float32MultiArray, Header, MultiArrayDimension

from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.nodes.mapper.nvblox_input import NvbloxInput
from tscvpsto_ros.nodes.mapper.octomap_input import OctomapInput
from tscvpsto_ros.ros.runtime.node import LATCHED
from tscvpsto_ros.world.transform import Transform
from tscvpsto_ros.world.voxel_map import corners_of

ODD = [0.0, -1.0, 1e-9, 1e30, -1e30, math.nan, math.inf, -math.inf]
SETTINGS = {
    "esdf_mode": "3d",
    "mapping_type": "static_tsdf",
    "global_frame": "odom",
    "voxel_size": 0.25,
    "esdf_and_gradients_unobserved_value": -1000.0,
}


@pytest.fixture(autouse=True)
def packages(monkeypatch):
    service = SimpleNamespace(Request=SimpleNamespace)
    monkeypatch.setitem(sys.modules, "nvblox_msgs.srv", SimpleNamespace(EsdfAndGradients=service))
    monkeypatch.setitem(sys.modules, "octomap_msgs.msg", SimpleNamespace(Octomap=SimpleNamespace))


def esdf():
    header = Header(frame_id="odom")
    header.stamp.sec = 5
    grid = Float32MultiArray(data=np.linspace(-0.2, 2.0, 24).tolist())
    grid.layout.dim = [MultiArrayDimension(label=a, size=n) for a, n in zip("xyz", (2, 3, 4), strict=True)]
    origin = SimpleNamespace(x=0.0, y=0.0, z=0.0)
    return SimpleNamespace(
        header=header, origin_m=origin, voxel_size_m=0.25, esdf_and_gradients=grid, success=True
    )


def take_from_nvblox(settings, answer):
    def call(request):
        future = Future()
        if isinstance(request, GetParameters.Request):
            # rclcpp answers with no value at all if one of the names is not declared.
            names = request.names if set(request.names) <= set(settings) else []
            values = [Parameter(name, value=settings[name]).get_parameter_value() for name in names]
            future.set_result(GetParameters.Response(values=values))
        else:
            future.set_result(answer)
        return future

    node = SimpleNamespace(
        create_client=lambda kind, _: SimpleNamespace(
            srv_type=kind, service_is_ready=lambda: 1, call_async=call
        )
    )
    frames, corners = SimpleNamespace(map_transform=lambda _: Transform()), corners_of(np.eye(2, 3))
    return NvbloxInput(node, "nvblox", frames, corners, threading.Event()).take()


def outcome(take, *arguments):
    """None for a sound map, or else the words of its refusal."""
    try:
        _, voxels = take(*arguments)
    except InputError as error:
        assert error.code == ErrorCode.INVALID_MAP
        return " ".join(word for word in error.message.split() if word.isalpha())
    assert 1e-3 <= voxels.resolution <= 10 and np.isfinite(voxels.pose.translation).all()
    assert all((boxes[:, 0] < boxes[:, 1]).all() for boxes in (voxels.occupied, voxels.unknown))
    return None


@pytest.mark.parametrize("kind", ["dynamic", "human_with_static_tsdf", "human_with_static_occupancy"])
def test_a_field_from_which_nvblox_leaves_people_out_is_refused(kind):
    with pytest.raises(InputError, match=f"set the mapping_type .*'{kind}'"):
        take_from_nvblox(SETTINGS | {"mapping_type": kind}, esdf())
    assert len(take_from_nvblox(SETTINGS | {"mapping_type": "static_occupancy"}, esdf())[1].occupied)


def test_fuzzed_nvblox_answers_give_a_map_or_a_cause():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        settings, answer = dict(SETTINGS), esdf()
        grid = answer.esdf_and_gradients
        slots = [
            (answer, "success", [False]),
            (answer, "voxel_size_m", ODD),
            (answer.header.stamp, "sec", [0, -1]),
            (answer.origin_m, pick(rng, "xyz"), ODD),
            (pick(rng, grid.layout.dim), "size", [0, 1, 2**20, 2**32 - 1]),
            (pick(rng, grid.layout.dim), "label", ["", "x"]),
            (grid.layout, "dim", [[], grid.layout.dim * 2]),
            (grid, "data", [array.array("f", rng.bytes(96)), array.array("f", damaged(rng, [1.0] * 24))]),
        ]
        for _ in range(rng.integers(3)):
            owner, name, values = pick(rng, slots)
            setattr(owner, name, pick(rng, values))
        if rng.random() < 0.3:
            settings[pick(rng, list(settings))] = pick(rng, [*ODD, 1e-3, None, "", 1, True, [0.1], "2d"])
        outcomes.add(outcome(take_from_nvblox, settings, answer))
    assert None in outcomes and len(outcomes) > 10


def test_fuzzed_octomap_messages_give_a_map_or_a_cause():
    node = Mock(get_publishers_info_by_topic=lambda _: [SimpleNamespace(qos_profile=LATCHED)])
    source = OctomapInput(node)
    node.create_steady_timer.call_args.args[1]()
    deliver = node.create_subscription.call_args.args[2]
    rng, outcomes = np.random.default_rng(0), set()
    sound = octree(rng.choice([FREE, OCCUPIED], (3, 4, 5)), np.array([-1, -2, 0]))[0]
    for _ in range(400):
        data = pick(rng, [sound, damaged(rng, sound), rng.bytes(rng.integers(9)), b"\xff" * 400])
        resolution = pick(rng, [*ODD, *[0.1] * 24])
        deliver(
            SimpleNamespace(
                header=Header(), binary=rng.random() < 0.9, resolution=resolution, data=array.array("b", data)
            )
        )
        outcomes.add(outcome(source.take))
    assert None in outcomes and len(outcomes) > 5
