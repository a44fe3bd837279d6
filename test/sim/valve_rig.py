"""Runs a simulated crane by its valves alone."""

import numpy as np

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.drives.isobus.frames import encode_command
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

START = np.array([0.0, 0.6, 1.7, 1.5, 0.0])
FOLDED, STRETCHED = np.array([0.0, 1.1, 0.9, 0.3, 0.0]), np.array([0.0, 0.3, 2.7, 4.0, 0.0])


def as_filed(crane, start=START, **options):
    """A crane in empty space whose figures are not drawn."""
    return SimulatedCrane(crane, Scene(), start, mismatch=0.0, **options)


def drive(machine, duration, **flows):
    """Hold valves open, by name, with a frame every 50 ms. Returns the positions (n, 7) after each."""
    rows = []
    for _ in range(round(duration / 0.05)):
        for valve, name in enumerate(VALVES):
            machine.receive(encode_command(valve, flows.get(name, 0.0), 0x22))
        machine.advance(machine.time + 0.05)
        rows.append(machine.positions)
    return np.array(rows)


def speeds(machine, duration=2.0, **flows):
    """The joints' mean velocities (5,) over the last half second of a `drive`."""
    rows = drive(machine, duration, **flows)
    return (rows[-1, :5] - rows[-11, :5]) / 0.5
