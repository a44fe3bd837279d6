"""What the estimator finds, against the simulator's true state and figures."""

import json

import numpy as np
import pytest
from closed_loop_rig import START, at_speed, idle, ready, straight

from tscvpsto_ros import CraneError, ErrorCode
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.learnt import learnt, recall
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.model import state as at
from tscvpsto_ros.sim.builds import Build
from tscvpsto_ros.sim.sensors import SensorFault

FAR = START + [1.5, 0.3, -0.4, 1.0, 1.0]


def after_a_move(crane, **options):
    loop = ready(crane, **options)
    loop.tracker.follow("move", straight(crane, START, FAR))
    assert loop.finish().code == ErrorCode.OK
    return loop


def test_rates_are_found_from_noisy_angles(crane):
    loop, errors = at_speed(crane, 0.5), []
    for _ in range(80):
        truth = loop.machine.velocities
        loop.step()
        errors.append((loop.tracker._state.mean[at.VELOCITY : at.FORCE] - truth)[[0, 6]])
    # Differences of the raw angles would be off by 0.02 and 0.14 rad/s.
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < [0.012, 0.05]).all()


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_one_move_finds_the_stiffness_of_slew_and_boom(crane, factor):
    loop = after_a_move(crane, build=Build(stiffness=(factor,) * 5))
    true = (loop.machine.dynamics.stiffness / crane.dynamics.stiffness)[:2]
    found = np.exp(loop.tracker.estimator.belief.mean[at.STIFFNESS : at.STIFFNESS + 2])
    assert found == pytest.approx(true, rel=1 / 3)


def test_a_sound_sensor_has_small_test_ratios_and_a_drifting_one_large(crane):
    loop, ratios = at_speed(crane, 0.5), []
    for _ in range(60):
        loop.step()
        ratios.append([loop.tracker.monitor.summary()[f"{name} test ratio"] for name in SENSORS])
    assert 0.2 < np.sqrt(np.mean(np.square(ratios))) < 1.5
    loop.machine.sensors.faults.append(SensorFault("drift", 1, loop.now, 0.2))
    idle(loop, 0.15)
    assert loop.tracker.monitor.summary()["boom test ratio"] > 3


def test_what_is_learnt_stays_within_its_bounds_on_a_crane_far_from_its_file(crane):
    loop = at_speed(crane, 0.0, build=Build(stiffness=(0.05,) * 5, dead_band=2.5, pump=0.3))
    estimator = loop.tracker.estimator
    loop.finish(20.0)
    for figure in estimator.figures.values():
        values = estimator.belief.mean[figure.rows]
        assert (figure.least <= values).all() and (values <= figure.most).all()


def test_learnt_figures_return_only_to_the_same_crane_and_drive(crane):
    before = after_a_move(crane, build="soft").tracker.estimator
    content = json.loads(json.dumps(learnt(before)))
    same, other = Estimator(crane), Estimator(crane)
    same.set_drive(True)
    for each in (same, other):
        recall(each, content)
    oil = slice(at.STIFFNESS, at.MASS)
    assert same.belief.mean[oil] == pytest.approx(before.belief.mean[oil], abs=1e-4)
    assert before.belief.mean[oil].any() and not other.belief.mean[oil].any()


@pytest.mark.parametrize(
    ("values", "words"), [([9.0] * 5, "bounds"), ([0.0], "5 numbers"), ("x", "5 numbers")]
)
def test_damaged_figures_are_refused_and_change_nothing(crane, values, words):
    estimator = Estimator(crane)
    content, before = learnt(estimator), estimator.belief.mean.copy()
    content["figures"] |= {"stiffness": [0.5] * 5, "damping": values}
    with pytest.raises(CraneError, match=words):
        recall(estimator, content)
    assert np.array_equal(estimator.belief.mean, before)
