"""The bytes are written out from the profile's objects, not taken from the encoder."""

import math
import re
import struct

import faulty
import numpy as np
import pytest
from closed_loop_rig import START, straight
from drive_rig import DEMAND, Wired
from fuzzing import pick

from tscvpsto_ros import CraneError, ErrorCode
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.canopen.frames import Addresses, State, encode_command
from tscvpsto_ros.drives.canopen.valves import CanopenValves
from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.drives.isobus import frames as isobus
from tscvpsto_ros.drives.valve_drive import ValveDrive
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.sim.sensors import parse_faults
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene


def frame(identifier, text):
    return Frame(identifier, bytes.fromhex(text), extended=False)


def test_no_value_encodes_float():
    rng = np.random.default_rng(0)
    odd = [math.nan, math.inf, -math.inf, 32767 / 16384, -32767 / 16384, 1e308, 32767, -32768]
    for value in (*odd, *np.frombuffer(rng.bytes(8000)).tolist(), *rng.uniform(-5, 5, 1000)):
        for state in State:
            _, set_point = struct.unpack("<Hh", encode_command(0x201, state, value).data)
            assert abs(set_point) <= (16384 if state == State.ACTIVE and math.isfinite(value) else 0)
    assert encode_command(0x201, State.ACTIVE, -0.5) == frame(0x201, "0F00 00E0")


def test_a_valve_is_identified_started_and_led_through_its_states(crane):
    rig = Wired(crane, "canopen")
    rig.run(0.06)
    rig.bank.stop()
    rig.run(0.5)
    first = [each for each in rig.sent if each.identifier in (0x201, 0x601) or each.data == b"\1\1"]
    assert [each for each, last in zip(first, [None, *first], strict=False) if each != last][-8:] == [
        frame(0x601, "40 0010 00 00000000"),
        frame(0x601, "2F 4260 00 01000000"),
        frame(0x000, "01 01"),
        *(frame(0x201, f"{word}00 0000") for word in ("08", "09", "0B", "0F", "0B")),
    ]
    # Set points have kept coming, or the valves would be at fault by now.
    assert [node.state for node in rig.machine.electronics.nodes] == [0x0B] * 6


def test_a_device_that_is_no_valve_gets_no_control_word(crane):
    rig = Wired(crane, "canopen", enable=False)
    drive = rig.machine.electronics.nodes[2]
    drive.device_type = 0x00020192
    drive.power_up()
    rig.run(0.01)
    rig.sent.clear()
    with pytest.raises(CraneError, match="arm valve, CANopen node 3, is no CiA 408 valve.* 402"):
        rig.enable()
    assert not [each for each in rig.sent if each.identifier == 0x203 or each.data == b"\1\3"]


@pytest.mark.parametrize(
    ("identifier", "change", "words"),
    [
        (0x203, lambda each: each._replace(data=bytes(2) + each.data[:2]), "0x6300:1 into the PDO 0x203"),
        (0x203, lambda each: each._replace(identifier=0x103), "0x6300:1 into the PDO 0x203"),
        (0x183, lambda each: each._replace(identifier=0x283), "sends no status; map 0x6041 .* PDO 0x183"),
        (
            0x183,
            lambda each: each._replace(data=each.data[2:] + each.data[:2]),
            "0x6301:1 into the PDO 0x183",
        ),
    ],
    ids=["the set point alone", "set points elsewhere", "status elsewhere", "the position first"],
)
def test_a_valve_with_another_pdo_mapping_is_named_with_the_mapping_that_it_needs(
    crane, identifier, change, words
):
    def mapped(each):
        return change(each) if each.identifier == identifier else each

    rig = Wired(crane, "canopen", enable=False)
    valve = rig.machine.electronics.nodes[2]
    receive, step = valve.receive, valve.step
    valve.receive = lambda time, each: receive(time, mapped(each))
    valve.step = lambda *arguments: list(map(mapped, step(*arguments)))
    valve.power_up()
    rig.run(0.8)
    with pytest.raises(CraneError, match=f"arm valve, CANopen node 3, .*{words}"):
        rig.enable()
    assert rig.stays_blocked()


def test_only_the_answer_to_its_own_request_takes_the_setup_on(crane):
    valves, read, write = CanopenValves(crane), "40 0010 00 00000000", "2F 4260 00 01000000"
    answers = [
        ("00 0010 00 98010000", frame(0x601, read)),  # a segment of someone else's transfer
        ("43 0010 01 98010000", frame(0x601, read)),
        ("42 0010 00 98010000", frame(0x601, write)),  # without its size
        ("4F 4260 00 02000000", frame(0x601, write)),  # someone reads that it is in hand operation
        ("60 4260 00 00000000", frame(0x000, "01 01")),
    ]
    for now, (answer, request) in enumerate(answers):
        valves.receive(now, frame(0x581, answer))
        assert valves.upkeep(now)[0] == request


def test_a_node_that_is_stopped_is_not_taken_for_a_broken_link(crane):
    valves = CanopenValves(crane)
    valves.receive(0.0, frame(0x701, "7F"))
    assert "check the CAN link" in valves.fault(0.0)
    valves.receive(0.1, frame(0x701, "04"))
    assert "slew valve, CANopen node 1, is in the NMT state stopped" in valves.fault(0.1)


