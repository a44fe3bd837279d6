import math

import numpy as np
import pytest

from tscvpsto_ros import CraneError
from tscvpsto_ros.sim.sensors import KINDS, Sensors, parse_faults

TIMES = np.arange(0, 4, 0.01)
TRUTH = 2.5 + 0.5 * TIMES


def slew_readings(crane, text, seed=0):
    """The arrival, stamp and value of each of the slew's samples."""
    rng = np.random.default_rng(seed)
    sensors = Sensors(crane, rng, parse_faults(text, crane, rng))
    rows = [
        (time, stamp, readings[0])
        for time, truth in zip(TIMES, TRUTH, strict=True)
        for stamp, readings in sensors.sample(time, np.full(7, truth))
        if not math.isnan(readings[0])
    ]
    return np.array(rows).T


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("stick slew 1 0", np.minimum(TRUTH, 3.0)),
        ("drift slew 1 -0.1", TRUTH - 0.1 * np.maximum(TIMES - 1, 0)),
        ("wrap slew 0 -3.14159", np.where(math.pi < TRUTH, TRUTH - math.tau, TRUTH)),
        ("reverse slew 1", np.minimum(TRUTH, 6.0 - TRUTH)),
        ("repeat slew 0 10", np.repeat(TRUTH[::10], 10)),
        ("jump slew 1.995 0.4", TRUTH + 0.4 * (TIMES > 1.995)),
    ],
)
def test_a_fault_gives_the_reading_that_its_name_says(crane, text, expected):
    assert slew_readings(crane, text)[2] == pytest.approx(expected, abs=0.006)


def test_delays_keep_their_stamps_steps_their_grid_and_spikes_are_few(crane):
    arrivals, stamps, values = slew_readings(crane, "delay slew 0 0.2")
    assert arrivals - stamps == pytest.approx(0.2) and values == pytest.approx(2.5 + 0.5 * stamps, abs=0.002)
    steps = slew_readings(crane, "quantise slew 0 0.05")[2] / 0.05
    assert steps == pytest.approx(steps.round())
    assert 1 <= (slew_readings(crane, "spike slew 0 0")[2] == 0).sum() <= 25


def test_repeated_values_get_fresh_stamps(crane):
    _, stamps, values = slew_readings(crane, "repeat slew 0 20")
    assert stamps == pytest.approx(TIMES) and (values == np.repeat(values[::5], 5)).all()
    rates = {parse_faults("repeat slew", crane, np.random.default_rng(seed))[0].size for seed in range(30)}
    assert rates == {10, 20, 50}


@pytest.mark.parametrize("kind", KINDS)
def test_a_size_that_is_left_out_is_drawn_by_the_seed(crane, kind):
    first, again, other = (slew_readings(crane, f" {kind.upper()}  Slew 1;", seed)[2] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("melt slew", "KIND JOINT"),
        ("stick wheel", "must name one of"),
        ("drift boom soon", "finite numbers"),
        ("drift boom 1 nan", "finite numbers"),
        ("wrap telescope", "turns"),
        ("quantise boom 0 0", "cannot be"),
        ("repeat boom 0 0", "rate above 0"),
        ("stick slew;" * 1000, "limit is 32"),
    ],
)
def test_a_malformed_fault_is_refused_with_the_cause(crane, text, words):
    with pytest.raises(CraneError, match=words):
        parse_faults(text, crane, np.random.default_rng(0))
