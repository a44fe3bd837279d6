import math

import numpy as np
import pytest

from tscvpsto_ros.drives.isobus import frames
from tscvpsto_ros.drives.isobus.address import AddressClaim, encode_claim
from tscvpsto_ros.drives.isobus.frames import Frame, State


def frame(text):
    identifier, data = text.split(" ", 1)
    return Frame(int(identifier, 16), bytes.fromhex(data))


@pytest.mark.parametrize(
    ("valve", "flow", "text"),
    [
        (0, 0.5, "0CFE3022 7D FF 31 FF FF FF FF FF"),
        (5, -1.0, "0CFE3522 FA FF 32 FF FF FF FF FF"),
        (15, 0.004, "0CFE3F22 01 FF 31 FF FF FF FF FF"),
        (1, 0.0, "0CFE3122 00 FF 30 FF FF FF FF FF"),
    ],
)
def test_command_bytes(valve, flow, text):
    assert frames.encode_command(valve, flow, 0x22) == frame(text)
    assert frames.decode_command(frame(text))[::2] == (valve, pytest.approx(flow))


@pytest.mark.parametrize("flow", [math.nan, math.inf, -math.inf, 1e-9, -0.0])
def test_no_number_or_no_flow_blocks(flow):
    assert frames.encode_command(0, flow, 0x22) == frame("0CFE3022 00 FF 30 FF FF FF FF FF")


def test_no_flow_encodes_float_as_state_or_fail_safe():
    for flow in np.random.default_rng(0).standard_cauchy(2000):
        data = frames.encode_command(3, flow, 0x22).data
        assert data[0] <= 250
        assert data[2] in (0x30, 0x31, 0x32)


@pytest.mark.parametrize(
    ("text", "valve", "flow", "fault"),
    [
        ("0CFE1080 AF 4B 31 FF FF FF FF FF", 0, 0.5, ""),
        ("0CFE1282 7D 96 02 FF FF FF FF FF", 2, -0.25, ""),  # reserved bits as zeros
        ("0CFE1181 FF FF 30 1F FF FF FF FF", 1, None, ""),  # flow not available
        ("0CFE1080 7D 7D 30 DF FF FF FF FF", 0, 0.0, "reports a fault"),
        ("0CFE1080 7D 7D 3E FF FF FF FF FF", 0, 0.0, "reports a fault"),
        ("0CFE1080 7D 7D 3A FF FF FF FF FF", 0, 0.0, "reports hand operation"),
        ("0CFE1080 7D 7D 33 FF FF FF FF FF", 0, 0.0, "reports that it floats"),
    ],
)
def test_feedback_bytes(text, valve, flow, fault):
    feedback = frames.decode_feedback(frame(text))
    assert (feedback.valve, feedback.flow, feedback.fault) == (valve, pytest.approx(flow), fault)


def test_feedback_is_encoded_as_it_is_read():
    assert frames.encode_feedback(0, 0.5) == frame("0CFE1080 AF 4B 31 FF FF FF FF FF")
    assert frames.encode_feedback(0, 0.0, fault=True) == frame("0CFE1080 7D 7D 30 DF FF FF FF FF")
    assert frames.decode_feedback(frames.encode_feedback(4, -0.3)) == (4, State.RETRACT, -0.3, "")


def test_fuzzed_frames_decode_to_something_bounded_or_to_nothing():
    rng = np.random.default_rng(1)
    claim = AddressClaim(0x22)
    decoded = 0
    for _ in range(20000):
        pgn = int(rng.choice([rng.integers(1 << 18), rng.integers(65030, 65100), 0xEEFF, 0xEA22]))
        identifier = frames.identifier(int(rng.integers(8)), pgn, int(rng.integers(256)))
        fuzzed = Frame(identifier, rng.bytes(int(rng.choice([8, rng.integers(65)]))))
        claim.receive(fuzzed)
        for message, first in (
            (frames.decode_command(fuzzed), 65072),
            (frames.decode_feedback(fuzzed), 65040),
        ):
            assert (message is not None) == (first <= pgn < first + 16 and len(fuzzed.data) == 8)
            if message is not None:
                decoded += 1
                assert abs(message.flow or 0.0) <= 1.25
    assert decoded > 500


def claimed(identity=5):
    claim = AddressClaim(0x22, identity)
    claim.tick(-0.3)
    claim.tick(0.0)
    return claim


def test_a_claim_asks_first_and_holds_a_quarter_second_after_it_is_made():
    claim = AddressClaim(0x22, 0x060708)
    assert claim.tick(5.0) == [frame("18EAFFFE 00 EE 00")]
    assert claim.tick(5.2) == []
    assert claim.tick(5.25) == [frame("18EEFF22 08 07 06 00 00 FF 00 20")]
    assert claim.tick(5.3) == []
    assert not claim.held(5.45)
    assert claim.held(5.5)


def test_each_controller_has_a_name_of_its_own():
    assert len({AddressClaim(0x22).name for _ in range(20)}) > 15


def test_an_address_that_a_lower_name_answers_for_is_never_claimed():
    claim = AddressClaim(0x22, 5)
    claim.tick(0.0)
    claim.receive(encode_claim(1, 0x22))
    assert claim.tick(0.3) == [encode_claim(claim.name, 254)] and not claim.held(9.0)


@pytest.mark.parametrize(("request_", "answers"), [("18EAFF80", 1), ("18EA2280", 1), ("18EA2380", 0)])
def test_a_request_for_claims_is_answered(request_, answers):
    claim = claimed()
    claim.receive(frame(f"{request_} 00 EE 00"))
    assert len(claim.tick(1.0)) == answers
    assert claim.held(1.0)


def test_a_sender_that_uses_the_address_gets_the_claim_again_but_no_flood():
    claim, sent = claimed(), []
    claim.receive(frame("18FECA23 00 FF 00 00 00 00 FF FF"))
    claim.receive(encode_claim(claim.name, 0x22))
    assert claim.tick(0.5) == []
    for step in range(100, 190):
        claim.receive(frame("18FECA22 00 FF 00 00 00 00 FF FF"))
        sent += claim.tick(step / 100)
        assert claim.held(step / 100)
    assert sent == [encode_claim(claim.name, 0x22)] * 4


@pytest.mark.parametrize(("rival", "sender"), [(1, 0x22), (-1, 254)])
def test_the_lower_name_keeps_the_address(rival, sender):
    claim = claimed()
    claim.receive(encode_claim(claim.name + rival, 0x22))
    assert claim.tick(1.0) == [encode_claim(claim.name, sender)]
    assert claim.held(2.0) == (sender == 0x22)
