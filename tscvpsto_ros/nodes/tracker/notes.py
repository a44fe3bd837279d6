"""What the tracker tells the flight recorder: its journal, and each move as a case."""

import math

from std_msgs.msg import String

from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.recording import journal
from tscvpsto_ros.ros.case_output import CaseOutput
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode


class Notes:
    def __init__(self, node: CraneNode, maps: MapInput, tracker: Tracker) -> None:
        self._geometry, self._cases = node.crane.geometry, CaseOutput(node, maps)
        self._pages = node.create_publisher(String, journal.TOPIC, SENSOR)
        self.follow(tracker)

    def follow(self, tracker: Tracker) -> None:
        self._tracker, self._journal = tracker, journal.Journal(tracker.observer)

    def turn_page(self) -> None:
        """After each control step."""
        if self._pages.get_subscription_count():
            self._pages.publish(String(data=self._journal.page()))
        else:
            self._journal.skip()

    def note_move(self, trajectory: Trajectory, retreat_end: float, approach_start: float) -> None:
        times = (0.0, retreat_end, min(approach_start, trajectory.duration), trajectory.duration)
        start, lifted, above, goal = tip_pose(self._geometry, trajectory.sample(times)[0])
        goal[3] = wrap_angle(goal[3])
        retreat, approach = (round(math.dist(a[:3], b[:3]), 2) for a, b in ((start, lifted), (above, goal)))
        tracker = self._tracker
        self._cases.publish(
            trajectory.positions[0], goal, tracker.weighing.log, tracker.hang, (retreat, approach)
        )
