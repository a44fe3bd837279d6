"""Collecting `joint_states` by name, from any number of publishers."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.freshness import MAX_AGE, Freshness, fits_clock
from tscvpsto_ros.crane.kinematics import ARM, TELESCOPE
from tscvpsto_ros.crane.locked import TOLERANCE, is_locked
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.inputs.joint_conflicts import JointConflicts
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import NotForExecutors

_POLL_PERIOD = 0.1
# Holds that period's messages from a driver at 1 kHz.
_QUEUE = QoSProfile(depth=100, reliability=SENSOR.reliability)


class JointStates:
    """Passes each message on in model units, and knows how old each joint is. Safe to use from any thread.

    `on_measure(stamp, positions, delay)` gets all seven joints, with NaN for those that the message lacks.
    `on_message` gets each message as it is.
    Velocities in the messages are never used. A stamp of 0 means the time of arrival.
    Only the first `required` joints have to be there. A locked telescope needs no sensor, but one that it
    has must agree with the crane file. A joint about which two publishers disagree is NaN too, and `check`
    raises for as long as they do.

    Waking rclpy's executor costs far more than reading a message. So `batched` leaves the messages to
    queue until `check` is called, or for 0.1 s, and `on_measure` then runs on the caller's thread.
    """

    def __init__(
        self,
        node: CraneNode,
        on_measure: Callable[[float, Floats, float], None],
        required: int = 7,
        max_age: float = MAX_AGE,
        batched: bool = False,
        on_message: Callable[[JointState], None] = lambda _: None,
    ) -> None:
        self._on_message = on_message
        self._node, self._on_measure, self._required, self._max_age = node, on_measure, required, max_age
        self._sensors = node.crane.sensors
        self._index = {name: joint for joint, name in enumerate(self._sensors.names)}
        self._lock = threading.Lock()
        # On the steady clock, so that a silent driver is noticed while simulated time stands still.
        self._freshness, self._stamps = Freshness(self._sensors.names), np.zeros(7)
        self._locked_at = node.crane.limits.position[0, TELESCOPE] if is_locked(node.crane) else None
        self._lock_fault = ""
        self._conflicts, self._topic = JointConflicts(node.crane), node.resolve_topic_name("joint_states")
        self._queue, self._taking = None, threading.Lock()
        if batched:
            self._queue = node.create_subscription(
                JointState, "joint_states", self._receive, _QUEUE, callback_group=NotForExecutors()
            )
            node.create_steady_timer(_POLL_PERIOD, self._take_queued)
        elif hasattr(Subscription, "CallbackType"):
            # rclpy gives a message's info only to a callback that cannot do without it.
            node.create_subscription(
                JointState, "joint_states", lambda message, info: self._receive(message, info), SENSOR
            )
        else:  # Humble never gives it
            node.create_subscription(JointState, "joint_states", lambda each: self._receive(each, {}), SENSOR)

    @property
    def age(self) -> float:
        """Of the oldest joint, in seconds; inf while one is missing."""
        self._take_queued()
        with self._lock:
            return float(self._freshness.ages(time.monotonic())[: self._required].max())

    def check(self) -> None:
        """Raises `CraneError`, naming the joint, if a required one is missing, late, old or in conflict."""
        self._take_queued()
        with self._lock:
            now = time.monotonic()
            if conflict := self._conflicts.fault(now, self._required):
                raise CraneError(ErrorCode.SENSOR_FAULT, conflict)
            fault = self._freshness.fault(now, self._max_age, count=self._required)
            oldest = int(self._freshness.ages(now)[: self._required].argmax())
            delays, stamps = self._freshness.delays[: self._required].tolist(), self._stamps.copy()
        for name, delay, stamp in zip(self._sensors.names, delays, stamps, strict=False):
            if not fits_clock(delay):
                cause = self._node.clock_mismatch(f"the state of joint {name}", stamp)
                raise CraneError(ErrorCode.CLOCK_ERROR, cause)
        if self._lock_fault:
            raise CraneError(ErrorCode.SENSOR_FAULT, self._lock_fault)
        if fault:
            is_paused = stamps[oldest] and self._node.now() - stamps[oldest] < self._max_age / 2
            if is_paused or delays[oldest] > self._max_age:
                raise CraneError(fault.code, f"{fault}; {self._node.clock_mismatch('it', stamps[oldest])}")
            raise fault

    def _take_queued(self) -> None:
        if self._queue is None:
            return
        with self._taking, self._queue.handle:
            for _ in range(_QUEUE.depth):
                if (taken := self._queue.handle.take_message(JointState, False)) is None:
                    return
                # DDS stamps the arrival on the wall clock, where it does so at all.
                arrival = taken[1]["received_timestamp"]
                waited = max(time.time() - 1e-9 * arrival, 0.0) if arrival else 0.0
                self._receive(taken[0], taken[1], waited)

    def _receive(self, message: JointState, info: Mapping[str, Any], waited: float = 0.0) -> None:
        self._on_message(message)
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
        positions = self._undisputed(self._sensors.to_model(positions), info, waited)
        if self._locked_at is not None:
            self._fill_in_locked(positions, self._locked_at)
        present, now = np.isfinite(positions), self._node.now() - waited
        stamp = seconds(message.header.stamp) or now
        with self._lock:
            self._stamps[present] = stamp
            self._freshness.note(present, time.monotonic() - waited, now - stamp)
        if fits_clock(now - stamp) and now - stamp <= self._max_age:
            self._on_measure(stamp, positions, now - stamp)

    def _undisputed(self, positions: Floats, info: Mapping[str, Any], waited: float) -> Floats:
        number, arrival = info.get("publication_sequence_number"), time.monotonic() - waited
        # Without numbers, one driver's flickering sensor would pass for two publishers.
        if number is None and self._node.count_publishers(self._topic) < 2:
            return positions
        with self._lock:
            positions = self._conflicts.screen(arrival, number, positions)
            conflict = self._conflicts.fault(arrival)
        if conflict:
            self._node.get_logger().error(conflict, throttle_duration_sec=5.0)
        return positions

    def _fill_in_locked(self, positions: Floats, locked_at: float) -> None:
        """The telescope comes with the arm's reading, unless its own has shown it to be elsewhere."""
        if math.isfinite(reading := positions[TELESCOPE]):
            cause = f"the telescope is locked at {locked_at:g} m in the crane file, but its sensor has it at"
            self._lock_fault = f"{cause} {reading:.3f} m" if abs(reading - locked_at) > TOLERANCE else ""
        positions[TELESCOPE] = (
            locked_at if math.isfinite(positions[ARM]) and not self._lock_fault else math.nan
        )

    def _warn(self, what: str) -> None:
        self._node.get_logger().warning(f"joint_states: dropped {what}", throttle_duration_sec=1.0)
