"""What the tracker learns, on its way to the bridge, the diagnostics and the next start.

The crane's valves have no dead band and its pump is weak, and its file says neither.
"""

import contextlib
import json
import math
import time

import numpy as np
import pytest
from chain import CRANE, Chain, Relay
from harness import despite_stalls, goal_message, ros_session

from tscvpsto_msgs.msg import ValveFigures
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.ros.runtime.memory import Memory
from tscvpsto_ros.ros.runtime.node import SENSOR

PUMP = 0.6
FILED_BAND = CRANE.dynamics.valves.dead_band[0]
# As release 1.1 left them, stopped with a log in its jaws.
RELEASED_FILES = {
    "payload": '{"version": 1, "length": 3.0, "diameter": 0.3, "mass": 170.0}\n',
    "jaws": '{"version": 1, "state": "CLOSED", "may_hold": true}\n',
}


class Rig(Chain):
    def __init__(self, ros, relay):
        for name, text in RELEASED_FILES.items():
            path = Memory(ros.node, name).path
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        self.file = Memory(ros.node, "figures").path
        plant = {"build": "exact", "machine_faults": f"pump {PUMP}", "carried_log": [3.0, 0.3]}
        super().__init__(ros, relay, plant=plant, command_timeout=0.4)
        self.learnt, self.applied = (
            self._recent(ValveFigures, topic, 1) for topic in ("valve_figures", "applied_valve_figures")
        )

    @property
    def slew_band(self):
        """The bridge's narrower one."""
        return min(map(float, self.ros.value("valve_bridge", "slew dead band").split(",")))


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with contextlib.closing(Relay()) as relay, ros_session(tmp_path_factory.mktemp("learning")) as ros:
        yield Rig(ros, relay)


@pytest.fixture
def rig(shared_rig):
    shared_rig.reset()
    return shared_rig


def test_a_start_from_the_files_of_release_1_1_keeps_the_log_and_begins_with_the_crane_file(rig):
    for node in ("planner", "tracker", "valve_bridge"):
        assert rig.ros.value(node, "payload") == "log of 3 m x 0.3 m, 170 kg, remembered"
        assert "not remembered" not in rig.nodes[node].output
    assert rig.ros.value("valve_bridge", "jaws") == "closed" and not rig.file.exists()
    assert rig.slew_band == pytest.approx(FILED_BAND, abs=0.015)
    assert rig.ros.value("tracker", "stiffness over filed") == ", ".join(["1.00"] * 5)


@despite_stalls
def test_a_move_teaches_the_bridge_its_valves_and_shows_the_pump_and_each_sensor(rig):
    ros, shares, ratios = rig.ros, [], []
    ended = ros.node.executor.create_task(ros.send_goal(goal_message(*rig.slewed(1.5))).get_result_async)
    while not (ended.done() and ended.result().done()):
        shares.append(float(ros.value("tracker", "pump share")))
        ratios.append([float(ros.value("tracker", f"{name} test ratio")) for name in SENSORS])
        time.sleep(0.1)
    result = ended.result().result().result
    assert result.error_code == 0, result.error_msg
    assert min(shares) == pytest.approx(PUMP, abs=0.15)
    assert (np.ptp(ratios, axis=0) > 0).all() and np.median(np.abs(ratios)) < 2.0
    assert all(abs(float(ros.value("tracker", f"{name} innovation"))) < 0.02 for name in SENSORS)
    ros.wait_for(lambda: rig.slew_band < 0.04, "the bridge to take the learnt dead band")
    for field in ("gain", "dead_band", "hysteresis"):
        assert getattr(rig.applied[-1], field) == pytest.approx(getattr(rig.learnt[-1], field), abs=0.01)


def test_what_was_learnt_outlives_a_restart_and_a_damaged_file_is_named(rig):
    ros = rig.ros
    ros.wait_for(rig.file.exists, "the figures to be stored")
    for node in ("tracker", "valve_bridge"):
        rig.nodes[node].kill()
        rig.nodes[node].wait()
    rig.nodes |= ros.start_all(rig.nodes[node].spec for node in ("tracker", "valve_bridge"))
    ros.wait_for(lambda: rig.slew_band < 0.04, "the remembered dead band")
    stored = np.exp(json.loads(rig.file.read_text())["figures"]["stiffness"])
    assert np.abs(stored - 1).max() > 0.02

    def shown():
        return np.array(ros.value("tracker", "stiffness over filed").split(","), float)

    # The tracker recalls its figures once it has heard what drive there is, and reports them later still.
    ros.wait_for(lambda: shown() == pytest.approx(stored, abs=0.02), "the remembered stiffness")

    content = json.loads(rig.file.read_text())
    content["figures"]["gain"][0] = 40.0
    rig.file.write_text(json.dumps(content))
    rig.restart("tracker")
    ros.wait_for(lambda: rig.slew_band > FILED_BAND - 0.015, "the crane file's dead band")
    assert "figures.gain: outside the bounds" in rig.nodes["tracker"].output


def test_the_bridge_bounds_the_figures_of_any_publisher(rig):
    rig.nodes["tracker"].kill()
    publisher = rig.ros.publisher(ValveFigures, "valve_figures", SENSOR)
    wild = ValveFigures(has_valves=True, gain=[1e-9] * 10, dead_band=[0.9] * 10, hysteresis=[0.9] * 5)
    rig.ros.wait_for(lambda: publisher.publish(wild) or rig.applied[-1].gain[0] == 0.5, "the bounded figures")
    wild.gain[0] = math.nan
    publisher.publish(wild)
    rig.pass_time(0.2)
    applied = rig.applied[-1]
    assert (applied.gain[0], applied.dead_band[0], applied.hysteresis[0]) == pytest.approx((0.5, 0.24, 0.06))
    assert rig.relay.neutral
