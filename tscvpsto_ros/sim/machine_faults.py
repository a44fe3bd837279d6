"""Faults of the simulated machine as text, and the times at which they come and go."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.wind import STRONGEST, Wind

_FORMS = {
    "wind": "wind SPEED [START [DURATION [HEADING]]]",
    "pump": "pump SHARE [START [DURATION]]",
    "hoses": "hoses JOINT [START [DURATION]]",
    "valves": "valves JOINT JOINT [START [DURATION]]",
}
_JOINTS_NAMED = {"hoses": 1, "valves": 2}
_LARGEST = {"wind": STRONGEST, "pump": 1.0}
_MOST_FAULTS = 32


class MachineFault(NamedTuple):
    """One of these kinds, for `duration` seconds from `start` on.

    - wind: gusts with a mean speed of `size` m/s, towards `heading` rad from the base's x axis.
    - pump: it gives the share `size` of its supply.
    - hoses: those of the one cylinder in `joints` are swapped.
    - valves: the two cylinders in `joints` take each other's oil.
    """

    kind: str
    joints: tuple[str, ...] = ()
    size: float = 0.0
    start: float = 0.0
    duration: float = math.inf
    heading: float = 0.0

    def __str__(self) -> str:
        numbers = [self.size] * (not self.joints) + [self.start, self.duration]
        numbers += [self.heading] * (self.kind == "wind")
        return " ".join([self.kind, *self.joints, *(f"{number:.6g}" for number in numbers)])


def parse_machine_faults(text: str, rng: np.random.Generator) -> list[MachineFault]:
    """Faults in the forms of `_FORMS`, with `;` between them. A missing heading is drawn."""
    entries = [entry.split() for entry in text.lower().split(";") if entry.strip()]
    if len(entries) > _MOST_FAULTS:
        raise InputError(f"the limit is {_MOST_FAULTS} machine faults")
    return [_parse_fault(words, rng) for words in entries]


def _parse_fault(words: list[str], rng: np.random.Generator) -> MachineFault:
    def refusal(cause: str) -> InputError:
        return InputError(f"the machine fault {' '.join(words)[:80]!r} {cause}")

    if (kind := words[0]) not in _FORMS:
        raise refusal(f"must be of the kinds {', '.join(_FORMS)}")
    form, named = _FORMS[kind], _JOINTS_NAMED.get(kind, 0)
    if not 1 + max(named, 1) <= len(words) <= len(form.split()):
        raise refusal(f"must be {form}")
    joints = tuple(words[1 : 1 + named])
    if len(set(joints) & set(VALVES)) < named:
        raise refusal(f"must name {'one' if named == 1 else 'two'} of {', '.join(VALVES)}")
    try:
        numbers = [0.0] * bool(named) + [float(word) for word in words[1 + named :]]
    except ValueError:
        raise refusal(f"must be {form}, with numbers") from None
    fault = MachineFault(kind, joints, *numbers)
    if not 0 <= fault.size <= _LARGEST.get(kind, 0.0):
        raise refusal(f"needs a {form.split()[1]} from 0 to {_LARGEST[kind]:g}")
    if not (math.isfinite(fault.start) and fault.duration > 0):
        raise refusal("needs a finite START and a DURATION above 0, in seconds")
    if not abs(fault.heading) <= math.tau + 0.01:
        raise refusal("needs a HEADING within a turn; give it in radians, not degrees")
    if kind == "wind" and len(numbers) < 4:
        return fault._replace(heading=rng.uniform(-math.pi, math.pi))
    return fault


class FaultSchedule:
    """Gives a machine each fault while that lasts. Pumps' shares multiply, and the last wind counts.

    Attributes:
        faults: those that have struck or will. Change it at any time.
    """

    def __init__(self, machine: SimulatedCrane, faults: Iterable[MachineFault] = ()) -> None:
        self.faults = list(faults)
        self._machine = machine
        self._active: list[MachineFault] = []

    def update(self) -> None:
        """Call it before the machine advances."""
        machine = self._machine
        active = [fault for fault in self.faults if 0 <= machine.time - fault.start < fault.duration]
        if active == self._active:
            return
        # A swap undoes itself, if the later ones are undone first.
        for fault in (*reversed(self._active), *active):
            if fault.kind == "hoses":
                machine.swap_hoses(*fault.joints)
            elif fault.kind == "valves":
                machine.swap_valves(*fault.joints)
        winds = [Wind(fault.size, fault.heading) for fault in active if fault.kind == "wind"]
        machine.wind = winds[-1] if winds else None
        machine.pump_share = math.prod(fault.size for fault in active if fault.kind == "pump")
        self._active = active
