"""The J1939 address claim of a sender with one fixed address."""

import math
import secrets

from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.drives.isobus.frames import identifier
from tscvpsto_ros.errors import InputError

CLAIM_PGN = 60928
REQUEST_PGN = 59904
NULL_ADDRESS = 254
IDENTITIES = 1 << 21
CONTEST_TIME = 0.25  # s that others have to answer a request, and to object to a claim

# Industry group 2 (agriculture and forestry), function 255 (not stated), no manufacturer, fixed address.
_NAME = 2 << 60 | 255 << 40
_PRIORITY = 6
_EVERYONE = 0xFF
_WANTS_CLAIMS = CLAIM_PGN.to_bytes(3, "little")


def encode_claim(name: int, address: int) -> Frame:
    return Frame(identifier(_PRIORITY, CLAIM_PGN | _EVERYONE, address), name.to_bytes(8, "little"))


class AddressClaim:
    """Asks who is on the bus, claims `address`, defends it, and gives it up to a lower NAME.

    Valves are set up to obey one address, so moving to another would be of no use. Two controllers with one
    NAME would take each other's claims for echoes, so `identity` is random unless it is given.
    """

    def __init__(self, address: int, identity: int | None = None) -> None:
        if not 0 <= address < NULL_ADDRESS:
            raise InputError(f"a CAN source address must be from 0 to {NULL_ADDRESS - 1}, got {address}")
        self.address = address
        self.name = _NAME | (secrets.randbelow(IDENTITIES) if identity is None else identity)
        self.restart()

    def held(self, now: float) -> bool:
        """Whether frames may be sent from this address."""
        return not self.lost and now - self._claimed_at >= CONTEST_TIME

    def restart(self) -> None:
        """Claim afresh, as after the rival has been unplugged."""
        self.lost, self._due, self._is_violated = False, True, False
        self._asked_at = self._claimed_at = math.inf
        self._sent_at = -math.inf

    def receive(self, frame: Frame) -> None:
        """Take in any frame but a valve's command, which may be an echo of ours."""
        self._is_violated |= frame.sender == self.address and frame.pgn != CLAIM_PGN and not self.lost
        if frame.pgn == CLAIM_PGN and frame.sender == self.address and len(frame.data) == 8:
            rival = int.from_bytes(frame.data, "little")
            if rival != self.name and not self.lost:  # an equal NAME is our own frame, echoed
                self.lost, self._due = rival < self.name, True
        elif frame.pgn == REQUEST_PGN and frame.destination in (self.address, _EVERYONE):
            self._due |= frame.data[:3] == _WANTS_CLAIMS

    def tick(self, now: float) -> list[Frame]:
        """The request for the others' claims, our own claim, or "cannot claim", if one is owed."""
        if self._asked_at == math.inf:
            self._asked_at = now
            return [Frame(identifier(_PRIORITY, REQUEST_PGN | _EVERYONE, NULL_ADDRESS), _WANTS_CLAIMS)]
        # Whoever sends from this address has missed the claim, and may go on at any rate.
        self._due |= self._is_violated and now - self._sent_at >= CONTEST_TIME
        if not self._due or now - self._asked_at < CONTEST_TIME:
            return []
        self._due = self._is_violated = False
        self._claimed_at, self._sent_at = min(self._claimed_at, now), now
        return [encode_claim(self.name, NULL_ADDRESS if self.lost else self.address)]
