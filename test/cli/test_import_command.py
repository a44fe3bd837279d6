"""`tscvpsto import`, on invented URDFs with the oddities of published ones."""

import math
import re

import numpy as np
import pytest
from fuzzing import damaged, pick
from scipy.spatial.transform import Rotation

from tscvpsto_ros import load_crane
from tscvpsto_ros.calibration.result import editable_figures
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.crane.assumed import advice_for, assumed_keys
from tscvpsto_ros.crane.urdf import crane_urdf
from tscvpsto_ros.resources import config_path

pytest.importorskip("yourdfpy", reason="yourdfpy comes with the `urdf` extra")

TILT = math.radians(4)
SLIDE = np.array([0, math.cos(TILT), -math.sin(TILT)])
TIP = np.array([0, 5.4, 1.55])
X, Y, Z = np.eye(3)
# Each joint's kind, parent, place and axis at readings of 0, its limits, and its link's mass 0.2 m below it.
# The boom points along y, the telescope is tilted and never fully in, and the tip lies above the arm.
LOADER = {
    "turn": ("revolute", "base", [0, 0, 0.3], -Z, (-2, 2), 400),
    "lift": ("revolute", "turn", [0, -0.1, 1.5], X, (-0.3, 1.3), 300),
    "fold": ("revolute", "lift", [0, 3.1, 1.5], -X, (0.1, 2.8), 200),
    "slide": ("prismatic", "fold", [0, 3.3, 1.7], SLIDE, (0.2, 1.7), 90),
    "nod": ("revolute", "slide", TIP, X, (-3, 3), 10),
    "rock": ("revolute", "nod", TIP - 0.15 * Z, Y, (-1, 1), 30),
    "spin": ("continuous", "rock", TIP - 0.4 * Z, Z, None, 100),
    "jaw": ("revolute", "spin", TIP + [0, 0.3, -0.6], X, (-1, 1), 50),
    "other_jaw": ("revolute", "spin", TIP + [0, -0.3, -0.6], -X, (-1, 1), 50),
    "barrel": ("revolute", "lift", [0.2, 1.5, 1.7], X, (-6, 6), 25),
    "rod": ("prismatic", "barrel", [0.2, 2.0, 1.7], Y, (0, 1), 15),
}


def urdf(joints, extras=(), seed=0):
    """Every link's frame is turned at random, and is reached through an empty link, as DH frames are."""

    def words(values):
        return " ".join(repr(float(value)) for value in values)

    rng, frames, lines = np.random.default_rng(seed), {"base": (np.zeros(3), Rotation.identity())}, []
    for name, (kind, parent, place, axis, limits, mass) in joints.items():
        frames[name] = np.array(place, float), (turn := Rotation.from_quat(rng.normal(size=4)))
        back = frames[parent][1].inv()
        lines += [
            f'<link name="{name}_mount"/><link name="{name}"><inertial><mass value="{mass}"/>',
            f'<origin xyz="{words(turn.inv().apply(-0.2 * Z))}"/>',
            '<inertia ixx="1" iyy="2" izz="3"/></inertial>',
            '<visual><geometry><mesh filename="package://gone/part.stl"/></geometry></visual></link>',
            f'<joint name="{name}_dh" type="fixed"><parent link="{parent}"/><child link="{name}_mount"/>',
            f'<origin xyz="{words(back.apply(frames[name][0] - frames[parent][0]))}"',
            f' rpy="{words((back * turn).as_euler("xyz"))}"/></joint>',
            f'<joint name="{name}_joint" type="{kind}"><parent link="{name}_mount"/><child link="{name}"/>',
            f'<axis xyz="{words(2 * turn.inv().apply(axis))}"/>{dict(extras).get(name, "")}',
            '<limit effort="500" velocity="0.4" lower="{}" upper="{}"/>'.format(*limits) if limits else "",
            "</joint>",
        ]
    return "\n".join(
        ['<?xml version="1.0"?>', '<robot name="loader"><link name="base"/>', *lines, "</robot>"]
    )


