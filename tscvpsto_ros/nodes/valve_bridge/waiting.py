"""Lets a service's answer wait without holding up the node's other callbacks."""

import math
import time
from collections.abc import Callable

from rclpy.task import Future


class Waiting:
    """Call `poll` often, on the executor's thread."""

    def __init__(self) -> None:
        self._waiters: list[tuple[Callable[[], bool], Future]] = []

    async def until(self, condition: Callable[[], bool], timeout: float = math.inf) -> None:
        deadline = time.monotonic() + timeout
        if not condition():
            self._waiters.append((lambda: condition() or time.monotonic() > deadline, done := Future()))
            await done

    def poll(self) -> None:
        waiters, self._waiters = self._waiters, []
        for is_over, done in waiters:
            if is_over():
                done.set_result(None)
            else:
                self._waiters.append((is_over, done))
