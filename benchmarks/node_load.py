"""The nodes while ten-million-voxel maps stream in: control period, memory, and how soon a cancel ends.

    ./run exec python benchmarks/node_load.py

The simulated crane makes the same moves twice in one run: with one small map, then with the stream.
"""

import argparse
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.conversion.field_message import field_from_bytes, field_to_bytes
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED, OK
from tscvpsto_ros.ros.runtime.without_gil import publish_bytes

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "ros"))
from harness import goal_message, memory, ros_session
from inputs import PARKED, map_message

PERIOD = 0.05
GOALS = ((4.0, 3.0, 2.0, 0.5), (5.5, -1.0, 3.0, 0.0))


def drive(ros, nodes, commands, moves):
    """Returns the periods between commands, the moves that arrived, and the planner's memory after each."""
    periods, arrived, resident = [], 0, []
    for index in range(moves):
        ros.wait_for(lambda: ros.call(Trigger, "valves/enable").success)
        commands.clear()
        result = ros.result(goal_message(*GOALS[index % 2]))
        if result.error_code:
            print(f"  a move failed: {result.error_msg}")
        arrived += not result.error_code
        # The first few may trail the move before.
        periods += np.diff([seconds(command.header.stamp) for command in commands[6:]]).tolist()
        resident.append(memory(nodes["planner"]))
    return np.array(periods), arrived, resident


def processor_time(process):
    """Seconds so far, of all its threads."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cancel_delays(ros, count):
    """Seconds from asking to cancel a goal that is being planned, to its result."""
    delays = []
    for wait in np.linspace(0.0, 0.03, count):
        handle = ros.send_goal(goal_message(-5.0, 4.0, 1.0, 2.0, plan_only=True))
        time.sleep(wait)
        began = time.monotonic()
        ros.cancel(handle)
        if ros.outcome(handle).result.error_code == PlanToPose.Result.CANCELED:
            delays.append(time.monotonic() - began)
    return np.array(delays)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--moves", type=int, default=6)
    parser.add_argument("--rate", type=float, default=2.0, help="maps a second")
    arguments = parser.parse_args()
    large = map_message(voxel_size=0.1)
    size = 4 * len(large.distances) / 1e6
    _, field = field_from_bytes(np.frombuffer(bytearray(serialize_message(large)), np.uint8), "blocked")
    with tempfile.TemporaryDirectory() as folder, ros_session(Path(folder)) as ros:
        *specs, sim = sim_stack(StackOptions(scene=str(config_path("scenes/open.yaml"))))
        specs = [spec for spec in specs if spec.executable not in ("goal_tool", "loader")]
        maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
        maps.publish(map_message())
        commands = ros.listen(JointState, "joint_commands")
        nodes = ros.start_all([*specs, sim.with_parameters(publish_map=False, start=PARKED)])
        ros.wait_for(lambda: all(status.level == OK for status in ros.diagnostics.values()))
        delays = cancel_delays(ros, 40)
        began, spent = time.monotonic(), processor_time(nodes["recorder"])
        runs = {"one small map": drive(ros, nodes, commands, arguments.moves)}
        recorded = [memory(nodes["recorder"])]
        ending, sent = threading.Event(), []

        def stream():
            while not ending.wait(max(sent[-1] + 1 / arguments.rate - time.monotonic(), 0) if sent else 0):
                sent.append(time.monotonic())
                # rclpy's own publish would stall our listener, whose lost commands would pass for late ones.
                publish_bytes(maps, field_to_bytes(field, Header(stamp=ros.node.get_clock().now().to_msg())))

        thread = threading.Thread(target=stream)
        thread.start()
        try:
            runs["streaming"] = drive(ros, nodes, commands, arguments.moves)
            ages = {name: float(ros.value(name, "map age (s)")) for name in ("planner", "tracker")}
        finally:
            ending.set()
            thread.join()
        recorded.append(memory(nodes["recorder"]))
        span = time.monotonic() - began
        share = (processor_time(nodes["recorder"]) - spent) / span
        peaks = {name: memory(nodes[name], "VmHWM") for name in ages}

    print(f"{len(sent)} maps of {len(large.distances):,} voxels ({size:.0f} MB), {arguments.rate:g} a second")
    print(f"{'':14} {'arrived':>8} {'period / nominal: median':>25} {'99 %':>6} {'max':>6}")
    for name, (periods, arrived, _) in runs.items():
        median, high, most = np.percentile(periods / PERIOD, (50, 99, 100))
        print(f"{name:14} {f'{arrived}/{arguments.moves}':>8} {median:25.2f} {high:6.2f} {most:6.2f}")
    limit = 500 + 3 * size
    for name, peak in peaks.items():
        print(f"{name}: peak {peak:.0f} MB, {peak / limit:.2f} of {limit:.0f} MB; map age {ages[name]:.1f} s")
    print("planner after each streamed move, MB:", *(f"{each:.0f}" for each in runs["streaming"][2]))
    print(
        f"recorder: {share:.1%} of a core over {span:.0f} s; MB after each run:",
        *(f"{each:.1f}" for each in recorded),
    )
    median, most = 1e3 * np.percentile(delays, (50, 100))
    print(f"{len(delays)} cancels while planning: ended in {median:.0f} ms (median), {most:.0f} ms (most)")
    # The age shows that the maps were really taken in.
    holds = runs["streaming"][1] == arguments.moves and max(ages.values()) < 10
    return int(not (holds and peaks["planner"] < limit and share < 0.05))


if __name__ == "__main__":
    sys.exit(main())
