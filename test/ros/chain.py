"""The whole simulated chain, with the CAN link running through a relay that can watch and spoil it."""

import collections
import contextlib
import dataclasses
import os
import select
import signal
import threading
import time
import tty

import numpy as np
from action_msgs.msg import GoalStatus
from harness import goal_message
from inputs import PARKED, map_message
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import DistanceField, Payload, TrackerStatus, ValveStatus
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR
from tscvpsto_ros.ros.runtime.without_gil import publish_without_gil

CRANE = load_crane()
NODES = ("planner", "tracker", "valve_bridge", "crane_sim")
COMMAND, FEEDBACK = 0xFE30, 0xFE10


class Relay:
    """Two pseudo-terminals, `ports`, that carry slcan lines to each other.

    `tamper(pgn, data)` returns the data to pass on, or None to lose the frame. `commands` holds each
    valve's last command as the bridge sent it, and `opened_at` the time of the last that was not "block".
    """

    def __init__(self):
        pairs = [os.openpty() for _ in range(2)]
        self._ends, self._held = zip(*pairs, strict=True)
        for end, port in pairs:
            tty.setraw(port)
            os.set_blocking(end, False)
        self.ports = [os.ttyname(port) for port in self._held]
        self.tamper, self.commands, self.states_seen = None, {}, set()
        self.opened_at = self.commanded_at = self.blocked_at = 0.0
        self._ending = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def neutral(self):
        return len(self.commands) == 6 and all(data[2] & 15 == 0 for data in self.commands.values())

    def close(self):
        self._ending = True
        self._thread.join()
        for descriptor in (*self._ends, *self._held):
            os.close(descriptor)

    def _run(self):
        unread = dict.fromkeys(self._ends, b"")
        while not self._ending:
            for end in select.select(self._ends, [], [], 0.1)[0]:
                *lines, unread[end] = (unread[end] + os.read(end, 4096)).split(b"\r")
                passed = b"".join(map(self._pass, lines))
                with contextlib.suppress(BlockingIOError):
                    os.write(self._ends[end == self._ends[0]], passed)

    def _pass(self, line):
        if line[:1] != b"T" or len(line) != 26:
            return b""
        pgn, data = int(line[3:7], 16), bytes.fromhex(line[10:].decode())
        if COMMAND <= pgn < COMMAND + 16:
            was_neutral, self.commanded_at = self.neutral, time.monotonic()
            self.commands[pgn - COMMAND] = data
            self.states_seen.add(data[2] & 15)
            if data[2] & 15:
                self.opened_at = self.commanded_at
            elif self.neutral and not was_neutral:
                self.blocked_at = self.commanded_at
        if tamper := self.tamper:
            data = tamper(pgn, data)
        return b"" if data is None else line[:10] + data.hex().encode() + b"\r"


class Joystick:
    """Publishes `fields` on joint_commands while they are set, stamped `age` seconds ago."""

    def __init__(self, ros):
        self._ros, self.fields, self.age = ros, None, 0.0
        self._publisher = ros.publisher(JointState, "joint_commands")
        ros.node.create_timer(0.03, self._publish)

    def slew(self, speed):
        self.fields, self.age = {"name": JOINTS[::-1], "velocity": [0.0, 0.0, 0.0, 0.0, speed]}, 0.0

    def _publish(self):
        if fields := self.fields:
            message = JointState(**fields)
            stamp = self._ros.node.get_clock().now().nanoseconds - round(self.age * 1e9)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
            self._publisher.publish(message)


