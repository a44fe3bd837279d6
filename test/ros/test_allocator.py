"""A replaced map's memory goes back to the system."""

import subprocess
import sys

import pytest

# In a process of its own, as the setting cannot be undone.
SCRIPT = """
import resource, sys
from tscvpsto_ros.ros.runtime.allocator import return_large_blocks

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize()

if sys.argv[1] == "True":
    return_large_blocks()
first = b"x" * 9_000_000
del first
before = resident()
maps = [b"x" * 8_000_000 for _ in range(6)]
del maps[:-1]
print(round((resident() - before) / 8e6))
"""


@pytest.mark.parametrize(("is_set", "maps_held"), [(True, 1), (False, 6)])
def test_only_the_latest_map_stays_in_memory(is_set, maps_held):
    assert int(subprocess.check_output([sys.executable, "-c", SCRIPT, str(is_set)])) == maps_held
