"""What test_bank.py shows on ISOBUS holds on the other drives too."""

import math

import faulty
import numpy as np
import pytest
import yaml
from closed_loop_rig import START, straight
from drive_rig import DEMAND, Wired

from tscvpsto_ros import CraneError, ErrorCode, load_crane
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.drives.velocity_drive import Rival, VelocityDrive
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.sensors import parse_faults
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

RIVALS = {"canopen": Frame(0x203, bytes.fromhex("0F000010"), False), "velocity": Rival("velocity_commands")}


@pytest.fixture(params=["canopen", "velocity"])
def drive(request):
    return request.param


def test_a_move_arrives(crane, drive):
    loop = faulty.rig(crane, Scene(), empty_field(), START, drive=drive)
    outcome = faulty.run(crane, loop, straight(crane, START, START + [0.05, 0.02, -0.03, 0.1, 0.2]), [])
    assert outcome.code == ErrorCode.OK and outcome.miss < 0.05, outcome


def test_a_stuck_sensor_blocks_the_valves(crane, drive):
    rig = Wired(crane, drive)
    rig.machine.sensors.faults = parse_faults("stick slew 0", crane, np.random.default_rng(0))
    rig.run(2.0, [0.04, 0, 0, 0, 0])
    assert "the slew joint" in rig.bank.reason and rig.machine.valves_neutral
    assert rig.machine.positions[0] < 0.08  # half a metre at the tip


def test_each_fault_blocks_the_valves_until_they_are_enabled_again(crane, drive):
    rig = Wired(crane, drive, enable=False)
    assert rig.stays_blocked()
    bank, valves = rig.bank, rig.machine.valves
    faults = [
        (bank.stop, DEMAND, "on request", 0.02),
        (lambda: None, None, "watchdog", 0.2),
        (lambda: bank.command(rig.now, [0, math.nan, 0, 0, 0]), DEMAND, "finite", 0.02),
        (lambda: bank.command(rig.now, DEMAND, age=0.5), DEMAND, "stale", 0.02),
        (lambda: bank.receive(rig.now, RIVALS[drive]), DEMAND, "another", 0.02),
        (lambda: setattr(valves[1], "fault", True), DEMAND, "boom valve reports a fault", 0.15),
        (lambda: setattr(valves[5], "hand_operated", True), DEMAND, "grapple valve reports hand", 0.15),
        (lambda: setattr(rig, "inbound", False), DEMAND, "no feedback", 0.55),
        (
            lambda: setattr(rig, "outbound", False),
            DEMAND,
            {"canopen": "0x8003", "velocity": "stood still"}[drive],
            2.5,
        ),
    ]
    for fault, demand, cause, within in faults:
        rig.enable()
        bank.move_grapple(rig.now, close=True)
        rig.run(0.15, DEMAND)
        assert not any(valve.neutral for valve in valves), cause
        fault()
        rig.run(within, demand)
        assert cause in bank.reason and rig.machine.valves_neutral and bank.jaws.state == JawState.HALTED
        rig.inbound = rig.outbound = True
        valves[1].fault = valves[5].hand_operated = False
        assert rig.stays_blocked(), cause
    assert not any(valve.floated for valve in valves)


def test_a_killed_bridge_leaves_nothing_running_and_its_successor_starts_disabled(crane, drive):
    rig = Wired(crane, drive)
    rig.bank.move_grapple(rig.now, close=True)
    rig.run(0.2, DEMAND)
    rig.is_alive = False
    rig.run(0.32)
    assert rig.machine.valves_neutral
    rig.bank, rig.is_alive = ValveBank(crane, drive), True
    assert rig.stays_blocked(0.4)
    rig.bank.enable(rig.now)
    rig.run(0.1, DEMAND)
    assert not rig.machine.valves_neutral
    for message in rig.bank.drive.parting():
        rig.machine.receive(message)
    rig.is_alive = False
    rig.run(0.01)
    assert rig.machine.valves_neutral


def test_the_velocity_drive_closes_and_opens_the_grapple_fully(crane):
    rig = Wired(crane, "velocity")
    for close in (True, False):
        rig.bank.move_grapple(rig.now, close)
        while rig.bank.jaws.moving:
            rig.run(0.1)
        assert rig.machine.opening == (0.0 if close else 1.0)


def test_the_velocity_drive_shares_a_short_pump_and_ends_each_message_at_rest(crane):
    rig, demand = Wired(crane, "velocity"), np.array([0.7, 0.2, 0.3, 0.7, 2.0])
    rig.run(0.05, demand)
    shares = rig.sent[-1].joints[0] / demand
    assert shares == pytest.approx(shares[0]) and shares[0] < 0.6 and rig.bank.pump_use == pytest.approx(1.0)
    assert all(not each.joints[-1].any() and each.times[-1] <= 0.3 for each in rig.sent)


def test_an_unknown_drive_is_named(crane):
    with pytest.raises(CraneError, match="isobus, canopen, velocity, got 'j1939'"):
        ValveBank(crane, "j1939")


def test_the_velocity_drive_needs_no_valves_section_and_never_drives_a_locked_telescope(tmp_path):
    content = yaml.safe_load(config_path("crane.yaml").read_text())
    content["joints"]["telescope"] = {"position": [1.0, 1.0]}
    (tmp_path / "true.yaml").write_text(yaml.safe_dump(content))
    del content["valves"]
    (tmp_path / "less.yaml").write_text(yaml.safe_dump(content))
    less = load_crane(tmp_path / "less.yaml")
    with pytest.raises(CraneError, match="needs grapple_time"):
        VelocityDrive(less)
    rig = Wired(load_crane(tmp_path / "true.yaml"), "velocity", ValveBank(less, VelocityDrive(less, 0.5)))
    rig.bank.move_grapple(rig.now, close=True)
    rig.run(0.45)
    assert rig.bank.jaws.moving
    rig.run(0.15)
    assert rig.bank.jaws.state == JawState.CLOSED
    rig.run(0.05, DEMAND)
    assert rig.sent[-1].joints[0] == pytest.approx(DEMAND * [1, 1, 1, 0, 1])
