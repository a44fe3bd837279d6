"""What a search may spend: the cores, and the time until its deadline or until it is cancelled."""

import functools
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from tscvpsto_ros.errors import CraneError, ErrorCode

Result = TypeVar("Result")

# A plan has no more than a few jobs at a time.
THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


class Budget:
    """The time that one request has."""

    def __init__(self, timeout: float, cancel: Callable[[], bool] | None) -> None:
        self.timeout = timeout
        self._began = time.perf_counter()
        self._cancel = cancel

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def timed_out(self) -> CraneError:
        """The error for a search that the deadline ended with nothing to show."""
        return CraneError(
            ErrorCode.TIMEOUT, f"no safe motion was found within the timeout of {self.timeout:g} s"
        )

    def spent(self) -> bool:
        """Whether the deadline has passed. Raises if the request was cancelled."""
        if self._cancel is not None and self._cancel():
            raise CraneError(ErrorCode.CANCELED, "planning was cancelled")
        return self.elapsed >= self.timeout


def run_together(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run jobs that release the GIL on all cores. Their results do not depend on the number of cores."""
    results: dict[int, Result] = {}
    queue = iter(list(enumerate(jobs)))

    def work() -> None:
        for index, job in queue:
            results[index] = job()

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(THREADS, len(jobs)) - 1)]
    try:
        work()
    finally:
        for helper in helpers:
            # One that a busy machine has not started yet has nothing left to do.
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(jobs))]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, as threads do not survive a fork.
    return ThreadPoolExecutor(THREADS, thread_name_prefix=f"planner-{process}")
