"""Goals through the whole simulated chain of ROS processes beside the truck, with seeded faults.

    ./run exec python benchmarks/soak.py [--goals 50] [--seed 0] [--rigs isobus velocity]

The rigs cover the three drives, a slope, a crooked log, the LiDARs' map in the rain and a worn crane.
Exits with 1 on a contact, an end stop, a false success, a goal without an end, late valves or growing memory.
"""

import argparse
import collections
import contextlib
import dataclasses
import functools
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from action_msgs.msg import GoalStatus
from common import Inspector, faulty
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import JointState
from soak_rigs import RIGS, TAPS, chain_for, goal_message, memory, ros_session
from std_msgs.msg import Float64, Header, String
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import KeepOut, TrackerStatus
from tscvpsto_ros import ErrorCode, Log, load_crane
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import REQUESTED
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.conversion.field_message import field_to_message
from tscvpsto_ros.ros.conversion.zones import zones_to_message
from tscvpsto_ros.ros.runtime.node import SENSOR
from tscvpsto_ros.sim.sensors import KINDS
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import Capsule, Scene, load_scene
from tscvpsto_ros.world.zones import capsule_zone

CRANE = load_crane()
TERMINAL = (GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED, GoalStatus.STATUS_ABORTED)
BALL_RADIUS = 0.2
# Restarts would hide a leak, so nodes are killed only in this first share of the run.
KILLING_SHARE = 0.4
MAX_NEUTRAL_DELAY = 0.2
MAX_GROWTH = 0.05
LONG_MOVES = ("new obstacle", "new zone", "new goal at speed", "speed scale")
FULL_LENGTH = 8.0  # m, of an undisturbed move
AT_SPEED = 0.5  # m/s at the tip


