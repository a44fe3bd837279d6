"""How far a controller has got through a trajectory, which speed scaling parts from the clock."""

from collections import deque

from tscvpsto_ros.planning.trajectory import Trajectory

_SPAN = 0.2  # s of feedback from which the pace is taken
_JITTER = 0.05  # of the pace, from a controller that keeps time


class Progress:
    """One thread writes, and any may read. Times are seconds on the node's clock."""

    def __init__(self) -> None:
        self._reports: deque[tuple[float, float]] = deque(maxlen=1000)
        self._latest = 0.0, 0.0, 0.0  # time, progress and pace, which change together

    @property
    def pace(self) -> float:
        """Seconds of the trajectory in each second; 0 before it has begun."""
        return self._latest[2]

    def at(self, now: float) -> float:
        """The seconds of the trajectory that the controller has got through."""
        time, progress, pace = self._latest
        return max(progress + pace * (now - time), 0.0)

    def begin(self, now: float) -> None:
        """The goal has been accepted. Without feedback, the controller is taken to keep time."""
        if not self._reports:
            self._latest = now, 0.0, 1.0

    def report(self, time: float, progress: float) -> None:
        """Take in the controller's feedback."""
        reports = self._reports
        if reports and time < reports[-1][0]:  # the clock has been set back
            reports.clear()
        reports.append((time, progress))
        while len(reports) > 1 and time - reports[1][0] >= _SPAN:
            reports.popleft()
        span, gain = time - reports[0][0], progress - reports[0][1]
        pace = max(gain / span, 0.0) if span >= _SPAN else 1.0
        self._latest = time, progress, 1.0 if abs(pace - 1.0) < _JITTER else pace


def at_pace(trajectory: Trajectory, pace: float) -> Trajectory:
    """The motion that a controller makes of `trajectory` at `pace`."""
    return Trajectory(trajectory.times / pace, trajectory.positions, trajectory.velocities * pace)
