"""From a valve's opening to its joint's velocity, and back. With the spool at s = opening ∓ hysteresis / 2:

    flow = rated flow * gain * max(|s| − dead band, 0) / (1 − filed dead band)

All flows shrink by one factor where the pump gives less than their sum. Openings are shares of the stroke,
signed like the joint's motion. A drive that takes velocities counts as valves without a dead band.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.absent import full_flows
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.state import BAND, DELAY, FLOW_ERROR, GAIN, HYSTERESIS, PUMP

# What may be learnt of a valve, and what the bridge accepts.
GAIN_RANGE, HYSTERESIS_RANGE = (0.5, 1.7), (0.0, 0.06)
MOST_ADDED_BAND = 0.12  # beyond the crane file's

_LEAST_FLOW = 5e-4  # of the rated flow; less is not worth crossing the dead band for
_TURNING = 0.002  # of the stroke, over which an opening changes sides of the hysteresis
_PLAY_LEFT = 0.01  # of the stroke: about how much hysteresis the openings may fail to make up for
_SLOPE_TIME = 0.05  # s either side, over which the commands' stairs are smoothed
_HISTORY = 512  # commands


class Valves(NamedTuple):
    """The five joints' valves as the crane file has them."""

    pump: Pump
    rated_flow: Floats  # (5,) m³/s
    dead_band: Floats  # (5,)
    extends: Floats  # (5,) 1 where extending a cylinder moves its joint the positive way, and else -1
    takes_openings: bool  # False for a drive that takes velocities


def valves_of(crane: Crane, takes_openings: bool) -> Valves:
    bands = crane.dynamics.valves.dead_band[:5].copy() if takes_openings else np.zeros(5)
    middle = crane.limits.position.mean(axis=0)
    levers = [lever_arm(cylinder.linkage, middle[[j]])[0] for j, cylinder in enumerate(crane.cylinders)]
    return Valves(crane.pump, full_flows(crane), bands, np.sign(levers), takes_openings)


class ValveFigures(NamedTuple):
    """What the openings are worked out with. Pairs are for positive and for negative motion."""

    gain: Floats  # (5, 2)
    dead_band: Floats  # (5, 2)
    hysteresis: Floats  # (5,)

    def bounded(self, filed_bands: Floats) -> "ValveFigures":
        return ValveFigures(
            np.clip(self.gain, *GAIN_RANGE),
            np.clip(self.dead_band, 0.0, filed_bands[:, None] + MOST_ADDED_BAND),
            np.clip(self.hysteresis, *HYSTERESIS_RANGE),
        )


def filed_figures(valves: Valves) -> ValveFigures:
    return ValveFigures(np.ones((5, 2)), np.repeat(valves.dead_band[:, None], 2, axis=1), np.zeros(5))


@leaf_kernel
def full_speed(valves: Valves, joint: int, position: float, direction: float) -> float:
    """A joint's speed at its valve's rated flow."""
    return valves.rated_flow[joint] / displacement(valves.pump, joint, position, direction)


@leaf_kernel
def _side(follower: Floats, joint: int, value: float, width: float) -> float:
    """Drag `follower` along with a play of `width`. Returns 1 while `value` rises, and -1 while it falls."""
    follower[joint] = min(max(follower[joint], value - 0.5 * width), value + 0.5 * width)
    return (value - follower[joint]) / (0.5 * width)


@kernel
def openings_for(
    valves: Valves, figures: ValveFigures, positions: Floats, velocities: Floats, spools: Floats
) -> Floats:
    """The openings (5,) for `velocities` (5,). `spools` (5,) remember which way each was going.

    Where one valve cannot pass enough, all joints slow down, so that the tip keeps its direction.
    """
    strokes, openings, strain = np.zeros(5), np.zeros(5), 1.0
    for joint in range(5):
        port, velocity = int(velocities[joint] < 0.0), velocities[joint]
        share = abs(velocity) / full_speed(valves, joint, positions[joint], velocity)
        if share >= _LEAST_FLOW:
            strokes[joint] = share * (1.0 - valves.dead_band[joint]) / figures.gain[joint, port]
            strain = max(strain, strokes[joint] / (1.0 - figures.dead_band[joint, port]))
    if not valves.takes_openings:
        return strokes * np.sign(velocities)
    for joint in range(5):
        band = figures.dead_band[joint, int(velocities[joint] < 0.0)]
        spool = math.copysign(band + strokes[joint] / strain, velocities[joint]) if strokes[joint] else 0.0
        lead = 0.5 * figures.hysteresis[joint] * _side(spools, joint, spool, _TURNING)
        if spool * (spool + lead) > 0.0:
            openings[joint] = min(max(spool + lead, -1.0), 1.0)
    return openings


class History(NamedTuple):
    """Past commands, the newest last. Each holds from its time until the next one's."""

    times: Floats  # (n,)
    velocities: Floats  # (n, 5)
    openings: Floats  # (n, 5)
    sides: Floats  # (n, 5) of the hysteresis, from -1 to 1
    spools: Floats  # (5,) after the newest


def empty_history() -> History:
    velocities, openings, sides = np.zeros((3, _HISTORY, 5))
    return History(np.full(_HISTORY, -math.inf), velocities, openings, sides, np.zeros(5))


