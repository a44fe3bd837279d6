"""The calibration node: it asks the operator, moves one joint at a time, and writes the new crane file."""

import argparse
import contextlib
import importlib.util
import sys
import time
from collections.abc import Generator

from std_srvs.srv import Trigger

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.joint_fit import JointFit
from tscvpsto_ros.calibration.joint_run import JointRun
from tscvpsto_ros.calibration.new_file import NewFile, create
from tscvpsto_ros.calibration.open_loop import CalibrationBank, OpenLoopValves
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.calibration.report import report
from tscvpsto_ros.calibration.result import calibration_of, checked_fit
from tscvpsto_ros.calibration.room import REACH, check_room, shifter_of
from tscvpsto_ros.crane.kinematics import JOINTS, ROTATOR, SLEW
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.calibration.terminal import ask, has_input
from tscvpsto_ros.nodes.valve_bridge.connection import connect
from tscvpsto_ros.nodes.valve_bridge.dead_man_input import DeadManInput
from tscvpsto_ros.nodes.valve_bridge.link import Link
from tscvpsto_ros.nodes.valve_bridge.parameters import BridgeParameters
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.inputs.joint_states import JointStates
from tscvpsto_ros.ros.inputs.turn_memory import TurnMemory
from tscvpsto_ros.ros.runtime.node import OK, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.priority import Priority

# In seconds.
_PERIOD = 0.02
_PATIENCE = 5.0  # for the valves and the joints to be heard, once the operator has confirmed
_INTRODUCTION = """
This moves the crane, with no map and no collision check. Keep the emergency stop in your hand.
The oil must be warm, the grapple empty, and 2.5 m around the boom and the grapple clear.
Enter or Ctrl-C stops the crane at once. Between the joints you may move it by hand."""


class CalibrationNode(CraneNode[BridgeParameters]):
    """It has the bridge's name, so that it reads the bridge's section of a parameter file."""

    def __init__(self, out: str, joints: list[int]) -> None:
        super().__init__("valve_bridge", BridgeParameters)
        params = self.params
        if not importlib.util.find_spec("matplotlib"):
            raise InputError('the calibration needs matplotlib for its plot: pip install ".[plot]"')
        self._file = NewFile(params.crane_file or config_path("crane.yaml"), out, params.drive != "velocity")
        # Compile now: the joints' readings would go stale meanwhile, and the first run be refused.
        with contextlib.suppress(CraneError):
            check_room(self.crane, self.crane.limits.position.mean(axis=0), SLEW)
        drive, bus = connect(self, OpenLoopValves)
        self._bank = CalibrationBank(self.crane, drive, params.command_timeout, params.dead_man_patience)
        self._link, self._stops = Link(self._bank, bus), 0
        if params.require_dead_man:
            DeadManInput(self, self._link)
        TurnMemory(self, self._bank.intake.readings)
        self._joints = JointStates(self, self._measure, required=5)
        self.create_service(Trigger, "valves/stop", self._stop)
        self._dialogue = self._guide([joint for joint in joints if movable(self.crane)[joint]])
        self.create_steady_timer(_PERIOD, lambda: next(self._dialogue))
        self._link.open()

    def health(self) -> Health:
        with self._link.bank() as bank:
            values = {"drive": self.params.drive, "enabled": bank.enabled}
            if bank.enabled:
                return Health(OK, "calibrating", values)
            return Health(WARN, f"calibration: {self._link.fault or bank.reason}", values)

    def close(self) -> None:
        with self._link.bank() as bank:
            bank.stop("the calibration was shut down")
        self._link.close()

    def _measure(self, _: float, positions: Floats, delay: float) -> None:
        with self._link.bank() as bank:
            bank.measure(time.monotonic(), positions, delay)

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._stops += 1
        with self._link.bank() as bank:
            bank.stop()
        response.success = True
        return response

    def _guide(self, joints: list[int]) -> Generator[None, None, None]:
        print(_INTRODUCTION)
        runs = []
        for joint in joints:
            if run := (yield from self._offer(joint)):
                runs.append(run)
        if not runs:
            raise CraneError(ErrorCode.CANCELED, "no joint was calibrated, so nothing was written")
        from tscvpsto_ros.calibration.plot import picture

        calibration = calibration_of(self.crane, runs)
        print("", *report(calibration), sep="\n")
        self._file.write(calibration)
        create(self._file.plot, picture(calibration))
        print(f"Saved {self._file.path} and {self._file.plot}. Look at the plot before you use the file.")
        sys.exit(0)

    def _offer(self, joint: int) -> Generator[None, None, JointFit | None]:
        """Ask until the joint has been calibrated, or is skipped."""
        name, way = JOINTS[joint], f"{REACH:g} {'rad' if joint == ROTATOR else 'm at the tip'}"
        shifter = shifter_of(self.crane, joint)
        who = name if shifter is None else f"{name}, and in between the {JOINTS[shifter]},"
        question = f"\nThe {who} will move by up to {way}, either way. Type '{name}' to start, or 'skip':"
        while (answer := (yield from ask(question))) != "skip":
            if answer == name:
                try:
                    recording = yield from self._move(joint)
                    print("Fitting.", flush=True)
                    return checked_fit(self.crane, recording)
                except CraneError as error:
                    print(f"Stopped: {error}")
        return None

    def _move(self, joint: int) -> Generator[None, None, Recording]:
        stops, deadline = self._stops, time.monotonic() + _PATIENCE
        with self._link.bank() as bank:
            bank.drive.recover(time.monotonic())
        while self._is_hindered() and time.monotonic() < deadline:
            yield
        if self._link.fault:
            raise CraneError(ErrorCode.VALVE_FAULT, self._link.fault)
        self._joints.check()
        room = check_room(self.crane, self._bank.readings[:5].copy(), joint)
        if room.shifter is None and (shifter := shifter_of(self.crane, joint)) is not None:
            print(f"The {JOINTS[shifter]} has no room for a second posture, so it stays where it is.")
        with self._link.bank():
            run = JointRun(self.crane, self._bank, joint, time.monotonic())
        print("Moving. This takes one to three minutes.", flush=True)
        while True:
            with self._link.bank() as bank:
                if has_input() or stops != self._stops:
                    bank.stop()
                if run.step(time.monotonic()):
                    return run.recording
            yield

    def _is_hindered(self) -> bool:
        with self._link.bank() as bank:
            return bool(self._link.fault or bank.obstacle(time.monotonic()))


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m tscvpsto_ros.nodes.calibration",
        description="Measure the crane's valves and dynamics. After --ros-args come the bridge's parameters.",
        allow_abbrev=False,
    )
    parser.add_argument("--out", required=True, help="the new crane file, which must not exist")
    parser.add_argument("--joints", nargs="+", choices=JOINTS, default=JOINTS, help="by default all five")
    arguments = parser.parse_args(sys.argv[1 : [*sys.argv, "--ros-args"].index("--ros-args")])
    joints = [JOINTS.index(name) for name in dict.fromkeys(arguments.joints)]
    # A finished calibration exits by itself, so coming back without an error means an interruption.
    return run_node(lambda: CalibrationNode(arguments.out, joints), Priority.CONTROL) or 130
