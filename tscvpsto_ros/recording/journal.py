"""The tracker's journal: a page of JSON for each control step, with all that went into its `Observer`.

Now and then a page also has a checkpoint of the state after that step, from which a replay can start.
The monitor's evidence at that step follows in slices on the next pages, as a large message is easily lost.
"""

import base64
import dataclasses
import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.faults.verdicts import Verdict
from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.model.state import SIZE

TOPIC, VERSION = "tracker_journal", 1
_CHECKPOINT_PERIOD = 2.0  # s
SLICES = 8
# Attributes that a replay takes from the crane file, which may be another.
_OF_THE_CRANE = {
    "weight",
    "period",
    "_acceleration",
    "_least_jump",
    "_filed_noise",
    "_limits",
    "_scale",
    "_offset",
}
_UPPER = np.triu_indices(SIZE)

Page = dict[str, Any]


class Journal:
    """Call `page` after each control step."""

    def __init__(self, observer: Observer) -> None:
        self._observer, observer.calls = observer, []
        self._number, self._checked_at, self._has_valves = 0, -math.inf, False
        self._slices: list[tuple[int, str]] = []  # each with the number of its checkpoint's page

    def skip(self) -> None:
        """In place of a page that nobody would read."""
        self._number, self._checked_at, self._observer.calls = self._number + 1, -math.inf, []

    def page(self) -> str:
        observer = self._observer
        page: Page = {
            "version": VERSION,
            "number": self._number,
            "time": observer.time,
            "calls": observer.calls,
        }
        self._number, observer.calls = self._number + 1, []
        if verdict := observer.verdict:
            page["verdict"] = words_of(verdict)
        has_valves = observer.estimator.plant.valves.takes_openings
        if has_valves != self._has_valves or not 0 <= observer.time - self._checked_at < _CHECKPOINT_PERIOD:
            page["checkpoint"], self._checked_at, self._has_valves = (
                _checkpoint(observer),
                observer.time,
                has_valves,
            )
            self._slices = [(page["number"], each) for each in _sliced_evidence(observer)]
        elif self._slices:
            page["evidence"] = self._slices.pop(0)
        return json.dumps(page, separators=(",", ":"), default=lambda array: array.tolist())


def words_of(verdict: CraneError) -> str:
    return f"{verdict.code.name}: {verdict}"


def gist(words: str) -> str:
    """A verdict without its figures, which may change while it stands."""
    return re.sub(r"[\d.]+|\binf\b", "", words)


def _checkpoint(observer: Observer) -> Page:
    estimator, findings = observer.estimator, observer.monitor.findings
    return {
        "swing_sensors": estimator.swing_sensors,
        "has_valves": estimator.plant.valves.takes_openings,
        "situation": [estimator.plant.is_driven, observer.is_moving, estimator.contact.value],
        "jaws": observer.weighing.jaws,
        "log": dataclasses.astuple(estimator.log) if estimator.log else (),
        "gravity": estimator.given_gravity,
        "verdicts": findings.verdicts,
        "sizes": findings.sizes,
        "parts": [_plain_state(each) for each in _parts(observer)],
        "index": estimator.index,
        "waiting": estimator.bins.after(estimator.index),
        "mean": _packed(estimator.belief.mean),
        "covariance": _packed(estimator.belief.covariance[_UPPER]),
        "commands": [_packed(each) for each in estimator.plant.history],
    }


def _sliced_evidence(observer: Observer) -> list[str]:
    errors, *sums = observer.monitor.signatures
    text = " ".join([_coarse(errors), *map(_packed, sums)])
    size = math.ceil(len(text) / SLICES)
    return [text[size * index : size * (index + 1)] for index in range(SLICES)]


def resumed(crane: Crane, checkpoint: Page, slices: list[str]) -> Observer:
    """An observer as it was at `checkpoint`, but for the copies of the filter, which last for seconds.

    Without all `slices` of the evidence, its monitor gathers that afresh.
    """
    observer = Observer(crane, bool(checkpoint["swing_sensors"]))
    estimator, monitor, (is_driven, is_moving, contact) = (
        observer.estimator,
        observer.monitor,
        checkpoint["situation"],
    )
    estimator.set_drive(bool(checkpoint["has_valves"]))
    observer.set_jaws(checkpoint["jaws"])
    observer.set_log(checkpoint["log"])
    observer.set_gravity(checkpoint["gravity"])
    estimator.set_situation(bool(is_driven), bool(is_moving), Contact(contact))
    for sensor, (verdict, size) in enumerate(zip(checkpoint["verdicts"], checkpoint["sizes"], strict=True)):
        monitor.findings = monitor.findings.with_verdict(sensor, Verdict(verdict), size)
    for part, state in zip(_parts(observer), checkpoint["parts"], strict=False):
        _restore(part, state)
    estimator.bins.resume(checkpoint["waiting"])
    if len(slices) == SLICES:
        errors, *sums = "".join(slices).split()
        _fill(monitor.signatures, [_from_coarse(errors), *map(_unpacked, sums)])
    (mean, covariance), history = estimator.belief, estimator.plant.history
    kept = [_unpacked(each) for each in (checkpoint["mean"], *checkpoint["commands"])]
    # The filter of another release may have another shape. Then it starts afresh from the readings.
    if _fill((mean, *history), kept):
        covariance[_UPPER] = covariance.T[_UPPER] = _unpacked(checkpoint["covariance"])
        estimator.index = None if checkpoint["index"] is None else int(checkpoint["index"])
    return observer


def _fill(targets: Sequence[Floats], values: Sequence[Floats]) -> bool:
    """Returns whether `values` fit. If not, nothing changes."""
    if does_fit := [each.size for each in values] == [each.size for each in targets]:
        for target, each in zip(targets, values, strict=True):
            target[:] = each.reshape(target.shape)
    return does_fit


def _parts(observer: Observer) -> list[object]:
    """Those that a checkpoint has the plain attributes of. New ones go last."""
    estimator, monitor, intake = observer.estimator, observer.monitor, observer.estimator.intake
    sensors = [*intake.readings, *(each.turns for each in intake.readings if each.turns)]
    return [estimator, monitor, monitor.stillness, observer.weighing, intake.freshness, *sensors]


def _plain_state(part: object) -> Page:
    return {
        name: value.copy() if isinstance(value, np.ndarray) else value
        for name, value in vars(part).items()
        if _is_plain(value) and name not in _OF_THE_CRANE
    }


def _is_plain(value: object) -> bool:
    is_pair = type(value) is tuple and all(isinstance(each, float) for each in value)
    return is_pair or type(value) in (bool, int) or isinstance(value, float | np.bool_ | np.ndarray)


def _restore(part: object, state: Page) -> None:
    """An attribute that another release had, or had in another shape, is left out."""
    for name, old in _plain_state(part).items():
        if name in state and np.shape(state[name]) == np.shape(old):
            new = np.array(state[name], dtype=np.asarray(old).dtype)
            plain = tuple(new.tolist()) if isinstance(old, tuple) else new.tolist()
            setattr(part, name, new if isinstance(old, np.ndarray) else plain)


def _coarse(values: Floats) -> str:
    """The upper half of each float32, which is within 0.4 %."""
    halves = (values.astype("<f4").view("<u4") + 0x8000) >> 16
    return base64.b64encode(halves.astype("<u2").tobytes()).decode()


def _from_coarse(text: str) -> Floats:
    return (np.frombuffer(base64.b64decode(text), "<u2").astype("<u4") << 16).view("<f4").astype(float)


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")
