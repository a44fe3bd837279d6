"""The planner under a clock that is set back while the crane rests."""

import pytest
from harness import goal_message
from inputs import PARKED, map_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, RELIABLE, SENSOR

GOAL = (4.0, 4.0, 2.0, 0.5)
MAX_MAP_AGE = 100.0


class World:
    """Publishes `time` on /clock, and `positions` stamped with it. Only a test moves the time on by much."""

    def __init__(self, ros):
        self.time, self.positions = 1000.0, PARKED
        self._clock = ros.node.create_publisher(Clock, "/clock", RELIABLE)
        self._joints = ros.node.create_publisher(JointState, "joint_states", SENSOR)
        self._maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
        self.step, self._ros = 0.0, ros
        ros.node.create_timer(0.02, self._tick)

    def jump(self, seconds):
        self.step = seconds
        self._ros.wait_for(lambda: not self.step)

    def send_map(self, age):
        message = map_message()
        message.header.stamp = Time(seconds=self.time - age).to_msg()
        self._maps.publish(message)

    def _tick(self):
        if step := self.step:
            self.time, self.step = self.time + step, 0.0
        self.time += 1e-4
        self._clock.publish(Clock(clock=Time(seconds=self.time).to_msg()))
        message = JointState(name=list(JOINTS), position=list(self.positions))
        message.header.stamp = Time(seconds=self.time).to_msg()
        self._joints.publish(message)


def test_goals_work_and_the_map_keeps_its_age(ros):
    def map_age():
        return float(ros.value("planner", "map age (s)"))

    def start_of_a_move():
        result = ros.result(goal_message(*GOAL))
        assert result.error_code == ErrorCode.OK, result.error_msg
        return tuple(result.trajectory.points[0].positions)

    world = World(ros)
    ros.listen(JointTrajectory, "joint_trajectory")
    world.send_map(age=10.0)
    ros.start("planner", use_sim_time=True, wait_for_tracker=False, max_map_age=MAX_MAP_AGE)
    ros.wait_for(lambda: ros.diagnostics["planner"].level != ERROR, "the planner's inputs")
    assert start_of_a_move() == PARKED

    world.positions = (0.3, *PARKED[1:])
    world.jump(-120.0)
    ros.wait_for(lambda: start_of_a_move() == world.positions, "a plan from the new joint states")
    ros.diagnostics.clear()
    ros.wait_for(lambda: "planner" in ros.diagnostics)
    assert map_age() == pytest.approx(12.5, abs=2.5)

    # The map's source has died, which must not take 120 s longer to show.
    world.jump(MAX_MAP_AGE)
    ros.wait_for(lambda: "the map is stale" in ros.diagnostics["planner"].message, "a stale map")
    world.send_map(age=0.0)
    ros.wait_for(lambda: map_age() < 10.0, "the new map")
    assert start_of_a_move() == world.positions
