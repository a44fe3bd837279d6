import math

import numpy as np
import pytest
from valve_rig import START, as_filed, drive, speeds

from tscvpsto_ros import CraneError, Log
from tscvpsto_ros.sim.machine_faults import FaultSchedule, parse_machine_faults
from tscvpsto_ros.sim.wind import Air, Wind


def parse(text):
    return parse_machine_faults(text, np.random.default_rng(0))


@pytest.mark.parametrize(("log", "speed"), [(None, 15.0), (None, 8.0), (Log(3.0, 0.3), 15.0)])
def test_a_steady_wind_tilts_the_load_until_its_weight_balances_the_drag(crane, log, speed):
    machine = as_filed(crane, log=log)
    machine.wind = Wind(speed, math.pi / 2, gusts=0.0)
    tilt = drive(machine, 40.0)[-400:, 6].mean()
    # About the lower passive joint. The grapple's capsule is 0.8 m long, with a radius of 0.5 m.
    grapple, carried = 1.1 - 0.223, (1.4 - 0.223) * bool(log)
    drag = 0.5 * 1.225 * 1.2 * speed**2 * ((0.8 + math.pi / 4) * grapple + 0.9 * carried)
    weight = 9.81 * (55 * (0.55 - 0.223) + 276 * grapple + (log.mass * carried if log else 0.0))
    # Friction of 5 N m may hold it off its place.
    assert tilt == pytest.approx(drag / weight, abs=5 / weight + 0.002)
    machine.wind = None
    assert abs(drive(machine, 40.0)[-400:, 6].mean()) < 5 / weight


def test_a_log_that_points_into_the_wind_shows_it_only_its_end(crane):
    tilts = []
    for yaw in (0.0, math.pi / 2):
        machine = as_filed(crane, START + [0, 0, 0, 0, yaw], log=Log(6.0, 0.2))
        machine.wind = Wind(15.0, math.pi / 2, gusts=0.0)
        tilts.append(drive(machine, 30.0)[-400:, 6].mean())
    broadside, end_on = (1.585 * 0.877 + area * 1.177 for area in (1.2, 0.031))
    assert tilts[1] / tilts[0] == pytest.approx(end_on / broadside, rel=0.1)


def test_gusts_scatter_about_the_mean_and_repeat_with_the_seed(crane):
    air, wind = Air(np.random.default_rng(0)), Wind(10.0, math.pi)
    velocities = np.array([air.advance(wind) for _ in range(300_000)])
    assert velocities.mean(axis=0) == pytest.approx([-10, 0, 0], abs=0.4)
    assert velocities.std(axis=0) == pytest.approx([2, 2, 0], abs=0.2)
    ends = []
    for seed in (1, 1, 2):
        machine = as_filed(crane, seed=seed)
        machine.wind = wind
        ends.append(drive(machine, 2.0)[-1].tolist())
    assert ends[0] == ends[1] != ends[2]


def test_a_dip_of_the_pump_comes_on_top_of_the_builds(crane):
    machine = as_filed(crane, build="weak")
    machine.pump_share = 0.25
    assert speeds(machine, rotator=1.0)[4] == pytest.approx(0.25 * 0.65 * 1.4e-3 / 1.4324e-4, rel=0.01)
    with pytest.raises(CraneError, match="pump's share"):
        machine.pump_share = math.nan


def test_swapped_hoses_fill_the_other_side_of_the_piston(crane):
    machine = as_filed(crane)
    machine.swap_hoses("telescope")
    machine.swap_hoses(5)
    expected = -0.18 / 0.88 * 1.83e-3 / (2.592e-3 * 0.5)
    assert speeds(machine, telescope=0.3, grapple=-0.3)[3] == pytest.approx(expected, rel=0.01)
    assert machine.opening < 0.8 and machine.valves[3].spool > 0
    with pytest.raises(CraneError, match="one of slew"):
        machine.swap_hoses(6)


def test_swapped_valves_feed_each_others_cylinders(crane):
    machine = as_filed(crane)
    machine.swap_valves("slew", "rotator")
    expected = [0, 0, 0, 0, 0.08 / 0.88 * 1.33e-3 / 1.4324e-4]
    assert speeds(machine, slew=0.2) == pytest.approx(expected, abs=0.005)
    assert speeds(machine, rotator=0.5)[0] > 0.05


def test_scheduled_faults_come_and_go(crane):
    machine, seen = as_filed(crane), []
    text = "Wind 15 2 2 1; pump 0.5 2 4; pump 0.8 4 2;"
    text += "valves slew rotator 2 2; valves boom slew 2 2; hoses rotator 4 2;"
    schedule = FaultSchedule(machine, parse(text))
    for _ in range(4):
        schedule.update()
        seen.append((machine.wind, machine.pump_share, round(speeds(machine, rotator=0.14)[4] / 0.066)))
    assert seen == [(None, 1, 1), (Wind(15, 1), 0.5, 0), (None, 0.4, -1), (None, 1, 1)]
    assert parse("; ".join(map(str, schedule.faults))) == schedule.faults


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rain 3", "kinds wind, pump, hoses, valves"),
        ("wind", "must be wind SPEED"),
        ("wind strong", "with numbers"),
        ("wind nan", "SPEED from 0 to 60"),
        ("wind 15 0 inf 90", "radians"),
        ("pump 50", "SHARE from 0 to 1"),
        ("pump 0.5 1 2 3", "must be pump SHARE"),
        ("pump 0.5 inf", "finite START"),
        ("pump 0.5 1 -1", "DURATION above 0"),
        ("hoses wheel", "must name one of slew"),
        ("valves boom", "must be valves JOINT JOINT"),
        ("valves boom boom", "must name two of"),
        ("pump 1;" * 1000, "limit is 32"),
    ],
)
def test_a_malformed_fault_is_refused_with_the_cause(text, words):
    with pytest.raises(CraneError, match=words):
        parse(text)
