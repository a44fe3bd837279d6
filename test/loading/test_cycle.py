"""Whole loading cycles with friction jaws, each judged by the simulator's true state."""

import numpy as np
import pytest
from loading_yard import BED, CRANE, Yard

from tscvpsto_ros import CraneError, ErrorCode, Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.loading.cycle import Cycle
from tscvpsto_ros.loading.resuming import is_holding
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.model.state import STIFFNESS

LOG = Log(3.6, 0.32)
ON_GROUND, ON_BED = np.array([0.5, 5.5, -1.04, 0.2]), np.array([-3.8, 0.35, BED + 0.16, 0.0])
STAKES = 1.5  # y of their inner faces


def yard_for(fault="", source=ON_GROUND, place=ON_BED, **options):
    return Yard(2, fault, job=Job(source.copy(), place.copy(), LOG), **options)


def assert_loaded(result, within=0.15):
    assert (result.code, result.loaded) == (ErrorCode.OK, 1), result.message
    assert result.miss < within and result.fall < 0.2 and result.touch < 0.6


@pytest.mark.parametrize(("efforts", "share"), [(False, 0.3), (True, 0.06)])
def test_a_log_is_weighed_on_its_way_and_let_go_on_its_support(efforts, share):
    result = yard_for(efforts=efforts).run()
    assert_loaded(result)
    assert result.weighed == pytest.approx(result.mass, rel=share)


def test_a_support_is_not_taken_for_stiffer_oil():
    yard = Yard(50011, efforts=True)
    assert_loaded(yard.run(), within=0.3)
    learnt = yard.loop.tracker.estimator.belief.mean[STIFFNESS : STIFFNESS + 3]
    true = np.log(yard.machine.dynamics.stiffness / CRANE.dynamics.stiffness)[:3]
    assert learnt == pytest.approx(true, abs=0.5)


def test_a_grapple_that_its_opening_jaws_have_tipped_over_is_lifted_without_a_false_alarm():
    yard = Yard(9)
    cycle = Cycle(CRANE, yard.rig, lambda _: yard.job, lambda: None, yard.report)
    with pytest.raises(CraneError) as second:
        list(cycle.load(2, False))
    assert second.value.code is ErrorCode.NO_GRIP, second.value.message


def test_a_log_is_not_let_go_on_top_of_a_single_other():
    result = Yard(30146, "occupied").run()
    assert result.code is ErrorCode.GOAL_IN_COLLISION and not result.fall, result.message


@pytest.mark.parametrize("fault", ["crooked", "rolls", "gap"])
def test_the_loader_makes_up_for(fault):
    assert_loaded(yard_for(fault).run())


@pytest.mark.parametrize(("jaw_sensor", "way"), [(False, 3.5), (True, 0.1)])
def test_an_empty_grab_is_tried_again_and_never_counted(jaw_sensor, way):
    yard = yard_for("missing", jaw_sensor=jaw_sensor)
    result = yard.run()
    assert (result.code, result.loaded) == (ErrorCode.NO_GRIP, 0) and "2 times" in result.message
    assert result.empty_after < way and yard.rig.jaws is JawState.OPEN


def test_a_log_that_falls_out_stops_the_crane():
    yard = yard_for("lost")
    result = yard.run()
    assert result.code in (ErrorCode.LOAD_LOST, ErrorCode.COLLISION) and not result.loaded
    assert result.lost_after < 2.0 and yard.machine.valves_neutral


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("high", ErrorCode.INVALID_GOAL),
        ("stowaway", ErrorCode.INVALID_PAYLOAD),
        ("rail", ErrorCode.START_IN_COLLISION),
    ],
)
def test_the_jaws_keep_hold_of_a_log_that_cannot_be_set_down(fault, code):
    yard = yard_for(fault)
    result = yard.run()
    assert (result.code, result.loaded) == (code, 0), result.message
    assert yard.machine.held is not None and {thing for _, thing in result.touched} <= {"ground", "log 0"}


def test_a_load_that_is_past_the_chart_once_it_is_weighed_is_not_carried_on():
    yard = Yard(2, "heavy", job=Job(ON_GROUND.copy(), np.array([-4.0, 8.6, -0.98, 0.4]), Log(4.0, 0.44)))
    result = yard.run()
    assert (result.code, result.loaded) == (ErrorCode.OVERLOAD, 0), result.message
    assert yard.machine.held is not None


def test_a_log_is_unloaded_from_against_the_stakes_and_placed_beside_them():
    against = np.array([-4.05, STAKES - LOG.diameter / 2 - 0.004, ON_BED[2], 0.0])
    assert_loaded(yard_for(source=against, place=ON_GROUND).run())
    assert_loaded(yard_for(place=against - [0.0, 0.026, 0.0, 0.0]).run(), within=0.2)


@pytest.mark.parametrize(
    ("fault", "place", "code"),
    [
        ("body", ON_BED, ErrorCode.GOAL_IN_COLLISION),
        ("", ON_BED + [-30, 0, 0, 0], ErrorCode.GOAL_UNREACHABLE),
    ],
)
def test_a_list_with_an_impossible_place_moves_nothing(fault, place, code):
    yard = yard_for(fault)
    start, jobs = (
        yard.machine.positions,
        [Job(ON_GROUND, ON_GROUND + [2, 1, 0, 0], LOG), Job(ON_GROUND, place, LOG)],
    )
    with pytest.raises(CraneError, match="log 2, its destination") as refusal:
        next(Cycle(CRANE, yard.rig, jobs.__getitem__, lambda: None, yard.report).load(2, False))
    assert refusal.value.code is code and (yard.machine.positions == start).all()


def test_only_the_job_that_a_held_log_was_fetched_for_goes_on_with_it():
    rig, job = yard_for().rig, Job(ON_GROUND, ON_BED, LOG)
    assert not is_holding(rig, None, job, None)
    assert is_holding(rig, LOG, job, job) and is_holding(rig, LOG, job._replace(source=ON_BED), job)
    with pytest.raises(CraneError, match=r"still holds the log from \(0.50, 5.50"):
        is_holding(rig, LOG, job._replace(source=ON_GROUND + [0, 0.4, 0, 0]), job)
    with pytest.raises(CraneError, match="another log"):
        is_holding(rig, Log(3.0, 0.3), job, job)
