"""A test runs again only after a stall that was measured, and only if it failed by being late."""

import contextlib
import signal
import time
import types

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from harness import despite_stalls, ros_session
from stalls import StallMeter

from tscvpsto_msgs.action import PlanToPose

STOP = "the valves are disabled: watchdog: no joint command for 0.31 s while moving"
SOUND = {"touched": "", "self contacts": "0", "end stop hits": "0"}


def times_out(ros):
    ros.wait_for(lambda: False, timeout=0.0)


def is_stopped(ros):
    result = PlanToPose.Result(error_code=PlanToPose.Result.VALVES_DISABLED, error_msg=STOP)
    assert result.error_code == 0, result.error_msg


def is_stopped_without_a_message(ros):
    result, ros.last_ending = PlanToPose.Result(error_code=PlanToPose.Result.VALVES_DISABLED), STOP
    assert result.error_code == 0


def ends_otherwise(ros):
    result, ros.last_ending = PlanToPose.Result(error_msg="the tip is 0.4 m off"), "the tip is 0.4 m off"
    assert "watchdog: no joint command" in result.error_msg


def misses_after_a_stop(ros):
    miss, ros.last_ending = 0.4, STOP
    assert miss < 0.06


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """With a simulator's diagnostics, whose values are in `seen`."""
    with ros_session(tmp_path_factory.mktemp("stalls")) as ros:
        ros.seen, publisher = SOUND, ros.publisher(DiagnosticArray, "/diagnostics")

        def report():
            values = [KeyValue(key=key, value=value) for key, value in ros.seen.items()]
            publisher.publish(DiagnosticArray(status=[DiagnosticStatus(name="crane_sim", values=values)]))

        ros.node.create_timer(0.01, report)
        yield ros


@pytest.mark.filterwarnings("ignore:excused by a stall")
@pytest.mark.parametrize(
    ("fail", "stalls", "seen", "runs_again"),
    [
        (times_out, [0.3], {}, True),
        (is_stopped, [0.3], {}, True),
        (is_stopped_without_a_message, [0.3], {}, True),
        (is_stopped, [0.3], {"touched": "log on ground"}, True),
        (times_out, [], {}, False),
        (is_stopped, [], {}, False),
        (ends_otherwise, [0.3], {}, False),
        (misses_after_a_stop, [0.3], {}, False),
        (is_stopped, [0.3], {"touched": "log on ground, boom on cab"}, False),
        (times_out, [0.3], {"self contacts": "1"}, False),
        (times_out, [0.3], {"end stop hits": "4"}, False),
    ],
)
def test_a_stall_excuses_a_watchdogs_stop_or_a_timeout_and_nothing_else(
    session, monkeypatch, fail, stalls, seen, runs_again
):
    runs, session.seen = [], SOUND | seen
    monkeypatch.setattr(session.stalls, "take", lambda: stalls if runs else [])
    session.wait_for(lambda: "crane_sim" in session.diagnostics)
    session.wait_for(
        lambda: all(session.value("crane_sim", key) == text for key, text in session.seen.items())
    )

    @despite_stalls
    def test(rig):
        runs.append(rig)
        if len(runs) == 1:
            fail(rig.ros)

    with contextlib.nullcontext() if runs_again else pytest.raises(AssertionError):
        test(rig=types.SimpleNamespace(ros=session, reset=lambda: None))
    assert len(runs) == 1 + runs_again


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
