import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from closed_loop_rig import ready, straight
from exact import oil

from tscvpsto_ros import CraneError, ErrorCode, load_crane
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.isobus.address import AddressClaim, encode_claim
from tscvpsto_ros.drives.isobus.frames import Frame, State, decode_command, encode_command, encode_feedback
from tscvpsto_ros.drives.isobus.valves import IsobusValves
from tscvpsto_ros.drives.valve_drive import ValveDrive
from tscvpsto_ros.model.valve import ValveFigures, valves_of
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.builds import Build
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.valve import SimulatedValve
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

START = [0.0, 0.7, 1.8, 1.0, 0.0]
SLOW = np.array([0.1, 0.03, -0.04, 0.1, 0.3])


class Bus:
    """A bank on a simulated crane, with every command frame kept."""

    def __init__(self, crane, enable=True, **plant):
        self.bank, self.machine = (
            ValveBank(crane, ValveDrive(crane, IsobusValves(crane, identity=7))),
            SimulatedCrane(crane, Scene(), START, **plant),
        )
        self.sent = []
        self.outbound = self.inbound = self.sensors = True
        self.run(0.65)
        if enable:
            self.bank.enable(self.now)

    @property
    def now(self):
        return self.machine.time

    def run(self, duration, velocities=None):
        for _ in range(round(duration / 0.005)):
            if self.sensors:
                self.bank.measure(self.now, self.machine.measure()[0][1])
            if velocities is not None:
                self.bank.command(self.now, velocities)
            for frame in self.bank.tick(self.now):
                if command := decode_command(frame):
                    assert frame.data[2] in (0x30, 0x31, 0x32)
                    self.sent.append((self.now, command))
                if self.outbound:
                    self.machine.receive(frame)
            for frame in self.machine.advance(self.now + 0.005):
                if self.inbound:
                    self.bank.receive(self.now, frame)

    def last_flow_at(self):
        return max((time for time, command in self.sent if command.state != State.BLOCK), default=-math.inf)


def report(bus, data):
    """As from the slew's valve."""
    bus.bank.receive(bus.now, Frame(0x0CFE1080, bytes.fromhex(data) + b"\xff" * 4))


def test_it_starts_disabled_and_sends_only_block(crane):
    bus = Bus(crane, enable=False)
    bus.run(0.3, SLOW)
    assert bus.sent and bus.last_flow_at() == -math.inf
    assert bus.sent[0][0] >= 0.5
    with pytest.raises(CraneError, match="disabled"):
        bus.bank.move_grapple(bus.now, close=True)
    bus.bank.enable(bus.now)
    bus.run(0.3)
    assert bus.last_flow_at() == -math.inf


def test_enabling_says_what_is_missing(crane):
    bank = ValveBank(crane)
    bank.tick(-0.3)
    bank.tick(0.0)
    with pytest.raises(CraneError, match="still being claimed"):
        bank.enable(0.1)
    with pytest.raises(CraneError, match="no feedback from the slew valve"):
        bank.enable(1.0)
    for valve in range(6):
        bank.receive(1.0, encode_feedback(valve, 0.0))
    bank.measure(1.0, [0.0, 0.7, math.nan, 1.0, 0.0])
    with pytest.raises(CraneError, match="no position for arm"):
        bank.enable(1.0)
    bank.measure(1.0, START)
    bank.enable(1.0)
    assert bank.enabled


@pytest.mark.parametrize("file", ["crane.yaml", "compact_crane.yaml"])
@pytest.mark.parametrize("scale", [1.0, -1.0, 0.15])
def test_joints_reach_their_velocities_by_the_figures_of_their_valves(file, scale):
    crane = load_crane(config_path(file))
    bus, filed, extends = Bus(crane, seed=3), crane.dynamics.valves, valves_of(crane, True).extends
    # The simulated valves list the port that extends first.
    rated, bands = (
        np.array(
            [
                getattr(valve, name)[:: int(sign)]
                for valve, sign in zip(bus.machine.valves, extends, strict=False)
            ]
        )
        for name in ("rated", "dead_band")
    )
    gains = rated / (1 - bands) * ((1 - filed.dead_band) / filed.rated_flow)[:5, None]
    assert np.abs(gains - 1).max() > 0.1
    bus.bank.set_figures(ValveFigures(gains, bands, np.zeros(5)))
    bus.run(1.0, scale * SLOW)
    # A line through the positions averages the ringing out.
    positions = []
    for _ in range(60):
        bus.run(0.05, scale * SLOW)
        positions.append(bus.machine.positions[:5])
    velocities = np.polyfit(0.05 * np.arange(60), positions, 1)[0]
    assert velocities == pytest.approx(scale * SLOW, rel=0.04, abs=1.5e-3)
    assert np.diff([time for time, command in bus.sent if command.valve == 1]).min() >= 0.01 - 1e-9


