"""Someone else's velocity controller in front of the simulated valves. All its figures are assumed."""

import math
from collections import deque

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import VALVES, Dynamics
from tscvpsto_ros.crane.kinematics import TELESCOPE
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.jaws import jaw_flow
from tscvpsto_ros.drives.velocity_drive import ControllerReport, Speeds
from tscvpsto_ros.sim.mismatch import Mismatch
from tscvpsto_ros.sim.valve import SimulatedValve

_CYCLE = 0.01  # s
_TUNING_ERROR = 0.1  # of each port's flow, at most
_FEEDBACK = 0.4  # 1/s, at most
_HEAVIEST = 800.0  # kg: the log for which it was tuned
_LOG_GYRATION = 1.5  # m, of that log
_LONGEST_WAIT = 4.0  # s, for a joint to answer
_MEMORY = 1.0  # s, of the position that a joint owes


def _gains(crane: Crane, dynamics: Dynamics) -> Floats:
    """The integrators' gains (5,) in 1/s. One of more than d / M would feed its joint's ring."""
    if dynamics.is_servo:
        return np.full(5, _FEEDBACK)
    arm = crane.geometry.arm_length + crane.limits.position[1, TELESCOPE]
    reach = crane.geometry.boom_length + arm
    # No less than the inertia at full reach with a log: as if half of the links' mass were at the tip.
    mass = _HEAVIEST + dynamics.hanging.masses.sum() + dynamics.link_masses[1:].sum() / 2
    inertia = mass * np.array([reach, reach, arm, 1.0, _LOG_GYRATION]) ** 2
    return np.asarray(np.minimum(0.5 * dynamics.damping / inertia, _FEEDBACK))


class VelocityController:
    """It was tuned on its valves: it knows their dead bands, and their flows to 10 %.

    An integrator on the velocity's error does the rest. Like a controller of ros2_control, it has no timeout:
    it goes on with the last velocities that it was given.
    """

    def __init__(self, crane: Crane, dynamics: Dynamics, valves: list[SimulatedValve], seed: int) -> None:
        self._valves, self._cylinders, self._jaw_flow = valves, crane.cylinders, jaw_flow(crane)
        off = Mismatch(np.random.default_rng([seed, 2]), _TUNING_ERROR)
        self._rated = off(np.array([valve.rated for valve in valves])).tolist()
        self._ranges = np.linspace(crane.limits.position[0], crane.limits.position[1], 200).T.copy()
        self._levers = [lever_arm(c.linkage, q) for c, q in zip(crane.cylinders, self._ranges, strict=True)]
        delays = np.minimum(
            dynamics.dead_time + dynamics.lag + dynamics.damping / dynamics.stiffness, _LONGEST_WAIT
        )
        self._gains = _gains(crane, dynamics).tolist()
        self._late = np.rint(delays / _CYCLE).astype(int).tolist()
        self._past = deque([[0.0] * 5] * (max(self._late) + 1), max(self._late) + 1)
        self._times, self._speeds = np.zeros(1), np.zeros((6, 1))
        self._owed, self._positions, self._ran_at = [0.0] * 5, [0.0] * 5, -math.inf

    def receive(self, time: float, speeds: Speeds) -> None:
        self._times, self._speeds = time + speeds.times, np.vstack([speeds.joints.T, speeds.jaws])

    def step(self, time: float, positions: Floats, is_report_due: bool) -> list[ControllerReport]:
        """Command the valves, for the joints at `positions` (7,). Returns what it reports."""
        if time - self._ran_at >= _CYCLE - 1e-9:
            *wanted, jaws = (float(np.interp(time, self._times, row)) for row in self._speeds)
            self._past.appendleft(wanted)
            flows = [self._flow(joint, float(positions[joint])) for joint in range(5)]
            for valve, flow in enumerate([*flows, jaws * self._jaw_flow]):
                self._open(time, valve, flow)
            self._ran_at = time
        return [ControllerReport(self._fault())] if is_report_due else []

    def _flow(self, joint: int, position: float) -> float:
        moved, self._positions[joint] = position - self._positions[joint], position
        if not (wanted := self._past[0][joint]):
            self._owed[joint] = 0.0
            return 0.0
        expected = _CYCLE * self._past[self._late[joint]][joint]
        self._owed[joint] += expected - moved - self._owed[joint] * _CYCLE / _MEMORY
        lever = float(np.interp(position, self._ranges[joint], self._levers[joint]))
        speed, cylinder = (wanted + self._gains[joint] * self._owed[joint]) * lever, self._cylinders[joint]
        return speed * (cylinder.extend_area if speed > 0 else cylinder.retract_area)

    def _open(self, time: float, index: int, flow: float) -> None:
        valve, port = self._valves[index], flow < 0
        band = valve.dead_band[port]
        opening = min(band + (1 - band) * abs(flow) / self._rated[index][port], 1.0)
        valve.command(time, math.copysign(opening, flow) if flow else 0.0)

    def _fault(self) -> str:
        for name, valve in zip(VALVES, self._valves, strict=True):
            if valve.fault or valve.hand_operated:
                return f"the {name} valve reports {'a fault' if valve.fault else 'hand operation'}"
        return ""
