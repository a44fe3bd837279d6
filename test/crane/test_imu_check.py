"""An IMU against the simulated grapple, which hangs along the true gravity."""

import numpy as np
import pytest

from tscvpsto_ros.crane.hang import unit_vector
from tscvpsto_ros.crane.imu_check import MirrorCheck, check_upright
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

X, Y, Z = DOWN = unit_vector((0.04, -0.08, -1.0))
TIMES = np.arange(0.0, 2.0, 0.1)


@pytest.fixture(scope="module")
def hanging(crane):
    return SimulatedCrane(crane, Scene(gravity=DOWN), [1.1, 0.7, 1.9, 1.0, 0.4]).positions.copy()


def finding(check, joints, down, start=0.0, swing=0.0):
    noise = np.random.default_rng(0).normal(0.0, [3e-4] * 5 + [2e-3] * 2, (len(TIMES), 7))
    noise[:, 6] += swing * np.sin(2.7 * TIMES)
    for time, each in zip(start + TIMES, joints + noise, strict=True):
        check.add(time, each, down)
    try:
        check.check()
    except ValueError as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    ("down", "words"),
    [
        ((-X, Y, Z), "x axis"),
        ((X, -Y, Z), "y axis"),
        ((-X, -Y, Z), "180°"),
        ((Y, X, Z), "swapped"),
        ((Y, -X, Z), "left"),
    ],
)
def test_a_mirrored_imu_is_named_until_it_is_mended(hanging, down, words):
    check = MirrorCheck()
    assert words in finding(check, hanging, down)
    assert words in finding(check, hanging, (0.0, 0.0, -1.0), start=2.0)
    assert not finding(check, hanging, DOWN, start=4.0)


def test_a_sound_imu_is_not_blamed_for_a_swing_a_sensors_offset_or_a_later_contact(hanging):
    assert not finding(MirrorCheck(), hanging, DOWN, swing=0.2)
    assert not finding(MirrorCheck(), hanging + [0, 0, 0, 0, 0, 0.2, 0], DOWN)
    check = MirrorCheck()
    assert not finding(check, hanging, DOWN)
    pushed = np.r_[hanging[:5], 2 * (np.pi / 2 - hanging[1:3].sum()) - hanging[5], -hanging[6]]
    assert not finding(check, pushed, DOWN, start=2.0) and finding(MirrorCheck(), pushed, DOWN)


@pytest.mark.parametrize(("down", "words"), [((X, Y, -Z), "upside down"), ((0.0, 1.0, 0.0), "tilt of 90°")])
def test_an_imu_that_has_the_truck_on_its_roof_or_its_side_is_named(down, words):
    with pytest.raises(ValueError, match=words):
        check_upright(down)
    check_upright(unit_vector((0.3, 0.0, -1.0)))
