import argparse
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from exact import axes, moments

from tscvpsto_ros import CraneError, Log, Planner
from tscvpsto_ros.cli import check
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.field import empty_field


def run(*words):
    parser = argparse.ArgumentParser()
    check.add_parser(parser.add_subparsers())
    arguments = parser.parse_args(["check", *map(str, words)])
    return arguments.run(arguments)


def edited(tmp_path, old, new):
    text = config_path("compact_crane.yaml").read_text()
    assert old in text
    (tmp_path / "mine.yaml").write_text(text.replace(old, new))
    return tmp_path / "mine.yaml"


def row(output, joint):
    return next(line.split() for line in output.splitlines() if line.startswith(joint))


def test_the_default_cranes_stroke_is_that_of_its_test_vectors(capsys):
    assert run(config_path("crane.yaml")) == 0
    output = capsys.readouterr().out
    assert f"{2.210973 - 1.608682:.3f}" in row(output, "boom")
    assert "warning" not in output


def test_the_second_crane_shows_its_wire_and_writes_both_files(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    crane = edited(tmp_path, "name: Compact", "name: $x^$ Compact")
    assert (
        run(
            crane,
            "--plot",
            tmp_path / "a.png",
            "--urdf",
            tmp_path / "a.urdf",
            "--readings",
            0,
            1,
            -1,
            0,
            0,
            0,
            0,
        )
        == 0
    )
    output = capsys.readouterr().out
    assert {"elbow_joint", "-2.592", "-0.192", "retracts"} <= set(row(output, "arm"))
    assert "warning" not in output
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(tmp_path / "a.urdf").find("joint[@name='elbow_joint']") is not None


def test_the_load_chart_says_what_the_planner_takes(crane, capsys):
    assert run(config_path("crane.yaml")) == 0
    output = capsys.readouterr().out
    holds, takes = (float(row(output, name)[-1]) for name in ("it holds", "plans take"))
    assert row(output, "reach (m)")[-1] == "10"
    q = np.random.default_rng(0).uniform(*crane.limits.position * [0, 1, 1, 1, 0], (50_000, 5))
    q = q[np.abs(axes(crane, q)[1][:, 0] - 9.98) < 0.02]
    assert 197e3 < moments(crane, q, 0 * q, 0 * q, Log(3, 0.5, holds))[:, 0].max() <= 200e3
    planner, request = Planner(crane), ([0, 0.7, 1.5, 1.0, 1.5], [10, 0, 3, 0], empty_field())
    planner.plan(*request, Log(3, 0.5, takes))
    with pytest.raises(CraneError, match="lifting moment"):
        planner.plan(*request, Log(3, 0.5, holds))


def test_a_capacity_is_optional_and_one_that_limits_the_empty_crane_is_pointed_out(tmp_path, capsys):
    assert run(edited(tmp_path, "body:", "capacity: {slewing_torque: 9000}\nbody:")) == 0
    assert "lifting moment is not limited, and the slewing torque is 9 kNm" in capsys.readouterr().out
    pytest.importorskip("matplotlib")
    weak = edited(tmp_path, "body:", "capacity: {lifting_moment: 15e3}\nbody:")
    assert run(weak, "--plot", tmp_path / "a.svg") == 0
    assert "the empty crane is over its lifting moment" in capsys.readouterr().out
    assert "Load chart" in (tmp_path / "a.svg").read_text()


def test_oil_shows_two_postures_and_its_sag_and_a_servo_what_it_assumes(tmp_path, capsys):
    assert run(config_path("compact_crane.yaml")) == 0
    output = capsys.readouterr().out
    assert float(row(output, "folded")[1]) > 3 * float(row(output, "stretched")[1])
    # By hand: 981 N on levers of 7.4 m and 4.35 m.
    assert f"{981 * (7.35**2 / 5.5e5 + 4.35**2 / 1.8e5):.2f} m more for each 100 kg" in output
    assert run(edited(tmp_path, "5.5e5, 1.8e5", "5.5e5, 1.8e4")) == 0
    assert "is unlikely; check the arm's dynamics.stiffness" in capsys.readouterr().out
    assert run(Path(__file__).parents[1] / "first_release/crane.yaml") == 0
    output = capsys.readouterr().out
    assert "1.38 Hz (0.10)" in output and "assumed to close its own loop" in output and "sags" not in output


def test_a_valve_too_small_for_the_plans_is_pointed_out(tmp_path, capsys):
    assert run(edited(tmp_path, "rated_flow: [5.0e-4", "rated_flow: [1.0e-4")) == 0
    assert "23 l/min of the slew's valve, which passes 6" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[-3.05, 3.05]", "[-175, 175]", "slew.position.*degrees"),
        ("angle_offset: -1.05", "angle_offset: 0.5", "dead centre"),
        ("column: 0.3", "column: 30", "touches the column in every posture"),
        ("body:", "capacity: {lifting_moment: 60}\nbody:", "capacity.lifting_moment.*not kN m"),
        ("body:", "capacity: {slewing_torque: 9e7}\nbody:", "capacity.slewing_torque.*in N m"),
        ("body:", "capacity: {slewing_torque: -9000}\nbody:", "capacity.slewing_torque.*greater than 0"),
        ("body:", "capacity: {lifting_moment: 4000}\nbody:", "cannot lift the empty crane"),
        ("body:", "capacity: {lifting_momnet: 6e4}\nbody:", "did you mean 'lifting_moment'"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_written(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"mine.yaml.*{cause}"):
        run(edited(tmp_path, old, new), "--urdf", tmp_path / "a.urdf")
    assert not (tmp_path / "a.urdf").exists()


@pytest.mark.parametrize(
    ("flag", "name", "cause"),
    [
        ("--plot", "a", "must end in"),
        ("--plot", "a.docx", "must end in"),
        ("--urdf", "mine.yaml", "an input"),
    ],
)
def test_an_unusable_output_is_refused_and_leaves_nothing(tmp_path, flag, name, cause):
    crane = edited(tmp_path, "name: Compact", "name: My")
    with pytest.raises(InputError, match=cause):
        run(crane, flag, tmp_path / name)
    assert list(tmp_path.iterdir()) == [crane]
    assert "name: My" in crane.read_text()


# The boom level, the arm straight and 1 m out, the slew a quarter turn to the left, and the grapple plumb.
STRAIGHT = [f"column_joint={-np.pi / 2}", "lift_joint=0", "elbow_joint=0", "extension_joint=0.5"]
STRAIGHT += ["rotator_joint=0.5", "tip_joint=0", "tilt_joint=0"]


def test_readings_show_a_wrong_sign_and_a_wrong_offset(tmp_path, capsys):
    assert run(config_path("compact_crane.yaml"), "--readings", *reversed(STRAIGHT)) == 0
    output = capsys.readouterr().out
    assert "(0.000, 6.320, 2.250)" in output and "61.4° anticlockwise" in output
    assert "hangs 0.0°" in output and "off plumb" not in output and "the arm is at 3.142 rad" in output
    assert run(edited(tmp_path, "tip_offset: -", "tip_offset: "), "--readings", *STRAIGHT[:5]) == 0
    assert "(0.000, 6.320, 1.950)" in capsys.readouterr().out
    wrong = edited(tmp_path, "offset: 1.5707963267948966", "offset: 0.07")
    assert run(wrong, "--readings", *(word.split("=")[1] for word in STRAIGHT)) == 0
    output = capsys.readouterr().out
    assert "hangs 86.0° outward" in output and "its offset is 1.5708, not 0.0700" in output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (STRAIGHT[:6], "tilt_joint: missing"),
        ([*STRAIGHT, "lift_joint=1"], "each joint once"),
        (["lift_jiont=0"], "did you mean 'lift_joint'"),
        (["0", "1", "2"], "5 or 7 numbers"),
        (["0", "1", "2", "nan", "0"], "extension_joint: expected a finite number"),
    ],
)
def test_unusable_readings_are_refused(words, cause):
    with pytest.raises(InputError, match=f"--readings: .*{cause}"):
        run(config_path("compact_crane.yaml"), "--readings", *words)
