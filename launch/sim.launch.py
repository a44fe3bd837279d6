"""No hardware: the simulated crane in the truck scene, with its valves enabled and ready for goals."""

from tscvpsto_ros.ros.launching.description import stack_launch_description
from tscvpsto_ros.ros.launching.stack import sim_stack


def generate_launch_description():
    return stack_launch_description(sim_stack)
