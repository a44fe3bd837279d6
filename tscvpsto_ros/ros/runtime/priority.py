"""Real-time priority for the threads whose lateness stops the crane. This file imports no ROS."""

import os
from enum import IntEnum


class Priority(IntEnum):
    """All below the kernel's interrupt threads, which run at 50 and bring the CAN frames."""

    SIMULATOR = 10
    CONTROL = 20
    WATCHDOG = 30


def ask_for_real_time(priority: Priority) -> bool:
    """Put the calling thread, but none that it starts, ahead of all ordinary work. False if not allowed."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except (AttributeError, OSError):
        return False
    return True
