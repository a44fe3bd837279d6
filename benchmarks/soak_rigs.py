"""The cranes and sites that the soak runs on, and what watches each drive's commands from outside."""

import struct
import sys
import time
from pathlib import Path
from typing import NamedTuple

from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.ros.runtime.node import SENSOR

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "ros"))
from chain import Chain, Relay
from harness import goal_message, memory, ros_session

__all__ = ["RIGS", "TAPS", "chain_for", "goal_message", "memory", "ros_session"]


class Rig(NamedTuple):
    drive: str
    scene: str
    log: tuple = ()
    grip_offset: float = 0.0
    lidar: bool = False
    forward: bool = False
    build: str = "identified"


RIGS = {
    "isobus": Rig("isobus", "truck", forward=True),
    "canopen-slope": Rig("canopen", "site", (3.0, 0.3), 0.2),
    "velocity": Rig("velocity", "truck"),
    "lidar-slope": Rig("isobus", "site", lidar=True),
    "worn": Rig("isobus", "truck", (3.0, 0.3), build="worn"),
}


class IsobusTap(Relay):
    @property
    def has_floated(self):
        return 3 in self.states_seen


class CanopenTap(Relay):
    """`commands` holds each valve's last set point."""

    has_floated = False

    @property
    def neutral(self):
        return len(self.commands) == 6 and not any(self.commands.values())

    def _pass(self, line):
        if line[:1] != b"t":
            return b""
        identifier, data = int(line[1:4], 16), bytes.fromhex(line[5:].decode())
        if 0x200 < identifier < 0x280:
            was_neutral, set_point = self.neutral, struct.unpack("<Hh", data)[1]
            self.commands[identifier] = set_point
            self.has_floated |= abs(set_point) > 16384
            if self.neutral and not was_neutral:
                self.blocked_at = time.monotonic()
        tamper = self.tamper
        return b"" if tamper and tamper(identifier, data) is None else line + b"\r"


class VelocityTap:
    """Listens to the streamed trajectories. There is no bus to spoil."""

    ports, has_floated, neutral, blocked_at = ("unused", "unused"), False, True, 0.0

    def hear(self, message):
        was_neutral, is_neutral = self.neutral, not any(any(point.velocities) for point in message.points)
        if is_neutral and not was_neutral:
            self.blocked_at = time.monotonic()
        self.neutral = is_neutral

    def close(self):
        """It holds nothing."""


TAPS = {"isobus": IsobusTap, "canopen": CanopenTap, "velocity": VelocityTap}


def chain_for(rig, ros, tap):
    if rig.drive == "velocity":
        ros.node.create_subscription(JointTrajectory, "velocity_trajectory", tap.hear, SENSOR)
    return Chain(
        ros,
        tap,
        ("planner", "tracker", "valve_bridge", "crane_sim", "mapper", "recorder"),
        rig.log,
        rig.scene,
        rig.forward,
        {"drive": rig.drive, "lidar": rig.lidar, "rain": rig.lidar, "build": rig.build},
        {"grip_offset": rig.grip_offset},
    )