def figures(gain, band, hysteresis):
    return ValveFigures(np.full((5, 2), gain), np.full((5, 2), band), np.full(5, hysteresis))


@pytest.mark.parametrize(
    ("given", "taken"),
    [
        ((1.2, 0.05, 0.02), (1.2, 0.05, 0.02)),
        ((0.0, -1.0, -1.0), (0.5, 0.0, 0.0)),
        ((9e9, 1.0, 1.0), (1.7, 0.24, 0.06)),
    ],
)
def test_the_valves_figures_are_held_to_their_bounds(crane, given, taken):
    bank = ValveBank(crane)
    bank.set_figures(figures(*given))
    for used, expected in zip(bank.drive.figures, figures(*taken), strict=True):
        assert used == pytest.approx(expected)
    assert bank.summary()["boom dead band"] == f"{taken[1]:.3f}, {taken[1]:.3f}"


@pytest.mark.parametrize("odd", [math.nan, math.inf])
@pytest.mark.parametrize("part", range(3))
def test_figures_that_are_not_finite_change_nothing(crane, part, odd):
    bank, spoilt = ValveBank(crane), figures(1.2, 0.05, 0.02)
    before, spoilt[part][3] = bank.drive.figures, odd
    bank.set_figures(spoilt)
    assert bank.drive.figures is before


def test_a_drive_that_takes_velocities_has_no_figures(crane):
    bank = ValveBank(crane, "velocity")
    bank.set_figures(figures(1.2, 0.05, 0.02))
    assert bank.drive.figures is None and "boom dead band" not in bank.summary()


def test_no_figures_open_a_valve_that_is_not_commanded_or_turn_one_round(crane):
    bus = Bus(crane)
    bus.run(0.1, SLOW * [1, 0, 0, 0, 0])
    forwards = {(command.valve, command.state) for _, command in bus.sent if command.state != State.BLOCK}
    for corner in itertools.product((-9.0, 9.0), repeat=3):
        bus.bank.set_figures(figures(*corner))
        for speed in (0.1, 0.001, 0.0):
            bus.run(0.03, [speed, 0, 0, 0, 0])
        assert bus.bank.neutral and bus.bank.enabled
    assert {(each.valve, each.state) for _, each in bus.sent if each.state != State.BLOCK} == forwards


def test_a_short_pump_slows_all_joints_by_one_factor(crane):
    # The simulated pump is ample, so that only the bank can have done the scaling.
    # The oil is stiff, so that no joint sinks under its weight meanwhile.
    rigid = Build(stiffness=(10.0,) * 5, damping=(3.0,) * 5)
    bus = Bus(crane, mismatch=0.0)
    bus.machine = SimulatedCrane(
        replace(crane, pump=crane.pump._replace(supply=1.0)), Scene(), START, mismatch=0.0, build=rigid
    )
    bus.machine.advance(0.65)
    demand = np.array([0.3, 0.15, 0.2, 0.3, 1.5])
    bus.run(1.0, demand)
    before = bus.machine.positions[:5]
    bus.run(2.2, demand)
    after = bus.machine.positions[:5]
    shares = (after - before) / 2.2 / demand
    assert shares == pytest.approx(shares.mean(), rel=0.04)
    assert oil(crane, (before + after)[None] / 2, (after - before)[None] / 2.2) == pytest.approx(
        1.4e-3, rel=0.04
    )
    assert bus.bank.pump_use == pytest.approx(1.0)


