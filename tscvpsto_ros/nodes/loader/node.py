"""The loader node: serves `load_logs` and `load_pile`, one goal at a time."""

import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future

from tscvpsto_msgs.action import LoadLogs, LoadPile
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.loading.cycle import Cycle
from tscvpsto_ros.loading.resuming import is_holding
from tscvpsto_ros.loading.rig import Check, Job, Outcome
from tscvpsto_ros.nodes.loader.node_rig import NodeRig
from tscvpsto_ros.nodes.loader.pile_server import PileServer
from tscvpsto_ros.nodes.loader.places import Places
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import OK, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters

_ENDING_TIME = 3.0  # s
_RESULT_LIFETIME = 60

Work = Callable[[ServerGoalHandle, Any, Check], None]


class LoaderNode(CraneNode[Parameters]):
    def __init__(self) -> None:
        super().__init__("loader", Parameters)
        self._frames, self._payload = Frames(self, self.base_frame), PayloadInput(self, self._hear_payload)
        self._rig = NodeRig(self, self._frames, self._payload)
        self._held: Callable[[], Job] | None = None  # the job whose log a goal has left in the jaws
        self._piles = PileServer(self, self._rig, self._frames, self._payload)
        self._last: Any = LoadLogs.Result(error_code=ErrorCode.OK)
        self._phase, self._ending = "", False
        self._servers = [
            ActionServer(
                self,
                action,
                name,
                execute,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
                result_timeout=_RESULT_LIFETIME,
            )
            for action, name, execute in (
                (LoadLogs, "load_logs", self._execute_logs),
                (LoadPile, "load_pile", self._execute_pile),
            )
        ]

    def health(self) -> Health:
        values = {"phase": self._phase or "idle", "loaded": getattr(self._last, "loaded", 0)}
        if not self._phase and self._last.error_code not in (ErrorCode.OK, ErrorCode.CANCELED):
            return Health(WARN, f"the last goal failed: {self._last.error_msg}", values)
        return Health(OK, self._phase or "ready", values)

    def close(self) -> None:
        self._ending, deadline = True, time.monotonic() + _ENDING_TIME
        while self._phase and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0.01)
        self._rig.close()
        self._frames.close()
        for server in self._servers:
            server.destroy()

    async def _execute_logs(self, handle: ServerGoalHandle) -> LoadLogs.Result:
        return await self._execute(handle, LoadLogs.Result(), self._load)

    async def _execute_pile(self, handle: ServerGoalHandle) -> LoadPile.Result:
        self._piles.listen()
        return await self._execute(
            handle, LoadPile.Result(), partial(self._piles.serve, on_phase=self._enter)
        )

    async def _execute(self, handle: ServerGoalHandle, result: Any, work: Work) -> Any:
        served = Future()
        if self._phase:
            result.error_code, result.error_msg = ErrorCode.INVALID_GOAL, "other logs are still being loaded"
        else:
            self._phase, self._last = "starting", result
            threading.Thread(target=self._serve, args=(handle, result, work, served), daemon=True).start()
            await served
            self._phase = ""
        if result.error_code == ErrorCode.OK:
            handle.succeed()
        elif result.error_code == ErrorCode.CANCELED and handle.is_cancel_requested:
            handle.canceled()
        else:
            self.log_ending(result.error_code, result.error_msg, result.error_code in REQUESTED)
            handle.abort()
        return result

    def _serve(self, handle: ServerGoalHandle, result: Any, work: Work, served: Future) -> None:
        def check() -> None:
            if handle.is_cancel_requested:
                raise CraneError(ErrorCode.CANCELED, "the goal was cancelled")
            if self._ending:
                raise CraneError(ErrorCode.PREEMPTED, "the loader is shutting down")

        try:
            try:
                work(handle, result, check)
            finally:
                self._rig.client.halt()
            result.error_code = ErrorCode.OK
        except CraneError as error:
            result.error_code, result.error_msg = error.code, error.message
        except Exception as error:
            result.error_code, result.error_msg = ErrorCode.INTERNAL_ERROR, f"{type(error).__name__}: {error}"
            self.get_logger().error(traceback.format_exc())
        finally:
            served.set_result(None)
            self.executor.wake()

    def _enter(self, phase: str) -> None:
        self._phase = phase

    def _load(self, handle: ServerGoalHandle, result: LoadLogs.Result, check: Check) -> None:
        def report(index: int, phase: str, move: Outcome | None) -> None:
            self._phase, feedback = phase, LoadLogs.Feedback(log=index, phase=phase)
            if move is not None:
                feedback.duration, feedback.planning_time = move.duration, move.planning_time
                feedback.clearance, feedback.peak_pump = move.clearance, move.peak_pump
                self._held = partial(places.job, index) if phase == "gripping" else self._held
            handle.publish_feedback(feedback)

        places, count, rig = Places(handle.request.logs, self._frames), len(handle.request.logs), self._rig
        if not count:
            return
        rig.client.await_servers(check)
        holds = is_holding(rig, self._payload.log(), places.job(0), self._held() if self._held else None)
        try:
            for cycle_time in Cycle(self.crane, rig, places.job, check, report).load(count, holds):
                result.cycle_times.append(cycle_time)
                result.loaded += 1
        except CraneError as error:
            is_named = error.code in REQUESTED or error.message.startswith("log ")
            raise CraneError(
                error.code, f"log {result.loaded + 1}: " * (not is_named) + error.message
            ) from None

    def _hear_payload(self) -> None:
        if self._payload.description == "none":
            self._held = None
            self._piles.forget()


def main() -> int:
    return run_node(LoaderNode)
