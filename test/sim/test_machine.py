import math

import numpy as np
import pytest
from exact import axes, to_segment
from valve_rig import START, drive

from tscvpsto_ros import CraneError, Log, load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.drives.isobus.frames import Frame
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.sim.machine import LooseLog, SimulatedCrane
from tscvpsto_ros.sim.mismatch import Mismatch
from tscvpsto_ros.world.scene import Box, Capsule, Scene

LOG = Log(3.0, 0.3)


def test_figures_are_10_to_20_percent_off_in_both_directions(crane):
    plants = [Mismatch(np.random.default_rng(seed), 0.2).dynamics(crane.dynamics) for seed in range(5)]
    for name in ("dead_time", "stiffness", "damping", "link_masses"):
        errors = np.array([getattr(plant, name) / getattr(crane.dynamics, name) - 1 for plant in plants])
        assert np.abs(errors).min() >= 0.1 and np.abs(errors).max() <= 0.2
        assert errors.min() < 0 < errors.max()


@pytest.mark.parametrize("file", ["crane.yaml", "compact_crane.yaml"])
@pytest.mark.parametrize("kind", ["scan", "capsule", "box"])
def test_each_part_touches_exactly_where_its_capsule_ends(file, kind):
    crane, joints = load_crane(config_path(file)), np.array([0.7, 0.6, 2.3, 1.9, 0.7])
    parts = axes(crane, joints, LOG)[0]
    for part in ("boom", "arm", "telescope", "grapple", "log"):
        a, b, radius = parts[part][0][0], parts[part][1][0], parts[part][2]
        # Square to the boom's plane, or for the log, under its end.
        side = np.array([0.0, 0.0, -1.0] if part == "log" else [-math.sin(0.7), math.cos(0.7), 0.0])
        for gap in (0.004, -0.004):
            point = a + (0.95 if part == "log" else 0.3) * (b - a) + side * (radius + gap)
            assert to_segment(point, a, b) == pytest.approx(radius + gap)
            scene = {
                "scan": Scene(points=point[None]),
                "capsule": Scene(capsules=(Capsule(point + 0.02 * side, point + 0.3 * side, 0.02, "it"),)),
                "box": Scene(boxes=(Box(point + 0.02 * side, np.full(3, 0.02), 0.7, "it"),)),
            }[kind]
            machine = SimulatedCrane(crane, scene, joints, LOG)
            machine.advance(0.005)
            assert machine.touching == ({(part, "scan" if kind == "scan" else "it")} if gap < 0 else set())


def test_a_fast_slew_into_one_scan_point_is_a_contact(crane):
    point = tip_pose(crane.geometry, START + [0.8, 0, 0, 0, 0])[:3]
    machine = SimulatedCrane(crane, Scene(points=point[None]), START)
    drive(machine, 0.6, slew=0.8)
    assert machine.contacts == 0
    drive(machine, 1.2, slew=0.8)
    assert machine.contacts > 0


@pytest.mark.parametrize("flow", [0.2, 0.4])
def test_the_hardest_touch_is_the_speed_at_which_the_load_met_the_ground(crane, flow):
    floor = tip_pose(crane.geometry, START)[2] - 2.4
    machine, heights = SimulatedCrane(crane, Scene(floor), START, mismatch=0.0), []
    while not machine.contacts:
        assert machine.hardest_touch == 0
        heights.append(tip_pose(crane.geometry, machine.positions[:5])[2])
        drive(machine, 0.05, boom=-flow)
    assert machine.hardest_touch == pytest.approx((heights[-2] - heights[-1]) / 0.05, rel=0.15)


def test_a_valve_has_dead_band_dead_time_rated_flow_and_a_timeout(crane):
    machine = SimulatedCrane(crane, Scene(), START, mismatch=0.0)
    drive(machine, 0.5, telescope=0.116)
    drive(machine, 0.05, telescope=0.3)
    assert machine.positions[3] == pytest.approx(START[3], abs=1e-5)
    drive(machine, 1.2, telescope=0.3)
    assert machine.velocities[3] == pytest.approx((0.3 - 0.12) / 0.88 * 1.83e-3 / (1.2565e-3 * 0.5), rel=0.02)
    machine.advance(machine.time + 0.2)
    assert not machine.valves_neutral
    machine.advance(machine.time + 0.1)
    assert machine.valves_neutral
    machine.advance(machine.time + 1.2)
    assert abs(machine.velocities[3]) < 0.01


def test_the_pump_is_shared(crane):
    machine = SimulatedCrane(crane, Scene(), START)
    drive(machine, 0.4, slew=1.0, boom=1.0, arm=1.0)
    assert machine.pump_flow == pytest.approx(crane.pump.supply)


def test_the_grapple_swings_for_about_two_seconds(crane):
    machine = SimulatedCrane(crane, Scene(), [0.0, 1.0, 1.2, 0.0, 0.0], mismatch=0.0)
    drive(machine, 0.35, slew=0.5)
    spectrum = np.abs(np.fft.rfft(drive(machine, 10.0)[:, 6], 4096))
    assert 1 / np.fft.rfftfreq(4096, 0.05)[spectrum.argmax()] == pytest.approx(2.0, rel=0.08)


