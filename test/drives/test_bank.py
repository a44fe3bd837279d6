import math
from dataclasses import replace

import numpy as np
import pytest
from exact import oil

from tscvpsto_ros import CraneError, load_crane
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.isobus.address import DEFAULT_NAME, encode_claim
from tscvpsto_ros.drives.isobus.frames import Frame, State, decode_command, encode_command, encode_feedback
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

START = [0.0, 0.7, 1.8, 1.0, 0.0]
SLOW = np.array([0.1, 0.03, -0.04, 0.1, 0.3])


class Bus:
    """A bank on a simulated crane, with every command frame kept."""

    def __init__(self, crane, enable=True, **plant):
        self.bank, self.machine = ValveBank(crane), SimulatedCrane(crane, Scene(), START, **plant)
        self.sent = []
        self.outbound = self.inbound = self.sensors = True
        self.run(0.4)
        if enable:
            self.bank.enable(self.now)

    @property
    def now(self):
        return self.machine.time

    def run(self, duration, velocities=None):
        for _ in range(round(duration / 0.005)):
            if self.sensors:
                self.bank.measure(self.now, self.machine.measure())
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


def test_it_starts_disabled_and_sends_only_block(crane):
    bus = Bus(crane, enable=False)
    bus.run(0.3, SLOW)
    assert bus.sent and bus.last_flow_at() == -math.inf
    assert bus.sent[0][0] >= 0.25
    with pytest.raises(CraneError, match="disabled"):
        bus.bank.move_grapple(bus.now, close=True)
    bus.bank.enable(bus.now)
    bus.run(0.3)
    assert bus.last_flow_at() == -math.inf


def test_enabling_says_what_is_missing(crane):
    bank = ValveBank(crane)
    bank.tick(0.0)
    with pytest.raises(CraneError, match="still being claimed"):
        bank.enable(0.1)
    with pytest.raises(CraneError, match="no feedback from the slew valve"):
        bank.enable(1.0)
    for valve in range(6):
        bank.receive(1.0, encode_feedback(valve, 0.0))
    bank.measure(1.0, [0.0, 0.7, math.nan, 1.0, 0.0])
    with pytest.raises(CraneError, match="arm joint"):
        bank.enable(1.0)
    bank.measure(1.0, START)
    bank.enable(1.0)
    assert bank.enabled


@pytest.mark.parametrize("file", ["crane.yaml", "compact_crane.yaml"])
@pytest.mark.parametrize("scale", [1.0, -1.0, 0.15])
def test_joints_reach_their_velocities_on_valves_that_are_not_as_filed(file, scale):
    bus = Bus(load_crane(config_path(file)), seed=3)
    bus.run(2.0, scale * SLOW)
    before = bus.machine.positions[:5]
    bus.run(2.2, scale * SLOW)
    assert (bus.machine.positions[:5] - before) / 2.2 == pytest.approx(scale * SLOW, rel=0.03, abs=1.5e-3)
    assert np.diff([time for time, command in bus.sent if command.valve == 1]).min() >= 0.01 - 1e-9


def test_a_short_pump_slows_all_joints_by_one_factor(crane):
    # The simulated pump is ample, so that only the bank can have done the scaling.
    bus = Bus(crane, mismatch=0.0)
    bus.machine = SimulatedCrane(
        replace(crane, pump=crane.pump._replace(supply=1.0)), Scene(), START, mismatch=0.0
    )
    bus.machine.advance(0.4)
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
        (lambda bus: bus.bank.receive(bus.now, encode_claim(1, 0x22)), "taken", 0.02),
        (lambda bus: setattr(bus.machine.valves[1], "fault", True), "boom valve reports a fault", 0.15),
        (
            lambda bus: setattr(bus.machine.valves[5], "hand_operated", True),
            "grapple valve reports hand",
            0.15,
        ),
        (lambda bus: setattr(bus, "inbound", False), "no feedback", 0.5),
        (lambda bus: setattr(bus, "outbound", False), "while it is commanded", 1.3),
        (lambda bus: setattr(bus, "sensors", False), "no position", 3.5),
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


def test_an_adapter_that_echoes_our_frames_is_no_rival(crane):
    bus = Bus(crane)
    bus.run(0.5, SLOW)
    assert not bus.machine.valves_neutral
    for _, command in bus.sent:
        bus.bank.receive(bus.now, encode_command(command.valve, command.flow, 0x22))
    bus.bank.receive(bus.now, encode_claim(DEFAULT_NAME, 0x22))
    bus.run(0.1, SLOW)
    assert bus.bank.enabled


def test_the_parting_frames_block_every_valve(crane):
    bus = Bus(crane)
    bus.bank.move_grapple(bus.now, close=True)
    bus.run(0.3, SLOW)
    assert not any(valve.neutral for valve in bus.machine.valves)
    for frame in bus.bank.neutral_frames():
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
        assert bus.bank.grapple_moving
        bus.run(2.5)
        assert not bus.bank.grapple_moving and bus.machine.valves_neutral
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
