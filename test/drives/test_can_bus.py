"""python-can's own drivers under `CanBus`: slcan on a pseudo-terminal, SocketCAN on a scripted socket."""

import errno
import os
import select
import socket
import time
import tty

import can
import numpy as np
import pytest
from can.interfaces.socketcan import socketcan

from tscvpsto_ros.drives.can_bus import CanBus
from tscvpsto_ros.drives.isobus.frames import encode_command, encode_feedback
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.sim.slcan_adapter import SlcanAdapter

REPORT, COMMAND = encode_feedback(0, 0.5), encode_command(0, 0.5, 0x22)
REPORT_LINE = b"T0CFE10808AF4B31FFFFFFFFFF\r"


def message(frame=REPORT, **changes):
    return can.Message(**{"arbitration_id": frame.identifier, "data": frame.data} | changes)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return result


class RawSocket:
    """The kernel's side of a CAN socket. It always selects as writable, as one with a full queue does."""

    def __init__(self):
        self._ours, self._kernel = socket.socketpair(type=socket.SOCK_DGRAM)
        self.sent, self.refusals, self.flags = [], 0, 0
        self.fileno = self._ours.fileno
        self.setsockopt = self.bind = lambda *_: None

    def deliver(self, message):
        self._kernel.send(socketcan.build_can_frame(message))

    def recvmsg(self, size, _):
        stamp = (socket.SOL_SOCKET, socketcan.constants.SO_TIMESTAMPNS, bytes(16))
        return self._ours.recv(size), [stamp], self.flags, ("can0",)

    def send(self, data):
        if self.refusals:
            self.refusals -= 1
            raise OSError(errno.ENOBUFS, os.strerror(errno.ENOBUFS))
        self.sent.append(data)
        return len(data)

    def close(self):
        self._ours.close()
        self._kernel.close()


@pytest.fixture
def kernel(monkeypatch):
    raw, bus = RawSocket(), CanBus("socketcan", "can0")
    monkeypatch.setattr(socketcan, "create_socket", lambda: raw)
    yield raw, bus
    bus.close()


@pytest.fixture
def serial():
    """A bus, and a function that has an adapter say something to it."""
    wire, port = os.openpty()
    tty.setraw(port)
    bus = CanBus("slcan", os.ttyname(port))
    bus.receive()

    def say(text):
        os.write(wire, text)
        wait_until(lambda: bus._bus.serialPortOrig.in_waiting == len(text))

    yield bus, say
    bus.close()
    os.close(wire)
    os.close(port)


def test_frames_from_another_program_on_this_computer_are_heard(kernel):
    raw, bus = kernel
    raw.flags = socket.MSG_DONTROUTE
    raw.deliver(message())
    assert bus.receive() == [REPORT]


def test_a_full_queue_is_waited_for_but_not_for_ever(kernel, monkeypatch):
    raw, bus = kernel
    with monkeypatch.context() as patch:
        patch.setattr("tscvpsto_ros.drives.can_bus._QUEUE_PATIENCE", 30.0)
        raw.refusals = 3
        bus.send([COMMAND, REPORT])
    assert raw.sent == [socketcan.build_can_frame(message(frame)) for frame in (COMMAND, REPORT)]
    raw.refusals = 10**9
    with pytest.raises(CraneError, match="queue stays full"):
        bus.send([COMMAND])
    assert bus.is_open
    raw.refusals = 0
    bus.send([REPORT])
    assert len(raw.sent) == 3


def test_bus_off_is_a_fault_and_lesser_errors_are_not(kernel):
    raw, bus = kernel
    for kind in (0x04, 0x20, 0x88):
        raw.deliver(message(arbitration_id=kind, is_extended_id=False, is_error_frame=True))
    assert bus.receive() == []
    raw.deliver(message(arbitration_id=0x40, is_extended_id=False, is_error_frame=True))
    with pytest.raises(CraneError, match="bus-off"):
        bus.receive()


def test_bus_off_is_named_with_its_remedy_until_the_interface_has_restarted(kernel, tmp_path, monkeypatch):
    raw, bus = kernel
    monkeypatch.setattr("tscvpsto_ros.drives.can_bus._INTERFACES", tmp_path)
    (tmp_path / "can0").mkdir()
    (tmp_path / "can0/carrier").write_text("0\n")
    for use in (bus.receive, lambda: bus.send([COMMAND])):
        with pytest.raises(CraneError, match="bus-off.*restart-ms.*ip link set can0 type can restart"):
            use()
    (tmp_path / "can0/carrier").write_text("1\n")
    raw.deliver(message())
    assert bus.receive() == [REPORT]


