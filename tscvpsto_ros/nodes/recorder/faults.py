"""Which of the stack's messages say that it has met a fault."""

from rcl_interfaces.msg import Log
from rclpy.serialization import deserialize_message

from tscvpsto_msgs.msg import TrackerStatus, ValveStatus
from tscvpsto_ros.errors import REQUESTED, ErrorCode


class Faults:
    """Each method takes a topic's new messages, serialized, and returns a new fault's cause or nothing."""

    def __init__(self, namespace: str) -> None:
        self._prefix = namespace.strip("/").replace("/", ".")
        self._ending: tuple[int, int] | None = None
        self._were_enabled = False

    def of_tracker(self, news: list[bytes]) -> str:
        cause = ""
        for status in (deserialize_message(data, TrackerStatus) for data in news):
            ending = status.received, status.error_code
            if self._ending not in (None, ending) and status.error_code not in (ErrorCode.OK, *REQUESTED):
                cause = status.error_msg
            self._ending = ending
        return cause

    def of_valves(self, news: list[bytes]) -> str:
        cause = ""
        for status in (deserialize_message(data, ValveStatus) for data in news):
            if self._were_enabled and not status.enabled:
                cause = f"the valves were disabled: {status.reason}"
            self._were_enabled = status.enabled
        return cause

    def of_log(self, news: list[bytes]) -> str:
        """A goal that fails, other than by a plain refusal, leaves a warning that begins with its code."""
        for line in (deserialize_message(data, Log) for data in news):
            is_ours = line.name.rpartition(".")[0] == self._prefix
            if is_ours and line.level >= 30 and line.msg.partition(":")[0] in ErrorCode.__members__:
                return str(line.msg)
        return ""
