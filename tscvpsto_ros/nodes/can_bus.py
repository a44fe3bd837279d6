"""The valves' CAN bus through python-can. This file imports no ROS."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import can

from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.valves.frames import Frame

BITRATE = 250_000
# pyserial counts the time for which this thread was not scheduled against a write, too.
_SEND_TIMEOUT = 0.25
# A flooded bus must not keep its reader from its other work.
_MAX_BURST = 200


@dataclass
class CanBus:
    """Opens itself when it is used, and again after a failure. Failures are raised as `CraneError`."""

    interface: str
    channel: str
    _bus: can.BusABC | None = None

    def __post_init__(self) -> None:
        if self.interface not in can.VALID_INTERFACES:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            raise InputError(f"can_interface: python-can has no '{self.interface}'; it has {known}")

    def receive(self) -> list[Frame]:
        """The 29-bit data frames that have come, without waiting."""
        frames = []
        for _ in range(_MAX_BURST):
            try:
                message = self._open().recv(0.0)
            except (can.CanError, OSError) as error:
                raise self._failure(error) from None
            except (ValueError, IndexError):
                # A garbled line from a serial adapter is a lost frame.
                continue
            if message is None:
                break
            if (
                message.is_extended_id
                and message.is_rx
                and not (message.is_error_frame or message.is_remote_frame)
            ):
                frames.append(Frame(message.arbitration_id, bytes(message.data)))
        return frames

    def send(self, frames: Iterable[Frame]) -> None:
        try:
            for frame in frames:
                self._open().send(
                    can.Message(arbitration_id=frame.identifier, data=frame.data), _SEND_TIMEOUT
                )
        except (can.CanError, OSError) as error:
            raise self._failure(error) from None

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(can.CanError, OSError):
                bus.shutdown()

    def _open(self) -> can.BusABC:
        if self._bus is None:
            serial: dict[str, Any] = (
                {"timeout": 0, "sleep_after_open": 0} if self.interface == "slcan" else {}
            )
            try:
                self._bus = can.Bus(
                    self.channel, self.interface, ignore_config=True, bitrate=BITRATE, **serial
                )
            except Exception as error:
                # Each of python-can's drivers fails in its own way.
                raise self._failure(error) from None
        return self._bus

    def _failure(self, error: Exception) -> CraneError:
        self.close()
        cause = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
        return CraneError(
            ErrorCode.VALVE_FAULT, f"the CAN link {self.interface} {self.channel} failed: {cause}"
        )
