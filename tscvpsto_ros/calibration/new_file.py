"""The new crane file: the old one's text, comments and all, with the measured figures put in."""

import os
import re
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.result import Calibration, editable_figures, spring_keys
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import check_writable
from tscvpsto_ros.files.text import read_text

# The text is parsed by the slow parser that knows where each value stands.
MAX_BYTES = 2**18
_LINE_END = re.compile(r"[ \t]*(#[^\r\n]*)?(?=[\r\n]|\Z)")


class NewFile:
    """Making one raises `InputError` for all that can be known to fail before the crane has moved.

    Attributes:
        plot: where the picture goes, beside the file.
    """

    def __init__(self, old: str | Path, new: str | Path, has_valves: bool) -> None:
        self.path, self.plot = Path(new), Path(new).with_suffix(".png")
        self._old, self._text = old, read_text(old, MAX_BYTES).replace("\u00a0", " ")
        if self.path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{new}: the new crane file's name must end with .yaml")
        for path in (self.path, self.plot):
            _refuse_existing(path)
            check_writable(path)
        self._has_valves = has_valves
        crane = load_crane(old)
        # Either pair of keys takes the place of the pair that the old file has.
        self._old_keys = dict(
            zip(spring_keys(False) + spring_keys(True), 2 * spring_keys(crane.dynamics.is_servo), strict=True)
        )
        self._edited(editable_figures(crane, has_valves), {})

    def write(self, calibration: Calibration) -> None:
        remarks = {key: calibration.remark_for(key) for key in calibration.figures}
        create(self.path, self._edited(calibration.figures, remarks).encode())

    def _edited(self, figures: Mapping[str, Floats | float], remarks: Mapping[str, str]) -> str:
        """Proven to read back with those figures."""
        text, spans = self._text, {key: self._span(self._old_keys.get(key, key)) for key in figures}
        # From the end, so that the other spans stay where they are.
        for key in sorted(figures, key=spans.__getitem__, reverse=True):
            value, (start, end) = figures[key], spans[key]
            numbers = ", ".join(f"{each:.4g}" for each in np.atleast_1d(value))
            written = key.rpartition(".")[2] + (f": [{numbers}]" if np.ndim(value) else f": {numbers}")
            if key in remarks and (line_end := _LINE_END.match(text, end)):
                written, end = f"{written}  # {remarks[key]}", line_end.end()
            text = text[:start] + written + text[end:]
        with tempfile.TemporaryDirectory() as folder:
            (draft := Path(folder, self.path.name)).write_bytes(text.encode())
            try:
                read = editable_figures(load_crane(draft), self._has_valves)
            except InputError as error:
                cause = error.message.removeprefix(f"{draft}: ")
                raise InputError(f"{self.path}: would not be a valid crane file: {cause}") from None
        if wrong := [key for key, value in figures.items() if not np.allclose(read[key], value, 1e-3, 0)]:
            raise self._not_plain(wrong[0])
        return text

    @cached_property
    def _tree(self) -> Any:
        return yaml.compose(self._text, yaml.SafeLoader)

    def _span(self, key: str) -> tuple[int, int]:
        """From the start of a key to the end of its value."""
        try:
            node = self._tree
            for part in key.split("."):
                name, node = next(pair for pair in node.value if pair[0].value == part)
        except (yaml.YAMLError, StopIteration):
            raise self._not_plain(key) from None
        last = node.value[-1] if isinstance(node, yaml.SequenceNode) and not node.flow_style else node
        if last.end_mark.index < name.end_mark.index:
            raise self._not_plain(key)
        return name.start_mark.index, last.end_mark.index

    def _not_plain(self, key: str) -> InputError:
        return InputError(
            f"{self._old}: {key}: to be calibrated it must be written out, with no alias or merge"
        )


def create(path: Path, content: bytes) -> None:
    """Write a file that does not exist. Raises `InputError` if it does, or cannot be written."""
    _refuse_existing(path)
    try:
        with open(path, "xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists, and a calibration never overwrites a file")
