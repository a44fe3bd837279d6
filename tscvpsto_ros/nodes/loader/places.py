"""The logs of a `load_logs` goal, with their places in the base frame."""

from collections.abc import Sequence

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Header

from tscvpsto_msgs.msg import LogJob
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.ros.conversion.messages import goal_from_pose, log_from_message
from tscvpsto_ros.ros.inputs.transforms import Frames

MAX_LOGS = 1000
# By REP 105 these stay on the ground. Any other frame may be a sensor's, which moves with the boom.
_GROUND_FRAMES = ("earth", "map", "odom", "world")


class Places:
    """Raises `CraneError`, and names the log, for one that is malformed or cannot be transformed."""

    def __init__(self, logs: Sequence[LogJob], frames: Frames) -> None:
        if len(logs) > MAX_LOGS:
            raise InputError(f"a goal may have at most {MAX_LOGS} logs", ErrorCode.INVALID_GOAL)
        self._logs, self._frames = logs, frames
        self._jobs: list[Job] = []
        for index in range(len(logs)):
            self._jobs.append(self.job(index))

    def job(self, index: int) -> Job:
        """Places in a frame on the ground are as they lie now, even if the truck has rolled on."""
        given, first = self._logs[index], self._jobs[index][:2] if index < len(self._jobs) else (None, None)
        try:
            if (log := log_from_message(given.log)) is None:
                raise InputError("it has no length and no diameter", ErrorCode.INVALID_PAYLOAD)
            return Job(self._place(given.source, first[0]), self._place(given.destination, first[1]), log)
        except CraneError as error:
            raise CraneError(error.code, f"log {index + 1}: {error.message}") from None

    def _place(self, given: PoseStamped, first: Floats | None) -> Floats:
        frame = given.header.frame_id
        if frame.strip().rpartition("/")[2] in _GROUND_FRAMES:
            given = PoseStamped(header=Header(frame_id=frame), pose=given.pose)
        elif first is not None:
            return first
        return goal_from_pose(self._frames.pose(given))
