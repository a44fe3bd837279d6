"""The CANopen frames that a CiA 408 valve needs. All have 11-bit identifiers and are little-endian.

Openings are signed shares of the spool's stroke: positive extends. Nothing here can encode a set point past
the full stroke, where float lies, which would drop the boom.
"""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.errors import InputError

FULL_STROKE = 16384
# To each of these, a node's number is added.
EMERGENCY, SDO_ANSWER, SDO_REQUEST, HEARTBEAT = 0x80, 0x580, 0x600, 0x700
DEVICE_TYPE, DEVICE_MODE = 0x1000, 0x6042
PROFILE, BUS_CONTROL = 408, 1
BOOTED, STOPPED = b"\x00", b"\x04"  # heartbeats

_NODES = range(1, 128)
_PDO_IDENTIFIERS = range(0x181, 0x580)
_NMT, _NMT_START = 0x000, 0x01
_UPLOAD, _DOWNLOAD_BYTE, _ABORT = 0x40, 0x2F, 0x80
# The answer to each object's request, as a mask and a value of its first byte: expedited upload, download.
_ANSWERS = {DEVICE_TYPE: (0xE2, 0x42), DEVICE_MODE: (0xE0, 0x60)}
_READY, _LOCAL = 0x08, 0x10
# Emergencies that a wrong mapping brings: none, no set point, and a PDO that is too short or too long.
_PDO_EMERGENCIES = (0, 0x8003, 0x8210, 0x8220)
_FAULT = "reports a fault"
_OVERTRAVEL = 1.5  # of the stroke: a spool that reads more is in its float position


class State(IntEnum):
    """Of the device. The control word asks for one, and the status word's low nibble echoes it."""

    RESET = 0x03  # only asked for: after it, HOLD clears a fault
    INIT = 0x08
    DISABLED = 0x09
    HOLD = 0x0B
    ACTIVE = 0x0F


@dataclass(frozen=True)
class Addresses:
    """The six valves' node numbers, and what is added to them for their set points and for their status."""

    nodes: tuple[int, ...]
    command_base: int = 0x200
    status_base: int = 0x180

    def __post_init__(self) -> None:
        if len(self.nodes) != 6 or len(set(self.nodes) & set(_NODES)) != 6:
            raise InputError(f"expected six different CANopen nodes from 1 to 127, got {list(self.nodes)}")
        used = {base + node for base in (self.command_base, self.status_base) for node in self.nodes}
        if len(used) != 12 or not used <= set(_PDO_IDENTIFIERS):
            raise InputError(
                f"the CANopen bases {self.command_base:#x} and {self.status_base:#x}, plus each node, must "
                "give twelve different identifiers from 0x181 to 0x57f"
            )


class Status(NamedTuple):
    state: int
    spool: float
    fault: str  # empty when the valve is sound

    @property
    def is_ready(self) -> bool:
        return bool(self.state & _READY)


class Answer(NamedTuple):
    """To a request for the object `entry`. If it `is_refusal`, `value` is the abort code."""

    entry: int
    value: int
    is_refusal: bool


def default_nodes(numbers: tuple[int, ...]) -> tuple[int, ...]:
    """For the crane file's valve numbers, which start at 0. There is no node 0."""
    return tuple(number + 1 for number in numbers)


def encode_command(identifier: int, state: State, opening: float) -> Frame:
    """The set point is 0 unless the valve is to be active, and for anything that is not a finite number."""
    share = max(-1.0, min(opening, 1.0)) if state == State.ACTIVE and math.isfinite(opening) else 0.0
    return Frame(identifier, struct.pack("<Hh", state, round(share * FULL_STROKE)), extended=False)


def encode_start(node: int) -> Frame:
    """For one node alone: other devices on the bus are not ours to start."""
    return Frame(_NMT, bytes((_NMT_START, node)), extended=False)


def encode_read(node: int, index: int) -> Frame:
    return Frame(SDO_REQUEST + node, struct.pack("<BHBI", _UPLOAD, index, 0, 0), extended=False)


def encode_write(node: int, index: int, byte: int) -> Frame:
    return Frame(SDO_REQUEST + node, struct.pack("<BHBI", _DOWNLOAD_BYTE, index, 0, byte), extended=False)


def decode_answer(data: bytes) -> Answer | None:
    """None for what answers no request of ours, such as a service tool's reading of the device mode."""
    if len(data) != 8:
        return None
    kind, index, sub_index, value = struct.unpack("<BHBI", data)
    if index not in _ANSWERS or sub_index:
        return None
    mask, expected = _ANSWERS[index]
    return Answer(index, value, kind == _ABORT) if kind == _ABORT or kind & mask == expected else None


def decode_status(data: bytes) -> Status:
    if len(data) < 4:
        return Status(0, 0.0, f"sends a status of {len(data)} bytes; map 0x6041 and 0x6301:1 into it")
    word, position = struct.unpack_from("<Hh", data)
    spool, fault = position / FULL_STROKE, ""
    if abs(spool) > _OVERTRAVEL:
        fault = "reports that it floats"
    elif word & _LOCAL:
        fault = "reports hand operation"
    elif not word & _READY:
        fault = _FAULT
    return Status(word & 0x0F, spool, fault)


def has_own_fault(status: Status, emergency: int) -> bool:
    """Whether a valve has said more of what is wrong than a wrong PDO mapping would make it say."""
    return emergency not in _PDO_EMERGENCIES or status.fault not in ("", _FAULT)


def decode_emergency(data: bytes) -> int:
    """The error code; 0 says that the errors are gone."""
    return int.from_bytes(data[:2], "little")
