"""Calibrations of a simulated crane, judged by its true figures and its true motion."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from calibration_rig import POSTURE, Bench, off_its_file, times_as_stiff
from exact import axes
from fuzzing import damaged, pick

from tscvpsto_ros import CraneError, load_crane
from tscvpsto_ros.calibration.joint_run import JointRun
from tscvpsto_ros.calibration.new_file import NewFile
from tscvpsto_ros.calibration.plot import picture
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.calibration.report import report, swing_periods
from tscvpsto_ros.calibration.result import calibration_of, checked_fit
from tscvpsto_ros.calibration.room import check_room
from tscvpsto_ros.crane.kinematics import ARM, BOOM, SLEW, TELESCOPE
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.sensors import parse_faults

OLD, RELEASED = config_path("crane.yaml"), Path(__file__).parents[1] / "first_release/crane.yaml"


def with_bands(crane, band):
    valves = replace(crane.dynamics.valves, dead_band=np.full(6, band))
    return replace(crane, dynamics=replace(crane.dynamics, valves=valves))


def furthest(bench):
    return (bench.furthest * levers_at(bench.crane.geometry, np.array(POSTURE))).max()


def calibrated(bench, joint):
    calibration = calibration_of(bench.crane, [checked_fit(bench.crane, bench.run(joint))])
    assert not (bench.bank.enabled or bench.machine.end_stop_hits or bench.machine.self_contacts)
    return calibration


def written(calibration, old, folder):
    NewFile(old, folder / "new.yaml", calibration.has_valves).write(calibration)
    return load_crane(folder / "new.yaml")


@pytest.fixture(scope="module")
def arm(crane):
    """From a released file, of a crane on oil that is off in all but its masses, and has no dead band."""
    true = with_bands(off_its_file(crane, 0), 0.0)
    hanging = replace(true.dynamics.hanging, masses=crane.dynamics.hanging.masses)
    springs = {key: getattr(crane.dynamics, key) for key in ("stiffness", "damping", "link_masses")}
    true = replace(true, dynamics=replace(true.dynamics, hanging=hanging, **springs))
    bench = Bench(load_crane(RELEASED), true, mismatch=0.0, build=times_as_stiff(0.25))
    return bench, calibrated(bench, ARM)


def test_a_soft_crane_on_a_released_file_gets_its_true_figures_and_all_else_stays(arm, tmp_path):
    bench, calibration = arm
    assert furthest(bench) < 0.9 and bench.most_sway < math.radians(20)
    assert bench.machine.positions[:5] == pytest.approx(POSTURE, abs=0.16)
    found = written(calibration, RELEASED, tmp_path)
    new, true = found.dynamics, bench.machine.dynamics
    assert new.valves.dead_band == pytest.approx([0.12, 0.12, 0, 0.12, 0.12, 0.12], abs=0.004)
    assert new.valves.rated_flow[ARM] == pytest.approx(true.valves.rated_flow[ARM], rel=0.02)
    assert (new.dead_time + new.lag)[ARM] == pytest.approx((true.dead_time + true.lag)[ARM], abs=0.02)
    assert not new.is_servo and new.stiffness[ARM] == pytest.approx(true.stiffness[ARM], rel=0.05)
    assert new.damping[ARM] == pytest.approx(true.damping[ARM], rel=0.1)
    assert swing_periods(found)[0] == pytest.approx(swing_periods(replace(found, dynamics=true))[0], rel=0.02)
    lines = zip(*(file.read_text().splitlines() for file in (RELEASED, tmp_path / "new.yaml")), strict=True)
    changed = [after for before, after in lines if before != after]
    assert len(changed) == 10 and all("calibrated" in line or "# fitted" in line for line in changed)
    assert changed[0].endswith("but for slew, boom, telescope, rotator")
    assert changed[2].startswith("  stiffness:") and "assumed for slew" in changed[2]
    text = "\n".join(report(calibration))
    assert "drive: on oil" in text and "change with the posture" in text and "calibrate them too" in text
    assert picture(calibration).startswith(b"\x89PNG")


def test_a_drive_that_rings_alike_in_both_postures_is_written_as_a_servo(crane, tmp_path):
    bench = Bench(crane, load_crane(RELEASED), "velocity")
    calibration = calibrated(bench, SLEW)
    new, true = written(calibration, OLD, tmp_path).dynamics, bench.machine.dynamics
    assert new.is_servo and new.stiffness[SLEW] == pytest.approx(true.stiffness[SLEW], rel=0.05)
    assert "do not change with the posture" in "\n".join(report(calibration))


def test_a_short_and_stiff_telescope_is_calibrated(tmp_path):
    old, true = RELEASED.with_name("compact_crane.yaml"), load_crane(config_path("compact_crane.yaml"))
    plant = {"posture": [0, 0.6, 1.9, 0.7, 0], "build": times_as_stiff(3.0), "mismatch": 0.0}
    bench = Bench(load_crane(old), true, "canopen", **plant)
    new = written(calibrated(bench, TELESCOPE), old, tmp_path).dynamics
    assert not new.is_servo and new.stiffness[TELESCOPE] == pytest.approx(3 * 4.0e4, rel=0.2)
    assert new.valves.rated_flow[TELESCOPE] == pytest.approx(7.0e-4, rel=0.02)


@pytest.mark.parametrize(
    ("stroke", "telescope", "shifter"), [((0, 4), 1.5, TELESCOPE), ((0, 4), 0.1, None), ((1, 1), 1.0, ARM)]
)
def test_the_second_posture_stays_within_the_limits_and_the_cleared_room(crane, stroke, telescope, shifter):
    limits = crane.limits.position.copy()
    limits[:, TELESCOPE], start = stroke, np.array([0, 0.7, 1.8, telescope, 0])
    room = check_room(replace(crane, limits=crane.limits._replace(position=limits)), start, BOOM)
    assert room.shifter == shifter
    ways = np.isin(range(5), [BOOM, shifter]) * 1.2 / room.levers
    postures = start + ways * np.random.default_rng(0).choice((-1, 1), (50, 5))
    assert (limits[0] <= postures).all() and (postures <= limits[1]).all()
    assert np.linalg.norm(axes(crane, postures)[1] - axes(crane, start[None])[1], axis=1).max() <= 2.0


def test_no_file_is_ever_overwritten(arm, tmp_path):
    (tmp_path / "taken.png").write_text("mine")
    (tmp_path / "link.yaml").symlink_to(tmp_path / "nowhere")
    for path in (OLD, tmp_path / "taken.yaml", tmp_path / "link.yaml"):
        with pytest.raises(CraneError, match="already exists"):
            NewFile(OLD, path, True)
    file = NewFile(OLD, tmp_path / "late.yaml", True)
    file.path.write_text("mine")
    with pytest.raises(CraneError, match="already exists"):
        file.write(arm[1])
    assert file.path.read_text() == "mine"


def test_block_lists_are_edited_and_an_alias_is_refused_before_any_move(arm, tmp_path):
    content, old = yaml.safe_load(RELEASED.read_text()), tmp_path / "old.yaml"
    old.write_bytes(yaml.safe_dump(content).replace("\n", "\r\n").encode("utf-16"))
    NewFile(old, tmp_path / "new.yaml", True).write(arm[1])
    assert load_crane(tmp_path / "new.yaml").dynamics.valves.dead_band[ARM] < 0.01
    content["dynamics"]["lag"] = content["dynamics"]["dead_time"]
    old.write_text(yaml.safe_dump(content))
    with pytest.raises(CraneError, match="alias"):
        NewFile(old, tmp_path / "other.yaml", True)


def test_readings_that_fit_no_model_are_refused(crane):
    wandering = Recording(ARM, has_valves=False)
    for time in np.arange(0.0, 6.0, 0.05):
        wandering.note_command(time, 0.05 * (3.0 < time < 3.4))
        wandering.note_readings(
            time, np.r_[POSTURE, 0, 0] + np.array([0, 0, 1, 0, 0, -1, 0]) * 0.02 * math.sin(time**2)
        )
    with pytest.raises(CraneError, match="the arm joint fits no model"):
        checked_fit(crane, wandering)


def _stick(bench):
    bench.machine.sensors.faults = parse_faults("stick slew 0", bench.crane, np.random.default_rng(0))


def _cross_the_hoses(bench):
    bench.machine.swap_hoses(SLEW)


def _swap_the_valves(bench):
    bench.machine.swap_valves(SLEW, TELESCOPE)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (_stick, "slew joint's reading"),
        (_cross_the_hoses, "moves against its command"),
        (_swap_the_valves, "the telescope joint has moved|slew joint's reading"),
    ],
)
def test_a_soft_crane_that_is_wired_wrongly_is_stopped_within_the_bound(crane, fault, cause):
    # Without a dead band, the first pulses already move it.
    bench = Bench(crane, with_bands(crane, 0.0), "canopen", build=times_as_stiff(0.25))
    fault(bench)
    with pytest.raises(CraneError, match=cause):
        bench.run(SLEW)
    bench.wait(0.02)
    assert bench.machine.valves_neutral and not bench.bank.enabled
    bench.wait(0.5)
    assert furthest(bench) < 0.5


def test_the_watchdog_ends_a_run_that_is_no_longer_stepped(crane):
    bench = Bench(crane, drive="velocity")
    run = JointRun(crane, bench.bank, BOOM, bench.machine.time)
    while bench.machine.valves_neutral:
        run.step(bench.machine.time)
        bench.wait(0.02)
    bench.wait(0.16)
    assert bench.machine.valves_neutral
    with pytest.raises(CraneError, match="watchdog"):
        run.step(bench.machine.time)


@pytest.mark.parametrize(
    ("posture", "joint", "cause"),
    [([0, 0.1, 1.8, 1.5, 0], BOOM, "put it between"), ([0, 0.2, 1.1, 0.0, 0], ARM, "reach further out")],
)
def test_a_joint_without_room_is_not_enabled(crane, posture, joint, cause):
    bench = Bench(crane, posture=posture)
    with pytest.raises(CraneError, match=cause):
        bench.run(joint)
    assert not bench.bank.enabled


def test_a_damaged_or_huge_crane_file_is_refused_by_name_before_any_move(tmp_path):
    rng, old, refused = np.random.default_rng(0), tmp_path / "old.yaml", 0
    for _ in range(24):
        lines = "".join(damaged(rng, OLD.read_text().splitlines(keepends=True)))
        old.write_bytes(pick(rng, [lines.encode(), damaged(rng, OLD.read_bytes())]))
        try:
            NewFile(old, tmp_path / "new.yaml", True)
        except CraneError as error:
            assert error.message.startswith(f"{old}: ")
            refused += 1
    assert 12 < refused < 24
    old.write_text(OLD.read_text() + "#" * 2**18)
    with pytest.raises(CraneError, match="old.yaml: larger than the limit of 0.25 MiB"):
        NewFile(old, tmp_path / "new.yaml", True)
