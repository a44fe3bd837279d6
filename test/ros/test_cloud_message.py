import struct

import numpy as np
import pytest
from fuzzing import pick
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.nodes.mapper.cloud_input import CloudInput
from tscvpsto_ros.ros.conversion.cloud_message import (
    points_from_message,
    points_to_message,
    times_from_message,
)

POINTS = np.array([[612345.678, 5312345.321, 412.5], [1, 2, 3], [np.nan] * 3, [-4, 5.5, 6]])


def padded(order="<"):
    """Two rows of two points: float64 at odd offsets, out of order, with other fields and padding."""
    rows = [
        b"".join(struct.pack(order + "Bd2xddH3x", 7, z, x, y, 9) for x, y, z in row)
        for row in POINTS.reshape(2, 2, 3)
    ]
    fields = [("ring", 0, PointField.UINT8), ("z", 1, 8), ("x", 11, 8), ("y", 19, 8), ("intensity", 27, 4)]
    return PointCloud2(
        height=2,
        width=2,
        point_step=32,
        row_step=69,
        is_bigendian=order == ">",
        fields=[
            PointField(name=name, offset=offset, datatype=kind, count=1) for name, offset, kind in fields
        ],
        data=b"".join(row + b"\xff" * 5 for row in rows),
    )


@pytest.mark.parametrize("order", "<>")
def test_any_layout_gives_the_same_points(order):
    np.testing.assert_array_equal(points_from_message(padded(order)), POINTS)


STAMP = 1_700_000_000.5
OFFSETS = np.array([0.0, 0.025, 0.1])


def timed(name, kind, values):
    """Three returns with these values in the field `name`, and a beam without a return or a time."""
    records = np.zeros(4, [("xyz", "<f4", 3), ("t", "<" + kind)])
    records["xyz"][:3], records["t"][:3] = 1.0, values
    message = points_to_message(np.zeros((4, 3)), Header())
    message.header.stamp.sec, message.header.stamp.nanosec = int(STAMP), 500_000_000
    datatype = {"u1": 2, "i4": 5, "u4": 6, "f4": 7, "f8": 8}[kind]
    message.fields.append(PointField(name=name, offset=12, datatype=datatype, count=1))
    message.point_step, message.row_step, message.data = records.itemsize, records.nbytes, records.tobytes()
    return times_from_message(message, points_from_message(message))


@pytest.mark.parametrize(
    ("name", "kind", "values", "shift"),
    [
        ("t", "u4", OFFSETS * 1e9, 0.0),
        ("offset_time", "u4", OFFSETS * 1e9, 0.0),
        ("time", "f4", OFFSETS, 0.0),
        ("time", "f4", OFFSETS - 0.1, -0.1),
        ("Time", "i4", OFFSETS * 1e6, 0.0),
        ("timestamp", "f8", OFFSETS, 0.0),
        ("timestamp", "f8", STAMP + OFFSETS - 0.1, -0.1),
        ("timestamp", "f8", (STAMP + OFFSETS) * 1e9, 0.0),
        ("t", "f8", STAMP + OFFSETS, 0.0),
    ],
)
def test_each_drivers_times_become_seconds_from_the_stamp(name, kind, values, shift):
    np.testing.assert_allclose(timed(name, kind, values), np.r_[OFFSETS, 0] + shift, atol=2e-6)


@pytest.mark.parametrize(
    ("name", "kind", "values"),
    [
        ("intensity", "f4", OFFSETS),
        ("t", "u4", 0),
        ("t", "u1", [1, 2, 3]),
        ("time", "f4", [0.0, np.nan, 0.1]),
        ("timestamp", "f4", STAMP + OFFSETS),
        ("timestamp", "f8", 812.0 + OFFSETS),  # the sensor's own clock
    ],
)
def test_times_that_cannot_be_right_count_as_none(name, kind, values):
    assert timed(name, kind, values) is None


