"""Plans the preview of a load, with the planner node's settings, on a thread so that Stop never waits."""

import functools
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.task import Future

from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.nodes.goal_tool.display import Inputs
from tscvpsto_ros.nodes.goal_tool.dry_run import planned_motions
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.nodes.planner.node import PlannerParameters
from tscvpsto_ros.ros.inputs.modelled_swing import is_swing_modelled
from tscvpsto_ros.ros.runtime.node import CraneNode

_SETTINGS = ("method", "via_points", "margin", "max_sway", "seed", "timeout")
_ANSWER_TIME = 5.0  # s

Outcome = list[Motion] | CraneError


class LoadPlanner:
    """Calls `on_end` on the node's thread, and only for the newest request that has not been dropped."""

    def __init__(self, node: CraneNode, inputs: Inputs, on_end: Callable[[Outcome], None]) -> None:
        self._node, self._inputs, self._on_end = node, inputs, on_end
        self._settings = node.create_client(GetParameters, "planner/get_parameters")
        self._asked: tuple[Future, float] | None = None
        self._worker, self._dropped = ThreadPoolExecutor(1), threading.Event()

    def start(self, job: Job, is_held: bool) -> None:
        """From the crane and the map as they are now. Raises `CraneError` if an input is missing."""
        self.drop()
        if not self._settings.service_is_ready():
            raise InputError("the planner is not running")
        inputs, dropped = self._inputs, threading.Event()
        start, field, hang = inputs.joints.positions(), inputs.maps.field(), inputs.hang.hang().rounded()
        tilt_doubt, is_modelled = inputs.hang.tilt_doubt, is_swing_modelled(self._node)

        def plan(values: list[Any]) -> list[Motion]:
            params = PlannerParameters(
                **dict(zip(_SETTINGS, map(parameter_value_to_python, values), strict=True))
            )
            planner = params.planner_for(self._node.crane)
            planner = (planner.without_swing_sensors() if is_modelled else planner).hanging(hang, tilt_doubt)
            return planned_motions(
                planner,
                field,
                start,
                job,
                is_held,
                seed=params.seed,
                timeout=params.timeout,
                cancel=dropped.is_set,
            )

        def on_settings(answer: Future) -> None:
            if not dropped.is_set():
                self._asked = None
                self._worker.submit(self._work, functools.partial(plan, answer.result().values), dropped)

        asked = self._settings.call_async(GetParameters.Request(names=list(_SETTINGS)))
        self._asked, self._dropped = (asked, time.monotonic()), dropped
        asked.add_done_callback(on_settings)

    def watch(self) -> None:
        """Call it regularly."""
        if self._asked is not None and time.monotonic() > self._asked[1] + _ANSWER_TIME:
            self.drop()
            self._on_end(CraneError(ErrorCode.TIMEOUT, "the planner did not answer"))

    def drop(self) -> None:
        self._dropped.set()
        if self._asked is not None and not self._asked[0].done():
            self._settings.remove_pending_request(self._asked[0])
        self._asked = None

    def close(self) -> None:
        self.drop()
        self._worker.shutdown(cancel_futures=True)

    def _work(self, plan: Callable[[], list[Motion]], dropped: threading.Event) -> None:
        outcome: Outcome
        try:
            outcome = plan()
        except CraneError as error:
            outcome = error
        except Exception as error:
            outcome = CraneError(ErrorCode.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
            self._node.get_logger().error(traceback.format_exc())
        if not dropped.is_set():
            self._node.executor.create_task(self._deliver, outcome, dropped)

    def _deliver(self, outcome: Outcome, dropped: threading.Event) -> None:
        if not dropped.is_set():
            self._on_end(outcome)
