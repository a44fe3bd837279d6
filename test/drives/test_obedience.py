"""The bank's own check of the joints, with no tracker to help it."""

import math

import numpy as np
import pytest
from drive_rig import START, Wired

from tscvpsto_ros.control.faults.verdicts import Verdict
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.drives.obedience import Obedience
from tscvpsto_ros.sim.builds import BUILDS


@pytest.mark.parametrize(("load", "is_reversed"), [(0.0, True), (800.0, False)])
def test_a_heavy_log_bends_a_long_boom_further_against_its_command(crane, load, is_reversed):
    check, far = Obedience(crane), np.array([0.0, 0.6, 2.2, 3.4, 0.0])
    check.load, velocities = load, alone(crane, 0, 0.3)
    # The tip runs on by 1.1 m, as it does when 800 kg are braked at that reach.
    faults = [check.fault(t, far - [0.24 * t, 0, 0, 0, 0], velocities, True) for t in np.arange(0, 0.5, 0.01)]
    assert any(faults) == is_reversed


def alone(crane, joint, share):
    return share * crane.limits.velocity[1] * np.eye(5)[joint]


def way(crane, rig):
    """Metres that the tip has gone."""
    return math.dist(*tip_pose(crane.geometry, np.array([START, rig.machine.positions[:5]]))[:, :3])


def until_disabled(rig, velocities, most=6.0):
    began = rig.now
    while rig.bank.enabled and rig.now < began + most:
        rig.run(0.02, velocities)
    rig.run(0.02, velocities)


@pytest.mark.parametrize("joint", range(5))
def test_swapped_hoses_block_the_valves_within_half_a_metre_and_name_the_joint(crane, joint):
    rig = Wired(crane, "isobus")
    rig.machine.swap_hoses(joint)
    until_disabled(rig, alone(crane, joint, 0.2))
    assert f"the {JOINTS[joint]} joint is reversed" in rig.bank.reason and rig.machine.valves_neutral
    assert rig.bank.summary()[f"{JOINTS[joint]} sensor"] == "reversed" and way(crane, rig) < 0.5


@pytest.mark.parametrize("lead", [0.0, 1.0])
@pytest.mark.parametrize("joint", range(5))
def test_a_joint_that_jams_is_named_and_enabling_clears_that(crane, joint, lead):
    rig = Wired(crane, "isobus")
    rig.run(lead, alone(crane, joint, 0.3))
    rig.machine.block_joint(joint)
    until_disabled(rig, alone(crane, joint, 0.3))
    assert f"the {JOINTS[joint]} joint's reading stood still" in rig.bank.reason
    assert rig.machine.valves_neutral
    rig.enable()
    rig.run(0.3, alone(crane, joint, 0.3))
    assert rig.bank.enabled, rig.bank.reason


@pytest.mark.parametrize("build", BUILDS)
def test_a_sound_crane_that_is_jerked_to_and_fro_raises_no_alarm(crane, build):
    rig, rng = Wired(crane, "isobus", build=build), np.random.default_rng(0)
    for _ in range(6):
        velocities, duration = rng.uniform(-0.3, 0.3, 5) * crane.limits.velocity[1], rng.uniform(0.3, 1.2)
        rig.run(duration, velocities)
        rig.run(duration, -velocities)
    assert rig.bank.enabled, rig.bank.reason


def first_fault(crane, velocities, readings, has_tracker=False):
    """The time and the verdicts, for `readings(time)` at 100 Hz."""
    check = Obedience(crane)
    for now in np.arange(0.0, 20.0, 0.01):
        if findings := check.fault(now, readings(now), velocities, has_tracker):
            return now, findings.verdicts
    return math.inf, ()


def test_a_tracker_gets_the_time_to_name_the_cause_but_not_for_ever(crane):
    sent = alone(crane, 0, 0.3)
    for rate, verdict in ((0.0, Verdict.UNMOVED), (-1.0, Verdict.REVERSED)):
        (early, found), (late, _) = (
            first_fault(crane, sent, lambda now, rate=rate: START + rate * now * sent, has_tracker)
            for has_tracker in (False, True)
        )
        assert early < late < 2.5 and found == (verdict, *[Verdict.SOUND] * 6)


def test_a_crawl_and_a_joint_that_is_not_heard_are_not_checked(crane):
    assert first_fault(crane, alone(crane, 0, 0.01), lambda _: np.array(START))[0] == math.inf
    unheard = np.array([math.nan, *START[1:]])
    assert first_fault(crane, alone(crane, 0, 0.3), lambda _: unheard)[0] == math.inf
