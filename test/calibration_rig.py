"""A calibration on the simulated crane, in lockstep: for tests and the benchmark."""

from dataclasses import replace

import numpy as np

from tscvpsto_ros.calibration.joint_run import JointRun
from tscvpsto_ros.calibration.open_loop import CalibrationBank, OpenLoopValves
from tscvpsto_ros.drives.canopen.valves import CanopenValves
from tscvpsto_ros.drives.isobus.valves import IsobusValves
from tscvpsto_ros.drives.velocity_drive import VelocityDrive
from tscvpsto_ros.sim.builds import Build
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

POSTURE = [0.0, 0.7, 1.8, 1.5, 0.0]


def times_as_stiff(factor):
    """A build with the same damping ratios."""
    return Build(stiffness=(factor,) * 5, damping=(factor**0.5,) * 5)


def off_its_file(crane, seed, share=0.4):
    """`crane` with each figure of its five valves and its dynamics exactly `share` higher or lower."""
    rng, dynamics = np.random.default_rng(seed), crane.dynamics

    def off(values):
        return values * (1 + share * rng.choice((-1, 1), np.shape(values)))

    def changed(part, *keys, **given):
        return replace(part, **{key: off(getattr(part, key)) for key in keys}, **given)

    hanging, valves = dynamics.hanging, dynamics.valves
    drops = np.append(hanging.drops[0], hanging.link_length + off(hanging.drops[1:] - hanging.link_length))
    flows = np.append(off(valves.rated_flow[:5]), valves.rated_flow[5])
    parts = {
        "hanging": changed(hanging, "viscous", "coulomb", "masses", "gyration", drops=drops),
        "valves": changed(valves, "dead_band", "open_time", "close_time", rated_flow=flows),
    }
    keys = ("dead_time", "lag", "stiffness", "damping", "link_masses")
    return replace(crane, dynamics=changed(dynamics, *keys, **parts))


class Bench:
    """The software believes in `crane`, and the simulator is `true`. `furthest` (5,) is each joint's way."""

    def __init__(self, crane, true=None, drive="isobus", posture=POSTURE, **plant):
        valves = {"isobus": IsobusValves, "canopen": CanopenValves}.get(drive)
        self.bank = CalibrationBank(
            crane, OpenLoopValves(crane, valves(crane)) if valves else VelocityDrive(crane)
        )
        self.crane, self.machine = (
            crane,
            SimulatedCrane(true or crane, Scene(), posture, drive=drive, **plant),
        )
        self.furthest, self.most_sway, self._posture = np.zeros(5), 0.0, posture
        self.wait(0.7)

    def start_afresh(self):
        """Measure `furthest` from where the crane is now."""
        self.furthest, self._posture = np.zeros(5), self.machine.positions[:5].copy()

    def wait(self, duration):
        bank, machine = self.bank, self.machine
        for _ in range(round(duration / 0.01)):
            for message in bank.tick(machine.time):
                machine.receive(message)
            for message in machine.advance(machine.time + 0.01):
                bank.receive(machine.time, message)
        for stamp, readings in machine.measure():
            bank.measure(machine.time, readings, machine.time - stamp)
        self.furthest = np.maximum(self.furthest, np.abs(machine.positions[:5] - self._posture))
        if round(machine.time * 100) % 10 == 0:
            self.most_sway = max(self.most_sway, machine.sway)

    def run(self, joint, meddle=None):
        """The joint's recording, with its sensors read at 50 Hz. `meddle()` is called at each step."""
        run = JointRun(self.crane, self.bank, joint, self.machine.time)
        while not run.step(self.machine.time):
            if meddle:
                meddle()
            self.wait(0.02)
        return run.recording
