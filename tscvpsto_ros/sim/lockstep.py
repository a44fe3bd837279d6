"""Tracker, valve bank and simulated crane in one loop on simulated time, repeatable by seed."""

import functools
import math
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.supervision.reports import Report
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.isobus.address import CONTEST_TIME
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.sim.builds import Build
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.scene import Scene

TICK = 0.01  # s: the rate of the sensors and of the valve bank
ARRIVAL_DISTANCE = 0.05  # m
ARRIVAL_SWAY = math.radians(2.0)

_AFTERWARDS = 1.0  # s


@dataclass
class Execution:
    """What the simulated crane really did, at each control step from the trajectory's start."""

    period: float
    code: ErrorCode = ErrorCode.OK
    message: str = ""
    contacts: int = 0
    self_contacts: int = 0
    end_stop_hits: int = 0
    finished: float = math.nan  # s at which the tracker reported arrival or failure
    time: list[float] = field(default_factory=list)
    positions: list[Floats] = field(default_factory=list)  # (5,) each
    velocities: list[Floats] = field(default_factory=list)
    commands: list[Floats] = field(default_factory=list)
    swing: list[Floats] = field(default_factory=list)  # (2,) each: the passive joints
    sway: list[float] = field(default_factory=list)  # rad from where the load would hang at rest
    solve_times: list[float] = field(default_factory=list)  # s of real time, for each step of the move
    phases: list[tuple[float, str]] = field(default_factory=list)  # each with the time at which it began

    def settling_time(self, crane: Crane, goal: Floats) -> float:
        """From when on the tip stays within 5 cm of `goal` (5 joints) and the sway under 2°, or inf."""
        offsets = tip_pose(crane.geometry, np.array(self.positions)) - tip_pose(crane.geometry, goal)
        away = (np.linalg.norm(offsets[:, :3], axis=1) > ARRIVAL_DISTANCE) | (
            np.array(self.sway) > ARRIVAL_SWAY
        )
        first = int(np.flatnonzero(away)[-1]) + 1 if away.any() else 0
        return self.time[first] if first < len(self.time) else math.inf

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.code.name.lower(),
            "message": self.message,
            "contacts": self.contacts,
            "self_contacts": self.self_contacts,
            "end_stop_hits": self.end_stop_hits,
            "time": np.round(self.time, 6).tolist(),
            "positions": np.round(self.positions, 6).tolist(),
            "swing": np.round(self.swing, 6).tolist(),
            "sway": np.round(self.sway, 6).tolist(),
            "solve_times": np.round(self.solve_times, 6).tolist(),
            "period": self.period,
        }


class Lockstep:
    """The three parts wired together, with the valves enabled. Disturb any of them between steps.

    Attributes:
        heard: (7,) which joints' measurements get through.
        linked: whether CAN frames get through.
        has_efforts, has_jaw_sensor: whether the tracker hears those too.
        done: the tracker's final report for each key.
    """

    def __init__(self, machine: SimulatedCrane, bank: ValveBank, tracker: Tracker) -> None:
        self.machine, self.bank, self.tracker = machine, bank, tracker
        self.heard, self.linked = np.ones(7, dtype=bool), True
        self.heard[5:] = tracker.swing_sensors
        self.has_efforts = self.has_jaw_sensor = False
        self.done: dict[str, Report] = {}
        self.record, self._stops = Execution(tracker.period), tracker.stops
        tracker.estimator.set_drive(bank.drive.figures is not None)
        self._sense()
        start_up = 2 * CONTEST_TIME + TICK + max(valve.report_period for valve in machine.valves)
        while self.now < start_up - TICK / 2:
            tracker.step(self.now)
            self.wait(min(tracker.period, start_up - self.now))
        bank.enable(machine.time)
        self._origin = machine.time

    @property
    def now(self) -> float:
        return self.machine.time

    def wait(self, duration: float) -> None:
        """Run everything but the tracker's control step."""
        for _ in range(round(duration / TICK)):
            for frame in self.bank.tick(self.now):
                if self.linked:
                    self.machine.receive(frame)
            for frame in self.machine.advance(self.now + TICK):
                if self.linked:
                    self.bank.receive(self.now, frame)
            self._sense()

    def step(self, duration: float | None = None) -> None:
        """One control step, and then `duration` seconds, by default the tracker's period."""
        machine, record, busy = self.machine, self.record, not self.tracker.idle
        command = self._control()
        if not record.phases or record.phases[-1][1] != self.tracker.phase.value:
            record.phases.append((self.now - self._origin, self.tracker.phase.value))
        record.time.append(self.now - self._origin)
        record.positions.append(machine.positions[:5])
        record.velocities.append(machine.velocities[:5])
        record.commands.append(command)
        record.swing.append(machine.positions[5:])
        record.sway.append(machine.sway)
        if busy:
            record.solve_times.append(self.tracker.solve_time)
        for report in self.tracker.reports():
            if report.phase is Phase.DONE:
                self.done[report.key] = report
                record.code, record.message, record.finished = report.code, report.message, record.time[-1]
        self.wait(duration or self.tracker.period)
        record.contacts, record.self_contacts = machine.contacts, machine.self_contacts
        record.end_stop_hits = machine.end_stop_hits

    def finish(self, until: float = math.inf) -> Execution:
        """Run until the tracker is idle, which it always becomes, and for one second more; or to `until`."""
        while not self.tracker.idle:
            if self.now - self._origin > until:
                self.record.code, self.record.message = ErrorCode.TIMEOUT, "the run was cut short"
                return self.record
            self.step()
        for _ in range(round(_AFTERWARDS / self.tracker.period)):
            self.step()
        return self.record

    def _control(self) -> Floats:
        """The tracker's step, and all that it and the bank tell each other."""
        bank, tracker = self.bank, self.tracker
        bank.obedience.load = log.mass if (log := tracker.estimator.log) else 0.0
        tracker.hear(bank.findings)
        tracker.set_valves(bank.enabled, bank.reason)
        tracker.held = bank.jaws.holds_motion
        tracker.set_jaws(bank.jaws.state)
        if self.has_efforts or self.has_jaw_sensor:
            efforts = self.machine.efforts() if self.has_efforts else np.full(5, math.nan)
            tracker.observer.gauge(efforts, 1.0 - self.machine.opening if self.has_jaw_sensor else math.nan)
        tracker.valves_shut = bank.neutral if bank.enabled else None
        command = tracker.step(self.now)
        bank.set_figures(tracker.estimator.valve_figures())
        bank.command(self.now, command)
        bank.hear(self.now, tracker.findings())
        bank.has_move = not tracker.idle
        if tracker.stops != self._stops:
            self._stops = tracker.stops
            bank.jaws.halt("the crane was stopped")
        return command

    def _sense(self) -> None:
        for stamp, readings in self.machine.measure():
            positions = np.where(self.heard, readings, math.nan)
            self.tracker.measure(stamp, positions, self.now - stamp)
            self.bank.measure(self.now, positions, self.now - stamp)


