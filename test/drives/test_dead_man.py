import faulty
import pytest
from closed_loop_rig import START, straight
from drive_rig import DEMAND, Wired

from tscvpsto_ros import CraneError, ErrorCode
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.drive import DRIVES
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene


def guarded(crane, drive="velocity"):
    return Wired(crane, drive, ValveBank(crane, drive, dead_man_timeout=0.3))


@pytest.mark.parametrize("drive", DRIVES)
def test_without_a_tracker_a_release_or_silence_blocks_at_once_and_latches(crane, drive):
    rig = guarded(crane, drive)
    for switch, cause, within in ((False, "was released", 0.02), (None, "nothing has come", 0.33)):
        rig.run(0.05, DEMAND)
        assert not rig.machine.valves_neutral
        rig.dead_man = switch
        rig.run(within, DEMAND)
        assert cause in rig.bank.reason and rig.machine.valves_neutral
        with pytest.raises(CraneError, match=cause):
            rig.bank.enable(rig.now)
        rig.dead_man = True
        assert rig.stays_blocked()
        rig.enable()


@pytest.mark.parametrize(("says_it_brakes", "within"), [(False, 0.27), (True, 3.45)])
def test_a_tracker_that_drives_on_is_cut_off(crane, says_it_brakes, within):
    rig = guarded(crane)
    rig.bank.has_move, rig.bank.tracker_brakes = True, says_it_brakes
    rig.bank.move_grapple(rig.now, close=True)
    rig.run(0.05, DEMAND)
    rig.bank.hear_dead_man(rig.now, False)
    assert rig.bank.enabled and rig.bank.jaws.state == JawState.HALTED
    for request in (rig.bank.enable, lambda now: rig.bank.move_grapple(now, close=True)):
        with pytest.raises(CraneError, match="being stopped"):
            request(rig.now)
    rig.run(within, DEMAND)
    assert "dead-man" in rig.bank.reason and rig.machine.valves_neutral


def test_a_release_at_speed_brakes_gently_and_is_the_result(crane):
    loop = faulty.rig(crane, Scene(), empty_field(), START, release_at=2.5)
    outcome = faulty.run(crane, loop, straight(crane), [])
    assert outcome.code == ErrorCode.VALVES_DISABLED and "dead-man switch was released" in outcome.message
    assert outcome.sway < 10 and 1.0 < loop.stopping_time < 3.45 and not outcome.enabled
