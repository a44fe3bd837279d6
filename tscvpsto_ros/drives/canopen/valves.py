"""Six CiA 408 valves as their master sees them: start-up, the device's states, set points and warnings."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.bus_valves import BusValves
from tscvpsto_ros.drives.canopen import frames
from tscvpsto_ros.drives.canopen.frames import Addresses, State
from tscvpsto_ros.drives.frame import Frame

# In seconds.
_RETRY = 0.25  # until a request that had no answer is made again
_RESET = 0.15  # for which a fault's reset is sent
_ANSWER = 0.2  # on top of a report period, for a valve to show the state that it was asked for
_FIRST_STEP = 0.2  # on top of that and of a fault's reset, for a started valve to follow a control word


class _Setup(Enum):
    IDENTIFY = auto()
    SET_MODE = auto()
    START = auto()


@dataclass
class _Node:
    number: int
    setup: _Setup = _Setup.IDENTIFY
    refusal: str = ""  # why the setup does not get on
    asked_at: float = -math.inf
    status: frames.Status | None = None
    emergency: int = 0
    reset_at: float = -math.inf
    asked_for: State | None = None  # by the last control word
    started_at: float = math.inf
    has_followed: bool = False  # a control word, which shows that both PDOs are mapped as they must be


class CanopenValves(BusValves):
    """Keeps each valve in HOLD while the bank is disabled, and ACTIVE while it is enabled.

    A node gets no control word before it has said that it is a valve: the same word starts a servo drive.
    """

    steps, reports_flow = frames.FULL_STROKE, False
    # Some valves leave their state as soon as set points pause.
    idle_spacing = 0.0

    def __init__(self, crane: Crane, addresses: Addresses | None = None) -> None:
        super().__init__(crane)
        self._addresses = addresses or Addresses(frames.default_nodes(self._kind.numbers))
        self._nodes = [_Node(number) for number in self._addresses.nodes]
        self._enabled_at = math.inf
        self._answer_time = _ANSWER + self._kind.report_period

    def fault(self, now: float) -> str:
        for name, node in zip(VALVES, self._nodes, strict=True):
            if node.setup != _Setup.START:
                cause = node.refusal or "has not answered yet; check the CAN link and its node number"
                return f"the {name} valve, CANopen node {node.number}, {cause}"
        for name, node in zip(VALVES, self._nodes, strict=True):
            if cause := self._mapping_fault(now, node):
                return f"the {name} valve, CANopen node {node.number}, {cause}"
        if cause := super().fault(now):
            return cause
        allowed = [State.ACTIVE] if now - self._enabled_at > self._answer_time else [State.HOLD, State.ACTIVE]
        for name, node in zip(VALVES, self._nodes, strict=True):
            if node.status and node.status.state not in allowed:
                return f"the {name} valve is in the state {node.status.state:#04x}, not in {allowed[0]:#04x}"
        return ""

    def upkeep(self, now: float) -> list[Frame]:
        due = []
        for valve, node in enumerate(self._nodes):
            if now - node.asked_at >= _RETRY and (request := self._request(now, valve)):
                node.asked_at = now
                due.append(request)
        return due

    def recover(self, now: float) -> float:
        faulty = [node for node in self._nodes if node.status and not node.status.is_ready]
        patience = _RESET + 2 * self._answer_time
        for node in faulty:
            if now - node.reset_at > patience:
                node.reset_at = now
        return patience if faulty else 0.0

    def parting(self) -> list[Frame]:
        return [self._command(node, State.HOLD, 0.0) for node in self._nodes if node.setup == _Setup.START]

    def receive(self, now: float, frame: Frame) -> None:
        if frame.extended:
            return
        for valve, node in enumerate(self._nodes):
            base = frame.identifier - node.number
            if base == self._addresses.status_base and node.setup == _Setup.START:
                self._hear_status(now, valve, frames.decode_status(frame.data))
            elif base == self._addresses.command_base:
                self._hear_command(now, frame, f"another controller commands the {VALVES[valve]} valve too")
            elif base == frames.SDO_ANSWER and (answer := frames.decode_answer(frame.data)):
                self._hear_answer(node, answer)
            elif base == frames.EMERGENCY:
                node.emergency = frames.decode_emergency(frame.data)
                if node.emergency:
                    self._faults[valve] = f"reports a fault (emergency {node.emergency:#06x})"
            elif base == frames.HEARTBEAT and frame.data == frames.BOOTED:
                self._nodes[valve] = _Node(node.number, refusal="has restarted")
                self._heard_at[valve], self._faults[valve] = -math.inf, "has restarted"
            elif base == frames.HEARTBEAT and frame.data == frames.STOPPED and node.setup != _Setup.START:
                # It may be no valve, so it is not ours to start.
                node.refusal = "is in the NMT state stopped, where it answers no request; restart it"

    def _mapping_fault(self, now: float, node: _Node) -> str:
        """Names the PDOs of a node that has answered its setup, but has never got on with them."""
        if node.has_followed or now - node.started_at < _FIRST_STEP + _RESET + self._answer_time:
            return ""
        command = f"0x6040 and 0x6300:1 into the PDO {self._addresses.command_base + node.number:#x}"
        status = f"0x6041 and 0x6301:1 into the PDO {self._addresses.status_base + node.number:#x}"
        if node.status is None:
            return f"has answered, but sends no status; map {status}, without SYNC"
        if node.status.state == node.asked_for or frames.has_own_fault(node.status, node.emergency):
            return ""
        return (
            f"stays in the state {node.status.state:#04x}. Unless it is at fault, its PDO mapping differs: "
            f"map {command}, and {status}"
        )

    def _request(self, now: float, valve: int) -> Frame | None:
        node = self._nodes[valve]
        if node.setup == _Setup.IDENTIFY:
            return frames.encode_read(node.number, frames.DEVICE_TYPE)
        if node.setup == _Setup.SET_MODE:
            return frames.encode_write(node.number, frames.DEVICE_MODE, frames.BUS_CONTROL)
        return frames.encode_start(node.number) if self._is_silent(now, valve) else None

    def _hear_answer(self, node: _Node, answer: frames.Answer) -> None:
        asked = {_Setup.IDENTIFY: frames.DEVICE_TYPE, _Setup.SET_MODE: frames.DEVICE_MODE}.get(node.setup)
        if answer.entry != asked:
            return
        if answer.is_refusal:
            node.refusal = f"refuses the object {answer.entry:#06x} with the abort code {answer.value:#010x}"
        elif node.setup == _Setup.IDENTIFY and (profile := answer.value & 0xFFFF) != frames.PROFILE:
            node.refusal = f"is no CiA 408 valve: its device profile is {profile}"
        else:
            node.setup = _Setup.SET_MODE if node.setup == _Setup.IDENTIFY else _Setup.START
            node.refusal, node.asked_at = "", -math.inf

    def _hear_status(self, now: float, valve: int, status: frames.Status) -> None:
        node = self._nodes[valve]
        # Having had no set points is a fault, so every valve has one after the bridge's restart.
        if node.status is None and not status.is_ready:
            node.reset_at = now
        if node.status and node.status.state != status.state == node.asked_for:
            node.has_followed = True
        node.status = status
        detail = f" (emergency {node.emergency:#06x})" if node.emergency and not status.is_ready else ""
        self._hear_report(now, valve, status.spool, status.fault + detail)

    def _encode(self, now: float, is_enabled: bool) -> list[Frame]:
        self._enabled_at = min(self._enabled_at, now) if is_enabled else math.inf
        commands = []
        for node, opening in zip(self._nodes, self.sent, strict=True):
            if node.setup == _Setup.START:
                node.asked_for = _next_state(now, node, is_enabled)
                node.started_at = min(node.started_at, now)
                commands.append(self._command(node, node.asked_for, opening))
        return commands

    def _command(self, node: _Node, state: State, opening: float) -> Frame:
        return frames.encode_command(self._addresses.command_base + node.number, state, opening)


def _next_state(now: float, node: _Node, is_enabled: bool) -> State:
    """A valve goes through its states one at a time, so each is asked for once it has echoed the last."""
    if node.status is None or node.asked_for is None:
        return State.INIT
    if not node.status.is_ready:
        return State.RESET if now - node.reset_at < _RESET else State.HOLD
    if node.status.state == State.INIT:
        return State.DISABLED
    return State.ACTIVE if is_enabled and node.status.state in (State.HOLD, State.ACTIVE) else State.HOLD
