"""The valve bank without the valves' figures, so that a joint shows how it answers by itself."""

import math
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.bank import COMMAND_TIMEOUT, ValveBank
from tscvpsto_ros.drives.drive import Drive
from tscvpsto_ros.drives.valve_drive import ValveDrive
from tscvpsto_ros.model.valve import full_speed, valves_of

MOST_OPENING = 0.7


class OpenLoopValves(ValveDrive):
    """Takes openings in place of velocities, signed like the joints' motion."""

    def _openings(self, positions: Floats, velocities: Floats) -> Floats:
        return np.append(velocities, 0.0)


class CalibrationBank(ValveBank):
    """Its `drive` is `OpenLoopValves`, whose commands are openings, or the velocity drive.

    Watchdog, stops, valve faults and the dead-man switch act as ever. The bank's check of the joints goes
    by the very figures that are in doubt, so each `JointRun` watches its own moves instead.

    Attributes:
        recording: takes the commands and the readings, while it is set.
        readings: (7,) the latest; NaN for a sensor that has not been heard.
    """

    def __init__(
        self,
        crane: Crane,
        drive: Drive,
        command_timeout: float = COMMAND_TIMEOUT,
        dead_man_timeout: float | None = None,
    ) -> None:
        super().__init__(crane, drive, command_timeout, dead_man_timeout)
        self.has_valves = isinstance(drive, OpenLoopValves)
        self.recording: Recording | None = None
        self.readings, self._stamps = np.full(7, math.nan), np.full(7, -math.inf)
        if self.has_valves:
            self._demand_limits = np.outer((-1.0, 1.0), np.full(5, MOST_OPENING))
            # A run needs this. Compile it now, not while the valves wait for their messages.
            full_speed(valves_of(crane, True), 0, 0.0, 1.0)

    def measure(self, now: float, positions: Any, delay: float = 0.0) -> None:
        super().measure(now, positions, delay)
        stamps = np.array([reading.believed_at for reading in self.intake.readings])
        is_new, self._stamps = stamps > self._stamps, stamps
        self.readings[is_new] = np.array([reading.position for reading in self.intake.readings])[is_new]
        if self.recording:
            self.recording.note_readings(now - delay, np.where(is_new, self.readings, math.nan))

    def tick(self, now: float) -> list[Any]:
        messages = super().tick(now)
        if messages and self.recording:
            self.recording.note_command(now, float(self._demand[self.recording.joint]))
        return messages

    def _watch_joints(self, now: float, positions: Floats) -> None:
        return None