def changed(name, **fields):
    keys = ("kind", "parent", "place", "axis", "limits", "mass")
    return {name: tuple((dict(zip(keys, LOADER[name], strict=True)) | fields).values())}


@pytest.fixture
def run(tmp_path, capsys):
    """Returns the crane, or None if it is refused, and what was printed."""

    def run(text, *options):
        source, out = tmp_path / "in.urdf", tmp_path / "out.yaml"
        source.write_bytes(text if isinstance(text, bytes) else text.encode())
        out.unlink(missing_ok=True)
        status = main(["import", str(source), "--out", str(out), *options])
        assert (status, out.exists()) in ((0, True), (2, False))
        return None if status else load_crane(out), "".join(capsys.readouterr())

    return run


@pytest.fixture
def few_postures(monkeypatch):
    monkeypatch.setattr("tscvpsto_ros.crane.importing.proof.POSTURES", 10)


def test_a_loader_with_every_oddity_gets_the_figures_that_trigonometry_gives(run, tmp_path, capsys):
    crane, output = run(urdf(LOADER, {"nod": '<dynamics damping="7" friction="0"/>'}).encode("utf-16"))
    along = 2.3 * math.cos(TILT) - 0.05 * math.sin(TILT) + 0.2
    above = 2.3 * math.sin(TILT) + 0.05 * math.cos(TILT)
    assert crane.geometry == pytest.approx((0.1, 1.5, 3.2, -above, along))
    assert crane.sensors.names == tuple(
        f"{name}_joint" for name in ["turn", "lift", "fold", "slide", "spin", "nod", "rock"]
    )
    assert crane.sensors.scale.tolist() == [-1, 1, -1, 1, -1, 1, 1]
    quarter = math.pi / 2
    assert crane.sensors.offset == pytest.approx(
        [quarter, 0, math.pi - TILT, 0.2, -quarter, quarter - TILT, 0]
    )
    assert crane.limits.position[:, 2:4].T.ravel() == pytest.approx(
        [math.pi - TILT - 2.8, math.pi - TILT - 0.1, 0, 1.5]
    )
    assert crane.limits.velocity[1, :4].tolist() == [0.4] * 4
    hanging = crane.dynamics.hanging
    assert [*crane.dynamics.link_masses, *hanging.masses] == [400, 340, 200, 90, 0, 10, 30, 200]
    assert [hanging.link_length, *hanging.drops, hanging.viscous[0]] == pytest.approx(
        [0.15, 0.2, 0.35, 0.7, 7]
    )
    assert hanging.gyration == pytest.approx(math.sqrt(6 / 200 + 2 / 3 * (0.1**2 + 0.3**2 / 2)), abs=1e-4)
    # An effort of 500 N m is a placeholder.
    assert crane.capacity.lifting_moment == math.inf
    assert "At 300 postures" in output and 'the link "base"' in output
    assumed = output.partition("Still assumed")[2]
    assert all(
        key in assumed for key in ("rotator.position", "capacity", "body", "swing_out.coulomb", "pump")
    )
    assert not any(key in assumed for key in ("geometry", "masses", "swing_out.viscous", "boom.velocity"))
    marked = re.findall(r"(\w+):.*# assumed", (tmp_path / "out.yaml").read_text())
    assert "dead_band" in marked and "link_masses" not in marked
    assert {"stiffness", "damping"} <= set(marked) and not crane.dynamics.is_servo
    assert "velocity limits are the URDF's" not in output and "joints.rotator.velocity" in assumed
    assert main(["check", str(tmp_path / "out.yaml")]) == 0
    assert f"Still assumed{assumed}" in capsys.readouterr().out
    keys = assumed_keys((tmp_path / "out.yaml").read_text())
    assert len(keys) == len(marked) > 40 and all(key in assumed for key in keys)
    assert not [key for key in keys if advice_for(key) == advice_for("an unknown key")]
    for_calibration = {key for key in keys if "calibrat" in advice_for(key).lower()}
    assert for_calibration == set(editable_figures(crane, True)) & set(keys)


