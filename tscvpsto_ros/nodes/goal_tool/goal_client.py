"""The goal tool's side of an action: one request at a time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionClient
from rclpy.task import Future

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.ros.runtime.node import CraneNode


@dataclass(eq=False)
class Request:
    """A goal on its way through a server."""

    goal: Any
    approved: list[Motion]  # the preview that is being executed; empty for a request that moves nothing
    handle: Any = None


class GoalClient:
    """Calls `on_end` with the newest request and the action's response, which is None for a rejection.

    Attributes:
        request: the one that is under way. Those that were replaced or dropped are never heard of.
        absence: the words for a server that is not there.
    """

    def __init__(
        self, node: CraneNode, action: type, name: str, server: str, on_end: Callable[[Request, Any], None]
    ) -> None:
        self.request: Request | None = None
        self.absence, self._on_end = f"no {server} serves {name}", on_end
        self._client = ActionClient(node, action, name)

    @property
    def is_ready(self) -> bool:
        return bool(self._client.server_is_ready())

    @property
    def is_moving(self) -> bool:
        return self.request is not None and bool(self.request.approved)

    def send(self, request: Request, on_feedback: Callable[[Any], None] = lambda _: None) -> None:
        if not self.is_ready:
            raise InputError(self.absence)
        self.request = request
        sent = self._client.send_goal_async(
            request.goal, lambda message: on_feedback(message.feedback) if request is self.request else None
        )
        sent.add_done_callback(functools.partial(self._on_answer, request))

    def drop(self) -> None:
        """Cancel our own request."""
        if self.request is not None and self.request.handle is not None:
            self.request.handle.cancel_goal_async()
        self.request = None

    def _on_answer(self, request: Request, answer: Future) -> None:
        handle = request.handle = answer.result()
        if not handle.accepted:
            self._end(request, None)
        elif request is self.request:
            handle.get_result_async().add_done_callback(lambda outcome: self._end(request, outcome.result()))
        else:
            # It was stopped or replaced before the server had heard of it.
            handle.cancel_goal_async()

    def _end(self, request: Request, response: Any) -> None:
        if request is self.request:
            self.request = None
            self._on_end(request, response)
