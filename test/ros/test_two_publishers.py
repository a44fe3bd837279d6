"""A second publisher of the crane's joints, over DDS."""

from harness import goal_message
from inputs import PARKED, Driver
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.ros.runtime.node import ERROR, OK

GOAL = (4.0, 4.0, 2.0, 0.5)


def test_the_planner_refuses_while_two_publishers_disagree(ros):
    Driver(ros)
    second, published = Driver(ros), ros.listen(JointTrajectory, "joint_trajectory")
    ros.start("planner", wait_for_tracker=False, unknown_space="free")
    second.flush()
    assert ros.result(goal_message(*GOAL, plan_only=True)).error_code == ErrorCode.OK

    second.set((0.0, 0.0, *PARKED[2:]))
    ros.wait_for(lambda: "two publishers" in ros.diagnostics["planner"].message, "the conflict")
    assert ros.diagnostics["planner"].level == ERROR
    result = ros.result(goal_message(*GOAL))
    assert result.error_code == ErrorCode.SENSOR_FAULT and not published
    assert "two publishers on joint_states disagree about joint boom by 0.90 rad;" in result.error_msg

    second.messages = []
    ros.wait_for(lambda: ros.diagnostics["planner"].level != ERROR, "the conflict to clear")
    result = ros.result(goal_message(*GOAL))
    assert result.error_code == ErrorCode.OK and tuple(result.trajectory.points[0].positions) == PARKED
    ros.wait_for(lambda: ros.diagnostics["planner"].level == OK)


def test_a_node_that_takes_each_message_as_it_comes_finds_the_conflict_too(ros):
    Driver(ros), Driver(ros, (0.0,) * 5)
    mapper = ros.start("mapper", voxel_size=0.4)
    ros.wait_for(lambda: "disagree about joint boom by 0.90 rad, arm by 1.60 rad" in mapper.output)