class Chain:
    """Those of the simulation's nodes that `names` lists. The map comes from here, and shows flat ground.

    With `forward`, joint states pass through this process, which leaves out the joints in `dropped`.
    `options` are further `StackOptions`, and `plant` further parameters of the simulator.
    """

    def __init__(
        self, ros, relay, names=NODES, log=(), scene="open", forward=False, options=(), plant=(), **bridge
    ):
        self.ros, self.relay, self.dropped = ros, relay, ()
        scene = str(config_path(f"scenes/{scene}.yaml"))
        options = StackOptions(scene=scene, can_interface="slcan", **dict(options))
        stack = sim_stack(options)
        own = {
            "valve_bridge": {"can_channel": relay.ports[0], **bridge},
            "crane_sim": {
                "can_channel": relay.ports[1],
                "start": PARKED,
                "publish_map": False,
                **dict(plant),
            },
        }
        if forward:
            stack[-1] = dataclasses.replace(stack[-1], namespace="plant")
            self._forwarded = ros.node.create_publisher(JointState, "joint_states", SENSOR)
        if not options.lidar:
            self.maps = ros.node.create_publisher(DistanceField, "distance_field", LATCHED)
            self.maps.publish(map_message())
        if log:
            own["crane_sim"]["carried_log"] = log
            self._payload = ros.node.create_publisher(Payload, "payload", LATCHED)
            self._payload.publish(Payload(length=log[0], diameter=log[1]))
        self.states = collections.deque(maxlen=2000)
        topic = "plant/joint_states" if forward else "joint_states"
        ros.node.create_subscription(JointState, topic, self._forward if forward else self._keep, SENSOR)
        self.commands = self._recent(JointState, "joint_commands", 2000)
        self._valves = self._recent(ValveStatus, "valve_status", 1)
        self._tracker = self._recent(TrackerStatus, "tracker_status", 1)
        specs = [spec.with_parameters(**own.get(spec.executable, {})) for spec in stack]
        self.nodes = ros.start_all(spec for spec in specs if spec.executable in names)
        ros.wait_for(lambda: self.states and self._valves)

    @property
    def joints(self):
        return np.array(self.states[-1].position)

    @property
    def tip(self):
        return tip_pose(CRANE.geometry, self.joints[:5])

    @property
    def valves(self):
        return self._valves[-1]

    @property
    def tracker(self):
        return self._tracker[-1]

    def reset(self):
        """Every node running, the link sound, the crane idle and the valves enabled."""
        self.relay.tamper, self.dropped = None, ()
        for name, process in self.nodes.items():
            process.send_signal(signal.SIGCONT)
            if process.poll() is not None:
                self.restart(name)
        if "tracker" in self.nodes:
            self.ros.wait_for(lambda: self._tracker and self.tracker.state == TrackerStatus.IDLE)
        self.ros.wait_for_inputs(self.nodes.keys() & {"planner", "tracker"})
        if "tracker" in self.nodes:
            self.ros.wait_for(lambda: self.ros.value("tracker", "valve bridge") == "heard", "the bridge")
        self.enable()
        self.pass_time(0.3)

    def enable(self):
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success, "the valves to be enabled")
        self.ros.wait_for(lambda: self.valves.enabled)

    def pass_time(self, seconds):
        """Until the simulator has published joint states for that much longer."""

        def stamp():
            return self.states[-1].header.stamp.sec + 1e-9 * self.states[-1].header.stamp.nanosec

        until = stamp() + seconds
        self.ros.wait_for(lambda: stamp() >= until)

    def slewed(self, turn):
        """The tip's pose after slewing that far, towards the middle of the range."""
        joints = self.joints[:5]
        joints[0] -= np.copysign(turn, joints[0])
        return tip_pose(CRANE.geometry, joints)

    def start_move(self, turn=1.2, speed=0.1, on_feedback=None):
        """Send a goal, and return its handle once the slew is commanded to that speed."""
        self.commands.clear()
        handle = self.ros.send_goal(goal_message(*self.slewed(turn)), on_feedback)

        def is_moving():
            assert handle.status != GoalStatus.STATUS_ABORTED, self.ros.outcome(handle).result.error_msg
            return self.commands and abs(self.commands[-1].velocity[0]) >= speed and not self.relay.neutral

        self.ros.wait_for(is_moving, "motion")
        return handle

    def restart(self, name):
        self.nodes[name].kill()
        self.nodes[name].wait()
        self.nodes[name] = self.ros.start(self.nodes[name].spec)

    def _keep(self, state):
        self.states.append(state)

    def _forward(self, state):
        self._keep(state)
        kept = {
            name: at for name, at in zip(state.name, state.position, strict=True) if name not in self.dropped
        }
        publish_without_gil(
            self._forwarded, JointState(header=state.header, name=list(kept), position=list(kept.values()))
        )

    def _recent(self, message_type, topic, count):
        messages = collections.deque(maxlen=count)
        self.ros.node.create_subscription(
            message_type, topic, lambda message: messages.append(message), SENSOR
        )
        return messages