def test_the_watchdog_blocks_within_200_ms_and_latches(crane):
    bus = Bus(crane)
    bus.run(0.5, SLOW)
    silent = bus.now
    bus.run(0.2)
    assert bus.machine.valves_neutral and "watchdog" in bus.bank.reason
    bus.run(0.5, SLOW)
    assert silent < bus.last_flow_at() < silent + 0.18
    bus.bank.enable(bus.now)
    bus.run(0.1, SLOW)
    assert not bus.machine.valves_neutral


def test_a_late_command_does_not_hide_the_silence_before_it(crane):
    bus = Bus(crane)
    bus.run(0.1, SLOW)
    bus.bank.command(bus.now + 0.5, SLOW)
    assert "watchdog" in bus.bank.reason


def test_silence_at_rest_is_no_fault(crane):
    bus = Bus(crane)
    bus.run(0.1, np.zeros(5))
    bus.run(1.0)
    assert bus.bank.enabled


@pytest.mark.parametrize(
    ("fault", "cause", "within"),
    [
        (lambda bus: bus.bank.stop(), "on request", 0.02),
        (lambda bus: bus.bank.command(bus.now, [0, math.nan, 0, 0, 0]), "finite", 0.02),
        (lambda bus: bus.bank.command(bus.now, [0.1] * 4), "five", 0.02),
        (lambda bus: bus.bank.command(bus.now, SLOW, age=0.5), "stale", 0.02),
        (lambda bus: bus.bank.command(bus.now, SLOW, age=math.nan), "stale", 0.02),
        (lambda bus: bus.bank.receive(bus.now, encode_command(2, 0.3, 0x26)), "0x26", 0.02),
        (lambda bus: bus.bank.receive(bus.now, encode_command(2, 0.9, 0x22)), "0x22 commands", 0.02),
        (lambda bus: bus.bank.receive(bus.now, encode_command(2, 0.0, 0x26)), "0x26 commands", 0.02),
        (lambda bus: report(bus, "7D 7D 70 FF"), "fail-safe mode is float", 0.02),
        (lambda bus: report(bus, "7D 7D 30 3F"), "the operator controls it", 0.02),
        (lambda bus: report(bus, "FE 7D 30 FF"), "reports an error", 0.02),
        (lambda bus: report(bus, "7D FE 31 FF"), "reports an error", 0.02),
        (lambda bus: report(bus, "2D CD 32 FF"), "reports -80% flow", 0.02),
        (lambda bus: report(bus, "2D FF 31 FF"), "reports -80% flow", 0.02),
        (lambda bus: report(bus, "7D CD 30 FF"), "reports -80% flow", 0.02),
        (lambda bus: bus.bank.receive(bus.now, encode_claim(1, 0x22)), "taken", 0.02),
        (lambda bus: setattr(bus.machine.valves[1], "fault", True), "boom valve reports a fault", 0.15),
        (
            lambda bus: setattr(bus.machine.valves[5], "hand_operated", True),
            "grapple valve reports hand",
            0.15,
        ),
        (lambda bus: setattr(bus, "inbound", False), "no feedback", 0.5),
        (lambda bus: setattr(bus, "outbound", False), "it is commanded to", 1.3),
        (lambda bus: setattr(bus, "sensors", False), "s old", 3.5),
    ],
)
def test_a_fault_blocks_every_valve_until_it_is_enabled_again(crane, fault, cause, within):
    bus, demand = Bus(crane), SLOW * [2.5, 1, 1, 1, 1]
    bus.run(0.5, demand)
    assert not bus.machine.valves_neutral
    fault(bus)
    bus.run(within, demand)
    assert cause in bus.bank.reason and bus.machine.valves_neutral and bus.bank.neutral
    stopped = bus.now
    bus.inbound = bus.outbound = bus.sensors = True
    bus.machine.valves[1].fault = bus.machine.valves[5].hand_operated = False
    bus.run(0.5, demand)
    assert not bus.bank.enabled and bus.last_flow_at() < stopped


