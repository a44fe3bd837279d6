"""Measures when the computer stalls, and says what that excuses: a watchdog's stop or a timeout, no more."""

import os
import re
import subprocess
import sys

# The valves block when the tracker is this many seconds late, so a shorter stall excuses nothing.
LEAST_STALL = 0.09
_WATCH = """
import ctypes, os, sys, time
ctypes.CDLL(None).prctl(1, 9)
os.sched_setaffinity(0, [int(sys.argv[1])])
print(flush=True)
last = time.monotonic()
while True:
    time.sleep(0.01)
    now = time.monotonic()
    if now - last > float(sys.argv[2]):
        print(now - last, flush=True)
    last = now
"""
# What each watchdog says when something has come too late.
_WATCHDOGS = re.compile(
    "|".join(
        [
            r"watchdog: no joint command",
            r"a joint command was stale",
            r"no feedback from [\w ]+ for [\d.]+ s",
            r"nothing has come on dead_man for",
            r"has (been silent|not been served) for|has fallen silent",
            r"the tracker did not run for|the tracker's clock went .* of real time",
            r"the state of joint [^;]* s old",
            r"the MPC took longer than",
            r"waited [\d.]+ s for",
        ]
    )
)


class Late(AssertionError):
    """Something has not happened in time."""


def is_watchdogs(message):
    return bool(_WATCHDOGS.search(message))


def is_lateness(failure, last_ending=""):
    """Whether an AssertionError is a timeout, or objects to a watchdog's stop.

    `last_ending` is the message with which the last goal or move has ended.
    """
    # After an assertion's own message, pytest spells out its terms, the expected words among them.
    message, _, terms = f"\n{failure}".partition("\nassert ")
    is_about_the_ending = re.search(r"\.error_(code|msg)\b", terms)
    return isinstance(failure, Late) or is_watchdogs(
        last_ending if is_about_the_ending and not message else message
    )


class StallMeter:
    """One sleeping process on each core, which has nothing to do with the product, and notes waking late."""

    def __init__(self):
        self.watchers = [
            subprocess.Popen(
                [sys.executable, "-S", "-c", _WATCH, str(core), str(LEAST_STALL)], stdout=subprocess.PIPE
            )
            for core in sorted(os.sched_getaffinity(0))[:8]
        ]
        for watcher in self.watchers:
            watcher.stdout.readline()
            os.set_blocking(watcher.stdout.fileno(), False)

    def take(self):
        """The seconds that each stall since the last call has lasted."""
        return [float(word) for watcher in self.watchers for word in (watcher.stdout.read() or b"").split()]

    def close(self):
        for watcher in self.watchers:
            watcher.kill()
            watcher.wait()
            watcher.stdout.close()
