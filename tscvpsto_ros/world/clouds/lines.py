"""A text's lines, split off as they are needed: as strings, short ones take ten times the file's size."""

from collections.abc import Iterator
from itertools import chain, islice

_CHUNK = 1 << 20  # characters


class Lines:
    """Stands for `text.split("\\n")`."""

    def __init__(self, text: str) -> None:
        self._text, self._count = text, text.count("\n") + 1

    def __len__(self) -> int:
        return self._count

    def between(self, first: int, stop: int | None = None) -> Iterator[str]:
        """As the slice `[first:stop]`."""
        return islice(chain.from_iterable(self._chunks()), first, stop)

    def _chunks(self) -> Iterator[list[str]]:
        start = 0
        while (end := self._text.find("\n", start + _CHUNK)) >= 0:
            yield self._text[start:end].split("\n")
            start = end + 1
        yield self._text[start:].split("\n")