def test_only_classic_extended_data_frames_get_through():
    bus = CanBus("virtual", "kinds")
    bus.receive()
    with can.Bus("kinds", "virtual") as other:
        for kind in ("is_remote_frame", "is_error_frame", "is_fd"):
            other.send(message(**{kind: True}))
        other.send(message(arbitration_id=0x80, is_extended_id=False))
        other.send(message())
        bus._bus.receive_own_messages = True
        bus.send([COMMAND])
        assert bus.receive() == [REPORT]
    bus.close()


@pytest.mark.parametrize("method", ["recv", "send", "shutdown"])
def test_whatever_a_driver_raises_is_a_valve_fault_and_the_bus_opens_again(method, monkeypatch):
    def fail(*_):
        raise RuntimeError("the driver's own words")

    bus = CanBus("virtual", "failing")
    bus.receive()
    with bus._bus, monkeypatch.context() as patch:
        for name in {"send" if method == "shutdown" else method, method}:
            patch.setattr(bus._bus, name, fail)
        with pytest.raises(CraneError, match="virtual failing failed: the driver's own words") as caught:
            bus.receive(), bus.send([COMMAND])
    assert caught.value.code == ErrorCode.VALVE_FAULT
    assert bus.receive() == []
    bus.close()


def test_a_bus_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(InputError, match="no 'sockatcan'"):
        CanBus("sockatcan", "can0")
    for channel in (str(tmp_path / "unplugged"), "", f"{tmp_path}/port@fast"):
        with pytest.raises(CraneError, match=f"slcan {channel} failed"):
            CanBus("slcan", channel).receive()


def test_reports_do_not_queue_up_behind_an_adapters_acknowledgements(serial):
    bus, say = serial
    say(b"Z\r" * 6 + b"\r\a" + REPORT_LINE)
    assert bus.receive() == [REPORT]


def test_garbled_serial_lines_are_lost_frames(serial):
    bus, say = serial
    tail = REPORT_LINE[9:]
    say(b"T0CFE10809" + b"00" * 9 + b"\r" + REPORT_LINE)
    assert bus.receive() == [REPORT]
    say(b"T0CFE\rT0CFE10808AF4B\rT0CFE10808AF4\rTZ\rTECFE1080" + tail + b"T-CFE1080" + tail + REPORT_LINE)
    assert bus.receive() == [REPORT]


@pytest.mark.parametrize("noise", [b"\xff\xfe\r", b"\x80\a", b"T0CFE1080\xc38AF4B31FFFFFFFFFF\r", b"\0\r"])
def test_serial_noise_that_is_not_text_is_a_lost_frame_too(serial, noise):
    bus, say = serial
    say(REPORT_LINE + noise + REPORT_LINE)
    assert bus.receive() == [REPORT, REPORT] and bus.is_open


def test_the_simulated_adapter_takes_whole_frames_only_and_its_loss_is_a_fault(tmp_path):
    link = str(tmp_path / "can")
    adapter, bus = SlcanAdapter(link), CanBus("slcan", link)
    port = os.open(link, os.O_RDWR | os.O_NOCTTY)
    os.write(port, np.random.default_rng(0).bytes(1000) + b"\r")
    os.write(port, b"T0CFE30223FAFF31FFFFFFFFFF\rTECFE30228FAFF31FFFFFFFFFF\rT0CFE30228FAFF31\r")
    bus.send([COMMAND])
    assert wait_until(adapter.receive) == [COMMAND]
    adapter.close()
    select.select([port], [], [], 30)
    os.close(port)
    with pytest.raises(CraneError, match="failed"):
        bus.receive()


@pytest.mark.parametrize(
    ("interface", "channel", "baud"),
    [
        ("slcan", "/dev/ttyUSB0", 115_200),
        ("slcan", "/dev/ttyUSB0@230400", 230_400),
        ("slcan", "x@1000000", 1e6),
    ],
)
def test_commands_are_spaced_so_that_a_serial_adapter_carries_them(interface, channel, baud):
    spacing, line = CanBus(interface, channel).spacing(6), len("T0CFE30228" + "00" * 8 + "\r")
    assert 6 * line * 10 / spacing < baud and spacing <= 0.02
    assert CanBus("socketcan", "can0").spacing(6) == 0.01