@functools.lru_cache(1)
def _warm_up(crane: Crane, swing_sensors: bool) -> None:
    """Compiling must not count as a control step's time."""
    Tracker(crane, swing_sensors=swing_sensors).warm_up()


class Trial:
    """A simulated crane at rest at `start` (5,), under a stack that has watched its load hang for a moment.

    Its errors are drawn from `seed` and the start, so each move meets another crane. Only the simulator
    learns the `grip_offset`, and the stack is told the scene's gravity only if it `knows_gravity`.
    `stopwatch` times the solver. Without `swing_sensors` no part of the stack hears the passive joints.
    """

    def __init__(
        self,
        crane: Crane,
        scene: Scene,
        field: DistanceField,
        start: Floats,
        log: Log | None = None,
        seed: int = 0,
        grip_offset: float = 0.0,
        knows_gravity: bool = True,
        damping: bool = True,
        stopwatch: Callable[[], float] = time.perf_counter,
        swing_sensors: bool = True,
        build: str | Build = "identified",
    ) -> None:
        plant_seed = zlib.crc32(f"{seed} {start.tolist()}".encode())
        # Real time must not change the outcome, so overruns are recorded but stop nothing.
        self._tracker = tracker = Tracker(
            crane, damping=damping, solve_budget=math.inf, stopwatch=stopwatch, swing_sensors=swing_sensors
        )
        _warm_up(crane, swing_sensors)
        tracker.set_field(field)
        tracker.set_log(log)
        tracker.set_gravity((scene.gravity or LEVEL) if knows_gravity else None)
        self._loop: Lockstep | CraneError
        try:
            machine = SimulatedCrane(
                crane, scene, start, log, seed=plant_seed, grip_offset=grip_offset, build=build
            )
            self._loop = Lockstep(machine, ValveBank(crane), tracker)
            self._loop.bank.jaws.may_hold = log is not None
        except CraneError as error:
            self._loop = error

    def inform(self, planner: Planner) -> Planner:
        """`planner`, told how the load seems to hang, and whether its swing is measured."""
        planner = planner if self._tracker.swing_sensors else planner.without_swing_sensors()
        return planner.hanging(self._tracker.hang.rounded(), self._tracker.estimator.tilt_doubt)

    def run(
        self,
        trajectory: Trajectory,
        retreat_end: float = 0.0,
        approach_start: float = math.inf,
        until: float = math.inf,
    ) -> Execution:
        """Follow `trajectory` until one second after it has ended, or for `until` seconds.

        A simulation that cannot be built or breaks down ends the run with that error.
        """
        if isinstance(loop := self._loop, CraneError):
            return Execution(self._tracker.period, loop.code, loop.message)
        try:
            self._tracker.follow("move", trajectory, retreat_end, approach_start)
            loop.finish(until)
        except CraneError as error:
            loop.record.code, loop.record.message = error.code, error.message
        return loop.record


def execute(
    crane: Crane,
    scene: Scene,
    field: DistanceField,
    trajectory: Trajectory,
    log: Log | None = None,
    seed: int = 0,
    damping: bool = True,
    until: float = math.inf,
    stopwatch: Callable[[], float] = time.perf_counter,
    swing_sensors: bool = True,
    build: str | Build = "identified",
) -> Execution:
    """A `Trial` of a trajectory that was planned beforehand."""
    start = trajectory.positions[0]
    trial = Trial(
        crane,
        scene,
        field,
        start,
        log,
        seed,
        damping=damping,
        stopwatch=stopwatch,
        swing_sensors=swing_sensors,
        build=build,
    )
    return trial.run(trajectory, until=until)
