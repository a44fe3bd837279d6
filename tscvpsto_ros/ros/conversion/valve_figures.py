"""The valves' figures as a `ValveFigures` message, and back."""

import numpy as np

from tscvpsto_msgs import msg
from tscvpsto_ros.model.valve import ValveFigures

LEARNT, APPLIED = "valve_figures", "applied_valve_figures"  # topics


def figures_to_message(figures: ValveFigures | None) -> msg.ValveFigures:
    if figures is None:
        return msg.ValveFigures()
    gain, dead_band, hysteresis = (each.flatten() for each in figures)
    return msg.ValveFigures(has_valves=True, gain=gain, dead_band=dead_band, hysteresis=hysteresis)


def figures_from_message(message: msg.ValveFigures) -> ValveFigures:
    return ValveFigures(
        np.reshape(message.gain, (5, 2)), np.reshape(message.dead_band, (5, 2)), np.array(message.hysteresis)
    )
