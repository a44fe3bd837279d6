"""Which pairs of joint-state publishers count as a conflict, on made-up messages."""

import itertools
import math

import numpy as np
import pytest

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.ros.inputs.joint_conflicts import JointConflicts

CRANE = load_crane()
REAL = np.array([1.0, 0.9, 1.6, 0.5, 0.0, 0.2, 0.0])
BOOM_OFF = REAL - [0, 0.9, 0, 0, 0, 0, 0]
RATES = [(100, 10), (100, 100), (10, 100), (1000, 1), (50, 49)]
FIRST_NUMBERS = [(1, 1), (5000, 1), (1, 5000), (40, 1), (1, 130), (None, None)]


def publisher(posture, rate=100, start=0.0, end=6.0, first=1, lost=0.0):
    """Messages as (time, number, positions). `posture` is positions, or a function of time."""
    rng = np.random.default_rng(rate)
    return [
        (time, first and first + index, np.array(posture(time) if callable(posture) else posture))
        for index, time in enumerate(np.arange(start, end, 1 / rate))
        if rng.random() >= lost
    ]


def hear(*publishers):
    """For each message in order of arrival: its time, what is passed on, and the fault."""
    conflicts, messages = (
        JointConflicts(CRANE),
        sorted(itertools.chain(*publishers), key=lambda each: each[0]),
    )
    rows = [(each[0], conflicts.screen(*each), conflicts.fault(each[0])) for each in messages]
    return tuple(np.array(column) for column in zip(*rows, strict=True))


def racing(time):
    """Every joint goes to and fro at up to its top speed."""
    return REAL + np.append(np.abs(CRANE.limits.velocity).max(axis=0), [1.0, 1.0]) * math.sin(time)


@pytest.mark.parametrize("firsts", FIRST_NUMBERS)
@pytest.mark.parametrize("rates", RATES)
def test_a_second_posture_is_named_withheld_and_forgotten(rates, firsts):
    driver = publisher(REAL, rates[0], end=9.0, first=firsts[0])
    times, passed, faults = hear(driver, publisher(BOOM_OFF, rates[1], 1.003, 5.0, firsts[1]))
    during = (times > 1.01 + 2 / min(rates)) & (times < 5.0)
    assert all("two publishers" in fault and "joint boom by 0.90 rad;" in fault for fault in faults[during])
    assert np.isnan(passed[during, 1]).all() and not (passed[:, 1] == BOOM_OFF[1]).any()
    assert np.isfinite(np.delete(passed, 1, axis=1)).all()
    after = times > 5.6 + 2 / min(rates)
    assert not any(faults[after]) and (passed[after] == REAL).all()


@pytest.mark.parametrize("firsts", FIRST_NUMBERS)
def test_a_conflict_lasts_through_motion_and_lost_messages(firsts):
    driver = publisher(racing, first=firsts[0], lost=0.2)
    times, _, faults = hear(driver, publisher(np.zeros(7), 100, 0.004, first=firsts[1], lost=0.1))
    assert all(faults[times > 0.5])


def test_a_small_difference_at_rest_is_found():
    assert "slew by 0.04" in hear(publisher(REAL), publisher(REAL + 0.04 * np.eye(7)[0], 10, 0.003))[2][-1]


def test_a_node_is_not_stopped_by_joints_that_it_does_not_need():
    conflicts = JointConflicts(CRANE)
    for step in range(10):
        conflicts.screen(0.01 * step, 1 + step // 2, REAL + step % 2 * np.eye(7)[6])
    assert conflicts.fault(0.1) and not conflicts.fault(0.1, count=5)


@pytest.mark.parametrize("firsts", FIRST_NUMBERS)
@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("lag", [0.0, 0.2])
def test_publishers_that_agree_on_fast_joints_are_no_conflict(rates, firsts, lag):
    copy = publisher(lambda time: racing(time - lag), rates[1], 0.503, 3.0, firsts[1], lost=0.1)
    assert not any(hear(publisher(racing, rates[0], end=3.0, first=firsts[0]), copy)[2])


def test_publishers_may_wrap_an_angle_differently():
    assert not any(hear(publisher(REAL), publisher(REAL - math.tau * np.eye(7)[0], 10, 0.003))[2])


@pytest.mark.parametrize("rate", [1, 10, 100])
def test_one_spike_is_no_conflict_even_beside_a_second_publisher(rate):
    spiking = publisher(REAL, rate, 0.003)
    spiking[3][2][:] = 0.0
    assert not any(hear(spiking)[2]) and not any(hear(publisher(REAL), spiking)[2])


def test_one_publisher_whose_sensor_flickers_is_not_taken_for_two():
    assert not any(hear(publisher(lambda time: REAL * (time % 0.2 < 0.17), lost=0.3))[2])


def test_publishers_of_different_joints_lose_nothing():
    halves = [np.where(mask, 0.0, np.nan) for mask in (np.arange(7) < 3, np.arange(7) >= 3)]
    _, passed, faults = hear(*(publisher(lambda time, half=half: racing(time) + half) for half in halves))
    assert not any(faults) and np.isfinite(passed).sum() == 7 * 600


@pytest.mark.parametrize("pause", [0.0, 0.1, 2.0])
def test_a_restarted_driver_is_believed(pause):
    _, passed, faults = hear(publisher(racing, end=1.0), publisher(racing, start=1.0 + pause))
    assert not any(faults) and np.isfinite(passed).all()
    times, passed, faults = hear(publisher(REAL, end=1.0), publisher(BOOM_OFF, start=1.0 + pause))
    assert not any(faults) and (passed[times > 1.2] == BOOM_OFF).all()
