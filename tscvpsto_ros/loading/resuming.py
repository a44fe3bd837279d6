"""Whether a list of logs can begin, given what an earlier one has left in the jaws."""

import math

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.rig import Job, Rig


def is_holding(rig: Rig, stated: Log | None, first: Job, fetched: Job | None) -> bool:
    """Whether the log of `first` is in the jaws already. Raises `CraneError` if another may be.

    `stated` is the payload, and `fetched` the job for which that was gripped, if that is known.
    A source that is the destination stands for whichever log is held.
    """
    if stated is None:
        sensed = rig.sensed()
        if rig.jaws in (JawState.OPEN, JawState.UNKNOWN) or (sensed and sensed.weight.state is Holding.EMPTY):
            return False
        raise CraneError(
            ErrorCode.INVALID_PAYLOAD, "the jaws are not open and may hold a log; open them first"
        )
    if stated != first.log:
        raise CraneError(ErrorCode.INVALID_PAYLOAD, "the grapple holds another log than the goal's first")
    if (
        fetched
        and min(math.dist(first.source[:3], each[:3]) for each in (fetched.source, first.destination))
        > stated.diameter / 2
    ):
        x, y, z, _ = fetched.source
        raise CraneError(
            ErrorCode.INVALID_PAYLOAD,
            f"the grapple still holds the log from ({x:.2f}, {y:.2f}, {z:.2f}); list that one first",
        )
    return True
