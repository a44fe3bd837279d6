"""What the tracker has to say about each trajectory that it was given."""

from typing import NamedTuple

from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.errors import CraneError, ErrorCode


class Report(NamedTuple):
    """News of the trajectory that was given with `key`. Each key gets exactly one DONE."""

    key: str
    phase: Phase
    progress: float  # 0 to 1
    code: ErrorCode = ErrorCode.OK  # why it ends; DONE with OK means arrived
    message: str = ""


class Outbox:
    """Reports that have not been read. A newer one replaces its key's progress, but never a DONE."""

    def __init__(self) -> None:
        self._reports: list[Report] = []

    def put(self, report: Report) -> None:
        self._reports = [old for old in self._reports if old.key != report.key or old.phase is Phase.DONE]
        self._reports.append(report)

    def done(self, key: str, progress: float, error: CraneError | None) -> None:
        """The end of a trajectory: arrival, or `error`."""
        self.put(
            Report(key, Phase.DONE, progress, error.code, error.message)
            if error
            else Report(key, Phase.DONE, 1.0)
        )

    def drain(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports
