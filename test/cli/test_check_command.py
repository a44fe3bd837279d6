import argparse
from xml.etree import ElementTree

import pytest

from tscvpsto_ros.cli import check
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.resources import config_path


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
    assert run(crane, "--plot", tmp_path / "a.png", "--urdf", tmp_path / "a.urdf") == 0
    output = capsys.readouterr().out
    assert {"elbow_joint", "-2.592", "-0.192", "retracts"} <= set(row(output, "arm"))
    assert "warning" not in output
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(tmp_path / "a.urdf").find("joint[@name='elbow_joint']") is not None


def test_a_valve_too_small_for_the_plans_is_pointed_out(tmp_path, capsys):
    assert run(edited(tmp_path, "rated_flow: [5.0e-4", "rated_flow: [1.0e-4")) == 0
    assert "23 l/min of the slew's valve, which passes 6" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[-3.05, 3.05]", "[-175, 175]", "slew.position.*degrees"),
        ("angle_offset: -1.05", "angle_offset: 0.5", "dead centre"),
        ("column: 0.3", "column: 30", "touches the column in every posture"),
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
