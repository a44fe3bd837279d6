"""The bridge's side of the grapple: its service, its stops, its status, and what a restart remembers."""

import math
import time

from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import Empty
from std_srvs.srv import SetBool

from tscvpsto_msgs.msg import GrappleStatus, TrackerStatus
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.errors import CraneError, InputError
from tscvpsto_ros.nodes.valve_bridge.link import Link
from tscvpsto_ros.nodes.valve_bridge.waiting import Waiting
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.runtime.memory import Memory
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE, SENSOR, CraneNode
from tscvpsto_ros.ros.runtime.without_gil import publish_without_gil

# In seconds.
_MOVE_ENDING = 0.4  # by which a client may hear of a move's end before the bridge does
_TRACKER_SILENCE = 1.0


class Grapple:
    """Serves `grapple`, `grapple/stop` and `grapple_status`.

    Attributes:
        has_moved: whether the jaws have been driven since the start.
    """

    def __init__(self, node: CraneNode, link: Link, waiting: Waiting) -> None:
        self.has_moved = False
        self._node, self._link, self._waiting = node, link, waiting
        self._requests = self._stops = 0
        self._move_heard_at = -math.inf
        self._published: tuple[JawState, bool] | None = None
        self.payload, self._memory = PayloadInput(node, self._take_payload), Memory(node, "jaws")
        self._take_payload()
        self._recall()
        self._status = node.create_publisher(GrappleStatus, "grapple_status", LATCHED)
        node.create_subscription(Empty, "grapple/stop", lambda _: self.stop("stopped on request"), RELIABLE)
        node.create_subscription(TrackerStatus, "tracker_status", self._hear_tracker, SENSOR)
        node.create_service(SetBool, "grapple", self._serve, callback_group=ReentrantCallbackGroup())

    def stop(self, reason: str) -> None:
        self._stops += 1
        with self._link.bank() as bank:
            bank.jaws.halt(reason)
        self.update()

    def update(self) -> None:
        """Publish and remember any change."""
        with self._link.bank() as bank:
            bank.has_move = time.monotonic() - self._move_heard_at < _TRACKER_SILENCE
            state, holds_motion, may_hold = bank.jaws.state, bank.jaws.holds_motion, bank.jaws.may_hold
        if state != JawState.UNKNOWN:
            self._memory.write({"state": state.name, "may_hold": may_hold})
        if (state, holds_motion) != self._published:
            self._published, status = (
                (state, holds_motion),
                GrappleStatus(state=state, holds_motion=holds_motion),
            )
            status.header.stamp = self._node.get_clock().now().to_msg()
            publish_without_gil(self._status, status)

    async def _serve(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        response.message = await self._move(request.data)
        response.success = not response.message
        return response

    async def _move(self, close: bool) -> str:
        """Returns why the jaws have not made their stroke, if they have not."""
        stops = self._stops
        await self._waiting.until(lambda: close or self._may_open(), _MOVE_ENDING)
        if stops != self._stops:
            return "the jaws were stopped before they began"
        try:
            with self._link.bank() as bank:
                bank.move_grapple(time.monotonic(), close)
                jaws = bank.jaws
        except CraneError as error:
            return error.message
        self.has_moved, self._requests = True, (number := self._requests + 1)
        self.update()
        await self._waiting.until(lambda: number != self._requests or not jaws.moving)
        self.update()
        if number != self._requests:
            return "a newer request replaced this one"
        return f"the jaws were stopped: {jaws.halted_by}" if jaws.halted_by else ""

    def _may_open(self) -> bool:
        with self._link.bank() as bank:
            return bank.may_open

    def _hear_tracker(self, status: TrackerStatus) -> None:
        self._move_heard_at = -math.inf if status.state == TrackerStatus.IDLE else time.monotonic()
        self.update()

    def _take_payload(self) -> None:
        with self._link.bank() as bank:
            try:
                log = self.payload.log()
                bank.jaws.may_hold, bank.obedience.load = log is not None, log.mass if log else 0.0
            except CraneError:
                bank.jaws.may_hold = True

    def _recall(self) -> None:
        try:
            state, may_hold = remembered_jaws(self._memory)
        except CraneError as error:
            self._node.get_logger().warning(
                f"the jaws may hold a log, as their state is not remembered: {error}"
            )
            state, may_hold = JawState.UNKNOWN, True
        with self._link.bank() as bank:
            bank.jaws.state = state
            bank.jaws.may_hold |= may_hold
            bank.jaws.halt("the valve bridge was restarted")


def remembered_jaws(memory: Memory) -> tuple[JawState, bool]:
    """Their state, and whether they may hold a log. Raises `InputError` for a damaged file."""
    content = memory.read() or {"state": "UNKNOWN", "may_hold": False}
    if content.get("state") not in list(JawState.__members__):
        raise InputError(f"{memory.path}: state: expected one of {', '.join(JawState.__members__)}")
    if not isinstance(content.get("may_hold"), bool):
        raise InputError(f"{memory.path}: may_hold: expected true or false")
    return JawState[content["state"]], content["may_hold"]
