"""The J1939 address claim of a sender with one fixed address."""

import math

from tscvpsto_ros.drives.isobus.frames import Frame, identifier

CLAIM_PGN = 60928
REQUEST_PGN = 59904
NULL_ADDRESS = 254
CONTEST_TIME = 0.25  # s that others have to object to a claim

# Industry group 2 (agriculture and forestry), function 255 (not stated), no manufacturer, fixed address.
DEFAULT_NAME = 2 << 60 | 255 << 40 | 1

_PRIORITY = 6
_EVERYONE = 0xFF


def encode_claim(name: int, address: int) -> Frame:
    return Frame(identifier(_PRIORITY, CLAIM_PGN | _EVERYONE, address), name.to_bytes(8, "little"))


class AddressClaim:
    """Claims `address`, defends it, and gives it up to a lower NAME.

    Valves are set up to obey one address, so moving to another would be of no use.
    """

    def __init__(self, address: int, name: int = DEFAULT_NAME) -> None:
        self.address = address
        self.lost = False
        self._name = name
        self._claimed_at = math.inf
        self._due = True

    def held(self, now: float) -> bool:
        """Whether frames may be sent from this address."""
        return not self.lost and now - self._claimed_at >= CONTEST_TIME

    def restart(self) -> None:
        """Claim afresh, as after the rival has been unplugged."""
        self.lost, self._claimed_at, self._due = False, math.inf, True

    def receive(self, frame: Frame) -> None:
        if frame.pgn == CLAIM_PGN and frame.sender == self.address and len(frame.data) == 8:
            rival = int.from_bytes(frame.data, "little")
            if rival != self._name and not self.lost:  # an equal NAME is our own frame, echoed
                self.lost = rival < self._name
                self._due = True
        elif frame.pgn == REQUEST_PGN and frame.destination in (self.address, _EVERYONE):
            self._due |= frame.data[:3] == CLAIM_PGN.to_bytes(3, "little")

    def tick(self, now: float) -> list[Frame]:
        """The claim, or "cannot claim", if one is owed."""
        if not self._due:
            return []
        self._due = False
        self._claimed_at = min(self._claimed_at, now)
        return [encode_claim(self._name, NULL_ADDRESS if self.lost else self.address)]