def test_the_assumed_oil_grows_with_the_cranes_inertia(run, few_postures):
    heavier = urdf({name: (*joint[:5], 8 * joint[5]) for name, joint in LOADER.items()})
    heavier = heavier.replace('ixx="1" iyy="2" izz="3"', 'ixx="8" iyy="16" izz="24"')
    light, heavy = run(urdf(LOADER))[0].dynamics, run(heavier)[0].dynamics
    assert heavy.stiffness == pytest.approx(8 * light.stiffness, rel=0.02)
    assert heavy.damping == pytest.approx(8 * light.damping, rel=0.02)


@pytest.mark.parametrize("name", ["ait_crane.yaml", "compact_crane.yaml"])
def test_a_crane_comes_back_from_its_own_urdf(run, few_postures, name):
    original = load_crane(config_path(name))
    crane, output = run(crane_urdf(original))
    assert crane is not None, output
    assert crane.geometry == pytest.approx(original.geometry)
    assert crane.sensors.names == original.sensors.names
    assert crane.sensors.scale == pytest.approx(original.sensors.scale)
    assert crane.sensors.offset == pytest.approx(original.sensors.offset, abs=1e-9)
    assert crane.limits.position == pytest.approx(original.limits.position, abs=1e-9)
    assert "joints.rotator.offset" in output and "dynamics.link_masses" in output


def test_two_stages_and_a_universal_joint_on_a_vehicle(run, few_postures):
    joints = (
        {"steer": ("revolute", "base", [1, 2, -1], Z, (-1, 1), 0)} | LOADER | changed("turn", parent="steer")
    )
    second = {"inner": ("prismatic", "slide", [0, 4, 1.6], SLIDE, (0, 2), 60)}
    joints = dict([*joints.items()][:5]) | second | dict([*joints.items()][5:])
    joints |= changed("nod", parent="inner") | changed("rock", place=TIP)
    mimic = {"inner": '<mimic joint="slide_joint" multiplier="1.5" offset="0.1"/>'}
    assert "--base" in run(urdf(joints, mimic))[1]
    assert "move independently" in run(urdf(joints), "--base", "steer")[1]
    crane, output = run(urdf(joints, mimic), "--base", "steer")
    assert (crane.sensors.scale[3], crane.limits.position[1, 3]) == pytest.approx((0.4, 3.75))
    assert (crane.dynamics.hanging.link_length, *crane.dynamics.link_masses[3:]) == (0, 90, 60)
    assert crane.geometry.pivot_height == pytest.approx(1.2)
    assert 'Publish it on tf, in "turn_mount"' in output


@pytest.mark.parametrize("kind", ["floating", "planar"])
def test_a_vehicle_that_is_free_to_drive_does_not_upset_the_mimics(run, few_postures, kind):
    original = load_crane(config_path("ait_crane.yaml"))
    truck = f'<link name="odom"/><joint name="truck" type="{kind}">'
    truck += '<parent link="odom"/><child link="crane_base"/></joint><link '
    crane, output = run(crane_urdf(original).replace("<link ", truck, 1), "--base", "crane_base")
    assert crane is not None, output
    assert crane.geometry == pytest.approx(original.geometry)
    assert crane.sensors.scale == pytest.approx(original.sensors.scale)


@pytest.mark.parametrize("slide", [{"kind": "fixed"}, {"limits": (0, 0)}])
def test_a_telescope_that_cannot_slide_is_locked(run, few_postures, slide):
    crane, output = run(urdf(LOADER | changed("slide", **slide)).replace("lift_joint", "telescope"))
    assert re.search("warning: joints.telescope.position: .* so the telescope is locked", output)
    assert crane.limits.position[:, 3].tolist() == [0, 0]
    assert math.hypot(*crane.geometry[3:]) == pytest.approx(math.hypot(2.3, 0.05))