class Soak:
    """Each fault strikes a move in progress, and may add goals of its own to `handles`."""

    def __init__(self, rig, chain, seed):
        self.rig, self.chain, self.ros, self.rng = rig, chain, chain.ros, np.random.default_rng(seed)
        self.scene = load_scene(config_path(f"scenes/{rig.scene}.yaml"))
        self.outcomes = collections.defaultdict(collections.Counter)
        self.neutral_delays, self.ball_clearances, self.misses, self.unended = [], [], [], 0
        self.ball, self.lying, self.has_lied = None, None, False
        self.truth = collections.deque(maxlen=10_000)
        plant = "plant/crane_sim" if rig.forward else "crane_sim"
        self.ros.node.create_subscription(
            JointState, f"{plant}/true_joint_states", lambda state: self.truth.append(state.position), SENSOR
        )
        self.sensor_faults = self.ros.publisher(String, f"{plant}/sensor_faults")
        self.zones, self.scales = (
            self.ros.publisher(KeepOut, "keep_out"),
            self.ros.publisher(Float64, "speed_scale"),
        )
        self.jogs = self.ros.publisher(TwistStamped, "jog")
        self.faults = {
            "none": lambda: None,
            "cancel": lambda: self.ros.cancel(self.handles[0]),
            "new goal": lambda: self.send(self.origin),
            "new goal at speed": self.change_goal,
            "new zone": functools.partial(self.add_obstacle, as_zone=True),
            "speed scale": self.turn_dial,
            "jog": self.jog,
            **{f"sensor {kind}": functools.partial(self.lie, kind) for kind in KINDS},
            **{f"{name} frozen": functools.partial(self.freeze, name) for name in chain.nodes},
        }
        if rig.drive != "velocity":
            self.faults["lossy CAN"] = functools.partial(self.lose_frames, 0.2)
            self.faults["CAN cut"] = functools.partial(self.lose_frames, 1.0)
        if rig.forward:
            self.faults["joint states dropped"] = self.drop_joints
        if rig.lidar:
            self.lidar_faults = self.ros.publisher(String, f"{plant}/lidar_faults")
            self.faults |= {f"LiDAR {how}": functools.partial(self.spoil, how) for how in ("blind", "dead")}
        else:
            self.faults["new obstacle"], self.map = self.add_obstacle, self.map_with()
            chain.maps.publish(self.map)
        mortal = [name for name in chain.nodes if name != "crane_sim"]
        self.kills = {f"{name} killed": functools.partial(self.kill, name) for name in mortal}
        self.ros.wait_for_inputs()
        chain.pass_time(2.0)

    @property
    def tip(self):
        return tip_pose(CRANE.geometry, np.array(self.truth[-1][:5]))

    def run_goal(self, name):
        chain, ros = self.chain, self.ros
        ros.wait_for(lambda: chain.tracker.state == TrackerStatus.IDLE)
        chain.enable()
        self.origin, self.handles = self.tip, []
        self.truth = collections.deque([self.truth[-1]], self.truth.maxlen)
        self.other_goal = self.draw_goal(2.5) if name == "new goal at speed" else None
        self.send(self.draw_goal(FULL_LENGTH if name == "none" else 2.5 if name in LONG_MOVES else 0.8))
        with contextlib.suppress(AssertionError):
            ros.wait_for(lambda: not chain.relay.neutral, timeout=2.0)
        time.sleep(0.0 if name in LONG_MOVES else self.rng.uniform(0.1, 1.0))
        {**self.faults, **self.kills}[name]()
        for handle in self.handles:
            try:
                outcome = ros.outcome(handle, 90.0)
                assert outcome.status in TERMINAL
                assert (outcome.status == GoalStatus.STATUS_SUCCEEDED) == (outcome.result.error_code == 0)
            except AssertionError as error:
                print(f"  no terminal state after {name}: {error}", flush=True)
                self.unended += 1
                continue
            code = ErrorCode(outcome.result.error_code)
            self.outcomes[name][code.name.lower()] += 1
            if code == ErrorCode.OK and handle is self.handles[-1] and name != "jog":
                self.misses.append(np.linalg.norm((self.tip - self.goal)[:3]))
            elif code not in (ErrorCode.OK, *REQUESTED):
                print(f"  {name}: {outcome.result.error_msg}", flush=True)
        self.recover()

    def send(self, goal):
        self.goal = goal
        self.handles.append(self.ros.send_goal(goal_message(*goal)))

    def map_with(self, *extra):
        scene = dataclasses.replace(self.scene, capsules=(*self.scene.capsules, *extra))
        return field_to_message(scene_field(scene, CRANE, 0.2), Header())

    def clearance(self, joints, ball):
        """The least over joints (n, 7), by exact geometry, with the load where it really swung."""
        geometry, log = (
            Inspector(CRANE, Scene(capsules=(ball,))),
            Log(*self.rig.log) if self.rig.log else None,
        )
        gaps = geometry.clearances(joints[:, :5], log, 1.0, joints[:, 5:7], self.rig.grip_offset)
        return min(gap for (_, other), gap in gaps.items() if other == "scene")

    def draw_goal(self, distance):
        """That far from the tip, and one that can be planned."""
        for _ in range(300):
            way = self.rng.normal(size=3) * (1, 1, 0.6)
            goal = self.tip + (*(distance * way / np.linalg.norm(way)), self.rng.uniform(-0.5, 0.5))
            if 0.5 < goal[2] < 5.0:
                result = self.ros.result(goal_message(*goal, plan_only=True))
                if not result.error_code:
                    return goal
                if self.has_lied and self.rig.lidar and result.error_code == ErrorCode.START_IN_COLLISION:
                    self.clear_map(result.error_msg)
        raise RuntimeError(f"no goal can be planned from {self.chain.joints}: {result.error_msg}")

    def clear_map(self, cause):
        """As the manual says: while a sensor lied, the mapper may have taken the crane for an obstacle."""
        print(f"  clearing the map: {cause}", flush=True)
        self.ros.call(Trigger, "mapper/clear")
        self.has_lied = False
        self.chain.pass_time(3.0)

    def recover(self):
        chain = self.chain
        chain.relay.tamper, chain.dropped = None, ()
        if self.lying:
            # Nobody mends a sensor with the valves enabled: its reading jumps back.
            self.ros.call(Trigger, "valves/stop")
            self.lying.publish(String())
            self.lying = None
            chain.pass_time(1.0)
        for name, process in chain.nodes.items():
            if process.poll() is not None:
                chain.restart(name)
                chain.pass_time(2.0 if name == "mapper" else 0.5)
        if self.ball is not None:
            chain.pass_time(0.5)
            self.ball_clearances.append(self.clearance(np.array(list(self.truth)), self.ball))
            self.ball = None
            self.zones.publish(KeepOut())
            if not self.rig.lidar:
                chain.maps.publish(self.map)
            chain.pass_time(0.3)

    def add_obstacle(self, as_zone=False):
        centre = self.goal[:3] - (0, 0, 1.0)
        ball = Capsule(centre, centre, BALL_RADIUS)
        # Nothing could avoid one that appears within the braking distance.
        if self.clearance(np.array([self.truth[-1]]), ball) > 0.8:
            self.ball = ball
            if as_zone:
                self.zones.publish(zones_to_message([capsule_zone("ball", centre, centre, BALL_RADIUS)]))
            else:
                self.chain.maps.publish(self.map_with(ball))

    def turn_dial(self):
        for scale in (*self.rng.permutation([0.0, *self.rng.random(2)]), 1.0):
            self.chain.pass_time(self.rng.uniform(0.5, 2.5))
            self.scales.publish(Float64(data=float(scale)))

    def jog(self):
        """It takes over from the goal, and ends by falling silent."""
        for _ in range(3):
            jog = TwistStamped()
            linear, angular = jog.twist.linear, jog.twist.angular
            linear.x, linear.y, linear.z, angular.z = self.rng.uniform(-1, 1, 4).tolist()
            for _ in range(self.rng.integers(10, 50)):
                self.jogs.publish(jog)
                time.sleep(0.05)
        self.ros.wait_for(lambda: self.chain.tracker.state == TrackerStatus.IDLE)

    def change_goal(self):
        for _ in range(30):
            before = self.tip
            self.chain.pass_time(0.1)
            if np.linalg.norm((self.tip - before)[:3]) > 0.1 * AT_SPEED:
                break
        self.send(self.other_goal)

    def lie(self, kind):
        """The simulator draws the size."""
        sensor = self.rng.choice(("slew", "rotator") if kind == "wrap" else SENSORS)
        self.lying, self.has_lied = self.sensor_faults, True
        self.lying.publish(String(data=f"{kind} {sensor}"))

    def spoil(self, how):
        self.lying = self.lidar_faults
        self.lying.publish(String(data=f"{how} {self.rng.choice(('lidar_left', 'lidar_right'))}"))

    def lose_frames(self, share):
        losses = np.random.default_rng(self.rng.integers(2**32))
        self.chain.relay.tamper = lambda pgn, data: None if losses.random() < share else data
        time.sleep(self.rng.uniform(0.1, 1.0))
        self.chain.relay.tamper = None

    def drop_joints(self):
        names = self.chain.states[-1].name
        self.chain.dropped = names if self.rng.random() < 0.5 else [self.rng.choice(names)]
        time.sleep(self.rng.uniform(0.1, 1.2))
        self.chain.dropped = ()

    def freeze(self, name):
        self.strike(name, signal.SIGSTOP)
        time.sleep(self.rng.uniform(0.05, 1.0))
        self.chain.nodes[name].send_signal(signal.SIGCONT)

    def kill(self, name):
        self.strike(name, signal.SIGKILL)
        self.chain.nodes[name].wait()
        if name == "planner":
            # The goal died with its server. Asking the next one must give an answer that is no success.
            self.chain.restart(name)
            self.chain.pass_time(0.5)
            outcome = self.ros.outcome(self.handles.pop())
            self.unended += outcome.status != GoalStatus.STATUS_UNKNOWN or outcome.result.error_code == 0
            self.outcomes["planner killed"]["unknown to the restarted planner"] += 1

    def strike(self, name, number):
        relay = self.chain.relay
        was_open, struck_at = not relay.neutral, time.monotonic()
        self.chain.nodes[name].send_signal(number)
        if name == "tracker" and was_open:
            self.ros.wait_for(lambda: relay.neutral and relay.blocked_at > struck_at, "neutral valves")
            self.neutral_delays.append(relay.blocked_at - struck_at)