def test_fuzzed_time_fields_give_times_within_a_sweep_or_none():
    rng, outcomes = np.random.default_rng(0), set()
    odd = [0.0, -1.0, 0.05, 5e7, STAMP, STAMP * 1e9, 1e308, -1e308, 5e-324, np.nan, np.inf]
    for _ in range(1000):
        records = np.ones(4, [("xyz", "<f4", 3), ("t", "<f8")])
        records["t"] = pick(rng, odd) + np.r_[OFFSETS, 0] * pick(rng, [1, 1e3, 1e9, 1e12])
        records["t"][rng.integers(4)] = pick(rng, [*odd, *records["t"]])
        records["xyz"][rng.integers(4), rng.integers(3) :] = pick(rng, [0.0, 1.0, np.nan, np.inf])
        message = points_to_message(np.zeros((4, 3)), Header())
        message.header.stamp.sec = pick(rng, [0, int(STAMP), -(2**31)])
        field = PointField(name=pick(rng, ["t", "timestamp"]), offset=12, datatype=8, count=1)
        for name in rng.choice(["offset", "datatype", "count"], rng.integers(2)):
            setattr(field, name, pick(rng, [0, 5, 6, 7, 13, 17, 255]))
        message.fields.append(field)
        if rng.random() < 0.2:
            records["t"] = np.frombuffer(rng.bytes(32))
        message.point_step, message.data = records.itemsize, records.tobytes()
        times = times_from_message(message, points_from_message(message))
        assert times is None or (times.shape == (4,) and np.abs(times).max() <= 1.0)
        outcomes.add(times is None)
    assert outcomes == {False, True}


def test_round_trip():
    np.testing.assert_array_equal(points_from_message(points_to_message(POINTS[1:], Header())), POINTS[1:])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"height": 3}, "do not fit"),
        ({"row_step": 0}, "row_step 0, do not fit"),
        ({"height": 0}, "but it holds data"),
        ({"row_step": 40}, "do not fit"),
        ({"point_step": 20}, "does not fit point_step"),
        ({"fields": []}, "field named x"),
        ({"height": 2**32 - 1, "width": 2**32 - 1}, "limit"),
    ],
)
def test_malformed_messages_name_the_cause(changes, cause):
    message = padded()
    for name, value in changes.items():
        setattr(message, name, value)
    with pytest.raises(InputError, match=cause):
        points_from_message(message)


def test_fuzzed_messages_give_points_or_an_input_error():
    rng, refused = np.random.default_rng(0), 0
    slots = [(None, name) for name in ("height", "width", "point_step", "row_step")]
    slots += [(index, name) for index in range(5) for name in ("offset", "datatype", "count")]
    for _ in range(1000):
        message = padded()
        for choice in rng.choice(len(slots), 2):
            index, name = slots[choice]
            value = int(rng.choice([0, 1, 2, 7, 8, 31, 255]))
            setattr(message if index is None else message.fields[index], name, value)
        try:
            assert points_from_message(message).shape == (message.height * message.width, 3)
        except InputError:
            refused += 1
    assert 0 < refused < 1000


def test_two_sensors_with_one_frame_and_stamp_are_both_heard_once(ros):
    ros.node.create_steady_timer = ros.node.create_timer
    clouds, heard = CloudInput(ros.node), []
    publisher = ros.node.create_publisher(PointCloud2, "points", 5)
    ros.wait_for(publisher.get_subscription_count)
    header = Header(frame_id="crane_base")
    header.stamp.sec = 1
    for x in (1, 1, 2):
        sky = np.full((100, 3), np.nan)
        publisher.publish(points_to_message(np.vstack([sky, [x, 0, 0]]), header))

    def last_has_come():
        heard.extend(points_from_message(message)[-1, 0] for message, _ in clouds.take())
        return 2 in heard

    ros.wait_for(last_has_come)
    assert heard == [1, 2]
