"""The simulator's oil, against closed forms, measurements and the first release's servo."""

import math
from dataclasses import replace
from pathlib import Path

import measured_steps
import numpy as np
import pytest
import rigid
from crane_files import crane_file
from scipy import signal
from valve_rig import FOLDED, START, STRETCHED, as_filed, drive, speeds

from tscvpsto_ros import Log, load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.drives.velocity_drive import Speeds
from tscvpsto_ros.sim.builds import Build
from tscvpsto_ros.sim.machine import LooseLog, SimulatedCrane
from tscvpsto_ros.world.scene import Box, Scene

LOG = Log(3.0, 0.3)
SERVO = Path(__file__).resolve().parents[1] / "first_release" / "crane.yaml"


def with_dynamics(crane, **figures):
    return replace(crane, dynamics=replace(crane.dynamics, **figures))


def slew_step(machine, seconds):
    """The times, and the slew's velocity as a share of a small step that its valve gives at once."""
    valve, times, velocities = machine.valves[0], np.arange(1, 200 * seconds) / 200, []
    for time in times:
        valve.command(machine.time, 0.02)
        machine.advance(time)
        velocities.append(machine.velocities[0])
    return times, np.array(velocities) / (0.02 * 1.33e-3 / (1.2724e-2 * 0.1))


def prompt(crane):
    """No dead time, lag or dead band, and a load that cannot swing."""
    dynamics = crane.dynamics
    hanging = replace(dynamics.hanging, coulomb=np.full(2, 1e6))
    valves = replace(dynamics.valves, dead_band=np.zeros(6))
    return with_dynamics(crane, dead_time=np.zeros(5), lag=np.zeros(5), hanging=hanging, valves=valves)


def second_order_step(stiffness, damping, times):
    # MuJoCo's velocities are half a step old.
    return signal.step(([stiffness], [1, damping, stiffness]), T=np.arange(2 * len(times)) / 400)[1][1::2]


@pytest.mark.parametrize("start", [FOLDED, STRETCHED])
@pytest.mark.parametrize("log", [None, LOG])
def test_it_starts_in_equilibrium_on_a_slope_too(crane, start, log):
    slope = Scene(gravity=(math.sin(0.1), 0.0, -math.cos(0.1)))
    machine = SimulatedCrane(crane, slope, start + [1, 0, 0, 0, 0], log, grip_offset=0.3 * bool(log))
    assert np.ptp(drive(machine, 2.0), axis=0).max() < 1e-5


@pytest.mark.parametrize("start", [FOLDED, STRETCHED])
def test_a_gripped_log_makes_each_joint_sink_by_its_weight_over_the_stiffness(crane, start):
    x, y, z, _ = tip_pose(crane.geometry, start)
    log, height = Log(1.0, 0.5), z - crane.grapple.frame_drop - 0.25
    machine = as_filed(crane, start, log=log)
    drive(machine, 2.0, grapple=-1.0)
    assert machine.held is None
    risen = drive(machine, 15.0)[-100:, :5].mean(axis=0)
    expected = (rigid.weights(crane, start, log) - rigid.weights(crane, risen)) / crane.dynamics.stiffness
    assert risen - start == pytest.approx(expected, rel=0.02, abs=1e-4) and expected[1] > 1e-3

    # And the other way: it takes a log from a post, and turns away from that.
    post = Box(np.array([x, y, height - 0.35]), np.array([0.2, 0.1, 0.1]))
    lying = [LooseLog(log, (x, y, height), 0.0)]
    machine = SimulatedCrane(crane, Scene(boxes=(post,)), start, loose_logs=lying, mismatch=0.0)
    drive(machine, 2.0, grapple=1.0)
    drive(machine, 4.0, slew=0.3)
    sunk = drive(machine, 60.0)[-100:, :5].mean(axis=0)
    expected = (rigid.weights(crane, start) - rigid.weights(crane, sunk, log)) / crane.dynamics.stiffness
    assert machine.held == 0 and not machine.touching
    assert (sunk - start)[1:4] == pytest.approx(expected[1:4], rel=0.05, abs=3e-4)


@pytest.mark.parametrize("start", [FOLDED, STRETCHED])
@pytest.mark.parametrize(("on_k", "on_d"), [(1, 1), (0.2, 0.2), (6, 1), (6, 30)])
def test_the_slew_rings_at_the_root_of_its_stiffness_over_its_inertia(crane, start, on_k, on_d):
    build = Build(stiffness=(on_k, 1, 1, 1, 1), damping=(on_d, 1, 1, 1, 1))
    times, shares = slew_step(as_filed(prompt(crane), start, build=build), 3)
    inertia = rigid.inertias(crane, start)[0]
    expected = second_order_step(on_k * 3.19e5 / inertia, on_d * 7520 / inertia, times)
    assert shares == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("start", [FOLDED, STRETCHED])