def test_a_rival_that_goes_on_commanding_keeps_the_valves_disabled(crane):
    bus = Bus(crane, enable=False)
    bus.bank.receive(bus.now, encode_command(2, 0.0, 0x26))
    with pytest.raises(CraneError, match="0x26 commands valve 2"):
        bus.bank.enable(bus.now)
    bus.run(0.6)
    bus.bank.enable(bus.now)


@pytest.mark.parametrize("filed", [0.0, 0.1])
def test_valves_with_no_dead_band_move_half_a_metre_and_that_is_learnt(crane, filed):
    def with_band(band):
        valves = replace(crane.dynamics.valves, dead_band=np.full(6, band))
        return replace(crane, dynamics=replace(crane.dynamics, valves=valves))

    start, tracker = np.array(START), Tracker(with_band(filed), solve_budget=math.inf)
    loop = Lockstep(SimulatedCrane(with_band(0.0), Scene(), start), ValveBank(with_band(filed)), tracker)
    move = straight(crane, start, start + [0.06, 0.04, -0.04, 0.1, 0.1])
    tracker.set_field(empty_field())
    tracker.follow("move", move)
    run = loop.finish()
    assert run.code == ErrorCode.OK, run.message
    assert run.settling_time(crane, move.positions[-1]) <= run.finished
    assert float(loop.bank.summary()["slew dead band"].split(",")[0]) < 0.015


def test_valves_whose_reports_only_echo_their_commands_raise_no_alarm(crane, monkeypatch):
    monkeypatch.setattr(SimulatedValve, "report", lambda valve: encode_feedback(valve.number, valve.spool))
    loop = ready(crane)
    for end in (np.add(loop.machine.positions[:5], [0.4, 0.05, -0.1, 0.3, 0.2]), loop.machine.positions[:5]):
        loop.tracker.follow("move", straight(crane, loop.machine.positions[:5], end))
        assert loop.finish().code == ErrorCode.OK, loop.record.message


def test_an_adapter_that_echoes_our_frames_is_no_rival(crane):
    bus = Bus(crane)
    bus.run(0.5, SLOW)
    assert not bus.machine.valves_neutral
    for _, command in bus.sent:
        bus.bank.receive(bus.now, encode_command(command.valve, command.flow, 0x22))
    bus.bank.receive(bus.now, encode_claim(AddressClaim(0x22, 7).name, 0x22))
    bus.run(0.1, SLOW)
    assert bus.bank.enabled


def test_the_parting_frames_block_every_valve(crane):
    bus = Bus(crane)
    bus.bank.move_grapple(bus.now, close=True)
    bus.run(0.3, SLOW)
    assert not any(valve.neutral for valve in bus.machine.valves)
    for frame in bus.bank.drive.parting():
        bus.machine.receive(frame)
    assert bus.machine.valves_neutral


def test_a_valve_that_still_reports_a_fault_cannot_be_enabled(crane):
    bus = Bus(crane)
    bus.machine.valves[3].fault = True
    bus.run(0.2)
    with pytest.raises(CraneError, match="telescope valve reports a fault"):
        bus.bank.enable(bus.now)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_grapple_closes_and_opens_fully(crane, seed):
    bus = Bus(crane, seed=seed)
    for close in (True, False):
        bus.bank.move_grapple(bus.now, close)
        assert bus.bank.jaws.moving
        bus.run(2.5)
        assert not bus.bank.jaws.moving and bus.machine.valves_neutral
        assert bus.machine.opening == (0.0 if close else 1.0)
    assert bus.machine.positions[:5] == pytest.approx(START, abs=1e-4)


@pytest.mark.parametrize("enabled", [False, True])
def test_no_frame_on_the_bus_enables_the_bank_or_opens_a_valve(crane, enabled):
    bus, rng = Bus(crane, enable=enabled), np.random.default_rng(0)
    for _ in range(200):
        for pgn in rng.integers(65030, 65100, 10):
            data = rng.bytes(rng.choice([8, rng.integers(65)]))
            bus.bank.receive(bus.now, Frame(int(pgn << 8 | rng.integers(256)), data))
        bus.run(0.005, None if enabled else SLOW)
    assert bus.last_flow_at() == -math.inf and not bus.bank.enabled
