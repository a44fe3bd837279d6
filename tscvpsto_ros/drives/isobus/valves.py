"""Six ISOBUS valves as their controller sees them: commands out, and the warnings that come back."""

from collections.abc import Sequence

from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.bus_valves import BusValves
from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.drives.isobus import frames
from tscvpsto_ros.drives.isobus.address import AddressClaim

DEFAULT_ADDRESS = 0x22


class IsobusValves(BusValves):
    """`identity` is the number in the controller's NAME; by default a random one."""

    steps, reports_flow = frames.FLOW_STEPS, True

    def __init__(self, crane: Crane, address: int = DEFAULT_ADDRESS, identity: int | None = None) -> None:
        super().__init__(crane)
        self._claim = AddressClaim(address, identity)

    def may_send(self, now: float) -> bool:
        return self._claim.held(now)

    def fault(self, now: float) -> str:
        if not self._claim.held(now):
            state = "was taken by another controller" if self._claim.lost else "is still being claimed"
            return f"CAN address 0x{self._claim.address:02X} {state}"
        return super().fault(now)

    def upkeep(self, now: float) -> list[Frame]:
        return self._claim.tick(now)

    def recover(self, now: float) -> float:
        if self._claim.lost:
            self._claim.restart()
        return 0.0

    def parting(self) -> list[Frame]:
        return self._frames_for([0.0] * 6)

    def receive(self, now: float, frame: Frame) -> None:
        numbers = self._kind.numbers
        if feedback := frames.decode_feedback(frame):
            if feedback.valve in numbers:
                self._hear_report(now, numbers.index(feedback.valve), feedback.flow, feedback.fault)
        elif command := frames.decode_command(frame):
            # The address alone does not tell an echo from a second bridge.
            if command.valve in numbers:
                rival = f"the controller at address 0x{frame.sender:02X} commands valve {command.valve} too"
                self._hear_command(now, frame, rival)
        else:
            self._claim.receive(frame)

    def _encode(self, now: float, is_enabled: bool) -> list[Frame]:
        return self._frames_for(self.sent)

    def _frames_for(self, flows: Sequence[float]) -> list[Frame]:
        numbered = zip(self._kind.numbers, flows, strict=True)
        return [frames.encode_command(number, flow, self._claim.address) for number, flow in numbered]
