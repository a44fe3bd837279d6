import pytest

from tscvpsto_ros import load_crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.resources import config_path

SERVO = "  resonance: [1, 1, 1, 1, 1]\n  damping_ratio: [1, 1, 1, 1, 1]\n"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("dead_time: [0.06,", "dead_time: [60,", "dynamics.dead_time: each must be from 0 to 0.5 s"),
        ("stiffness:", "stifness:", "did you mean 'stiffness'"),
        ("stiffness:", "resonanse:", "did you mean 'resonance'"),
        ("  stiffness:", "  # stiffness:", "dynamics.stiffness: missing"),
        ("  damping:", "  # damping:", "dynamics.damping: missing"),
        ("damping:", "damping_ratio:", "damping_ratio: cannot stand beside stiffness"),
        ("  lag:", f"{SERVO}  lag:", "resonance: cannot stand beside stiffness"),
        ("[3.19e5,", "[319,", "dynamics.stiffness: .* slew would ring at 0.01. Hz.* in N m/rad"),
        ("[3.19e5,", "[3.19e8,", "dynamics.stiffness: .* slew would ring at 1. Hz"),
        ("7.9e4,", "79,", "dynamics.stiffness: .* telescope would ring .* in N/m"),
        ("1.834e6,", "1.834e5,", "dynamics.stiffness: .* sag by 5.. m.* in the boom"),
        ("1.656e5,", "165.6,", "dynamics.damping: .* boom's damping ratio .* in N m s/rad"),
        ("[7520,", "[7.52e6,", "dynamics.damping: .* slew's damping ratio"),
        ("[7520,", "[-7520,", "dynamics.damping: each must be from"),
        ("dead_band: [0.12,", "dead_band: [12,", "valves.dead_band"),
        ("rated_flow: [1.33e-3,", "rated_flow: [80,", "valves.rated_flow"),
        ("numbers: [0, 1,", "numbers: [1, 1,", "six different"),
        ("numbers: [0, 1,", "numbers: [0.5, 1,", "six different"),
        ("swing_out: {", "swing_out: {name: slew, ", "name of its own"),
        ("swing_out: {", "swing_out: {scale: 0, ", "must not be 0"),
        ("128, 96]", "0, 0]", "the telescope as a whole must each weigh"),
        ("128, 96]", "128, -96]", "link_masses: each must be from 0"),
        ("drops: [0.11, 0.55,", "drops: [0.11, 0.1,", "below the link"),
    ],
)
def test_a_wrong_figure_is_named(tmp_path, old, new, cause):
    file = tmp_path / "crane.yaml"
    file.write_text(config_path("crane.yaml").read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        load_crane(file)
