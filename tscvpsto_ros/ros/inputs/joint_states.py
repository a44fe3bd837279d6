"""Collecting `joint_states` by name, from any number of publishers."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.model import Crane, RosJoints
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import NotForExecutors

# A stamp further from its arrival than this comes from another clock, not from a slow link.
_MAX_LEAD = 1.0
_MAX_DELAY = 10.0
_POLL_PERIOD = 0.1
# Holds that period's messages from a driver at 1 kHz.
_QUEUE = QoSProfile(depth=100, reliability=SENSOR.reliability)


def with_passive_joints(crane: Crane) -> RosJoints:
    """The five actuated joints, then the two that the grapple hangs from."""
    ros_joints, hanging = crane.ros_joints, crane.dynamics.hanging
    return RosJoints(
        ros_joints.names + hanging.names,
        np.r_[ros_joints.scale, hanging.scale],
        np.r_[ros_joints.offset, hanging.offset],
    )


class JointStates:
    """The latest position of each joint of `ros_joints`, in model units. Safe to read from any thread.

    `on_measure(stamp, positions)` is called for each message, with NaN for the joints that it lacks.
    Velocities in the messages are never used. A stamp of 0 means the time of arrival.
    Only the first `required` joints, by default all, have to be there.

    Waking rclpy's executor costs far more than reading a message. So `batched` leaves the messages to
    queue until `positions` is called, or for 0.1 s, and `on_measure` then runs on the caller's thread.
    """

    def __init__(
        self,
        node: CraneNode,
        ros_joints: RosJoints,
        max_age: float,
        on_measure: Callable[[float, Floats], None] | None = None,
        required: int | None = None,
        batched: bool = False,
    ) -> None:
        self._required = required
        self._node, self._ros_joints, self._max_age, self._on_measure = node, ros_joints, max_age, on_measure
        self._index = {name: joint for joint, name in enumerate(ros_joints.names)}
        self._lock = threading.Lock()
        self._positions = np.full(len(ros_joints.names), np.nan)
        self._stamps = np.zeros(len(ros_joints.names))
        self._delays = np.zeros(len(ros_joints.names))
        self._arrivals = np.full(len(ros_joints.names), -np.inf)
        self._queue, self._taking = None, threading.Lock()
        if batched:
            self._queue = node.create_subscription(
                JointState, "joint_states", self._receive, _QUEUE, callback_group=NotForExecutors()
            )
            node.create_steady_timer(_POLL_PERIOD, self._take_queued)
        else:
            node.create_subscription(JointState, "joint_states", self._receive, SENSOR)

    @property
    def age(self) -> float:
        """Of the oldest joint, in seconds; inf while one is missing."""
        self._take_queued()
        with self._lock:
            return float(self._ages().max())

    def positions(self) -> Floats:
        """The required joints. Raises `CraneError`, naming the joint, if one is missing or too old."""
        self._take_queued()
        names = self._ros_joints.names[: self._required]
        with self._lock:
            ages, delays, stamps = self._ages(), self._delays.copy(), self._stamps.copy()
            positions = self._positions[: self._required].copy()
        missing = [name for name, age in zip(names, ages, strict=True) if math.isinf(age)]
        if missing:
            cause = f"no position for {', '.join(missing)} has come on joint_states"
            raise CraneError(ErrorCode.NO_JOINT_STATES, cause)
        for joint, name in enumerate(names):
            if not -_MAX_LEAD <= delays[joint] <= _MAX_DELAY:
                cause = self._node.clock_mismatch(f"the state of joint {name}", stamps[joint])
                raise CraneError(ErrorCode.CLOCK_ERROR, cause)
        stale = np.flatnonzero(ages > self._max_age)
        if stale.size:
            listed = ", ".join(f"{names[joint]} is {ages[joint]:.2f} s old" for joint in stale)
            cause = f"the state of joint {listed}; the limit is {self._max_age:g} s"
            is_paused = self._node.now() - stamps[stale[0]] < self._max_age / 2
            if is_paused or delays[stale[0]] > self._max_age:
                cause += f"; {self._node.clock_mismatch('it', stamps[stale[0]])}"
            raise CraneError(ErrorCode.NO_JOINT_STATES, cause)
        return positions

    def _ages(self) -> Floats:
        # On the steady clock, so that a silent driver is noticed while simulated time stands still.
        return (time.monotonic() - self._arrivals + np.maximum(self._delays, 0.0))[: self._required]

    def _take_queued(self) -> None:
        if self._queue is None:
            return
        with self._taking, self._queue.handle:
            for _ in range(_QUEUE.depth):
                if (taken := self._queue.handle.take_message(JointState, False)) is None:
                    return
                # DDS stamps the arrival on the wall clock, where it does so at all.
                arrival = taken[1]["received_timestamp"]
                self._receive(taken[0], max(time.time() - 1e-9 * arrival, 0.0) if arrival else 0.0)

    def _receive(self, message: JointState, waited: float = 0.0, /) -> None:
        ours = [(slot, self._index[name]) for slot, name in enumerate(message.name) if name in self._index]
        if not ours:
            return
        if len(message.position) != len(message.name):
            self._warn(f"a message with {len(message.name)} names and {len(message.position)} positions")
            return
        positions = np.full(len(self._index), np.nan)
        for slot, joint in ours:
            if math.isfinite(message.position[slot]):
                positions[joint] = message.position[slot]
            else:
                self._warn(f"the position {message.position[slot]} of joint {message.name[slot]}")
        positions = (positions - self._ros_joints.offset) / self._ros_joints.scale
        present, now = np.isfinite(positions), self._node.now() - waited
        stamp = seconds(message.header.stamp) or now
        with self._lock:
            self._positions[present] = positions[present]
            self._stamps[present] = stamp
            self._delays[present] = now - stamp
            self._arrivals[present] = time.monotonic() - waited
        if self._on_measure and -_MAX_LEAD <= now - stamp <= self._max_age:
            self._on_measure(stamp, positions)

    def _warn(self, what: str) -> None:
        self._node.get_logger().warning(f"joint_states: dropped {what}", throttle_duration_sec=1.0)
