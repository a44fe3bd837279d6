"""The crane's six valves as one machine: all the valve bridge's logic, without a bus, a clock or ROS."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.isobus import frames
from tscvpsto_ros.drives.isobus.address import NULL_ADDRESS, AddressClaim
from tscvpsto_ros.drives.isobus.frames import Frame, State
from tscvpsto_ros.drives.velocity_loop import VelocityLoop
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError

COMMAND_TIMEOUT = 0.14  # s: nearly three control periods, and still neutral within 200 ms

_IDLE_SPACING = 0.05  # s between frames while every valve is blocked
_MISSED_REPORTS = 4.5
_ECHOES = 600  # own frames that an adapter may still echo: a second's worth
_FRESH_JOINTS = 0.5  # s
_DISOBEDIENCE = 0.6  # s, plus a report period, for which a valve may contradict its command
_GRAPPLE_SHARE = 0.8  # of its valve's rated flow, or of the pump's
_GRAPPLE_SURPLUS = 1.4  # the jaws have no sensor, so they get this much more oil than their stroke takes


class ValveBank:
    """Turns joint velocities into valve frames, and blocks the valves whenever something is amiss.

    It starts disabled. Any stop or fault disables it until `enable` is called again. Every `now` is in
    seconds on a steady clock, and joints are q1 to q5 in model units.

    Attributes:
        enabled: whether commands move the crane.
        reason: why not.
        neutral: whether the last frames blocked every valve.
    """

    def __init__(self, crane: Crane, address: int = 0x22, command_timeout: float = COMMAND_TIMEOUT) -> None:
        if not 0 <= address < NULL_ADDRESS:
            raise InputError(f"a CAN source address must be from 0 to {NULL_ADDRESS - 1}, got {address}")
        if not 0 < command_timeout < math.inf:
            raise InputError(f"the command timeout must be above 0 s, got {command_timeout}")
        self.enabled = False
        self.reason = "the valves have not been enabled"
        self.neutral = True
        self._crane = crane
        self._valves = crane.dynamics.valves
        self._command_timeout = command_timeout
        # A tracker that loses a joint brakes blind, which is gentler than blocking the valves at speed.
        braking = np.abs(crane.limits.velocity / crane.limits.acceleration[::-1]).max()
        self._blind_time = 1.0 + 1.5 * float(braking)
        self._claim = AddressClaim(address)
        self._loop = VelocityLoop(crane)
        self._demand = np.zeros(5)
        self._demanded_at = self._sent_at = -math.inf
        self._measured_at = np.full(5, -math.inf)
        self._heard_at = [-math.inf] * 6
        self._obeyed_at = [-math.inf] * 6
        self._faults = [""] * 6
        self._sent = [0] * 6  # in steps of the frame's flow byte
        self._own_frames: deque[Frame] = deque(maxlen=_ECHOES)
        self._remainders = [0.0] * 6
        self._grapple_oil = 0.0  # m³ still to deliver; positive closes

    @property
    def grapple_moving(self) -> bool:
        return self._grapple_oil != 0.0

    @property
    def pump_use(self) -> float:
        """The commanded flow as a share of the pump's supply."""
        return float(self._loop.flows.sum() / self._crane.pump.supply)

    def enable(self, now: float) -> None:
        """Let the next commands move the crane. Raises `CraneError` with what stands in the way."""
        if self.enabled:
            return
        cause = self._bus_fault(now) or self._stale_joint(now, _FRESH_JOINTS)
        if self._claim.lost:
            self._claim.restart()
        if cause:
            raise CraneError(ErrorCode.VALVE_FAULT, cause)
        self.enabled, self.reason = True, ""

    def stop(self, reason: str = "stopped on request") -> None:
        """Block the valves and disable the bank. The first reason is the one that is kept."""
        if self.enabled:
            self.enabled, self.reason = False, reason
        self._demand, self._grapple_oil = np.zeros(5), 0.0

    def command(self, now: float, velocities: ArrayLike, age: float = 0.0) -> None:
        """Demand velocities (5,) that were stamped `age` seconds ago. They are held to the crane's limits."""
        demand = np.asarray(velocities, dtype=float)
        self._watch_commands(now)
        if demand.shape != (5,) or not np.isfinite(demand).all():
            self.stop("a joint command was not five finite numbers")
        elif demand.any() and not abs(age) <= self._command_timeout:
            self.stop(f"a joint command was stale: its stamp was {age:.3f} s old")
        elif self.enabled:
            self._demand, self._demanded_at = np.clip(demand, *self._crane.limits.velocity), now

    def measure(self, now: float, positions: ArrayLike) -> None:
        """Take in q1 to q5 and the passive joints (7,), NaN where a joint is not in this measurement.

        The passive joints may be left off. They help to tell a valve's errors from the load's pull.
        """
        given, values = np.asarray(positions, dtype=float), np.full(7, math.nan)
        values[: len(given)] = given
        self._measured_at[np.isfinite(values[:5])] = now
        self._loop.measure(now, values)

    def move_grapple(self, now: float, close: bool) -> None:
        """Start to close or open the jaws; `grapple_moving` stays true until they have had their oil."""
        self._watch_commands(now)
        if not self.enabled:
            raise CraneError(ErrorCode.VALVES_DISABLED, f"the valves are disabled: {self.reason}")
        volume = self._valves.grapple_volume
        self._grapple_oil = _GRAPPLE_SURPLUS * float(volume[0] if close else -volume[1])

    def receive(self, now: float, frame: Frame) -> None:
        """Take in any frame from the bus."""
        if feedback := frames.decode_feedback(frame):
            if feedback.valve in self._valves.numbers:
                self._hear(now, self._valves.numbers.index(feedback.valve), feedback)
        elif command := frames.decode_command(frame):
            opens = command.valve in self._valves.numbers and command.state != State.BLOCK
            # The address alone does not tell an echo from a second bridge.
            if opens and frame not in self._own_frames:
                self.stop(
                    f"the controller at address 0x{frame.sender:02X} commands valve {command.valve} too"
                )
        else:
            self._claim.receive(frame)

    def tick(self, now: float) -> list[Frame]:
        """The frames to send now. Call it at least every 10 ms."""
        self._watch_commands(now)
        if self.enabled:
            blind = self._stale_joint(now, self._blind_time) if self._demand.any() else ""
            if cause := self._bus_fault(now) or blind:
                self.stop(cause)
        due = self._claim.tick(now)
        idle = self.neutral and not self.grapple_moving and not self._demand.any()
        spacing = _IDLE_SPACING if idle else frames.COMMAND_SPACING
        if self._claim.held(now) and now - self._sent_at >= spacing - 1e-9:
            due += self._drive(now)
        elif self._claim.lost and not self.neutral:
            # One last word from an address that is no longer ours beats waiting for the valves' timeout.
            due = self._drive(now) + due
        return due

    def neutral_frames(self) -> list[Frame]:
        """Frames that block every valve, to send on the way out."""
        return [frames.encode_command(number, 0.0, self._claim.address) for number in self._valves.numbers]

    def _drive(self, now: float) -> list[Frame]:
        left = abs(self._grapple_oil) - self._loop.flows[5] * min(now - self._sent_at, self._valves.timeout)
        self._grapple_oil = math.copysign(left, self._grapple_oil) if left > 0 else 0.0
        flow = _GRAPPLE_SHARE * min(self._valves.rated_flow[5], self._crane.pump.supply)
        openings = self._loop.openings(now, self._demand, float(flow * np.sign(self._grapple_oil)))
        for valve, opening in enumerate(openings.tolist()):
            # Carrying the rounding over gives slow motions a finer flow than one step of the frame.
            wanted = abs(opening) * frames.FLOW_STEPS + self._remainders[valve] if opening else 0.0
            self._remainders[valve] = wanted - round(wanted)
            steps = int(math.copysign(round(wanted), opening))
            if steps * self._sent[valve] <= 0 and steps != self._sent[valve]:
                self._obeyed_at[valve] = now
            self._sent[valve] = steps
        self._sent_at, self.neutral = now, not any(self._sent)
        commands = [
            frames.encode_command(number, steps / frames.FLOW_STEPS, self._claim.address)
            for number, steps in zip(self._valves.numbers, self._sent, strict=True)
        ]
        self._own_frames.extend(commands)
        return commands

    def _hear(self, now: float, valve: int, feedback: frames.Feedback) -> None:
        sent = self._sent[valve] / frames.FLOW_STEPS
        band = self._valves.dead_band[valve]
        wide_open = abs(sent) > band + 0.15 * (1 - band)
        contradicts = feedback.flow * sent <= 0 if wide_open else sent == 0 and abs(feedback.flow) > 0.05
        if not contradicts or self._heard_at[valve] == -math.inf:
            self._obeyed_at[valve] = now
        fault = feedback.fault
        if not fault and now - self._obeyed_at[valve] > _DISOBEDIENCE + self._valves.report_period:
            fault = f"reports {feedback.flow:.0%} flow while it is commanded to {sent:.0%}"
        self._heard_at[valve], self._faults[valve] = now, fault
        if fault:
            self.stop(f"the {VALVES[valve]} valve {fault}")

    def _watch_commands(self, now: float) -> None:
        if now - self._demanded_at > self._command_timeout and self._demand.any():
            self.stop(f"watchdog: no joint command for {now - self._demanded_at:.2f} s while moving")

    def _bus_fault(self, now: float) -> str:
        if not self._claim.held(now):
            state = "was taken by another controller" if self._claim.lost else "is still being claimed"
            return f"CAN address 0x{self._claim.address:02X} {state}"
        for name, heard_at, fault in zip(VALVES, self._heard_at, self._faults, strict=True):
            if now - heard_at > _MISSED_REPORTS * self._valves.report_period:
                since = f"for {now - heard_at:.2f} s" if math.isfinite(heard_at) else "yet"
                return f"no feedback from the {name} valve {since}; check the CAN link"
            if fault:
                return f"the {name} valve {fault}"
        return ""

    def _stale_joint(self, now: float, limit: float) -> str:
        oldest = int(self._measured_at.argmin())
        age = now - self._measured_at[oldest]
        since = f"for {age:.2f} s" if math.isfinite(age) else "yet"
        return f"no position of the {JOINTS[oldest]} joint {since}" if age > limit else ""
