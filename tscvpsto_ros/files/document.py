"""YAML and JSON files, read so that every error names the file and the key."""

from __future__ import annotations

import difflib
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.text import read_text

FORMAT_VERSION = 1
MAX_NESTING = 32
MAX_VALUES = 500_000
# No length, mass or rate in these files comes near this, and its square is far from overflow.
MAX_MAGNITUDE = 1e9

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TRUTH = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)


def truth(value: Any) -> bool:
    """A switch in any of YAML's spellings. Raises `ValueError` for anything else."""
    if str(value).lower() not in _TRUTH:
        raise ValueError(f"expected true or false, got {value!r}")
    return _TRUTH[str(value).lower()]


def load_document(path: str | Path) -> Section:
    """The top-level mapping of a YAML or JSON file, with its `version` checked and removed."""
    text = read_text(path)
    if text.lstrip().startswith("```"):
        raise InputError(f"{path}: it starts with a code fence; delete the lines with ```")
    data = _parse_json(text, path) if Path(path).suffix.lower() == ".json" else parse_yaml(text, path)
    if data is None:
        raise InputError(f"{path}: the file is empty")
    document = Section(data, str(path))
    version = document.number("version", 1.0)
    if version != FORMAT_VERSION:
        document.fail("version", f"this release reads version {FORMAT_VERSION}, not {version:g}")
    data.pop("version", None)
    return document


def _parse_json(text: str, path: str | Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{path}: the key '{key}' appears twice")
            mapping[key] = value
        return mapping

    try:
        return json.loads(text, object_pairs_hook=unique) if text.strip() else None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}{_json_hint(text, error)}") from None


def _json_hint(text: str, error: ValueError) -> str:
    at = getattr(error, "pos", 0)
    if text.startswith(("//", "/*", "#"), at):
        return " (JSON has no comments)"
    # Python points at the comma or at the bracket after it, depending on its version.
    if re.match(r",\s*[]}]", text[max(text.rfind(",", 0, at + 1), 0) : at + 80]):
        return " (JSON allows no comma after the last item)"
    return ""


def parse_yaml(text: str, path: str | Path) -> Any:
    """Lists, dicts, text and None, within the size limits. `path` is for the errors."""
    # Pasted text brings no-break spaces, and YAML would read them as part of a key.
    text = text.replace("\u00a0", " ")
    try:
        _check_yaml_size(text, path)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f"line {mark.line + 1}: " if mark else ""
        hint = " (indent with spaces, not tabs)" if re.search(r"^ *\t", text, re.MULTILINE) else ""
        raise InputError(f"{path}: {line}not valid YAML: {getattr(error, 'problem', error)}{hint}") from None
    if len(documents) > 1:
        raise InputError(f"{path}: holds {len(documents)} YAML documents, and must hold one")
    return _plain(documents[0], path, [MAX_VALUES], 0) if documents else None


def _check_yaml_size(text: str, path: str | Path) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        _check_size(path, depth, MAX_VALUES - count)


def _check_size(path: str | Path, depth: int, values_left: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels")
    if values_left < 0:
        raise InputError(f"{path}: more than the limit of {MAX_VALUES} values")


def _plain(node: yaml.Node, path: str | Path, budget: list[int], depth: int) -> Any:
    """Lists, dicts and text. Scalars stay as typed: YAML 1.1 reads 010 as 8 and 1e-3 as a string."""
    # Aliases can multiply a small file's size, or loop.
    budget[0] -= 1
    _check_size(path, depth, budget[0])
    if isinstance(node, yaml.ScalarNode):
        # A value that was left blank is not a deliberate null: a blank ground_z must not remove the ground.
        return None if node.value and node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, path, budget, depth + 1) for item in node.value]
    merged: dict[str, Any] = {}
    mapping: dict[str, Any] = {}
    for key_node, value_node in node.value:
        where = f"{path}: line {key_node.start_mark.line + 1}"
        key, value = key_node.value, _plain(value_node, path, budget, depth + 1)
        if not isinstance(key, str):
            raise InputError(f"{where}: a key must be a word")
        if key in mapping:
            raise InputError(f"{where}: the key '{key}' appears twice")
        if key == "<<" and isinstance(value, dict):
            merged.update(value)
        else:
            mapping[key] = value
    return merged | mapping


