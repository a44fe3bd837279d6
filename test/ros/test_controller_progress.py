"""The progress and the pace that the planner reads from a controller's feedback."""

import numpy as np
import pytest

from tscvpsto_ros.nodes.planner.controller_progress import Progress, at_pace
from tscvpsto_ros.planning.trajectory import Trajectory


def test_without_feedback_the_controller_keeps_time_from_its_answer():
    progress = Progress()
    assert progress.at(100.0) == 0.0
    progress.begin(100.0)
    assert (progress.at(99.0), progress.at(102.0), progress.pace) == (0.0, 2.0, 1.0)


def test_feedback_that_overtakes_the_answer_is_kept():
    progress = Progress()
    progress.report(100.0, 0.5)
    progress.begin(100.0)
    assert progress.at(101.0) == 1.5


@pytest.mark.parametrize("period", [0.001, 0.05, 0.5])
@pytest.mark.parametrize("pace", [0.0, 0.3, 1.5])
def test_a_change_of_pace_is_followed(period, pace):
    progress = Progress()
    for time in np.arange(0.0, 2.0, period):
        progress.report(100.0 + time, min(time, 1.0) + pace * max(time - 1.0, 0.0))
    assert (progress.pace, progress.at(103.0)) == pytest.approx((pace, 1.0 + 2.0 * pace))


def test_jitter_is_no_change_of_pace():
    progress = Progress()
    for step in range(40):
        progress.report(0.05 * step + 0.003 * (step % 3), 0.05 * step)
        assert progress.pace == 1.0


def test_another_pace_keeps_the_path():
    values = np.random.default_rng(0).normal(size=(2, 3, 5))
    trajectory, times = Trajectory(np.array([0.0, 0.4, 1.0]), *values), np.linspace(0.0, 1.0, 11)
    assert at_pace(trajectory, 0.25).sample(4 * times)[0] == pytest.approx(trajectory.sample(times)[0])


def test_the_pace_is_found_again_after_the_clock_is_set_back():
    progress = Progress()
    for time in np.arange(0.0, 2.0, 0.05):
        progress.report(500.0 + time - 120.0 * (time > 1.0), 0.5 * time)
    assert progress.pace == pytest.approx(0.5)
