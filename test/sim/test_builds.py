import math

import numpy as np
import pytest
import rigid
from valve_rig import START, STRETCHED, as_filed, drive, speeds

from tscvpsto_ros import CraneError, Log
from tscvpsto_ros.drives.isobus.frames import decode_feedback
from tscvpsto_ros.sim.builds import BUILDS, Build
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

ROTATOR = 4.17e-4 / 1.4324e-4  # rad/s at full flow


@pytest.mark.parametrize(
    ("build", "stiffness", "damping"),
    [
        ("identified", [1, 1, 1, 1, 1], [1, 1, 1, 1, 1]),
        ("soft", [0.63, 0.7, 0.5, 1, 0.35], [0.84, 0.4, 0.7, 1, 0.13]),
        ("stiff", [1.25, 1.5, 3, 1, 1.72], [2.2, 2.3, 2.4, 1, 3.3]),
    ],
)
def test_k_and_d_are_drawn_around_the_corners_of_the_envelope(crane, build, stiffness, damping):
    true = SimulatedCrane(crane, Scene(), START, build=build).dynamics
    factors = np.array([true.stiffness / crane.dynamics.stiffness, true.damping / crane.dynamics.damping])
    assert np.abs(factors / [stiffness, damping] - 1) == pytest.approx(0.15, abs=0.05)


def test_wear_is_drawn_too(crane):
    true, worn = SimulatedCrane(crane, Scene(), START, build="worn").build, BUILDS["worn"]
    drawn, filed = ([b.hysteresis, b.backlash[0], b.late[3], b.droop, b.creep] for b in (true, worn))
    assert np.abs(np.divide(drawn, filed) - 1) == pytest.approx(0.15, abs=0.05)


@pytest.mark.parametrize(("build", "share"), [("identified", 1.0), ("worn", 0.88), ("weak", 0.65)])
def test_the_pump_gives_its_share_while_the_valve_reports_its_spool(crane, build, share):
    machine = as_filed(crane, [0.0, 0.6, 1.7, 0.0, 0.0], build=build)
    expected = share * 1.4e-3 / (1.2565e-3 * 0.5)
    assert speeds(machine, 1.9, telescope=1.0)[3] == pytest.approx(expected, rel=0.02)
    reports = {
        report.valve: report.flow for report in map(decode_feedback, machine.advance(machine.time + 0.1))
    }
    assert reports[3] > 0.97


@pytest.mark.parametrize(("build", "share"), [("identified", 0.0), ("exact", 0.1)])
def test_exact_valves_have_no_dead_band(crane, build, share):
    assert speeds(as_filed(crane, build=build), rotator=0.1)[4] == pytest.approx(share * ROTATOR, abs=1e-3)


def test_a_worn_valve_gives_3_percent_more_on_its_way_down(crane):
    machine = as_filed(crane, build=Build(hysteresis=BUILDS["worn"].hysteresis))
    rising, _, falling = (speeds(machine, rotator=opening)[4] for opening in (0.3, 0.4, 0.3))
    assert np.array([rising, falling]) / ROTATOR * 0.88 + 0.12 == pytest.approx([0.285, 0.315], abs=0.002)


@pytest.mark.parametrize(("name", "joint", "degrees"), [("slew", 0, 0.25), ("rotator", 4, 1.5)])
def test_a_joint_stands_still_while_the_oil_crosses_its_backlash(crane, name, joint, degrees):
    machine = as_filed(crane, build=Build(dead_band=0.0, backlash=BUILDS["worn"].backlash))
    speed = 0.004 * (1.33e-3 / 1.2724e-3 if joint == 0 else ROTATOR)
    way = drive(machine, 3.0, **{name: 0.004})[:, joint]
    # From the middle of the play.
    assert np.argmax(way > 1e-5) * 0.05 == pytest.approx(math.radians(degrees) / 2 / speed + 0.18, abs=0.08)


def test_a_joint_with_backlash_coasts_freely_within_it(crane):
    machine = as_filed(crane, build=Build(dead_band=0.0, backlash=(0, 0, 0, 0, 0.5)))
    drive(machine, 1.5, rotator=0.1)
    way = drive(machine, 0.8)[:, 4]
    assert np.diff(way) == pytest.approx(way[1] - way[0], rel=0.01) and way[-1] - way[0] > 0.1


@pytest.mark.parametrize("late", [0.15, 0.25])
def test_a_late_telescope_does_the_same_later(crane, late):
    prompt, slow = (
        drive(as_filed(crane, build=Build(late=(0, 0, 0, each, 0))), 1.0, telescope=0.3) for each in (0, late)
    )
    shift = round(late / 0.05)
    assert slow[shift:, 3] == pytest.approx(prompt[:-shift, 3], abs=1e-6) and slow[-1, 3] > START[3] + 0.1


@pytest.mark.parametrize("way", [1, -1])
def test_a_worn_boom_rises_slower_and_sinks_faster_under_load(crane, way):
    log = Log(3.0, 0.4)
    new, worn = (
        drive(as_filed(crane, STRETCHED, log=log, build=Build(droop=droop)), 8.0, boom=0.14 * way)[
            -40:, 1
        ].mean()
        for droop in (0.0, BUILDS["worn"].droop)
    )
    change = 0.2 * rigid.weights(crane, STRETCHED, log)[1] / 150e3
    assert (worn - STRETCHED[1]) / (new - STRETCHED[1]) == pytest.approx(1 - way * change, abs=0.015)


def test_a_worn_boom_creeps(crane):
    assert speeds(as_filed(crane, build="worn"), 10.0)[1] == pytest.approx(-0.25e-3, rel=0.03)


def test_worn_encoders_have_steps_and_send_each_value_twice(crane):
    machine, samples = as_filed(crane, build="worn"), []
    drive(machine, 1.0, rotator=0.5)
    for _ in range(20):
        samples += machine.measure()
        machine.advance(machine.time + 0.01)
    stamps, values = (np.array(each) for each in zip(*samples, strict=True))
    assert np.diff(stamps) == pytest.approx(0.01)
    assert (values[::2] == values[1::2]).all() and (np.diff(values[::2, 4]) > 0).all()
    assert np.degrees(values) == pytest.approx(np.degrees(values).round(1))


@pytest.mark.parametrize(
    "figures", [{"stiffness": (1, 1)}, {"damping": (0,) * 5}, {"pump": math.nan}, {"late": (9,) * 5}]
)
def test_a_build_that_cannot_be_is_refused(figures):
    with pytest.raises(CraneError, match="a build"):
        Build(**figures)


def test_an_unknown_build_is_refused_with_the_names(crane):
    with pytest.raises(CraneError, match="one of identified, soft, stiff, worn, weak, exact, got 'new'"):
        as_filed(crane, build="new")