def test_a_command_to_float_is_noted(crane):
    machine = SimulatedCrane(crane, Scene(), START)
    machine.receive(Frame(0x0CFE3122, bytes.fromhex("00FF33FFFFFFFFFF")))
    assert [valve.floated for valve in machine.valves] == [False, True, False, False, False, False]


def test_sensors_are_noisy_and_repeat_with_the_seed(crane):
    first, second = (SimulatedCrane(crane, Scene(), START, seed=4) for _ in range(2))
    errors = np.array([first.measure()[0][1] - first.positions for _ in range(500)])
    assert errors.std(axis=0) == pytest.approx(crane.dynamics.noise, rel=0.15)
    assert (second.measure()[0][1] - second.positions == errors[0]).all()


def test_end_stops_blocked_joints_and_new_obstacles_hold_the_crane(crane):
    machine = SimulatedCrane(crane, Scene(), [0.0, 0.6, 1.7, 0.2, 0.0])
    machine.block_joint(0)
    drive(machine, 1.5, slew=0.5, telescope=-0.4)
    assert machine.positions[:4] == pytest.approx([0.0, 0.6, 1.7, 0.0], abs=0.03)
    assert machine.end_stop_hits > 0 and machine.contacts == 0
    tip = tip_pose(crane.geometry, machine.positions[:5])[:3]
    machine.add_obstacle(Box(tip + [0, 0, -2.3], np.array([0.8, 0.8, 0.3]), name="<slab>"))
    drive(machine, 1.5, boom=-0.3, slew=0.5)
    assert ("grapple", "<slab>") in machine.touching
    assert abs(machine.positions[0]) < 0.005


@pytest.mark.parametrize(
    ("offset", "yaw", "gripped"), [(0.1, 0.1, True), (0.55, 0.0, True), (0.0, 0.5, True), (1.1, 0.0, False)]
)
def test_a_log_between_the_jaws_is_drawn_in_lifted_carried_and_dropped(crane, offset, yaw, gripped):
    x, y, z, _ = tip_pose(crane.geometry, START)
    height = z - crane.body.log_drop
    loose = LooseLog(LOG, (x, y + offset, height), yaw)
    machine = SimulatedCrane(crane, Scene(ground_z=height - 0.15), START, loose_logs=[loose])
    drive(machine, 2.0, grapple=1.0)
    assert machine.held == (0 if gripped else None)
    drive(machine, 1.0, boom=0.3, slew=0.2)
    drive(machine, 0.5)
    assert (machine.log_poses()[0][1][2] > height + 0.15) == gripped
    drive(machine, 2.0, grapple=-1.0)
    _, centre, axis = machine.log_poses()[0]
    assert machine.held is None
    assert (centre[2], axis[2]) == pytest.approx((height, 0.0), abs=0.01)
    assert (math.dist(centre[:2], loose.position[:2]) > 0.05) == gripped


@pytest.mark.parametrize("push", [math.nan, 1e12])
def test_an_unstable_simulation_is_an_error_and_leaves_no_file(crane, push, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    machine = SimulatedCrane(crane, Scene(), START)
    monkeypatch.setattr(machine._oil, "push", lambda mechanics: mechanics.applied.fill(push))
    with pytest.raises(CraneError, match="broke down: its state is huge or not a number"):
        machine.advance(0.01)
    assert not list(tmp_path.iterdir())


def test_logs_that_mujoco_cannot_hold_are_refused(crane):
    with pytest.raises(CraneError, match="huge or not a number"):
        SimulatedCrane(crane, Scene(), START, loose_logs=[LooseLog(LOG, (1e11, 0, 0), 0.0)])
    with pytest.raises(CraneError, match="cannot simulate.*mass and inertia"):
        SimulatedCrane(crane, Scene(), START, loose_logs=[LooseLog(Log(1e-6, 1e-6), (9, 0, 0), 0.0)])


@pytest.mark.parametrize("memory", ["60K", "200K", "400K"])
def test_contacts_that_mujoco_has_no_room_for_are_not_dropped_in_silence(crane, monkeypatch, memory):
    build, small = mjcf.build, f'<mujoco><size memory="{memory}"/>'
    monkeypatch.setattr(mjcf, "build", lambda *parts: build(*parts).replace("<mujoco>", small))
    tip = tip_pose(crane.geometry, START)[:3]
    SimulatedCrane(crane, Scene(boxes=(Box(tip + 20, np.ones(3)),) * 100), START).advance(0.01)
    with pytest.raises(CraneError, match="broke down"):
        SimulatedCrane(crane, Scene(boxes=(Box(tip, np.ones(3)),) * 100), START).advance(0.01)


@pytest.mark.parametrize("name", ['"/><include file="x"/>&\0', "grapple"])
def test_a_name_stays_text_and_each_step_in_contact_counts_once(crane, name):
    box = Box(tip_pose(crane.geometry, START)[:3] - [0, 0, 2.05], np.full(3, 0.3), name=name)
    machine = SimulatedCrane(crane, Scene(boxes=(box, box)), START)
    machine.advance(10 * mjcf.STEP)
    assert (machine.touching, machine.contacts, machine.self_contacts) == ({("grapple", name)}, 10, 0)