class Section:
    """A mapping in a file. A getter without a default refuses a missing key."""

    def __init__(self, data: Any, file: str, prefix: str = "") -> None:
        if not isinstance(data, dict):
            raise InputError(f"{file}: {prefix or 'the top level'}: expected keys, got {_shown(data)}")
        self._data = data
        self.file = file
        self.prefix = prefix

    def __contains__(self, key: str) -> bool:
        return self._data.get(key) is not None

    def fail(self, key: str, cause: str) -> NoReturn:
        """Refuse the file because of `key`."""
        raise InputError(f"{self.where(key)}: {cause}")

    def where(self, key: str) -> str:
        """The file and the full key, as errors name them."""
        return f"{self.file}: {self._name(key)}"

    def allow(self, *keys: str) -> Section:
        """Refuse any other key, since a misspelt one would silently fall back to its default."""
        for key in self._data:
            if key not in keys:
                close = difflib.get_close_matches(key.lower(), keys, 1)
                hint = f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(keys)}"
                if key.isdigit():
                    hint = "write decimals with a point, not a comma"
                self.fail(key, f"unknown key; {hint}")
        return self

    def refuse_misspelt(self, *keys: str) -> Section:
        """Like `allow`, but a key that is nothing like a missing one of `keys` is the user's own."""
        missing = [key for key in keys if key not in self._data]
        own = [key for key in self._data if not difflib.get_close_matches(key.lower(), missing, 1, 0.65)]
        return self.allow(*keys, *own)

    def number(
        self,
        key: str,
        default: float | None = None,
        *,
        above: float | None = None,
        least: float | None = None,
    ) -> float:
        """A finite number, greater than `above` and no less than `least` where those are given."""
        value = self._number(key, self._get(key, default))
        if above is not None and value <= above:
            self.fail(key, f"must be greater than {above:g}, got {value:g}")
        if least is not None and value < least:
            self.fail(key, f"must be at least {least:g}, got {value:g}")
        return value

    def numbers(
        self,
        key: str,
        length: int | None,
        default: Iterable[float] | None = None,
        *,
        above: float | None = None,
    ) -> Floats:
        """A list of finite numbers, shape (length,). None allows any length."""
        items = self._get(key, None if default is None else list(default))
        if not isinstance(items, list) or length not in (None, len(items)):
            self.fail(key, f"expected a list of {f'{length} ' if length else ''}numbers, got {_shown(items)}")
        values = np.array([self._number(key, item) for item in items], dtype=float)
        if above is not None and (values <= above).any():
            self.fail(key, f"each must be greater than {above:g}, got {values.tolist()}")
        return values

    def rows(self, key: str, length: int) -> Floats:
        """A list of lists of finite numbers, shape (n, length)."""
        items = self._get(key, None)
        if not isinstance(items, list):
            self.fail(key, f"expected a list, got {_shown(items)}")
        entries = Section(
            {f"{key}[{index}]": item for index, item in enumerate(items)}, self.file, self.prefix
        )
        return np.array([entries.numbers(name, length) for name in entries._data]).reshape(-1, length)

    def text(self, key: str, default: str | None = None) -> str:
        """A word or a line of text."""
        value = self._get(key, default)
        if isinstance(value, (list, dict)):
            self.fail(key, f"expected text, got {_shown(value)}")
        return str(value).strip()

    def switch(self, key: str) -> bool:
        """True or false; false where the key is missing."""
        try:
            return truth(self.text(key, "false"))
        except ValueError as error:
            self.fail(key, str(error))

    def path(self, key: str) -> Path:
        """Another file, named from this file's folder."""
        if not self.text(key):
            self.fail(key, "expected a file's name, got nothing")
        return Path(self.file).parent / self.text(key).replace("\\", "/")

    def section(self, key: str) -> Section:
        """A nested mapping."""
        return Section(self._get(key, None), self.file, self._name(key))

    def sections(self, key: str) -> list[Section]:
        """A list of mappings; empty where the key is missing."""
        items = self._get(key, [])
        items = [] if items == "" else items
        if not isinstance(items, list):
            self.fail(key, f"expected a list, got {_shown(items)}")
        return [Section(item, self.file, f"{self._name(key)}[{index}]") for index, item in enumerate(items)]

    def _name(self, key: str) -> str:
        return f"{self.prefix}.{key}" if self.prefix else key

    def _get(self, key: str, default: Any) -> Any:
        if key in self:
            return self._data[key]
        if default is None:
            self.fail(key, "missing")
        return default

    def _number(self, key: str, value: Any) -> float:
        spelling = "" if isinstance(value, (list, dict)) else str(value).strip().replace("\u2212", "-")
        if not _NUMBER.fullmatch(spelling):
            hint = "; write decimals with a point" if re.search(r"^-?\d+,\d+$", spelling) else ""
            self.fail(key, f"expected a finite number, got {_shown(value)}{hint}")
        number = float(spelling)
        if not math.isfinite(number) or abs(number) > MAX_MAGNITUDE:
            self.fail(key, f"{_shown(value)} is past the limit of {MAX_MAGNITUDE:g}")
        return number


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return "keys" if isinstance(value, dict) else "nothing" if value in (None, "") else repr(str(value)[:40])