def test_a_third_stage_may_mimic_the_second(run, few_postures):
    stages = {
        name: ("prismatic", parent, [0, 4, 1.6], SLIDE, (0, 2), 30)
        for name, parent in (("second", "slide"), ("third", "second"))
    }
    joints = (
        dict([*LOADER.items()][:4]) | stages | dict([*LOADER.items()][4:]) | changed("nod", parent="third")
    )
    mimics = {"second": '<mimic joint="slide_joint" multiplier="1.5" offset="0.1"/>'}
    mimics["third"] = '<mimic joint="second_joint" multiplier="2" offset="-0.05"/>'
    crane, output = run(urdf(joints, mimics))
    assert crane is not None, output
    # The stages are at 0.2, 0.4 and 0.75 m when it is fully in, and move 1 + 1.5 + 3 times the reading.
    assert crane.sensors.scale[3] == pytest.approx(1 / 5.5)
    assert crane.geometry.arm_length == pytest.approx(2.3 * math.cos(TILT) - 0.05 * math.sin(TILT) + 1.35)
    mimics["second"] = '<mimic joint="third_joint"/>'
    assert "loop of <mimic> joints" in run(urdf(joints, mimics))[1]


@pytest.mark.parametrize(
    ("name", "role", "limits"),
    [("lift", "boom", (-1.2, 1.3)), ("lift", "boom", (0, 2.5)), ("fold", "arm", (-1, 2.8))],
)
def test_a_range_that_no_timber_crane_has_is_marked(run, few_postures, tmp_path, name, role, limits):
    _, output = run(urdf(LOADER | changed(name, limits=limits)))
    assert re.search(f"warning: joints.{role}.position: .* is unusual", output)
    marked = [key for key in assumed_keys((tmp_path / "out.yaml").read_text()) if key.endswith("position")]
    assert marked == [f"joints.{role}.position", "joints.rotator.position"]


def test_a_slight_skew_is_caught_by_the_proof_and_can_be_accepted(run, few_postures):
    text = urdf(LOADER | changed("fold", axis=-X + 0.001 * Y))
    crane, output = run(text)
    assert crane is None and re.search(r"mm off.*'fold_joint'.*not parallel.*0\.0573°", output)
    assert run(text, "--tolerance", "0.01")[0] is not None


def test_names_stay_text(run, few_postures, tmp_path):
    text = urdf(LOADER).replace('"loader"', '"a&#10;version: 2"').replace('"base"', '"b&#10;pump: 1"')
    crane, _ = run(text.replace("lift_joint", "null").replace("fold_joint", "Ärm: {x} # &quot;🪵"))
    assert (crane.name, *crane.sensors.names[1:3]) == ("a\nversion: 2", "null", 'Ärm: {x} # "🪵')


