"""The drive for valves on a CAN bus. It closes the velocity loop itself."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.joint_watch import JointWatch
from tscvpsto_ros.control.estimation.judge import VALVE_FLOWS, SensorJudge
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import Balance
from tscvpsto_ros.drives.band_guard import BandGuard
from tscvpsto_ros.drives.bus_valves import BusValves
from tscvpsto_ros.drives.drive import Drive
from tscvpsto_ros.drives.flow_meter import FlowMeter
from tscvpsto_ros.drives.frame import COMMAND_SPACING, Frame
from tscvpsto_ros.drives.jaws import Jaws
from tscvpsto_ros.drives.velocity_loop import VelocityLoop


class ValveDrive(Drive):
    """Its messages are CAN frames. `spacing` is the seconds between two commands to a valve."""

    def __init__(self, crane: Crane, valves: BusValves, spacing: float = COMMAND_SPACING) -> None:
        judge = SensorJudge(crane, JointWatch(crane, VALVE_FLOWS, 0.0, crane.pump.supply))
        super().__init__(judge, Jaws(crane), crane.dynamics.valves.timeout)
        self._valves, self._spacing = valves, spacing
        self._loop = VelocityLoop(crane, valves.reports_flow)
        self._meter = FlowMeter(crane, valves.reports_flow)
        self.flows, self._sent_at = self._loop.flows, -math.inf
        self._guard, self._velocities = BandGuard(crane, self._loop, self.judge), np.zeros(5)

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

    def dead_bands(self) -> dict[str, str]:
        bands = np.maximum((self._meter if self._valves.reports_flow else self._loop).dead_bands, 0.0)
        return {name: f"{out:.3f}, {back:.3f}" for name, (out, back) in zip(JOINTS, bands, strict=True)}

    def set_balance(self, balance: Balance) -> None:
        self._loop.set_balance(balance)

    def measure(self, now: float, positions: Floats, delay: float) -> None:
        judge, is_blind = self.judge, self._meter.is_blind
        judge.knows_flow[:] = ~is_blind.any(axis=1)
        self._loop.set_pressed(judge.is_pressed)
        believed = judge.believed(judge.measure(now - delay, positions, delay))
        self._loop.measure(now, believed.positions, judge.variances, delay)
        self._guard.update(now, self._velocities, self._valves.sent, is_blind)
        if not judge.trusts_joints:
            is_false = [judge.is_false(joint) for joint in range(5)]
            reckoned = np.where(is_false, judge.findings().positions, math.nan)
            self._loop.reckon(now, reckoned, max(now - judge.watch.time, 0.0))

    def receive(self, now: float, message: Frame) -> None:
        report = self._valves.receive(now, message)
        if report and (joint := report[0]) < 5:
            news = self._meter.report(now, *report)
            self._loop.allow_dead_bands(joint, self._meter.dead_bands[joint])
            if news:
                direction = news.direction * self._loop.extends[joint]
                self.judge.watch.take_news(now, joint, news._replace(direction=direction))
                self._loop.take_dead_band(joint, direction, news.variance)

    def tick(self, now: float, is_enabled: bool, velocities: Floats) -> list[Frame]:
        due = self._valves.upkeep(now)
        if not self._valves.may_send(now):
            # One last word from an address that is no longer ours beats waiting for the valves' timeout.
            return due if self.neutral else self._command(now, is_enabled, velocities) + due
        is_idle = self.neutral and not self.jaws.moving and not velocities.any()
        if now - self._sent_at >= max(self._valves.idle_spacing * is_idle, self._spacing) - 1e-9:
            due += self._command(now, is_enabled, velocities)
        return due

    def _command(self, now: float, is_enabled: bool, velocities: Floats) -> list[Frame]:
        self.jaws.deliver(self.flows[5] * min(now - self._sent_at, self.timeout))
        commands = self._valves.command(now, self._openings(now, velocities).tolist(), is_enabled)
        self._sent_at, self._velocities = now, velocities
        flows, doubts = self._meter.command(now, self._valves.sent, self._guard.dead_bands)
        self.judge.watch.drive_by_flows(now, flows * self._loop.extends[:5], doubts)
        return commands

    def _openings(self, now: float, velocities: Floats) -> Floats:
        return self._loop.openings(now, velocities, self.jaws.flow)
