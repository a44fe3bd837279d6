"""A small `FollowJointTrajectory` controller, run as a process, and the ideal joints that it drives.

It does what ros2_controllers 4.42 does: a new goal aborts the one before, a stamp is the trajectory's
time 0, a cancel holds at once, and without tolerances a goal succeeds when its time is up. Speed scaling
slows every goal, from the moment that it arrives.
"""

import ctypes
import signal
import time

import numpy as np
import rclpy
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.task import Future
from scipy.interpolate import CubicHermiteSpline
from sensor_msgs.msg import JointState
from std_msgs.msg import String

ACTION = "crane_controller/follow_joint_trajectory"
PERIOD = 0.02
PACES = {"slow": 0.5, "paused": 0.0}


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


class Controller:
    """Publishes set points, which are empty while it holds.

    A word on `quirk` makes it `single` (one goal at a time), `deaf`, `fail`, `inactive`,
    `slow`, `paused` or `endless` (no result).
    """

    def __init__(self, node):
        from control_msgs.action import FollowJointTrajectory

        self.type, self.node, self.quirk, self.active = FollowJointTrajectory, node, "", None
        self.elapsed = self.updated_at = 0.0
        self.set_points = node.create_publisher(JointState, "set_points", 10)
        self.quirks = node.create_publisher(String, "quirk_taken", 10)
        node.create_subscription(String, "quirk", self.hear_quirk, 10)
        node.create_timer(PERIOD, self.update)
        self.server = ActionServer(
            node, self.type, ACTION, self.execute, goal_callback=self.admit, cancel_callback=self.cancel
        )

    def now(self):
        return self.node.get_clock().now().nanoseconds * 1e-9

    def hear_quirk(self, message):
        self.quirk = message.data
        self.quirks.publish(message)

    def admit(self, goal):
        points = goal.trajectory.points
        is_busy = self.active and self.quirk in ("single", "deaf")
        is_valid = points and not any(points[-1].velocities) and self.quirk != "inactive"
        return GoalResponse.ACCEPT if is_valid and not is_busy else GoalResponse.REJECT

    def cancel(self, _):
        return CancelResponse.REJECT if self.quirk == "deaf" else CancelResponse.ACCEPT

    async def execute(self, handle):
        self.end("abort", -1, "preempted")
        trajectory, ended = handle.request.trajectory, Future(executor=self.node.executor)
        curve = CubicHermiteSpline(
            [seconds(point.time_from_start) for point in trajectory.points],
            [point.positions for point in trajectory.points],
            [point.velocities for point in trajectory.points],
        )
        self.active, self.updated_at = (handle, ended, curve), self.now()
        self.elapsed = self.updated_at - (seconds(trajectory.header.stamp) or self.updated_at)
        return await ended

    def end(self, how, code=0, why=""):
        if self.active:
            (handle, ended, *_), self.active = self.active, None
            getattr(handle, how)()
            ended.set_result(self.type.Result(error_code=code, error_string=why))

    def update(self):
        if not self.active:
            hold = JointState()
            hold.header.stamp = self.node.get_clock().now().to_msg()
            return self.set_points.publish(hold)
        handle, _, curve = self.active
        if handle.is_cancel_requested:
            return self.end("canceled")
        if self.quirk == "fail":
            return self.end("abort", -4, "the slew is off")
        feedback = self.type.Feedback()
        feedback.header.stamp = self.node.get_clock().now().to_msg()
        now, pace = seconds(feedback.header.stamp), PACES.get(self.quirk, 1.0)
        self.elapsed, self.updated_at = self.elapsed + pace * (now - self.updated_at), now
        elapsed = min(max(self.elapsed, 0.0), curve.x[-1])
        due = feedback.desired.time_from_start
        due.sec, due.nanosec = divmod(round(elapsed * 1e9), 10**9)
        handle.publish_feedback(feedback)
        names = handle.request.trajectory.joint_names
        position, velocity = curve(elapsed), pace * curve(elapsed, 1)
        self.set_points.publish(
            JointState(
                header=feedback.header, name=names, position=position.tolist(), velocity=velocity.tolist()
            )
        )
        if elapsed == curve.x[-1] and self.quirk != "endless":
            self.end("succeed")


class Joints:
    """In the test's process: they are at the last set point plus `offset`, and publish `joint_states`."""

    def __init__(self, ros, names, positions):
        self.positions, self.offset, self.is_heard = np.array(positions), np.zeros(5), True
        self.set_points, self.moved_at, self.is_held, self.is_alone = [], 0.0, False, False
        self._ros, self._names = ros, list(names)
        self._states = ros.node.create_publisher(JointState, "joint_states", 10)
        ros.node.create_subscription(JointState, "set_points", self._follow, 100)
        ros.node.create_timer(PERIOD, self._publish)

    def _follow(self, message):
        if message.name:
            self.set_points.append((seconds(message.header.stamp), *message.position, *message.velocity))
            self.positions, self.moved_at = np.array(message.position), time.monotonic()
        self.is_held = not message.name
        self._send(message.header.stamp)

    def _publish(self):
        if self.is_alone:
            self._send(self._ros.node.get_clock().now().to_msg())

    def _send(self, stamp):
        if self.is_heard:
            message = JointState(name=self._names, position=(self.positions + self.offset).tolist())
            message.header.stamp = stamp
            self._states.publish(message)


if __name__ == "__main__":
    # Linux ends this process when the test's does.
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    rclpy.init()
    rclpy.spin(Controller(rclpy.create_node("crane_controller")).node)
