"""The tracker's journal: a page of JSON for each control step, with all that went into its `Observer`.

Now and then a page also has a checkpoint of the state after that step, from which a replay can start.
"""

import base64
import dataclasses
import json
import math
import re
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.turns import Turn
from tscvpsto_ros.control.faults.verdicts import Verdict
from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.model.state import SIZE

TOPIC, VERSION = "tracker_journal", 1
_CHECKPOINT_PERIOD = 2.0  # s
_UPPER = np.triu_indices(SIZE)

Page = dict[str, Any]


class Journal:
    """Call `page` after each control step."""

    def __init__(self, observer: Observer) -> None:
        self._observer, observer.calls = observer, []
        self._number, self._checked_at, self._has_valves = 0, -math.inf, False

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
        return json.dumps(page, separators=(",", ":"), default=lambda array: array.tolist())


def words_of(verdict: CraneError) -> str:
    return f"{verdict.code.name}: {verdict}"


def gist(words: str) -> str:
    """A verdict without its figures, which may change while it stands."""
    return re.sub(r"[\d.]+|\binf\b", "", words)


def _checkpoint(observer: Observer) -> Page:
    estimator, findings = observer.estimator, observer.monitor.findings
    turns = {
        sensor: reading.turns.turn(reading.position)
        for sensor, reading in enumerate(estimator.intake.readings)
        if reading.turns and reading.turns.wraps and math.isfinite(reading.position)
    }
    return {
        "swing_sensors": estimator.swing_sensors,
        "has_valves": estimator.plant.valves.takes_openings,
        "situation": [estimator.plant.is_driven, observer.is_moving, estimator.contact.value],
        "jaws": observer.weighing.jaws,
        "log": dataclasses.astuple(estimator.log) if estimator.log else (),
        "gravity": estimator.given_gravity,
        "turns": turns,
        "verdicts": findings.verdicts,
        "sizes": findings.sizes,
        "ignored": estimator.ignored,
        "index": estimator.index,
        "mean": _packed(estimator.belief.mean),
        "covariance": _packed(estimator.belief.covariance[_UPPER]),
        "commands": [_packed(each) for each in estimator.plant.history],
    }


def resumed(crane: Crane, checkpoint: Page) -> Observer:
    """An observer as it was at `checkpoint`, but for the evidence that its monitor had gathered."""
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
    for sensor, turn in checkpoint["turns"].items():
        if counter := estimator.intake.readings[int(sensor)].turns:
            counter.recall(Turn(*turn), 1.0)
    for sensor, (verdict, size) in enumerate(zip(checkpoint["verdicts"], checkpoint["sizes"], strict=True)):
        monitor.findings = monitor.findings.with_verdict(sensor, Verdict(verdict), size)
    estimator.ignored[:] = checkpoint["ignored"]
    (mean, covariance), history = estimator.belief, estimator.plant.history
    kept = [_unpacked(each) for each in (checkpoint["mean"], *checkpoint["commands"])]
    # The filter of another release may have another shape. Then it starts afresh from the readings.
    if [each.size for each in kept] == [each.size for each in (mean, *history)]:
        for target, values in zip((mean, *history), kept, strict=True):
            target[:] = values.reshape(target.shape)
        covariance[_UPPER] = covariance.T[_UPPER] = _unpacked(checkpoint["covariance"])
        estimator.index = None if checkpoint["index"] is None else int(checkpoint["index"])
    return observer


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _unpacked(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")
