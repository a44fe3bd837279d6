"""A test runs again only after a stall that was measured, whatever the nodes have printed."""

import signal
import time
import types

import pytest
from harness import despite_stalls
from stalls import StallMeter


def flaky_test(stalls):
    """A test that fails once, with the word of a stall in its message; and a list of its runs."""
    runs, rig = [], types.SimpleNamespace(reset=lambda: None)
    rig.ros = types.SimpleNamespace(stalls=types.SimpleNamespace(take=lambda: stalls if runs else []))

    @despite_stalls
    def test(rig):
        runs.append(rig)
        assert len(runs) > 1, "watchdog"

    return lambda: test(rig=rig), runs


def test_a_failure_without_a_stall_stands():
    test, runs = flaky_test([])
    with pytest.raises(AssertionError, match="watchdog"):
        test()
    assert len(runs) == 1


def test_a_failure_during_a_stall_runs_again_and_warns():
    test, runs = flaky_test([0.3])
    with pytest.warns(UserWarning, match="0.30 s"):
        test()
    assert len(runs) == 2


def test_the_meter_measures_a_stall():
    meter, found = StallMeter(), []
    try:
        time.sleep(0.05)
        meter.watchers[0].send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        meter.watchers[0].send_signal(signal.SIGCONT)
        deadline = time.monotonic() + 30
        while max(found, default=0) < 0.3 and time.monotonic() < deadline:
            found += meter.take()
            time.sleep(0.01)
    finally:
        meter.close()
    assert max(found) >= 0.3
