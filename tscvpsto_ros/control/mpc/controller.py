"""The model predictive controller: one Gauss-Newton step on the nonlinear problem in each control period."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.mpc.blockage import worlds_of
from tscvpsto_ros.control.mpc.corridor_rows import add_corridor, add_descent_limit, add_sway_limit
from tscvpsto_ros.control.mpc.cost import add_effort, add_tracking
from tscvpsto_ros.control.mpc.dial import Dial
from tscvpsto_ros.control.mpc.horizon import CHANNELS, PROGRESS, horizon_for
from tscvpsto_ros.control.mpc.limit_rows import LIMIT_ROWS, add_joint_limits, add_pump_limit, add_speed_limits
from tscvpsto_ros.control.mpc.obstacle_rows import OBSTACLE_ROWS, Outlook, add_obstacles
from tscvpsto_ros.control.mpc.prediction import Start, empty_prediction, predict
from tscvpsto_ros.control.mpc.reference import Reference, sample_at
from tscvpsto_ros.control.mpc.tipping_rows import add_tipping_limit
from tscvpsto_ros.control.mpc.tuning import Tuning
from tscvpsto_ros.crane.locked import movable, with_play
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.oil import without_play
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.model.swinging_body import World
from tscvpsto_ros.planning.chart import Chart
from tscvpsto_ros.qp import solver as qp
from tscvpsto_ros.qp.rows import add_row, empty_rows

_FIRST_ITERATIONS = 3
_MOST_CAUTIOUS = 4.0  # s of settling
_GUESSED_RATE = 0.5  # at full speed the load would swing far off, perhaps to the wrong side of an obstacle
_HOOK_RATE, _HOOK_ERROR = 0.25, 0.2  # of progress, and metres at the tip
_TIGHTENING_TIME, _LOOSENING_TIME = 0.15, 1.5  # s


class Mpc:
    """Plans the next few seconds for one load.

    Attributes:
        schedule: (K, CHANNELS) the last solution for each step from now: the joints' commanded
            accelerations, and the rate of progress.
        descent_share: set it to the share of the usual speed at which the load may touch down.
        dial: set it to the ceiling on the rate of progress.
    """

    def __init__(self, crane: Crane, pendulum: Pendulum, tuning: Tuning) -> None:
        self.horizon = horizon_for(crane, pendulum)
        self.schedule: Floats = np.zeros((len(self.horizon.held) - 1, CHANNELS))
        self._crane, self._tuning, self.descent_share = crane, tuning, 1.0
        self._lengths, self.dial = np.diff(self.horizon.edges), Dial()
        self._middles = self.horizon.period * (self.horizon.edges[:-1] + self._lengths / 2)
        self._rates = np.array([[0.0], [1.0]])  # the least and the most, as shares of the ceiling
        blocks = len(self._lengths)
        self._rows = empty_rows(blocks * (LIMIT_ROWS + OBSTACLE_ROWS + 4) + 2, CHANNELS * blocks)
        # A locked joint is held by its bounds, and has no end stops to keep away from.
        accelerations, self._limits = crane.limits.acceleration * movable(crane), with_play(crane, 10.0)
        self._bounds = np.repeat(np.column_stack([accelerations, [0.0, 1.0]]), blocks, axis=1)
        self._future = empty_prediction(self.horizon)
        self._applied: Floats = np.zeros(5)
        self._given, self._tracking = tuning, tuning.tracking
        self._iterations = _FIRST_ITERATIONS

    def restart(self, reference: Reference, progress: float, command: Floats, is_jog: bool) -> None:
        """Guess that the crane follows a reference from `progress` on, from the velocities `command` (5,)."""
        is_planned = bool(reference.sway.any())
        given = self._given
        self._tuning = given.for_jog() if is_jog else given.for_planned_swing() if is_planned else given
        period, times = self.horizon.period, reference.step * np.arange(len(reference.positions))
        pace = 1.0 if progress <= 0 else self.schedule[0, PROGRESS] * command.any()
        rate = min(float(np.clip(pace * is_planned, _GUESSED_RATE, 1.0)), self.dial.rate)
        ahead = progress + rate * period * np.arange(1, len(self.schedule) + 1)
        velocities = np.column_stack([np.interp(ahead, times, joint) for joint in reference.velocities.T])
        self.schedule[:, :5] = np.diff(rate * velocities, axis=0, prepend=command[None]) / period
        self.schedule[:, PROGRESS] = rate
        self._iterations, self._tracking = _FIRST_ITERATIONS, self._tuning.tracking

    def take_over(self, other: "Mpc") -> None:
        """Go on from the schedule of an MPC for another load, whose horizon may differ."""
        self.schedule = other.schedule[np.minimum(np.arange(len(self.schedule)), len(other.schedule) - 1)]
        self._tuning, self.dial = other._tuning, other.dial

    def shift(self, elapsed: float) -> float:
        """Move the schedule on by `elapsed` seconds, and return the progress made meanwhile."""
        period, steps = self.horizon.period, len(self.schedule)
        # The integral is what is interpolated, so that no change of velocity is lost.
        totals = np.vstack([np.zeros(CHANNELS), np.cumsum(self.schedule, axis=0)])
        places = np.arange(steps + 1) + elapsed / period
        index = np.minimum(places.astype(int), steps - 1)
        moved = totals[index] + (places - index)[:, None] * self.schedule[index]
        self._applied, self.schedule = self.schedule[0, :5].copy(), np.diff(moved, axis=0)
        return float(moved[0, PROGRESS] * period)

    def solve(
        self,
        state: State,
        command: Floats,
        world: World,
        edges: Chart,
        reference: Reference,
        progress: float,
        stop: float,
    ) -> None:
        """Update `schedule` from the last `command` (5,), with progress up to `stop`; or `SolverError`."""
        horizon = self.horizon
        under_way = state.under_way(horizon.period, len(self.schedule))
        start = Start(
            without_play(state.model, state.mean), under_way, state.gains, command, progress, state.balance
        )
        means = np.add.reduceat(self.schedule, horizon.edges[:-1]).T / self._lengths
        self._bounds[:, PROGRESS * len(self._lengths) :] = self._rates * self.dial.ahead(self._middles)
        decisions = np.clip(means.ravel(), *self._bounds)
        for _ in range(self._iterations):
            decisions = decisions + qp.solve(
                self._problem(state, start, decisions, world, edges, reference, stop)
            )
        self._iterations = 1
        self._watch_for_hooks(reference)
        self.schedule = np.repeat(decisions.reshape(CHANNELS, -1).T, self._lengths, axis=0)

    def sway_after(self, progress: float) -> float:
        """The greatest sway that the last solution foresees from `progress` on, in radians."""
        sway = self._future.sway[self._future.progress >= progress]
        return float(np.hypot(sway[:, 0], sway[:, 1]).max(initial=0.0))

    def _watch_for_hooks(self, reference: Reference) -> None:
        """A prediction that stalls off the path has caught on the wrong side of an obstacle.

        Each step sees the obstacle as a plane, so it takes a firmer pull to the path to get round it.
        """
        future, tuning = self._future, self._tuning
        levers = levers_at(self._crane.geometry, future.positions[-1])
        error = future.positions[-1] - reference.positions[sample_at(reference, future.progress[-1])]
        error -= reference.posture_shift * (future.progress[-1] >= reference.duration)
        half = len(self.schedule) // 2
        gained = np.diff(np.minimum(future.progress[[half, -1]], reference.duration))[0]
        stalled = gained < _HOOK_RATE * half * self.horizon.period * min(self.dial.rate, self.dial.wanted)
        hooked = stalled and math.hypot(*levers * error) > _HOOK_ERROR
        change = math.exp(self.horizon.period / (_TIGHTENING_TIME if hooked else -_LOOSENING_TIME))
        self._tracking = min(max(self._tracking * change, tuning.tracking), tuning.most_tracking)
        # Meanwhile the reference may go back to fetch the crane, and goes on more slowly.
        firmness = (self._tracking - tuning.tracking) / (tuning.most_tracking - tuning.tracking)
        self._rates = np.array([[0.0], [1.0]]) - 0.5 * firmness

    def _problem(
        self,
        state: State,
        start: Start,
        flat: Floats,
        world: World,
        edges: Chart,
        reference: Reference,
        stop: float,
    ) -> qp.Problem:
        """The QP for the change from the decisions `flat`."""
        crane, horizon, tuning, rows = self._crane, self.horizon, self._tuning, self._rows
        decisions = flat.reshape(CHANNELS, -1)
        future = self._future
        predict(horizon, state.model, start, decisions, future)
        levers = levers_at(crane.geometry, state.positions)
        hessian, gradient = np.zeros((flat.size, flat.size)), np.zeros(flat.size)
        add_tracking(
            hessian,
            gradient,
            horizon,
            tuning._replace(tracking=self._tracking),
            world.body,
            reference,
            future,
        )
        overtime = min(max(start.progress - reference.duration - tuning.arrival_delay, 0.0), _MOST_CAUTIOUS)
        effort = tuning._replace(jerk=tuning.jerk * (1.0 + tuning.caution * overtime**2))
        add_effort(hessian, gradient, horizon, effort, levers, decisions, self._applied)
        rows.used[0] = 0
        add_joint_limits(rows, horizon, tuning, self._limits, levers, reference.end_stop_clearance, future)
        add_corridor(rows, horizon, tuning, crane.geometry, reference, future)
        add_descent_limit(rows, horizon, tuning, crane.geometry, reference, future, self.descent_share)
        add_sway_limit(rows, horizon, tuning, reference, future)
        add_speed_limits(rows, horizon, tuning, crane.limits, future)
        add_pump_limit(rows, horizon, tuning, crane.pump, state.pump_share, future)
        add_tipping_limit(rows, horizon, tuning, edges, future)
        for each in worlds_of(world, reference):
            add_obstacles(rows, horizon, tuning, Outlook(*each, reference, future, state.oil_doubt))
        if stop < reference.duration:
            slope = np.zeros_like(decisions)
            slope[PROGRESS] = horizon.held[-1]
            clearance = max(stop, start.progress) - future.progress[-1]
            add_row(rows, slope.ravel(), -qp.UNBOUNDED, clearance, tuning.hard_stiffness)
        count = rows.used[0]
        return qp.Problem(
            hessian,
            gradient,
            rows.slopes[:count],
            np.concatenate([self._bounds[0] - flat, rows.lower[:count]]),
            np.concatenate([self._bounds[1] - flat, rows.upper[:count]]),
            np.concatenate([np.zeros(flat.size), rows.stiffness[:count]]),
        )
