"""Measures when the computer stalls, from processes that have nothing to do with the product."""

import os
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


class StallMeter:
    """One sleeping process on each core, which notes whenever it wakes late."""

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
