"""What a restart reads from ROS_HOME: a damaged file is named, and never read as the less careful state."""

import json
import math
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
from fuzzing import damaged, variations
from rclpy.signals import SignalHandlerOptions

from tscvpsto_ros.control.estimation.readings import Readings
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.valve_bridge.grapple import remembered_jaws
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.turn_memory import TurnMemory
from tscvpsto_ros.ros.launching.processes import private_domain
from tscvpsto_ros.ros.runtime.memory import MAX_BYTES, Memory
from tscvpsto_ros.ros.runtime.node import CraneNode
from tscvpsto_ros.ros.runtime.parameters import Parameters


@pytest.fixture(scope="module")
def node():
    with private_domain():
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        made = CraneNode("reader", Parameters)
        yield made
        made.destroy_node()
        rclpy.shutdown()


def each_damage(memory, content):
    """Yields with the file in place: the sound one first, then each variation, then random damage."""
    content, rng = {"version": 1, **content}, np.random.default_rng(0)
    memory.path.parent.mkdir(parents=True, exist_ok=True)
    files = [json.dumps(each).encode() for each in (content, *variations(content), {"version": 1})]
    for data in [*files, *(damaged(rng, files[0]) for _ in range(40)), b"[" * 4000]:
        memory.path.write_bytes(data)
        yield data


def test_a_file_past_the_limit_is_refused_though_it_starts_well(node):
    memory = Memory(node, "large")
    memory.path.parent.mkdir(parents=True, exist_ok=True)
    memory.path.write_bytes(b'{"version": 1, "a": 2}'.ljust(MAX_BYTES))
    assert memory.read() == {"a": 2}
    with memory.path.open("r+b") as file:
        file.truncate(2**32)
    with pytest.raises(InputError, match="large.json is larger than the limit of 4096 bytes"):
        memory.read()


def test_what_the_second_release_remembered_is_read_whole(node):
    folder = Memory(node, "jaws").path.parent
    shutil.copytree(Path(__file__).parents[1] / "second_release" / "remembered", folder, dirs_exist_ok=True)
    assert PayloadInput(node).log() == Log(3.5, 0.32, 210.0)
    state, may_hold = remembered_jaws(Memory(node, "jaws"))
    TurnMemory(node, readings := Readings(node.crane))
    assert (state.name, may_hold) == ("CLOSED", True)
    assert readings[0].turns.first(3.303 - math.tau) == pytest.approx(3.303)


def test_a_damaged_payload_is_never_an_empty_grapple(node):
    logs, causes = [], set()
    for _ in each_damage(Memory(node, "payload"), {"length": 3.0, "diameter": 0.3, "mass": 170.0}):
        try:
            logs.append(PayloadInput(node).log())
        except CraneError as error:
            assert error.code == ErrorCode.INVALID_PAYLOAD
            causes.add(error.message)
        for subscription in list(node.subscriptions):
            node.destroy_subscription(subscription)
    assert logs[0].mass == 170.0 and None not in logs
    assert any("payload.json: diameter: expected a finite number, got 'x'" in cause for cause in causes)


def test_damaged_jaws_are_never_taken_to_be_empty(node):
    memory, read = Memory(node, "jaws"), set()
    for _ in each_damage(memory, {"state": "CLOSED", "may_hold": True}):
        try:
            state, may_hold = remembered_jaws(memory)
            read.add((state.name, may_hold))
        except InputError as error:
            assert error.message.startswith(str(memory.path))
    assert read == {("CLOSED", True)}


def test_a_damaged_turn_is_the_right_one_or_none(node):
    content = {"crane": node.crane.name, "time": time.time(), "turns": {"slew": [3.3, 2.4, 3.3]}}
    memory, firsts = TurnMemory(node, Readings(node.crane)), []
    for _ in each_damage(Memory(node, "turns"), content):
        memory.follow(readings := Readings(node.crane))
        firsts.append(readings[0].turns.first(3.3 - math.tau))
        assert np.abs(readings[0].turns.safe_range()).max() <= node.crane.limits.position[1, 0] + math.tau
    assert firsts[0] == pytest.approx(3.3)
    assert set(np.round(firsts, 6)) == {3.3, round(3.3 - math.tau, 6)}
