"""Conversions, checked against rclpy's own serializer."""

import array

import numpy as np
import pytest
from geometry_msgs.msg import Point
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tscvpsto_msgs import msg
from tscvpsto_ros.crane.model import RosJoints
from tscvpsto_ros.drives.isobus.frames import Frame
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.planning.trajectory import MAX_POINTS, Trajectory
from tscvpsto_ros.ros.conversion import messages
from tscvpsto_ros.ros.conversion.field_message import field_from_bytes, field_to_message
from tscvpsto_ros.sim.slcan_adapter import SlcanAdapter
from tscvpsto_ros.world.field import DistanceField

WIRE = RosJoints(tuple("abcde"), np.array([1, -1, 1, 0.5, 2]), np.array([0, 0.3, -np.pi / 2, 0, 0]))


def as_bytes(message):
    return np.frombuffer(bytearray(serialize_message(message)), np.uint8)


@pytest.mark.parametrize("length", range(9))
def test_a_field_survives_with_any_padding_after_its_frame(length):
    values = 1 + np.random.default_rng(length).random((3, 4, 2 + length), dtype=np.float32) / 10
    sent = Header(frame_id="f" * length)
    sent.stamp.sec, sent.stamp.nanosec = 12, 34
    given = DistanceField((1.5, -2.0, 3.0), 0.25, values, exact=length % 2)
    message = field_to_message(given, sent)
    assert message == msg.DistanceField(
        header=sent,
        origin=Point(x=1.5, y=-2.0, z=3.0),
        voxel_size=0.25,
        shape=values.shape,
        distances=values.ravel().tolist(),
        exact=bool(length % 2),
    )
    serialized = as_bytes(message)
    header, field = field_from_bytes(serialized, "blocked")
    assert (header, field.grid.origin, field.grid.voxel_size) == (sent, (1.5, -2.0, 3.0), 0.25)
    assert field.exact == length % 2 and np.array_equal(field.grid.distances, values)
    assert np.shares_memory(field.grid.distances, serialized)


@pytest.mark.parametrize(("voxel_size", "words"), [(0.0, "voxel size"), (np.nan, "voxel size")])
def test_a_field_without_a_scale_is_refused(voxel_size, words):
    message = msg.DistanceField(voxel_size=voxel_size, shape=[2, 2, 2], distances=array.array("f", [1] * 8))
    with pytest.raises(InputError, match=words):
        field_from_bytes(as_bytes(message), "free")


def test_a_trajectory_goes_out_in_wire_units_and_comes_back():
    rng = np.random.default_rng(0)
    trajectory = Trajectory(np.array([0, 0.999999999, 1.000000001]), rng.random((3, 5)), rng.random((3, 5)))
    sent = messages.trajectory_to_message(trajectory, WIRE)
    assert sent.points[1].positions[2] == pytest.approx(trajectory.positions[1, 2] - np.pi / 2)
    assert sent.points[1].velocities[3] == pytest.approx(trajectory.velocities[1, 3] / 2)
    assert [(p.time_from_start.sec, p.time_from_start.nanosec) for p in sent.points[1:]] == [
        (0, 10**9 - 1),
        (1, 1),
    ]
    received = deserialize_message(serialize_message(sent), JointTrajectory)
    back = messages.trajectory_from_message(received, WIRE)
    assert back.positions == pytest.approx(trajectory.positions)
    assert back.velocities == pytest.approx(trajectory.velocities)
    assert messages.trajectory_digest(received) == messages.trajectory_digest(sent)
    received.points[1].positions[0] += 1e-12
    assert messages.trajectory_digest(received) != messages.trajectory_digest(sent)


def test_a_trajectory_past_the_limit_is_refused():
    message = JointTrajectory(joint_names=WIRE.names, points=[JointTrajectoryPoint()] * (MAX_POINTS + 1))
    with pytest.raises(InputError, match=str(MAX_POINTS)):
        messages.trajectory_from_message(message, WIRE)


def test_the_simulated_adapter_talks_to_python_can_through_noise(tmp_path, ros):
    import can

    link, frame = tmp_path / "can", Frame(0x0CFE3022, bytes.fromhex("7DFF31FFFFFFFFFF"))
    adapter = SlcanAdapter(str(link))
    with can.Bus(str(link), "slcan", bitrate=250_000, sleep_after_open=0) as bus:
        bus.serialPortOrig.write(np.random.default_rng(0).bytes(2000) + b"\r")
        bus.send(can.Message(arbitration_id=0x123, is_extended_id=False, data=b"1"))
        assert ros.wait_for(adapter.receive) == [Frame(0x123, b"1", False)]
        bus.send(can.Message(arbitration_id=frame.identifier, data=frame.data))
        assert ros.wait_for(adapter.receive) == [frame]
        adapter.send([frame])
        heard = bus.recv(30)
        assert (heard.arbitration_id, heard.data, heard.is_extended_id) == frame
    adapter.close()
    link.write_text("mine")
    with pytest.raises(InputError, match="can_link"):
        SlcanAdapter(str(link))
    assert link.read_text() == "mine"
