"""An `Observer`'s state as text, from which a replay can start."""

import base64
import dataclasses
import json
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.faults.verdicts import Verdict
from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.state import SIZE

_UPPER = np.triu_indices(SIZE)


class Part(Protocol):
    KEPT: str  # the names of the attributes that are its state: numbers, or arrays or tuples of them


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(content, separators=(",", ":"), default=lambda array: array.tolist())


def checkpoint_of(observer: Observer) -> str:
    estimator, findings = observer.estimator, observer.monitor.findings
    errors, *sums = observer.monitor.signatures
    content = {
        "swing_sensors": estimator.swing_sensors,
        "situation": [estimator.plant.is_driven, observer.is_moving, estimator.contact.value],
        "jaws": observer.weighing.jaws,
        "log": dataclasses.astuple(estimator.log) if estimator.log else (),
        "gravity": estimator.given_gravity,
        "verdicts": findings.verdicts,
        "sizes": findings.sizes,
        "parts": [_state(part) for part in _parts(observer)],
        "index": estimator.index,
        "waiting": estimator.bins.after(estimator.index),
        "mean": _packed(estimator.belief.mean),
        "covariance": _packed(estimator.belief.covariance[_UPPER]),
        "commands": [_packed(each) for each in estimator.plant.history],
        "evidence": [_coarse(errors), *map(_packed, sums)],
    }
    return as_json(content)


def resumed(crane: Crane, text: str, has_valves: bool) -> Observer:
    """An observer as it was at that checkpoint, but for the copies of the filter, which last for seconds."""
    checkpoint = json.loads(text)
    observer = Observer(crane, bool(checkpoint["swing_sensors"]))
    estimator, monitor = observer.estimator, observer.monitor
    estimator.set_drive(has_valves)
    observer.set_jaws(checkpoint["jaws"])
    observer.set_log(checkpoint["log"])
    observer.set_gravity(checkpoint["gravity"])
    is_driven, is_moving, contact = checkpoint["situation"]
    estimator.set_situation(bool(is_driven), bool(is_moving), Contact(contact))
    for sensor, (verdict, size) in enumerate(zip(checkpoint["verdicts"], checkpoint["sizes"], strict=True)):
        monitor.findings = monitor.findings.with_verdict(sensor, Verdict(verdict), size)
    for part, state in zip(_parts(observer), checkpoint["parts"], strict=False):
        _restore(part, state)
    estimator.bins.resume(checkpoint["waiting"])
    # Another release may have other shapes. Then monitor and filter start afresh from the readings.
    errors, *sums = checkpoint["evidence"]
    _fill(monitor.signatures, [_from_coarse(errors), *map(_unpacked, sums)])
    (mean, covariance), history = estimator.belief, estimator.plant.history
    if _fill((mean, *history), [_unpacked(each) for each in (checkpoint["mean"], *checkpoint["commands"])]):
        covariance[_UPPER] = covariance.T[_UPPER] = _unpacked(checkpoint["covariance"])
        estimator.index = None if checkpoint["index"] is None else int(checkpoint["index"])
    return observer


def _fill(targets: Sequence[Floats], values: Sequence[Floats]) -> bool:
    """Returns whether `values` fit. If not, nothing changes."""
    if does_fit := [each.size for each in values] == [each.size for each in targets]:
        for target, each in zip(targets, values, strict=True):
            target[:] = each.reshape(target.shape)
    return does_fit


def _parts(observer: Observer) -> list[Part]:
    """Those that a checkpoint has the attributes `KEPT` of. New ones go last."""
    estimator, monitor, intake = observer.estimator, observer.monitor, observer.estimator.intake
    sensors: list[Part] = [*intake.readings, *(each.turns for each in intake.readings if each.turns)]
    return [estimator, monitor, monitor.stillness, observer.weighing, intake.freshness, *sensors]


def _state(part: Part) -> dict[str, Any]:
    return {name.lstrip("_"): getattr(part, name) for name in part.KEPT.split()}


def _restore(part: Part, state: dict[str, Any]) -> None:
    """What another release did not have, or had in another shape, is left as it is."""
    for name in part.KEPT.split():
        old = getattr(part, name)
        if np.shape(stored := state.get(name.lstrip("_"), old)) == np.shape(old):
            new = np.array(stored, dtype=np.asarray(old).dtype)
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
