import re
from pathlib import Path

import pytest
from closed_loop_rig import at_speed

from tscvpsto_ros import CraneError
from tscvpsto_ros.control.supervision.phases import TRANSITIONS, Phase

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "control.md"


def test_the_manual_draws_every_phase_and_only_transitions_that_exist():
    arrows = re.findall(r"^ +([A-Z]+) --> ([A-Z]+)", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    assert {name for arrow in arrows for name in arrow} == set(Phase.__members__)
    assert all(Phase[after] in TRANSITIONS[Phase[before]] for before, after in arrows)


def test_a_move_that_brakes_cannot_move_again(crane):
    loop = at_speed(crane, 0.5)
    loop.tracker.brake()
    with pytest.raises(CraneError, match="from braking to moving"):
        loop.tracker._move.enter(Phase.MOVING)
    loop.finish()
    assert [phase for _, phase in loop.record.phases][:2] == ["moving", "braking"]
