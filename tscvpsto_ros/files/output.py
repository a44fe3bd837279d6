"""Output files, replaced whole or not at all."""

import contextlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from tscvpsto_ros.errors import InputError


def check_writable(path: str | Path) -> None:
    """Refuse now, before any long work, a path that `replace_file` could not write."""
    with _reporting(path):
        target = Path(os.path.realpath(path))
        if target.is_dir() or str(path).endswith(os.sep):
            raise OSError("it is a folder")
        if _own_stream(path):
            return
        if not target.parent.is_dir():
            raise OSError("its folder does not exist")
        # A file is replaced by way of its folder. Unlike `exists`, `stat` reports a loop of links.
        needed = [] if _is_device(path) else [target.parent]
        with contextlib.suppress(FileNotFoundError):
            os.stat(path)
            needed.append(Path(path))
        if not all(os.access(each, os.W_OK) for each in needed):
            raise OSError("permission denied")


def check_outputs(outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None]) -> None:
    """`check_writable` for each output given, none of which may replace an input or another output."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path is not None}
    for path in outputs:
        if path is not None:
            check_writable(path)
            target = os.path.realpath(path)
            if target in taken and not _is_device(path):
                raise InputError(f"{path}: cannot be written: it is also {taken[target]}")
            taken[target] = "another output"


def is_standard_output(path: str | Path | None) -> bool:
    """Whether `path` is where `print` writes, as /dev/stdout is."""
    return path is not None and _own_stream(path) == 1


@contextlib.contextmanager
def replace_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    A link stays, and its target is replaced. A pipe, a device or this process's own output is written to.
    """
    check_writable(path)
    stream, name = _own_stream(path), f".{uuid.uuid4().hex}{Path(path).suffix}"
    if stream or _is_device(path):
        with _reporting(path), tempfile.TemporaryDirectory() as folder:
            yield Path(folder, name)
            # Opening /dev/stdout anew would empty the file that the shell appends to.
            if stream:
                sys.stdout.flush()
            with open(os.dup(stream) if stream else path, "wb") as file:
                file.write(Path(folder, name).read_bytes())
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(name)
    try:
        with _reporting(path):
            yield draft
            with open(draft, "rb") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _reporting(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _is_device(path: str | Path) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def _own_stream(path: str | Path) -> int | None:
    """1 or 2 if `path` is this process's standard output or error."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None
