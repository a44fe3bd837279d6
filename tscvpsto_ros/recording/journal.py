"""The tracker's journal: a page of JSON for each control step, with all that went into its `Observer`.

Now and then a checkpoint is taken after a step. A large message is easily lost, so it goes out in slices,
on that step's page and the next ones.
"""

import math
import re
from typing import Any

from tscvpsto_ros.control.observer import Observer
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.recording.checkpoint import as_json, checkpoint_of

TOPIC, VERSION = "tracker_journal", 1
_CHECKPOINT_PERIOD, _SLICES = 2.0, 16  # s; and pages

Page = dict[str, Any]


class Journal:
    """Call `page` after each control step."""

    def __init__(self, observer: Observer) -> None:
        self._observer, observer.calls = observer, []
        self._number, self._checked_at, self._has_valves = 0, -math.inf, False
        self._slices: list[tuple[int, int, str]] = []  # each with its index, and how many there are

    def skip(self) -> None:
        """In place of a page that nobody would read."""
        self._number, self._checked_at, self._observer.calls = self._number + 1, -math.inf, []

    def page(self) -> str:
        observer = self._observer
        has_valves = observer.estimator.plant.valves.takes_openings
        page: Page = {
            "version": VERSION,
            "number": self._number,
            "time": observer.time,
            "has_valves": has_valves,
            "calls": observer.calls,
        }
        self._number, observer.calls = self._number + 1, []
        if verdict := observer.verdict:
            page["verdict"] = words_of(verdict)
        if has_valves != self._has_valves or not 0 <= observer.time - self._checked_at < _CHECKPOINT_PERIOD:
            text, self._checked_at, self._has_valves = checkpoint_of(observer), observer.time, has_valves
            size = math.ceil(len(text) / _SLICES)
            self._slices = [(at, _SLICES, text[size * at : size * (at + 1)]) for at in range(_SLICES)]
        if self._slices:
            page["slice"] = self._slices.pop(0)
        return as_json(page)


def words_of(verdict: CraneError) -> str:
    return f"{verdict.code.name}: {verdict}"


def gist(words: str) -> str:
    """A verdict without its figures, which may change while it stands."""
    return re.sub(r"[\d.]+|\binf\b", "", words)