@pytest.mark.parametrize(("stiffness", "damping"), [(1e10, 0.1), (1e10, 1e5), (1e10, 1e9), (1e8, 0.1)])
def test_the_stiffest_oil_that_a_file_may_give_goes_where_its_volume_says(crane, start, stiffness, damping):
    stiff = with_dynamics(crane, stiffness=np.full(5, stiffness), damping=np.full(5, damping))
    machine = as_filed(stiff, start, build="exact")
    drive(machine, 1.0, slew=0.1, telescope=0.02, rotator=0.1)
    rows = drive(machine, 4.0)
    ways = [0.1 * 1.33e-3 / 1.2724e-3, 0, 0, 0.02 * 1.83e-3 / (1.2565e-3 * 0.5), 0.1 * 4.17e-4 / 1.4324e-4]
    assert rows[-20:, :5] - start == pytest.approx(np.tile(ways, (20, 1)), abs=2e-3)


@pytest.mark.parametrize("start", [FOLDED, STRETCHED])
def test_a_servo_has_one_resonance_in_every_posture_and_does_not_sink(start):
    servo = load_crane(SERVO)
    light = replace(prompt(servo).dynamics.hanging, masses=np.full(3, 0.1))
    times, shares = slew_step(as_filed(with_dynamics(prompt(servo), hanging=light), start), 3)
    omega = math.tau * 1.38
    assert shares == pytest.approx(second_order_step(omega**2, 0.2 * omega, times), abs=0.04)
    machine = as_filed(servo, start, log=Log(1.0, 0.5))
    assert drive(machine, 4.0, grapple=-1.0)[-1, :5] == pytest.approx(start, abs=1e-4)
    assert machine.held is None


def test_a_servo_moves_as_it_did_in_release_1_1():
    machine = SimulatedCrane(load_crane(SERVO), Scene(), START, LOG, seed=3)
    drive(machine, 1.5, slew=0.4, boom=0.3, arm=-0.25, telescope=0.2, rotator=0.3)
    recorded = [0.60369, 0.66333, 1.44588, 1.89366, 0.83884, -0.83078, -0.20368]
    assert drive(machine, 1.5)[-1] == pytest.approx(recorded, abs=2e-4)


def test_a_boom_at_its_capacity_stops_rising_but_holds_its_load(crane):
    weight = rigid.weights(crane, STRETCHED)[1]
    for capacity, rises in ((0.95 * weight, False), (1.5 * weight, True)):
        machine = as_filed(
            replace(crane, capacity=crane.capacity._replace(lifting_moment=capacity)), STRETCHED
        )
        way = drive(machine, 2.0, boom=0.3)[-1, 1] - STRETCHED[1]
        assert way > 0.03 if rises else abs(way) < 1e-4
        assert speeds(machine, boom=-0.3)[1] < -0.03


def test_oil_that_meets_a_wall_goes_over_the_relief_valve(crane):
    wall = Box(np.array([2.0, 1.0, 2.0]), np.array([0.5, 0.3, 4.0]))
    freed_after = []
    for seconds in (6.0, 12.0):
        machine = SimulatedCrane(crane, Scene(boxes=(wall,)), START, mismatch=0.0)
        pressed = drive(machine, seconds, slew=0.4)[-1, 0]
        assert ("boom", "box 0") in machine.touching
        freed_after.append(np.argmax(drive(machine, 3.0, slew=-0.4)[:, 0] < pressed - 0.1))
    assert 0 < freed_after[0] == pytest.approx(freed_after[1], abs=1)


def test_a_piston_at_its_end_stores_no_oil(crane):
    machine = as_filed(crane, [0.0, 0.6, 1.7, 0.1, 0.0])
    assert drive(machine, 3.0, telescope=-0.5)[-1, 3] == pytest.approx(0.0, abs=1e-3)
    drive(machine, 0.5)
    drive(machine, 1.0, telescope=0.2)
    assert drive(machine, 3.0)[-1, 3] == pytest.approx(0.08 / 0.88 * 1.83e-3 / (1.2565e-3 * 0.5), rel=0.1)


def test_a_locked_telescope_stays_put(tmp_path):
    machine = as_filed(load_crane(crane_file(tmp_path, locked_at=1.5)), log=LOG)
    assert drive(machine, 2.0, telescope=0.5, arm=0.4)[:, 3] == pytest.approx(1.5, abs=1e-3)
    assert machine.end_stop_hits == 0


@pytest.mark.parametrize("log", [None, Log(4.0, 0.5)])
def test_the_velocity_controller_does_not_feed_the_ring_of_a_soft_crane(crane, log):
    machine, rows = as_filed(crane, STRETCHED - [3, 0, 0, 0, 0], log=log, drive="velocity", build="soft"), []
    machine.receive(Speeds(np.zeros(1), np.array([[0.05, 0, 0, 0, 0.05]]), np.zeros(1)))
    for tick in range(900):
        machine.advance(0.1 * tick)
        rows.append(machine.velocities[[0, 4]])
    first, _, last = np.split(np.array(rows), 3)
    assert (last.std(axis=0) < 0.6 * first.std(axis=0)).all()
    assert last.mean(axis=0) == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(
    ("name", "worst"), [("slew", 0.24), ("boom", 0.28), ("arm", 0.44), ("telescope", 0.43), ("rotator", 0.07)]
)
def test_steps_are_near_those_measured_on_the_ait_crane(crane, name, worst):
    shares = measured_steps.simulated(measured_steps.unbounded(crane), name)
    assert shares == pytest.approx(measured_steps.MEASURED[name].shares, abs=worst)
