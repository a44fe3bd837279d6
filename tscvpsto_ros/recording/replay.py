"""A journal's pages, run through estimator and fault monitor again."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.observer import NOTED, Observer
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, InputError
from tscvpsto_ros.recording.checkpoint import resumed
from tscvpsto_ros.recording.journal import VERSION, Page, gist, words_of

_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, CraneError)


@dataclass
class Replay:
    """Times are seconds on the tracker's clock. The lists of (7,) have an entry for each of `times`."""

    live: list[tuple[float, str]] = field(default_factory=list)  # each verdict as it began
    replayed: list[tuple[float, str]] = field(default_factory=list)
    lost_pages: int = 0
    times: list[float] = field(default_factory=list)
    readings: list[Floats] = field(default_factory=list)
    predictions: list[Floats] = field(default_factory=list)
    test_ratios: list[Floats] = field(default_factory=list)


def replay(crane: Crane, pages: Sequence[str]) -> Replay:
    """From the first checkpoint on, and from the next after any gap. A damaged page raises `InputError`."""
    result, observer, expected = Replay(), None, None
    standing = {"live": "", "replayed": ""}
    for count, text in enumerate(pages):
        try:
            page = json.loads(text)
            if page["version"] != VERSION:
                raise InputError(f"it has version {page['version']}, and this release reads {VERSION}")
            if expected is not None and page["number"] != expected:
                observer, result.lost_pages = None, result.lost_pages + max(page["number"] - expected, 0)
            expected, found = page["number"] + 1, {"live": str(page.get("verdict", ""))}
            if observer:
                _follow(observer, page, result)
                found["replayed"] = words_of(verdict) if (verdict := observer.verdict) else ""
            for kind, words in found.items():
                if words and gist(words) != standing[kind]:
                    getattr(result, kind).append((float(page["time"]), words))
                standing[kind] = gist(words)
            has_valves = bool(page["has_valves"])
            if not (observer and observer.estimator.plant.valves.takes_openings == has_valves):
                checkpoint = _checkpoint(page, itertools.islice(pages, count + 1, None))
                observer = resumed(crane, checkpoint, has_valves) if checkpoint else None
        except _DAMAGE as error:
            raise InputError(f"page {count + 1} of the tracker's journal cannot be used: {error}") from None
    return result


def _checkpoint(first: Page, later: Iterable[str]) -> str:
    """That which begins on the page `first`, if it is whole. A damaged page is named in its turn."""
    found: list[str] = []
    with contextlib.suppress(*_DAMAGE):
        for page in itertools.chain([first], map(json.loads, later)):
            index, count, text = page["slice"]
            if not index == len(found) == page["number"] - first["number"]:
                break
            found.append(text)
            if len(found) == count:
                return "".join(found)
    return ""


def _follow(observer: Observer, page: Page, result: Replay) -> None:
    for name, *arguments in page["calls"]:
        if name not in NOTED:
            raise InputError(f"'{str(name)[:40]}' is no entry that this release knows")
        method = getattr(observer, name)
        # Any other type would have a kernel compiled anew.
        kinds = [kind if kind in (float, bool) else None for kind in method.__annotations__.values()]
        method(*(kind(each) if kind else each for each, kind in zip(arguments, kinds, strict=False)))
    if state := observer.state:
        estimator, monitor = observer.estimator, observer.monitor
        readings, modelled = (
            estimator.intake.readings.positions,
            np.append(state.positions, state.passive_joints),
        )
        result.times.append(observer.time)
        result.readings.append(readings)
        result.predictions.append(np.where(estimator.ignored, modelled, readings - monitor.innovations))
        result.test_ratios.append(np.where(estimator.ignored, math.nan, monitor.test_ratios))