def test_other_identifiers_work_only_if_both_ends_have_them(crane):
    addresses = Addresses((16, 17, 18, 19, 20, 21), 0x300, 0x280)
    bank = ValveBank(crane, ValveDrive(crane, CanopenValves(crane, addresses)))
    rig = Wired(crane, "canopen", bank, addresses=addresses)
    rig.run(0.05, DEMAND)
    assert not rig.machine.valves_neutral and rig.sent[-1].identifier == 0x315
    with pytest.raises(CraneError, match="slew valve, CANopen node 1, has not answered"):
        Wired(crane, "canopen", addresses=addresses)


@pytest.mark.parametrize(
    "addresses", [((1, 2, 3, 4, 5, 5),), ((0, 1, 2, 3, 4, 5),), ((1, 2),), ((1, 2, 3, 4, 5, 6), 0x182, 0x180)]
)
def test_addresses_that_clash_are_refused(addresses):
    with pytest.raises(CraneError, match="CANopen"):
        Addresses(*addresses)


def test_each_warning_from_the_bus_disables_the_bank(crane):
    rig = Wired(crane, "canopen")
    warnings = {
        "reports that it floats": frame(0x181, "0F00 FF7F"),
        "reports hand operation": frame(0x181, "1F00 0000"),
        "reports a fault": frame(0x181, "0700 0000"),
        "reports -80% stroke": frame(0x181, "0F00 CDCC"),
        "sends a status of 2 bytes": frame(0x181, "0F00"),
        "is in the state 0x09": frame(0x181, "0900 0000"),
        "reports a fault (emergency 0x3412)": frame(0x081, "1234 01 0000000000"),
        "has restarted": frame(0x701, "00"),
    }
    for cause, warning in warnings.items():
        rig.run(0.1)
        rig.enable()
        rig.run(0.03, DEMAND)
        rig.bank.receive(rig.now, warning)
        rig.run(0.02, DEMAND)
        assert f"the slew valve {cause}" in rig.bank.reason and rig.bank.neutral


def test_a_valve_that_stays_on_hold_disables_the_bank(crane):
    rig = Wired(crane, "canopen")
    rig.inbound = False
    for _ in range(4):
        for node in range(1, 7):
            rig.bank.receive(rig.now, frame(0x180 + node, "0B00 0000"))
        rig.run(0.1)
    assert "the slew valve is in the state 0x0b, not in 0x0f" in rig.bank.reason


def test_the_simulated_valve_moves_only_when_active_and_notes_a_float(crane):
    machine = Wired(crane, "canopen", enable=False).machine
    for ignored in (isobus.encode_command(0, 0.5, 0x22), Frame(0x201, bytes.fromhex("0F000020"))):
        machine.receive(ignored)
    for text in ("0B00 0020", "0800 0020", "0F00 0020", "0900 0020", "0B00 0020"):
        assert machine.valves_neutral
        machine.receive(frame(0x201, text))
    machine.receive(frame(0x201, "0F00 0020"))
    assert not machine.valves_neutral and not machine.valves[0].floated
    machine.receive(frame(0x201, "0F00 0180"))
    assert machine.valves[0].floated


@pytest.mark.parametrize(("band", "is_stuck"), [(0.1, True), (0.14, True), (0.14, False)])
def test_in_a_short_move_a_stuck_sensor_is_told_from_a_wide_dead_band(crane, band, is_stuck):
    loop = faulty.rig(crane, Scene(), empty_field(), START, drive="canopen", mismatch=0.0)
    loop.machine.valves[0].dead_band = [band, band]
    faults = parse_faults("stick slew 0" * is_stuck, crane, np.random.default_rng(0))
    outcome = faulty.run(
        crane, loop, stretched(straight(crane, START, START + [0.03, 0, 0, 0, 0]), 4.0), faults
    )
    assert outcome.is_safe and (outcome.code == ErrorCode.OK) != is_stuck, outcome
    assert ("the slew joint" in outcome.message) == is_stuck


def test_no_frame_raises_or_moves_a_valve_and_each_stop_names_its_valve(crane):
    rig, rng, reasons = Wired(crane, "canopen"), np.random.default_rng(0), set()
    bases = [0x80, 0x180, 0x200, 0x580, 0x600, 0x700]
    for _ in range(60):
        if not rig.bank.enabled:
            rig.run(0.1)
            rig.enable()
        for _ in range(3):
            data = pick(rng, [rng.bytes(8), bytes(8)])[: rng.integers(9)]
            rig.bank.receive(rig.now, Frame(int(rng.choice(bases) + rng.integers(8)), data, extended=False))
        rig.run(0.02)
        reasons.add("" if rig.bank.enabled else rig.bank.reason)
    assert {each.data[2:] for each in rig.sent if 0x200 < each.identifier < 0x280} == {bytes(2)}
    assert "" in reasons and len(reasons) > 10
    assert all(re.search(r"the \w+ valve", reason) for reason in reasons - {""}), reasons
