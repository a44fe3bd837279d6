"""Tipping, judged in MuJoCo with the vehicle free to tip."""

import numpy as np
import pytest
from closed_loop_rig import straight
from drawn import pose_of
from site_day import GROUND, LIFTED, highest_lift, on_vehicle

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, load_crane, scene_field
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.control.supervision.admission import capacity_fault
from tscvpsto_ros.crane.hang import PLUMB, Hang, unit_vector
from tscvpsto_ros.planning.chart import chart_of
from tscvpsto_ros.planning.checks.moments import capacity_use
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.scene import Scene

LOG, SLOPE = Log(3.0, 0.4, 900.0), unit_vector([0.02, 0.07, -1.0])
AHEAD, BEHIND = np.array([0.2, 0.6, 2.1, 2.0, 0.0]), np.array([np.pi - 0.1, 0.8, 1.7, 1.0, 0.0])
FILED = "stability: {mass: 9000, center: [1.8, 0, -0.4], supports: [%s]}"
SUPPORTS = "[-1, 1, -1.2], [4.5, -1, -1.2], [2, 0, -1.2], [-1, -1, -1.2], [4.5, 1, -1.2]"


def lift(crane, motion, down=SLOPE):
    times = np.arange(0, motion.duration + 1.0, 0.02)
    return highest_lift(crane, LOG, down, times, motion.sample(times)[0])


def crane_file(folder, text):
    (path := folder / "crane.yaml").write_text(f"{config_path('crane.yaml').read_text()}\n{text}\n")
    return path


@pytest.mark.parametrize("slew", [1.3, -2.0, 2.5])
def test_the_vehicle_tips_at_rest_where_a_share_passes_one(crane, slew):
    crane = on_vehicle(crane, 8000.0, ahead=3.0)
    postures = np.linspace([slew, 0.7, 1.6, 0.0, 0.0], [slew, 0.4, 2.6, 4.0, 0.0], 400)
    shares = chart_of(crane, LOG, Hang(SLOPE), reserve=0.0).shares(postures)[:, 1:].max(axis=1)
    for share in (0.99, 1.01):
        assert np.abs(shares - share).min() < 0.003
        held = np.tile(postures[np.abs(shares - share).argmin()], (2, 1))
        assert (highest_lift(crane, LOG, SLOPE, np.array([0.0, 1.5]), held) > LIFTED) == (share > 1)


@pytest.mark.parametrize("method", ["steady", "fastest", "tsc-vp-sto"])
def test_a_log_is_drawn_in_to_pass_the_narrow_side(crane, method):
    narrow, field = (
        on_vehicle(crane, 9000.0, behind=2.5),
        scene_field(Scene(GROUND, gravity=SLOPE), crane, 0.4),
    )
    heedless = straight(crane, AHEAD, BEHIND)
    assert lift(narrow, heedless) > 0.1 and "tip the vehicle" in capacity_fault(
        narrow, heedless, LOG, Hang(SLOPE)
    )
    motion = Planner(narrow, method).plan(AHEAD, pose_of(crane, BEHIND), field, LOG).trajectory
    assert lift(narrow, motion) < LIFTED


def test_braking_a_descent_counts_and_a_goal_past_an_edge_names_it(crane):
    narrow, side = on_vehicle(crane), np.array([1.5, 0.9, 1.9, 1.0, 0.0])
    lowering = straight(crane, side, side - [0, 0.2, 0, 0, 0])
    use = capacity_use(narrow, lowering, LOG, PLUMB)
    assert use.peak > use.holding + 0.1
    with pytest.raises(CraneError, match=r"tip the vehicle over the edge .*\(4.5, 1\).*\(-1, 1\)") as caught:
        Planner(narrow).plan(AHEAD, [0, 9, 3, 0], scene_field(Scene(), crane), LOG)
    assert caught.value.code is ErrorCode.OVERLOAD


def test_check_says_and_draws_how_far_each_side_reaches(tmp_path, capsys):
    path = crane_file(tmp_path, FILED % SUPPORTS)
    assert len(load_crane(path).stability.edges) == 4
    assert main(["check", str(path), "--plot", str(tmp_path / "a.svg")]) == 0
    reach = float(capsys.readouterr().out.partition("with 1040 kg: ")[2].split()[0])
    planner, field = Planner(load_crane(path)), scene_field(Scene(), load_crane())
    planner.plan(AHEAD, [0, reach - 0.1, 3, 0], field, Log(2.0, 0.3, 1040))
    with pytest.raises(CraneError, match="tip the vehicle"):
        planner.plan(AHEAD, [0, reach + 2.0, 3, 0], field, Log(2.0, 0.3, 1040))
    assert "without tipping" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FILED.replace("9000", "9") % SUPPORTS, "mass.*in kg"),
        (FILED.replace("1.8, 0", "1.8, 1.1") % SUPPORTS, "center: it lies outside the edge"),
        (FILED % "[0, 0, 0], [1, 1, 0], [2, 2, 0]", "supports.*one line"),
        (FILED % "[0, 0, 0], [1, 1, 0]", "supports.*3 to 16"),
        (FILED % "[0, 0, 0], [1, 1], [2, 0, 0]", r"supports\[1\].*3 numbers"),
        (FILED % SUPPORTS.replace("4.5", "4500"), "supports.*in m"),
    ],
    ids=range(6),
)
def test_a_bad_vehicle_names_its_key_and_cause(tmp_path, text, words):
    with pytest.raises(CraneError, match=f"crane.yaml: stability.{words}"):
        load_crane(crane_file(tmp_path, text))
