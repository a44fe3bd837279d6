"""The crane PC: planner, tracker, valve bridge, mapper and goal tool. The valves start blocked."""

from tscvpsto_ros.ros.launching.description import stack_launch_description
from tscvpsto_ros.ros.launching.stack import crane_stack


def generate_launch_description():
    return stack_launch_description(crane_stack)