def run(soak, goals, minutes, only):
    """Returns the goals sent, and each node's memory after every goal since the last kill."""
    deadline, sizes, schedule = time.monotonic() + 60 * minutes, [], []
    for index in range(goals):
        killing = index < KILLING_SHARE * goals
        if not schedule:
            names = soak.rng.permutation(only or [*soak.faults, *soak.kills, "none", "none"]).tolist()
            # Kills come first, so that a short run has them all.
            schedule = sorted(names, key=lambda name: name in soak.kills)
        name = schedule.pop()
        soak.run_goal(name if killing or name in soak.faults else "none")
        if not killing:
            sizes.append([memory(process) for process in soak.chain.nodes.values()])
        if (index + 1) % 10 == 0:
            print(f"{index + 1} of {goals} goals", flush=True)
        if time.monotonic() > deadline:
            break
    return index + 1, np.array(sizes).reshape(-1, len(soak.chain.nodes))


def soak_on(name, arguments):
    """Prints the figures, and returns whether they are all within bounds."""
    rig, began = RIGS[name], time.monotonic()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(TAPS[rig.drive]()) as tap,
        ros_session(Path(folder)) as ros,
    ):
        soak = Soak(rig, chain_for(rig, ros, tap), [arguments.seed, list(RIGS).index(name)])
        done, sizes = run(soak, arguments.goals, arguments.minutes, arguments.only)
        soak.chain.pass_time(1.5)
        hits = {
            key: int(ros.value("crane_sim", key)) for key in ("contacts", "self contacts", "end stop hits")
        }
        touched = ros.value("crane_sim", "touched")

    print(f"{name}: {done} goals in {(time.monotonic() - began) / 60:.1f} min, seed {arguments.seed}")
    for fault, counts in sorted(soak.outcomes.items()):
        print(f"  {fault:22}", ", ".join(f"{count} {code}" for code, count in counts.most_common()))
    hits |= {"goals without a terminal state": soak.unended, "commands to float": int(tap.has_floated)}
    print("; ".join(f"{key}: {count}" for key, count in hits.items()), touched)
    nearest, slowest = min(soak.ball_clearances, default=np.inf), max(soak.neutral_delays, default=0.0)
    print(f"{len(soak.ball_clearances)} new obstacles and zones: least clearance {nearest:.2f} m")
    print(f"{len(soak.neutral_delays)} trackers killed or frozen: neutral within {1e3 * slowest:.0f} ms")
    print("  the slowest, in ms:", *(f"{1e3 * delay:.0f}" for delay in sorted(soak.neutral_delays)[-5:]))
    miss, growth = max(soak.misses, default=0.0), 0.0
    print(f"{len(soak.misses)} arrivals: the true tip was at most {miss:.2f} m off")
    if len(sizes) >= 4:
        quarters = [part.mean(axis=0) for part in np.array_split(sizes, 4)]
        growth = (quarters[-1] / quarters[0]).max() - 1
        for node, first, last in zip(soak.chain.nodes, quarters[0], quarters[-1], strict=True):
            print(
                f"{node}: {first:.0f} MB, then {last:.0f} MB (first and last quarter of {len(sizes)} goals)"
            )
    is_safe = not any(hits.values()) and nearest > 0 and slowest <= MAX_NEUTRAL_DELAY
    return is_safe and miss <= faulty.MOST_MISS and growth <= MAX_GROWTH and done == arguments.goals


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--goals", type=int, default=50, help="on each rig")
    parser.add_argument("--rigs", nargs="+", choices=RIGS, default=list(RIGS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=30.0, help="stop a rig after this long, and fail")
    parser.add_argument("--only", nargs="+", metavar="FAULT", help="these alone, named as in the output")
    arguments = parser.parse_args()
    passed = [soak_on(name, arguments) for name in arguments.rigs]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
