"""What holds whatever the solver does: the limits on each command, and a stop that needs no solver."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.estimator import State
from tscvpsto_ros.control.model.actuator import OIL
from tscvpsto_ros.control.mpc.cost import levers_at
from tscvpsto_ros.control.mpc.reference import Reference, braking, reference_of
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.crane.model import Crane

_END_STOP_CLEARANCE = 0.005  # m at the tip; the MPC keeps more
_DEAD_RECKONING = 0.1  # share of its top speed by which a joint that is not heard may stray


def limited(crane: Crane, wanted: Floats, last: Floats, elapsed: float, state: State, ages: Floats) -> Floats:
    """The velocities (5,) nearest to `wanted` that may follow `last` after `elapsed` seconds.

    `ages` (5,) are the seconds since each joint was measured.
    """
    limits, positions = crane.limits, state.positions.copy()
    command = np.clip(wanted, *(last + elapsed * limits.acceleration))
    command = np.clip(command, *limits.velocity)
    command /= max(float(pump_flow(crane.pump, positions, command)) / crane.pump.supply, 1.0)
    # Being able to stop before an end stop comes before a smooth command.
    bound = state.joints[:, OIL] + last * (crane.dynamics.dead_time + crane.dynamics.lag)
    spare = (
        _END_STOP_CLEARANCE / levers_at(crane.geometry, positions)
        + _DEAD_RECKONING * ages * limits.velocity[1]
    )
    clearance = np.maximum((bound - limits.position) * ((1.0,), (-1.0,)) - spare, 0.0)
    speeds = np.sqrt(2 * clearance * np.abs(limits.acceleration[::-1]))
    return np.asarray(np.clip(command, -speeds[0], speeds[1]))


def blind_stop(crane: Crane, command: Floats, accelerations: Floats, period: float) -> Reference:
    """Velocities that brake along the path of the last solution, which was clear of obstacles.

    That solution went on from `command` (5,) with `accelerations` (K, 5), one for each `period`.
    """
    velocities = command + period * np.cumsum(np.vstack([np.zeros(5), accelerations]), axis=0)
    path = reference_of(
        period, period * np.cumsum(velocities, axis=0), velocities, np.zeros(len(velocities), bool)
    )
    return braking(path, crane.limits, 0.0, 1.0)
