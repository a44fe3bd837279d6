"""The valves' CAN bus through python-can. This file imports no ROS."""

import contextlib
import errno
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import can

from tscvpsto_ros.drives.frame import COMMAND_SPACING, Frame
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError

BITRATE = 250_000
# pyserial counts the time for which this thread was not scheduled against a write, too.
_SEND_TIMEOUT = 0.25
# Seconds that one batch waits for room in SocketCAN's queue, and between two tries.
_QUEUE_PATIENCE, _QUEUE_PAUSE = 0.05, 0.001
_BUS_OFF = 0x40  # CAN_ERR_BUSOFF in the identifier of SocketCAN's error frames
_INTERFACES = Path("/sys/class/net")
# A flooded bus must not keep its reader from its other work.
_MAX_BURST = 200
_MAX_DATA = 8  # bytes in a classic frame
# A serial adapter: python-can's default speed, the bits of one frame's line, and the share to load it to.
_BAUD, _SERIAL_BITS, _SERIAL_LOAD = 115_200, 270, 0.8


class _QueueFullError(Exception):
    """The link is sound, but nothing takes its frames."""


@dataclass
class CanBus:
    """Opens itself when it is used, and again after a failure. Failures are raised as `CraneError`.

    That goes for any exception, because each of python-can's drivers fails in its own way.
    It receives frames with 29-bit identifiers if it is `extended`, and else those with 11 bits.
    """

    interface: str
    channel: str
    extended: bool = True
    _bus: can.BusABC | None = None

    def __post_init__(self) -> None:
        if self.interface not in can.VALID_INTERFACES:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            raise InputError(f"can_interface: python-can has no '{self.interface}'; it has {known}")

    @property
    def is_open(self) -> bool:
        """After a failure, true only if the queue was full. What is in it goes out once the bus is back."""
        return self._bus is not None

    def spacing(self, frames: int) -> float:
        """The least seconds between batches of that many frames, in whole steps of `COMMAND_SPACING`."""
        if self.interface != "slcan":
            return COMMAND_SPACING
        # python-can takes a serial port's speed from behind an @ in the channel.
        _, _, baud = self.channel.partition("@")
        seconds = frames * _SERIAL_BITS / (_SERIAL_LOAD * max(int(baud) if baud.isdecimal() else _BAUD, 1))
        return COMMAND_SPACING * math.ceil(seconds / COMMAND_SPACING)

    def receive(self) -> list[Frame]:
        """The classic data frames that others have sent, without waiting."""
        try:
            return [
                Frame(message.arbitration_id, bytes(message.data), self.extended)
                for message in self._pending(self._open())
                if self._is_data(message)
            ]
        except Exception as error:
            raise self._failure(error) from None

    def send(self, frames: Iterable[Frame]) -> None:
        deadline = time.monotonic() + _QUEUE_PATIENCE
        try:
            for frame in frames:
                message = can.Message(
                    arbitration_id=frame.identifier, is_extended_id=frame.extended, data=frame.data
                )
                self._put(message, deadline)
        except Exception as error:
            raise self._failure(error) from None

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(Exception):
                bus.shutdown()

    def _open(self) -> can.BusABC:
        if self._bus is None:
            if self.interface == "socketcan" and self._has_no_carrier():
                raise self._bus_off()
            serial: dict[str, Any] = (
                {"timeout": 0, "sleep_after_open": 0} if self.interface == "slcan" else {}
            )
            self._bus = can.Bus(self.channel, self.interface, ignore_config=True, bitrate=BITRATE, **serial)
        return self._bus

    def _has_no_carrier(self) -> bool:
        """Bus-off has only one error frame, but the kernel keeps the carrier off until a restart."""
        with contextlib.suppress(OSError):
            return (_INTERFACES / self.channel / "carrier").read_text().strip() == "0"
        return False

    def _bus_off(self) -> can.CanOperationError:
        return can.CanOperationError(
            "the controller is bus-off; check the wiring and the bit rate. Unless the interface has a "
            f"restart-ms, it stays off until: sudo ip link set {self.channel} type can restart"
        )

    def _pending(self, bus: can.BusABC) -> Iterator[can.Message]:
        port = getattr(bus, "serialPortOrig", None)
        for _ in range(_MAX_BURST):
            try:
                message = bus.recv(0.0)
            except (ValueError, IndexError):
                if port is None:
                    raise
                # A garbled line from a serial adapter is a lost frame.
                continue
            except can.CanOperationError as error:
                if port is None or not isinstance(error.__cause__, UnicodeDecodeError):
                    raise
                # So is one that is no text. python-can keeps it, and would fail on every later line.
                vars(bus)["_buffer"].clear()
                continue
            if message is not None:
                yield message
            # slcan also gives None for the line with which an adapter acknowledges each frame.
            elif port is None or not port.in_waiting:
                return

    def _is_data(self, message: can.Message) -> bool:
        socketcan = self.interface == "socketcan"
        if socketcan and message.is_error_frame and message.arbitration_id & _BUS_OFF:
            raise self._bus_off()
        return (
            message.is_extended_id == self.extended
            and 0 <= message.arbitration_id < 1 << (29 if self.extended else 11)
            and message.dlc == len(message.data) <= _MAX_DATA
            and not (message.is_error_frame or message.is_remote_frame or message.is_fd)
            # Other drivers mark our own echo so. SocketCAN has none, and marks all that this computer sends.
            and (message.is_rx or socketcan)
        )

    def _put(self, message: can.Message, deadline: float) -> None:
        while True:
            try:
                return self._open().send(message, _SEND_TIMEOUT)
            except can.CanOperationError as error:
                # SocketCAN refuses at once when its queue is full, whatever the timeout.
                if error.error_code != errno.ENOBUFS:
                    raise
                if time.monotonic() > deadline:
                    raise _QueueFullError(
                        "its queue stays full, so nothing on the bus takes frames; check the cable"
                    ) from None
                time.sleep(_QUEUE_PAUSE)

    def _failure(self, error: Exception) -> CraneError:
        if not isinstance(error, _QueueFullError):
            self.close()
        cause = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
        return CraneError(
            ErrorCode.VALVE_FAULT, f"the CAN link {self.interface} {self.channel} failed: {cause}"
        )
