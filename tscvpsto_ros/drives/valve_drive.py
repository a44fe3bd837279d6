"""The drive for valves on a CAN bus. It opens each as far as its figures say."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.hydraulics import cylinder_flows
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.bus_valves import BusValves
from tscvpsto_ros.drives.drive import Drive
from tscvpsto_ros.drives.frame import COMMAND_SPACING, Frame
from tscvpsto_ros.drives.jaws import Jaws
from tscvpsto_ros.model.valve import ValveFigures, filed_figures, openings_for, valves_of

_BESIDE_JOINTS = 0.75  # of the supply: the jaws get oil only while they and the joints need less


class ValveDrive(Drive):
    """Its messages are CAN frames. `spacing` is the seconds between two commands to a valve."""

    figures: ValveFigures

    def __init__(self, crane: Crane, valves: BusValves, spacing: float = COMMAND_SPACING) -> None:
        super().__init__(Jaws(crane), crane.dynamics.valves.timeout)
        self._valves, self._spacing, self._sent_at = valves, spacing, -math.inf
        self._filed, self._spools = valves_of(crane, True), np.zeros(5)
        self._jaw_valve = crane.dynamics.valves.rated_flow[5], crane.dynamics.valves.dead_band[5]
        self.figures, self._extends = filed_figures(self._filed), np.append(self._filed.extends, 1.0)
        # Compile now, not while the crane moves.
        ValveDrive._openings(self, crane.limits.position[0], np.zeros(5))

    @property
    def neutral(self) -> bool:
        return not any(self._valves.sent)

    def fault(self, now: float) -> str:
        return self._valves.fault(now)

    def warning(self, now: float) -> str:
        return self._valves.warning(now)

    def disobedience(self) -> str:
        return self._valves.disobedience()

    def recover(self, now: float) -> float:
        return self._valves.recover(now)

    def parting(self) -> list[Frame]:
        return self._valves.parting()

    def receive(self, now: float, message: Frame) -> None:
        self._valves.receive(now, message)

    def tick(self, now: float, is_enabled: bool, positions: Floats, velocities: Floats) -> list[Frame]:
        due = self._valves.upkeep(now)
        if not self._valves.may_send(now):
            # One last word from an address that is no longer ours beats waiting for the valves' timeout.
            return due if self.neutral else self._command(now, is_enabled, positions, velocities) + due
        is_idle = self.neutral and not self.jaws.moving and not velocities.any()
        if now - self._sent_at >= max(self._valves.idle_spacing * is_idle, self._spacing) - 1e-9:
            due += self._command(now, is_enabled, positions, velocities)
        return due

    def _command(self, now: float, is_enabled: bool, positions: Floats, velocities: Floats) -> list[Frame]:
        self.jaws.deliver(self.flows[5] * min(now - self._sent_at, self.timeout))
        self._sent_at, openings = now, self._openings(positions, velocities) * self._extends
        return self._valves.command(now, openings.tolist(), is_enabled)

    def _openings(self, positions: Floats, velocities: Floats) -> Floats:
        """(6,), signed like the joints' motion. When oil is short, all joints slow down by one factor."""
        pump, (rated, band) = self._filed.pump, self._jaw_valve
        flows = cylinder_flows(pump, positions, velocities)
        total = float(flows.sum())
        scale = 1.0 / max(1.0, total / pump.supply)
        spare = max(_BESIDE_JOINTS * pump.supply - total, 0.0) if total else pump.supply
        self.flows[:5], self.flows[5] = scale * flows, min(abs(self.jaws.flow), spare)
        jaws = (
            math.copysign(band + (1 - band) * self.flows[5] / rated, self.jaws.flow) if self.flows[5] else 0.0
        )
        return np.append(
            openings_for(self._filed, self.figures, positions, scale * velocities, self._spools), jaws
        )
