"""The crane's six valves as one machine: all the valve bridge's logic, without a bus, a clock or ROS."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.freshness import MAX_AGE
from tscvpsto_ros.control.estimation.intake import Intake
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict, no_findings
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.canopen.valves import CanopenValves
from tscvpsto_ros.drives.dead_man import DeadMan
from tscvpsto_ros.drives.drive import Drive, check_drive
from tscvpsto_ros.drives.isobus.valves import IsobusValves
from tscvpsto_ros.drives.obedience import Obedience
from tscvpsto_ros.drives.valve_drive import ValveDrive
from tscvpsto_ros.drives.velocity_drive import VelocityDrive
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.model.valve import ValveFigures

COMMAND_TIMEOUT = 0.14  # s: nearly three control periods, and still neutral within 200 ms

# In seconds.
_TRACKER_ANSWER = 0.25  # within which a tracker says that it brakes
_MOST_DAMPING = 4.0  # that it may go on for after that
_CREEP = 0.02  # of a joint's top speed: a slower crane may let go of its log


def default_drive(crane: Crane, name: str) -> Drive:
    """The drive of that name, with the default addresses."""
    if check_drive(name) == "velocity":
        return VelocityDrive(crane)
    return ValveDrive(crane, IsobusValves(crane) if name == "isobus" else CanopenValves(crane))


class ValveBank:
    """Passes joint velocities to a drive, and blocks the valves whenever something is amiss.

    It starts disabled. Any stop or fault disables it until `enable` is called again. Every `now` is in
    seconds on a steady clock, and joints are q1 to q5 in model units.

    Args:
        drive: one, or the name of one.
        dead_man_timeout: seconds within which the dead-man switch must be heard; None if there is none.

    Attributes:
        enabled: whether commands move the crane.
        reason: why not.
        has_move: set it while a tracker has a move under way, even one that pauses.
        tracker_brakes: set it while that tracker says that it is braking.
        released: why a tracker should brake now, which is for the dead-man switch alone.
        intake: the joints' readings.
        positions: (5,) the latest of those.
        findings: those for which the crane is being stopped, or last was; the tracker's or its own.
    """

    def __init__(
        self,
        crane: Crane,
        drive: Drive | str = "isobus",
        command_timeout: float = COMMAND_TIMEOUT,
        dead_man_timeout: float | None = None,
    ) -> None:
        if not 0 < command_timeout < math.inf:
            raise InputError(f"the command timeout must be above 0 s, got {command_timeout}")
        self.enabled, self.reason, self.has_move = False, "the valves have not been enabled", False
        self.tracker_brakes, self.released, self._released_at = False, "", math.inf
        self.drive = default_drive(crane, drive) if isinstance(drive, str) else drive
        self.jaws, self.intake, self._dead_man = self.drive.jaws, Intake(crane), DeadMan(dead_man_timeout)
        self.findings = self._heard = no_findings()
        self.obedience, self.positions = Obedience(crane), crane.limits.position.mean(axis=0)
        self._crane, self._command_timeout = crane, command_timeout
        # A tracker that loses a joint brakes blind, which is gentler than blocking the valves at speed.
        braking = np.abs(crane.limits.velocity / crane.limits.acceleration[::-1]).max()
        self._blind_time = 1.0 + 1.5 * float(braking)
        self._demand, self._demand_limits = np.zeros(5), crane.limits.velocity * movable(crane)
        self._demanded_at = self._sound_at = -math.inf
        self._braking_until: float | None = None

    @property
    def neutral(self) -> bool:
        """Whether the last messages blocked every valve."""
        return self.drive.neutral

    @property
    def pump_use(self) -> float:
        """The commanded flow as a share of the pump's supply."""
        return float(self.drive.flows.sum() / self._crane.pump.supply)

    @property
    def may_open(self) -> bool:
        """Whether the jaws may open: never while the crane is on its way with what may be a log."""
        return self._rests() or not self.jaws.may_hold

    def summary(self) -> dict[str, object]:
        """For the diagnostics. Dead bands are those in use, for positive and negative motion."""
        values = self.intake.summary()
        for name, verdict in zip(SENSORS, self.findings.verdicts, strict=True):
            values[f"{name} sensor"] = verdict.name.lower()
        for name, bands in zip(
            SENSORS, self.drive.figures.dead_band if self.drive.figures else (), strict=False
        ):
            values[f"{name} dead band"] = f"{bands[0]:.3f}, {bands[1]:.3f}"
        return values

    def set_figures(self, figures: ValveFigures) -> None:
        """Open the valves by what the tracker has learnt of them, within this crane's bounds."""
        if self.drive.figures is not None and all(np.isfinite(each).all() for each in figures):
            self.drive.figures = figures.bounded(self._crane.dynamics.valves.dead_band[:5])

    def obstacle(self, now: float) -> CraneError | None:
        """What is missing for the valves to be enabled, if anything is."""
        if cause := self.drive.fault(now):
            return CraneError(ErrorCode.VALVE_FAULT, cause)
        if cause := self._dead_man.fault(now):
            return CraneError(ErrorCode.VALVES_DISABLED, cause)
        return self.intake.freshness.fault(now, MAX_AGE, count=5)

    def enable(self, now: float) -> None:
        """Let the next commands move the crane. Raises `CraneError` with what stands in the way."""
        if self.enabled:
            if fault := self.findings.fault:
                raise CraneError(fault.code, f"the crane is being stopped: {fault}")
            self._refuse_if_released()
            return
        if obstacle := self.obstacle(now):
            self.drive.recover(now)
            raise obstacle
        # Whoever enables the valves has looked at the crane. But a stuck sensor must first be seen to move.
        if Verdict.STUCK in self._heard.verdicts[:5] and (fault := self._heard.fault):
            raise CraneError(fault.code, f"{fault}. Mend it, and move that joint by hand to prove it")
        self.findings = no_findings()
        self.obedience.forget()
        self.enabled, self.reason, self._sound_at, self._braking_until = True, "", now, None

    def stop(self, reason: str = "stopped on request") -> None:
        """Block the valves and disable the bank. The first reason is the one that is kept."""
        if self.enabled:
            self.enabled, self.reason = False, str(self.findings.fault or self.released or reason)
        self._demand, self.released = np.zeros(5), ""
        self.jaws.halt(self.reason)

    def command(self, now: float, velocities: ArrayLike, age: float = 0.0) -> None:
        """Demand velocities (5,) that were stamped `age` seconds ago. They are held to the crane's limits."""
        demand = np.asarray(velocities, dtype=float)
        self._watch_commands(now)
        if demand.shape != (5,) or not np.isfinite(demand).all():
            self.stop("a joint command was not five finite numbers")
        elif demand.any() and not abs(age) <= self._command_timeout:
            self.stop(f"a joint command was stale: its stamp was {age:.3f} s old")
        elif self.enabled:
            self._demand, self._demanded_at = np.clip(demand, *self._demand_limits), now
            if self.jaws.state == JawState.OPENING and self.jaws.may_hold and self._is_driven():
                self.jaws.halt("the crane began to move while they might hold a log")

    def measure(self, now: float, positions: ArrayLike, delay: float = 0.0) -> None:
        """Take in q1 to q5 and the passive joints (7,), which were measured `delay` seconds ago.

        A joint that is not in this measurement is NaN. The passive joints may be left off.
        """
        given, values, delay = np.asarray(positions, dtype=float), np.full(7, math.nan), max(delay, 0.0)
        values[: len(given)] = given
        read = self.intake.take(now - delay, values, delay).positions[:5]
        self.positions = np.where(np.isnan(read), self.positions, read)
        if self.enabled and not self.findings.fault:
            self.findings = self._watch_joints(now, read) or self.findings

    def hear_dead_man(self, now: float, is_pressed: bool) -> None:
        """A release counts however short it is, and so does the silence before this word."""
        self._watch_dead_man(now)
        self._dead_man.hear(now, is_pressed)
        self._watch_dead_man(now)

    def hear(self, now: float, findings: Findings) -> None:
        """Take in what the tracker has found. While it brakes for a sensor's fault, the valves obey it."""
        # What it found before the valves were enabled has been looked at.
        is_news, self._heard = findings.verdicts != self._heard.verdicts, findings
        if self.enabled and findings.fault and (is_news or findings.braking):
            self.findings, self._braking_until = findings, now + _TRACKER_ANSWER * findings.braking
        elif self._braking_until is not None:
            self._braking_until = now

    def move_grapple(self, now: float, close: bool) -> None:
        """Start to close or open the jaws. Raises `CraneError` with what stands in the way."""
        self._watch_commands(now)
        if not self.enabled:
            raise CraneError(ErrorCode.VALVES_DISABLED, f"the valves are disabled: {self.reason}")
        if fault := self.findings.fault:
            raise fault
        self._refuse_if_released()
        if not (close or self.may_open):
            raise InputError("the grapple may hold a log, so it does not open while the crane is moving")
        self.jaws.start(close, self._rests())

    def receive(self, now: float, message: Any) -> None:
        """Take in anything that comes from the machine, such as any frame from the bus."""
        self.drive.receive(now, message)
        if self.enabled and (cause := self.drive.warning(now)):
            self.stop(cause)

    def tick(self, now: float) -> list[Any]:
        """The drive's messages to send now. Call it at least every 10 ms."""
        self._watch_commands(now)
        self._watch_dead_man(now)
        if self.enabled and (cause := self.drive.fault(now) or self._sensor_fault(now)):
            self.stop(cause)
        return self.drive.tick(now, self.enabled, self.positions, self._demand)

    def _watch_joints(self, now: float, positions: Floats) -> Findings | None:
        return self.obedience.fault(now, positions, self._demand, self.has_move)

    def _rests(self) -> bool:
        return not (self.has_move or self._is_driven())

    def _is_driven(self) -> bool:
        return bool((np.abs(self._demand) > _CREEP * self._crane.limits.velocity[1]).any())

    def _watch_commands(self, now: float) -> None:
        if now - self._demanded_at > self._command_timeout and self._demand.any():
            self.stop(f"watchdog: no joint command for {now - self._demanded_at:.2f} s while moving")

    def _watch_dead_man(self, now: float) -> None:
        """Braking along the path is safer than blocking at speed, so a tracker gets the time for that."""
        if self.enabled and not self.released:
            self.released, self._released_at = self._dead_man.fault(now), now
        if self.released:
            self.jaws.halt(self.released)
            allowed = self._blind_time if self.tracker_brakes else _TRACKER_ANSWER
            if not (self.has_move and self._is_driven()) or now - self._released_at >= allowed:
                self.stop()

    def _refuse_if_released(self) -> None:
        if self.released:
            raise CraneError(ErrorCode.VALVES_DISABLED, f"the crane is being stopped: {self.released}")

    def _sensor_fault(self, now: float) -> str:
        """Why the sensors allow no more motion. A tracker first gets the time to brake gently."""
        if fault := self.findings.fault:
            if cause := self.drive.disobedience():
                self.findings = no_findings()
                return cause
            self.jaws.halt(fault.message)
            until = self._sound_at + _TRACKER_ANSWER if self._braking_until is None else self._braking_until
            if now >= min(until, self._sound_at + self._blind_time + _MOST_DAMPING):
                return fault.message
        else:
            self._sound_at = now
        silence = self.intake.freshness.fault(now, self._blind_time, count=5) if self._demand.any() else None
        return silence.message if silence else ""
