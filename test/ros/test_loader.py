"""The `load_logs` action on the whole simulated stack. The demo's test shows an undisturbed cycle."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point
from harness import despite_stalls, ros_session
from inputs import GROUND_Z, PARKED
from rclpy.action import ActionClient
from std_srvs.srv import SetBool, Trigger
from visualization_msgs.msg import MarkerArray

from tscvpsto_msgs.action import LoadLogs
from tscvpsto_msgs.msg import LoadEstimate, LogJob, Payload
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import SENSOR

X, Y, _, YAW = tip_pose(load_crane().geometry, np.array(PARKED)).tolist()
Z = GROUND_Z + 0.15


class Yard:
    def __init__(self, ros, scene):
        own = {
            "valve_bridge": {"command_timeout": 0.4},
            "crane_sim": {
                "start": list(PARKED),
                "logs": [X, Y, Z, YAW, 3.0, 0.3],
                "voxel_size": 0.2,
                "efforts": True,
            },
        }
        stack = [
            spec
            for spec in sim_stack(StackOptions(scene=str(scene), recorder=False))
            if spec.executable != "goal_tool"
        ]
        self.ros, self.client = ros, ActionClient(ros.node, LoadLogs, "load_logs")
        self.logs = ros.listen(MarkerArray, "logs", SENSOR)
        self.estimates = ros.listen(LoadEstimate, "load_estimate", SENSOR)
        ros.start_all(spec.with_parameters(**own.get(spec.executable, {})) for spec in stack)
        ros.wait_for_inputs()

    @property
    def log(self):
        place = self.ros.wait_for(lambda: self.logs)[-1].markers[0].pose.position
        return np.array([place.x, place.y, place.z])

    def reset(self):
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success)

    def send(self, jobs, phases=None):
        note = None if phases is None else lambda message: phases.append(message.feedback.phase)
        return self.ros.send_goal(LoadLogs.Goal(logs=jobs), note, self.client)


def job(source, destination, length=3.0):
    made = LogJob(log=Payload(length=length, diameter=0.3))
    for pose, (x, y, z) in ((made.source.pose, source), (made.destination.pose, destination)):
        # The far heading, which the loader is free to turn round.
        pose.position, pose.orientation = Point(x=x, y=y, z=z), yaw_to_quaternion(YAW + math.pi)
    return made


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yard")
    (folder / "ground.yaml").write_text(f"ground_z: {GROUND_Z}")
    with ros_session(folder) as ros:
        yield Yard(ros, folder / "ground.yaml")


@pytest.mark.parametrize(
    ("jobs", "code", "words"),
    [
        ([], ErrorCode.OK, ""),
        ([job((X, Y, Z), (X, Y, Z)), job((X, Y, Z), (math.nan, Y, Z))], ErrorCode.INVALID_GOAL, "log 2: "),
        ([job((X, Y, Z), (X, Y, Z), length=-1.0)], ErrorCode.INVALID_PAYLOAD, "log 1: "),
        ([job((40.0, Y, Z), (X, Y, Z))], ErrorCode.GOAL_UNREACHABLE, "out of reach"),
        ([job((X, Y, Z), (40.0, Y, Z))], ErrorCode.GOAL_UNREACHABLE, "log 1, its destination"),
    ],
)
def test_a_goal_that_cannot_be_begun_moves_nothing(yard, jobs, code, words):
    result = yard.ros.outcome(yard.send(jobs)).result
    assert (result.error_code, result.loaded) == (code, 0) and words in result.error_msg
    assert yard.ros.value("crane_sim", "valves") == "neutral"


@despite_stalls
def test_a_cancel_keeps_the_log_in_the_jaws_and_the_same_goal_then_loads_it(yard):
    ros, phases, place = yard.ros, [], (X + 0.3, Y + 0.9, Z + 0.03)
    jobs = [job((X, Y, Z), place)]
    # Only jaws that are known to be open are sure to tare the efforts in so short a fetch.
    assert ros.call(SetBool, "grapple", data=False).success
    handle = yard.send(jobs, phases)
    ros.wait_for(lambda: yard.log[2] > Z + 0.3 or handle.status == GoalStatus.STATUS_ABORTED, "the lift")
    assert "still being loaded" in ros.outcome(yard.send(jobs)).result.error_msg
    ros.cancel(handle)
    outcome = ros.outcome(handle)
    assert (outcome.status, outcome.result.loaded) == (GoalStatus.STATUS_CANCELED, 0), (
        outcome.result.error_msg
    )
    assert yard.log[2] > Z + 0.3
    other = ros.outcome(yard.send([job((X + 1.0, Y, Z), place)])).result
    assert other.error_code == ErrorCode.INVALID_PAYLOAD and "still holds the log from" in other.error_msg
    result = ros.outcome(yard.send(jobs, phases)).result
    assert (result.error_code, result.loaded, len(result.cycle_times)) == (0, 1, 1), result.error_msg
    assert phases[-3:] == ["carrying", "carrying", "releasing"]
    assert np.linalg.norm(yard.log - place) < 0.3
    ros.wait_for(lambda: ros.value("tracker", "payload") == "none")
    ros.wait_for(lambda: yard.estimates[-1].state == LoadEstimate.EMPTY)
    weighed = [each for each in yard.estimates if each.state == LoadEstimate.HOLDING][-1]
    # The simulator's log is up to a fifth off the stated mass, and only efforts weigh this finely.
    assert weighed.mass == pytest.approx(weighed.payload.mass, rel=0.35) and weighed.mass_deviation < 25
