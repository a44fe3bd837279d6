"""Spikes, wraps and turns, on made-up motions whose truth is known."""

import dataclasses
import math

import numpy as np
import pytest

from tscvpsto_ros import load_crane
from tscvpsto_ros.control.estimation.readings import Readings
from tscvpsto_ros.control.estimation.turns import TurnCounter
from tscvpsto_ros.control.supervision.admission import turn_fault
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.sensors import SensorFault, Sensors

REST = np.array([0.0, 0.7, 1.9, 1.0, 0.0, math.pi / 2 - 2.6, 0.0])


def wrapped(angle, lowest=-math.pi):
    return (angle - lowest) % math.tau + lowest


@pytest.mark.parametrize("file", ["crane.yaml", "compact_crane.yaml"])
@pytest.mark.parametrize("seed", range(8))
def test_what_is_believed_is_the_truth_whatever_spikes_and_wraps(file, seed):
    crane, rng = load_crane(config_path(file)), np.random.default_rng(seed)
    faults = [SensorFault("wrap", joint, 0.5, rng.choice([0, -math.pi])) for joint in (0, 4)]
    faults += [SensorFault("spike", sensor, 0.5, rng.choice([0.3, 2.0])) for sensor in (1, 2, 3, 5, 6)]
    sensors, readings, period = Sensors(crane, rng, faults), Readings(crane), rng.choice([0.005, 0.01, 0.02])
    reach, believed = np.array([0.95 * crane.limits.position[1, 0], 0.3, 0.3, 0.5, 4.5, 0.3, 0.3]), []
    for time in np.arange(0, 16, period):
        truth = REST + reach * np.sin(time * np.array([0.15, 0.5, 0.5, 0.5, 0.3, 3, 3]))
        sample = readings.take(*sensors.sample(time, truth)[0])
        assert not (np.abs(sample.positions - truth) > 0.012).any() and not sample.jumps.any()
        believed.append(np.isfinite(sample.positions))
    assert (np.mean(believed, axis=0) > 0.9).all() and readings[1].dropped > 0


@pytest.mark.parametrize("lowest", [-math.pi, 0.0])
@pytest.mark.parametrize("seed", range(20))
def test_the_safe_range_of_a_wrapping_encoder_is_within_the_true_limits(lowest, seed):
    rng = np.random.default_rng(seed)
    limits = (-rng.uniform(2, 9), rng.uniform(2, 9))
    counter, truth = TurnCounter(limits, 1.0, 0.0, wraps=True), rng.uniform(*limits)
    position = counter.first(wrapped(truth, lowest))
    for step in range(300):
        reading = wrapped(truth, lowest)
        position = counter.nearest(reading, position)
        position += counter.accept(0.1 * step, reading, position)
        low, high = np.array(counter.safe_range()) + truth - position
        assert limits[0] - 1e-9 <= low and high <= limits[1] + 1e-9
        truth = np.clip(truth + rng.normal(0, 0.3), *limits)


def test_a_start_whose_turn_is_ambiguous_never_leads_into_an_end_stop(crane):
    crane = dataclasses.replace(crane, wrapping=(0,))
    readings = Readings(crane)
    start = readings.take(0.0, REST + [wrapped(-3.19), 0, 0, 0, 0, 0, 0]).positions[:5]

    def refusal(turn):
        move = Trajectory([0, 20], [start, start + [turn, 0, 0, 0, 0]], np.zeros((2, 5)))
        return turn_fault(crane, move, readings.safe_ranges(crane.limits.position))

    # From -3.19 the first would pass the end stop at -3.71, and from 3.09 the second would pass the other.
    assert "turn is not known" in refusal(-0.6) and "turn is not known" in refusal(0.7)
    assert not refusal(-0.4) and not refusal(0.5)
