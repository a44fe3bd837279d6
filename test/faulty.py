"""Moves with lying sensors, judged by the simulator's true state: for tests and the campaign."""

import math
from typing import NamedTuple

import numpy as np
from exact import axes

from tscvpsto_ros import ErrorCode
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
    """The bank stands for someone else's drives, which have sound sensors of their own and tell nothing."""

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


def rig(crane, scene, field, start, log=None, seed=0, alone=False):
    tracker = Tracker(crane, solve_budget=math.inf)
    tracker.set_field(field)
    tracker.set_log(log)
    parts = SimulatedCrane(crane, scene, start, log, seed=seed), ValveBank(crane), tracker
    parts[1].set_log(log)
    return TrackerAlone(*parts, crane) if alone else Lockstep(*parts)


def tips(crane, joints):
    return axes(crane, np.asarray(joints))[1]


def stray(crane, trajectory, joints):
    path = tips(crane, trajectory.sample(np.linspace(0, trajectory.duration, 2000))[0])
    return max(np.linalg.norm(path - tip, axis=1).min() for tip in tips(crane, joints))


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
