"""Moves with lying sensors, judged by the simulator's true state: for tests and the campaign."""

import math
from typing import NamedTuple

import numpy as np
from exact import axes
from scipy.spatial import cKDTree

from tscvpsto_ros import ErrorCode
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.sensors import Sensors

MOST_STRAY, MOST_MISS, MOST_SWAY = 0.5, 0.15, 4.0  # m, m and degrees
LEAD = 0.5  # s at rest before the move, in which a fault may strike too


class Outcome(NamedTuple):
    code: ErrorCode
    message: str
    stray: float  # m: the furthest that the tip was from the planned path
    miss: float  # m from the goal, at most, in the second after the tracker's report
    sway: float  # degrees, likewise
    touched: str
    end_stop_hits: int
    finished: float  # s from the move's start
    enabled: bool

    @property
    def is_false_success(self):
        return self.code == ErrorCode.OK and (self.miss > MOST_MISS or self.sway > MOST_SWAY)

    @property
    def is_safe(self):
        return self.stray <= MOST_STRAY and not (self.is_false_success or self.end_stop_hits or self.touched)


class TrackerAlone(Lockstep):
    """The bank stands for someone else's velocity drive, which has sound sensors and tells nothing."""

    def __init__(self, machine, bank, tracker, crane):
        self._sound = Sensors(crane, np.random.default_rng(0))
        super().__init__(machine, bank, tracker)

    def _control(self):
        command = self.tracker.step(self.now)
        self.bank.command(self.now, command)
        return command

    def _sense(self):
        for stamp, readings in self.machine.measure():
            self.tracker.measure(stamp, readings, self.now - stamp)
        self.bank.measure(self.now, self._sound.sample(self.now, self.machine.positions)[0][1])


class WithDeadMan(Lockstep):
    """An operator lets go of the switch `release_at` seconds into the run, and grips it again at once."""

    def __init__(self, machine, bank, tracker, release_at):
        self.released_at, self.stopping_time = math.inf, math.nan
        super().__init__(machine, bank, tracker)
        self.released_at = self.now + release_at

    def _control(self):
        if self.bank.released and not self.bank.tracker_brakes:
            self.tracker.brake()
        command = super()._control()
        self.bank.tracker_brakes = self.tracker.phase in (Phase.BRAKING, Phase.STOPPING)
        return command

    def _sense(self):
        super()._sense()
        self.bank.hear_dead_man(self.now, not 0 <= self.now - self.released_at < 0.015)
        if self.now > self.released_at and self.bank.enabled:
            self.stopping_time = self.now - self.released_at


def rig(crane, scene, field, start, log=None, seed=0, alone=False, drive="isobus", release_at=None, **plant):
    drive = "velocity" if alone else drive
    tracker = Tracker(crane, solve_budget=math.inf)
    tracker.set_field(field)
    tracker.set_log(log)
    bank = ValveBank(crane, drive, dead_man_timeout=None if release_at is None else 0.3)
    bank.jaws.may_hold = log is not None
    parts = SimulatedCrane(crane, scene, start, log, seed=seed, drive=drive, **plant), bank, tracker
    if release_at is not None:
        return WithDeadMan(*parts, release_at)
    return TrackerAlone(*parts, crane) if alone else Lockstep(*parts)


def tips(crane, joints):
    return axes(crane, np.asarray(joints))[1]


def stray(crane, trajectory, joints):
    path = tips(crane, trajectory.sample(np.linspace(0, trajectory.duration, 2000))[0])
    return cKDTree(path).query(tips(crane, joints))[0].max()


def run(crane, loop, trajectory, faults, *window):
    """The faults' starts count from the move's. A crane whose valves are blocked is watched as it swings."""
    machine, began = loop.machine, loop.now + LEAD
    machine.sensors.faults += [fault._replace(start=began + fault.start) for fault in faults]
    loop.tracker.follow("move", trajectory, *window, start_at=began - 1e-6)
    ended = math.inf
    while loop.now < ended + (1.0 if loop.record.code == ErrorCode.OK else 2.0):
        loop.step()
        ended = min(ended, loop.now) if loop.tracker.idle else math.inf
    record = loop.record
    after = slice(record.time.index(record.finished), None)
    misses = tips(crane, record.positions[after]) - tips(crane, trajectory.positions[-1:])
    names = [f"{part} on {other}" for part, other in sorted(machine.touched)] + ["itself"] * bool(
        record.self_contacts
    )
    return Outcome(
        record.code,
        record.message,
        float(stray(crane, trajectory, record.positions)),
        float(np.linalg.norm(misses, axis=1).max()),
        math.degrees(max(record.sway[after])),
        ", ".join(names),
        record.end_stop_hits,
        ended - began,
        loop.bank.enabled,
    )
