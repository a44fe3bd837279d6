"""The one way in which this package compiles a function."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent
_IMPORT = re.compile(r"^from (tscvpsto_ros[\w.]*|\.+[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Not "nnan" or "ninf": kernels must still see NaN and infinity. Test with `abs(x) < math.inf`,
# as `math.isfinite` computes x - x, which "reassoc" may fold to 0.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile with Numba: cached on disk, without the GIL, and with NumPy's rules for division."""
    return _compile(function)


def leaf_kernel(function: Function) -> Function:
    """A `kernel` that creates and returns no array, so that it needs no reference counts.

    Counting references to each array argument costs more than a small kernel's own work.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A `leaf_kernel` that is always copied into its callers, so that their loops can vectorise."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    # Numba notices a change only in a kernel's own file, and would go on running old copies of the
    # kernels that it calls. So the cache's folder is named after all the source that it can reach.
    compiler: Any = numba
    config = compiler.config
    chosen = config.CACHE_DIR
    root = chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "tscvpsto_ros"
    config.CACHE_DIR = str(Path(root) / _source_digest(Path(function.__code__.co_filename).resolve()))
    try:
        decorate = compiler.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH, **options)
        return cast(Function, decorate(function))
    finally:
        config.CACHE_DIR = chosen


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a module and of every module of this package that it imports."""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in _IMPORT.findall(source):
        dots = len(module) - len(module.lstrip("."))
        base = (path.parents[dots - 1] if dots else _PACKAGE.parent).joinpath(*module[dots:].split("."))
        for imported in (base, *(base / name for name in re.findall(r"\w+", names))):
            if imported.with_suffix(".py").is_file():
                digest.update(_source_digest(imported.with_suffix(".py")).encode())
    return digest.hexdigest()[:16]
