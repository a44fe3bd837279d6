"""The panel's requests other than Stop, and when each may be made. None waits for its answer."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.client import Client
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.task import Future
from std_msgs.msg import Empty
from std_srvs.srv import SetBool, Trigger

from tscvpsto_msgs.msg import GrappleStatus, Payload
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.nodes.panel.reports import Reports, values_of
from tscvpsto_ros.nodes.panel.stop import Stop, StopState
from tscvpsto_ros.ros.conversion.messages import log_from_message
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE

# Seconds after a first click on Open in which a second one counts. A double click does not.
_CONFIRM_FROM, _CONFIRM_UNTIL = 0.5, 5.0
# The nodes remember it, and an old word must not reach a restarted one after another client's newer.
_PAYLOAD = QoSProfile(depth=1, durability=LATCHED.durability, lifespan=Duration(seconds=10))


class Commands:
    """Whatever is refused ends up in the reports' `refusal`."""

    def __init__(self, node: Node, reports: Reports, stop: Stop) -> None:
        self._reports, self._stop = reports, stop
        self._execute = node.create_client(Trigger, "goal_tool/execute")
        self._enable = node.create_client(Trigger, "valves/enable")
        self._grapple = node.create_client(SetBool, "grapple")
        self._payload = node.create_publisher(Payload, "payload", _PAYLOAD)
        self._log_to_load = node.create_publisher(Payload, "goal_tool/log_to_load", RELIABLE)
        self._pile_to_load = node.create_publisher(Empty, "goal_tool/pile_to_load", RELIABLE)
        self._warned_at: float | None = None

    @property
    def may_set_payload(self) -> bool:
        reports = self._reports
        return reports.has_contact and not reports.is_moving and self._stop.state is not StopState.PENDING

    @property
    def may_execute(self) -> bool:
        reports, valves = self._reports, self._reports.valves.fresh
        has_preview = reports.nodes["goal_tool"].fresh and values_of(reports.goal).get("preview") == "True"
        return bool(has_preview and self._may_start and (valves is None or valves.enabled))

    @property
    def may_load(self) -> bool:
        return bool(self._reports.nodes["goal_tool"].fresh and self._may_start)

    @property
    def is_in_pile_mode(self) -> bool:
        return self.is_in_loading_mode and values_of(self._reports.goal).get("pile") == "True"

    @property
    def is_in_loading_mode(self) -> bool:
        """Whether clicks in RViz choose a log and its place."""
        reports = self._reports
        return bool(reports.nodes["goal_tool"].fresh) and values_of(reports.goal).get("loading") == "True"

    @property
    def may_enable(self) -> bool:
        valves = self._reports.valves.fresh
        return valves is not None and not valves.enabled and self._stop.state is not StopState.PENDING

    @property
    def may_move_jaws(self) -> bool:
        valves = self._reports.valves.fresh
        return bool(valves is not None and valves.enabled and self._may_start)

    @property
    def awaits_confirmation(self) -> bool:
        """Whether Open has been clicked once, on jaws that may hold a log."""
        if not self.may_move_jaws:
            self._warned_at = None
        return self._warned_at is not None and time.monotonic() - self._warned_at < _CONFIRM_UNTIL

    def execute(self) -> None:
        if self.may_execute:
            # The goal tool's status gives its refusals.
            self._call(self._execute, Trigger.Request(), None)

    def enable(self) -> None:
        if self.may_enable:
            self._call(self._enable, Trigger.Request(), "valves")

    def close_jaws(self) -> None:
        if self.may_move_jaws:
            self._call(self._grapple, SetBool.Request(data=True), "grapple")

    def open_jaws(self) -> None:
        """Jaws that may hold a log need a second call. Once they have opened, the payload is empty."""
        if not self.may_move_jaws:
            return
        reports, now = self._reports, time.monotonic()
        if reports.jaws != GrappleStatus.OPEN:
            if self._warned_at is None or not self.awaits_confirmation:
                self._warned_at = now
            if now - self._warned_at < _CONFIRM_FROM:
                return
        self._warned_at = None
        self._call(
            self._grapple, SetBool.Request(data=False), "grapple", lambda: self._payload.publish(Payload())
        )

    def set_payload(self, length: float, diameter: float, mass: float) -> None:
        """In metres and kilograms. All zero is an empty grapple, and a mass of 0 is estimated."""
        if not self.may_set_payload:
            return
        payload = Payload(length=length, diameter=diameter, mass=mass)
        try:
            log_from_message(payload)
        except CraneError as error:
            self._reports.refuse("payload", error.message)
        else:
            self._payload.publish(payload)

    def begin_loading(self, length: float, diameter: float, mass: float) -> None:
        """Have the next clicks choose a log of this size, in metres and kilograms. Nothing moves yet."""
        if not self.may_load:
            return
        try:
            Log(length, diameter, mass)
        except CraneError as error:
            self._reports.refuse("panel", error.message)
        else:
            self._log_to_load.publish(Payload(length=length, diameter=diameter, mass=mass))

    def begin_pile(self) -> None:
        """Have the next clicks mark a pile and where it goes. Nothing moves yet."""
        if self.may_load:
            self._pile_to_load.publish(Empty())

    def end_loading(self) -> None:
        if self.may_load:
            self._log_to_load.publish(Payload())

    @property
    def _may_start(self) -> bool:
        """A panel that cannot see all of the stack starts nothing."""
        return self.may_set_payload and not self._reports.lost

    def _call(
        self, client: Client, request: Any, source: str | None, then: Callable[[], None] = lambda: None
    ) -> None:
        def on_answer(answer: Future) -> None:
            if answer.result().success:
                then()
            elif source:
                self._reports.refuse(source, answer.result().message)

        if client.service_is_ready():
            client.call_async(request).add_done_callback(on_answer)
        else:
            self._reports.refuse("panel", f"nobody serves {client.srv_name}")