@kernel
def note_command(history: History, time: float, velocities: Floats, spools: Floats, widths: Floats) -> None:
    """Append a command that was to bring the `spools` (5,), through a hysteresis of `widths` (5,)."""
    for index in range(len(history.times) - 1):
        history.times[index] = history.times[index + 1]
        for joint in range(5):
            history.velocities[index, joint] = history.velocities[index + 1, joint]
            history.openings[index, joint] = history.openings[index + 1, joint]
            history.sides[index, joint] = history.sides[index + 1, joint]
    history.times[-1] = time
    for joint in range(5):
        side = history.sides[-1, joint] = _side(history.spools, joint, spools[joint], _PLAY_LEFT)
        opening = spools[joint] + 0.5 * side * widths[joint]
        history.velocities[-1, joint] = velocities[joint]
        history.openings[-1, joint] = opening if opening * spools[joint] > 0.0 else 0.0


@leaf_kernel
def _index_at(history: History, time: float) -> int:
    index = len(history.times) - 1
    while index > 0 and history.times[index] > time:
        index -= 1
    return index


@leaf_kernel
def _mean_excess(excess: float, deviation: float) -> tuple[float, float]:
    """The mean of max(z, 0) for a normal z about `excess`, and its slope.

    A bare kink has no slope on one side, so nothing would be learnt there of a dead band or of the pump.
    """
    ratio = excess / max(deviation, 1e-9)
    slope = 0.5 * math.erfc(-ratio / math.sqrt(2.0))
    return excess * slope + deviation * math.exp(-0.5 * min(ratio * ratio, 100.0)) / math.sqrt(
        2 * math.pi
    ), slope


class Flows(NamedTuple):
    """What the valves give in one time step."""

    velocities: Floats  # (5,)
    slopes: Floats  # (5, SIZE) of those, by the state
    open_shares: Floats  # (5,) of the step, for which each valve is open
    edges: Floats  # (10,) for each port: 1 where it is as likely to pass oil as not, and 0 where that is sure


@leaf_kernel
def set_flows(
    valves: Valves,
    history: History,
    x: Floats,
    doubts: Floats,
    span: tuple[float, float, float],
    flows: Flows,
) -> float:
    """Fill in `flows` for the state `x`, which has the standard deviations `doubts`.

    `span` is the step's start and end, and the time from which on no command counts.
    Returns the share of the filed supply that the joints get.
    """
    velocities, slopes, demand = flows.velocities, flows.slopes, 0.0
    slopes[:], flows.edges[:] = 0.0, 0.0
    for joint in range(5):
        _set_valve_flow(valves, history, x, doubts, span, joint, flows)
        demand += _draw(valves, x, joint, velocities[joint]) * velocities[joint]
    if demand > 0.0:
        shortfall, saturation = _mean_excess(demand - x[PUMP], doubts[PUMP])
        share = max(1.0 - shortfall / demand, 0.0)
        for index in range(GAIN, PUMP + 1):
            more = 0.0
            for joint in range(5):
                more += _draw(valves, x, joint, velocities[joint]) * slopes[joint, index]
            change = ((1.0 - share - saturation) * more + saturation * (index == PUMP)) / demand
            for joint in range(5):
                slopes[joint, index] = share * slopes[joint, index] + change * velocities[joint]
        for joint in range(5):
            velocities[joint] *= share
        demand *= share
    for joint in range(5):
        velocities[joint] += flows.open_shares[joint] * x[FLOW_ERROR + joint]
        slopes[joint, FLOW_ERROR + joint] = flows.open_shares[joint]
    return demand


@leaf_kernel
def _draw(valves: Valves, x: Floats, joint: int, direction: float) -> float:
    """The share of the filed supply for each unit of a joint's velocity."""
    return math.copysign(
        displacement(valves.pump, joint, x[joint], direction) / valves.pump.supply, direction
    )


@leaf_kernel
def _set_valve_flow(
    valves: Valves,
    history: History,
    x: Floats,
    doubts: Floats,
    span: tuple[float, float, float],
    joint: int,
    flows: Flows,
) -> None:
    """One valve's mean over the step, with all the oil that it asks for."""
    start, end, slopes = span[0] - x[DELAY + joint], span[1] - x[DELAY + joint], flows.slopes[joint]
    flows.velocities[joint] = flows.open_shares[joint] = 0.0
    until = min(end, span[2])
    index = _index_at(history, until)
    while until > start and index >= 0:
        since, opening = max(history.times[index], start), history.openings[index, joint]
        if opening != 0.0:
            weight, sign = (until - since) / (end - start), math.copysign(1.0, opening)
            port, behind = 2 * joint + int(opening < 0.0), 0.5 * sign * history.sides[index, joint]
            excess = abs(opening) - behind * x[HYSTERESIS + joint] - x[BAND + port]
            stroke, slope = _mean_excess(excess, doubts[BAND + port])
            unit = weight * sign * full_speed(valves, joint, x[joint], sign) / (1.0 - valves.dead_band[joint])
            flows.velocities[joint] += unit * x[GAIN + port] * stroke
            flows.open_shares[joint] += weight
            flows.edges[port] += 4.0 * weight * slope * (1.0 - slope)
            slopes[GAIN + port] += unit * stroke
            slopes[BAND + port] -= unit * x[GAIN + port] * slope
            slopes[HYSTERESIS + joint] -= unit * x[GAIN + port] * slope * behind
        until, index = since, index - 1
    middle = 0.5 * (start + end)
    early, late = _index_at(history, middle - _SLOPE_TIME), _index_at(history, middle + _SLOPE_TIME)
    slopes[DELAY + joint] = (history.velocities[early, joint] - history.velocities[late, joint]) / (
        2 * _SLOPE_TIME
    )


@kernel
def empty_flows(size: int) -> Flows:
    return Flows(np.zeros(5), np.zeros((5, size)), np.zeros(5), np.zeros(10))
