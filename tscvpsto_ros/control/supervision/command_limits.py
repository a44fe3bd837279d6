"""What holds whatever the solver does: the limits on each command, and a stop that needs no solver."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.faults.monitor import Monitor
from tscvpsto_ros.control.mpc.reference import Reference, braking, reference_of
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.state import DELAY, PUMP
from tscvpsto_ros.planning.chart import Chart

_END_STOP_CLEARANCE = 0.005  # m at the tip; the MPC keeps more
_RECKONING = 0.15  # m at the tip by which a joint without a sensor may be off, beyond the size of its fault
_UNSEEN_SPEED = 0.1  # share of its top speed at which a joint that is not heard may stray


def position_doubts(crane: Crane, estimator: Estimator, monitor: Monitor, now: float) -> Floats:
    """How far each joint (5,) may be from its estimate, because its reading is old, in doubt or false."""
    unseen = np.where(estimator.ignored[:5], _RECKONING + monitor.findings.sizes[:5], monitor.likely_errors)
    unseen[monitor.is_disobedient] = np.inf
    unheard = _UNSEEN_SPEED * crane.limits.velocity[1] * estimator.intake.freshness.ages(now)[:5]
    return np.asarray(unseen / estimator.update.levers[:5] + unheard)


def limited(
    crane: Crane, wanted: Floats, last: Floats, elapsed: float, state: State, doubts: Floats
) -> Floats:
    """The velocities (5,) nearest to `wanted` that may follow `last` after `elapsed` seconds.

    `doubts` (5,) say how far each joint may be from where `state` has it.
    """
    limits = crane.limits
    command = np.clip(wanted, *(last + elapsed * limits.acceleration))
    command = np.clip(command, *limits.velocity)
    command /= max(float(pump_flow(crane.pump, state.positions, command)) / crane.pump.supply, 1.0)
    # Being able to stop before an end stop comes before a smooth command.
    return np.asarray(np.clip(command, *_stoppable_speeds(crane, last, state, doubts)) * movable(crane))


def _stoppable_speeds(crane: Crane, last: Floats, state: State, doubts: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest velocities (5,) from which each joint can still stop short of its end stops."""
    lower, upper = crane.limits.position
    braking_up, braking_down = np.abs(crane.limits.acceleration)
    # The oil that is already on its way takes the joint this far.
    committed = state.positions + last * (state.mean[DELAY:PUMP].clip(0.0) + crane.dynamics.lag)
    clearance = doubts + _END_STOP_CLEARANCE / levers_at(crane.geometry, state.positions)
    way_down = np.maximum(committed - lower - clearance, 0.0)
    way_up = np.maximum(upper - committed - clearance, 0.0)
    return -np.sqrt(2 * braking_down * way_down), np.sqrt(2 * braking_up * way_up)


def blind_stop(
    crane: Crane, chart: Chart, command: Floats, accelerations: Floats, period: float
) -> Reference:
    """Velocities that brake along the path of the last solution, which was clear of obstacles.

    That solution went on from `command` (5,) with `accelerations` (K, 5), one for each `period`.
    """
    velocities = command + period * np.cumsum(np.vstack([np.zeros(5), accelerations]), axis=0)
    path = reference_of(
        period, period * np.cumsum(velocities, axis=0), velocities, np.zeros(len(velocities), bool)
    )
    return braking(path, crane, chart, 0.0, 1.0)