BESIDE = {name: changed(name, place=LOADER[name][2] + 0.2 * X)[name] for name in ("rock", "spin")}
TWINS = LOADER | {"twin": LOADER["spin"]}
GOOD = urdf(LOADER)
REFUSED = {
    "taken for the arm, is not parallel to the boom's, by 90°": urdf(LOADER | changed("fold", axis=Z)),
    "taken for the slew, is not upright": urdf(LOADER | changed("turn", axis=Y)),
    "hangs 0.2 m beside the plane": urdf(LOADER | BESIDE),
    "rotator's axis passes 0.1 m": urdf(LOADER | changed("spin", place=TIP + 0.1 * Y)),
    "no chain fits.*'lift_joint' .prismatic.": urdf(LOADER | changed("lift", kind="prismatic")),
    "coupled to the boom": urdf(LOADER, {"fold": '<mimic joint="lift_joint"/>'}),
    "mimics 'gone'": urdf(LOADER, {"jaw": '<mimic joint="gone"/>'}),
    "'lift_joint' has no position limits": urdf(LOADER | changed("lift", limits=None)),
    "give them in radians": urdf(LOADER | changed("turn", limits=(-170, 170))),
    "choose one with --grapple": urdf(TWINS),
    "no valid crane file: geometry.boom_length.*give it in m": urdf(
        LOADER | changed("fold", place=[0, 3100, 1.5])
    ),
    "limit lower: expected a finite number": GOOD.replace('lower="-2"', 'lower="nan"'),
    "its parent 'bsae' is no link": GOOD.replace('parent link="base"', 'parent link="bsae"'),
    "loop of joints": GOOD.replace('parent link="base"', 'parent link="jaw"'),
    "two links are named 'jaw'": GOOD.replace("</robot>", '<link name="jaw"/></robot>'),
    "not valid XML": GOOD[:-30],
    "xacro": GOOD.replace('lower="-2"', 'lower="${-pi}"'),
    "top element is <robot>": "<sdf/>",
    "entities": '<!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>',
    "limit of 1000 links": "<robot>" + '<link name="a"/>' * 1001 + "</robot>",
    "limit of 8 MiB": GOOD + " " * 2**23,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_urdf_that_does_not_fit_gets_the_reason_and_nothing_is_written(run, cause):
    crane, output = run(REFUSED[cause])
    assert crane is None and re.search(f"in.urdf: .*{cause}", output)


def test_one_of_two_grapples_can_be_chosen(run, few_postures):
    assert run(urdf(TWINS), "--grapple", "jaw")[0].sensors.names[4] == "spin_joint"


def test_a_crane_file_is_never_overwritten(tmp_path, capsys):
    (tmp_path / "in.urdf").write_text(GOOD)
    (tmp_path / "out.yaml").write_text("measured")
    assert main(["import", str(tmp_path / "in.urdf"), "--out", str(tmp_path / "out.yaml")]) == 2
    assert "exists already" in capsys.readouterr().err and (tmp_path / "out.yaml").read_text() == "measured"


def test_damaged_urdfs_never_give_a_traceback(run, few_postures):
    rng, parts = np.random.default_rng(0), GOOD.split('"')
    values = [
        "",
        "0",
        "0 0 0",
        "1e300",
        "-inf",
        "1e-300 0 0",
        "9e8 9e8 9e8",
        "fixed",
        "floating",
        "base",
        "<",
    ]
    refused = 0
    for _ in range(40):
        spoilt = parts.copy()
        for place in 2 * rng.integers(len(parts) // 2, size=2) + 1:
            spoilt[place] = rng.choice(values)
        refused += run('"'.join(spoilt))[0] is None
    assert 20 < refused < 40


def test_a_urdf_with_lost_or_misplaced_elements_gives_a_crane_or_a_cause(run, few_postures):
    rng, elements = np.random.default_rng(0), re.findall(r"<[^>]*>", GOOD)
    leaves = [index for index, element in enumerate(elements) if element.endswith("/>")]
    refusals = []
    for _ in range(60):
        changed = elements.copy()
        changed[pick(rng, leaves)] = pick(rng, ["", elements[pick(rng, leaves)]])
        crane, printed = run("".join(pick(rng, [changed, changed, damaged(rng, elements)])))
        refusals += [] if crane else [printed]
    assert 20 < len(refusals) < 60 and all(re.search(r"in\.urdf: \w+.* \w+", each) for each in refusals)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD + " " * 2**23, "larger than the limit of 8 MiB"),
        (GOOD.replace("</robot>", '<link name="a"/>' * 1000 + "</robot>"), "limit of 1000 links"),
        ("\n", "the file is empty"),
    ],
    ids=["bytes", "links", "empty"],
)
def test_a_urdf_that_is_empty_or_past_a_limit_is_refused(run, text, cause):
    assert cause in run(text)[1]
