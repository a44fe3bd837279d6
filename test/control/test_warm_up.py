"""A kernel that compiled while the crane moves would hold up the commands and trip the watchdog."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import math, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from tscvpsto_ros import Log, load_crane
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.sensors import SensorFault
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.scene import Scene

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("tscvpsto_ros")]
    modules = [module for module in modules if ".sim." not in module.__name__]
    kernels = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}

crane, start, log = load_crane(), np.array([0, 0.7, 1.9, 1.5, 0]), Log(3, 1, 200)
field = DistanceField((-20, -20, -20), 1, np.full((40, 40, 40), 9))
tracker, bank = Tracker(crane, solve_budget=math.inf), ValveBank(crane)
tracker.warm_up()
warm = signatures()
tracker.set_field(field)
tracker.set_log(log)
loop = Lockstep(SimulatedCrane(crane, Scene(), start, log), bank, tracker)
move = Trajectory([0, 2], [start, start + 0.1], np.zeros((2, 5)))
tracker.follow("contact", move, 0.2, 1.5)
assert np.any(loop.finish(3).commands), loop.record.message
tracker.brake()
loop.finish()
bank.move_grapple(loop.now, close=False)
loop.wait(3.0)
for kind, sensor in (("drift", 0), ("stick", 6), ("stick", 1)):
    loop.machine.sensors.faults = []
    for _ in range(60):
        loop.step()
    bank.enable(loop.now)
    here = loop.machine.positions[:5]
    loop.machine.sensors.faults = [SensorFault(kind, sensor, loop.now + 0.5, 0.03)]
    tracker.follow(kind, Trajectory([0, 3], [here, here + 0.15], np.zeros((2, 5))))
    assert loop.finish().code and "joint's" in loop.record.message, loop.record.message
assert len(warm) > 10 and signatures() == warm, [name for name, _ in signatures() - warm]
"""


def test_nothing_compiles_after_the_warm_up():
    root = Path(__file__).resolve().parents[2]
    # Compiling a kernel brings in those that it calls. Loading it from the cache, the second time, does not.
    for _ in range(2):
        run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
