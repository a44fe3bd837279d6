"""One cloud from top to bottom: find the crane and the sensor at its time, place its points, and map them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.unseen_swing import unseen_reach
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.world.mapping.deskew import Sweep, place_timed, place_untimed
from tscvpsto_ros.world.mapping.joint_history import JointHistory
from tscvpsto_ros.world.mapping.misplacement import Misplacement
from tscvpsto_ros.world.mapping.mounts import Mount, mount_pose
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.mapping.own_body import (
    behind_capsules,
    body_capsules,
    grip_pose,
    inside_capsules,
    swept_capsules,
)
from tscvpsto_ros.world.mapping.repeats import Repeats, View
from tscvpsto_ros.world.scene import Capsule
from tscvpsto_ros.world.transform import Transform

_POSTURES_PER_SECOND = 40.0
# A sensor that moves less than this during a sweep, in m and rad, stands still: its joints are noisy.
_STILL = (0.01, 0.002)
_AT_REST = 0.005  # rad or m, of each joint
# For this many seconds after a grip, all that the log may have been before it is erased.
_GRIP_TIME = 1.0
# Metres from a bunch's axis at which loose wood may be as it leaves its pile, and from its body after that.
_BUNCH_REACH, _ASTRAY = 1.5, 0.5
# So many equal points in a row, within so many metres of the crane, mark a sensor's own place.
_MANY, _MOUNT_REACH = 8, 1.5


class Cloud(NamedTuple):
    frame: str
    stamp: float  # s
    points: Floats  # (n, 3) in `frame`
    times: Floats | None = None  # (n,) s from the stamp


class Placement(NamedTuple):
    """Where a cloud's frame and its sensor were, in the base frame, at increasing `times` (k,) in seconds."""

    times: Floats
    frames: list[Transform]
    sensors: list[Transform] | None  # None where no sensor is known


class Returns(NamedTuple):
    """A cloud that has been placed in the base frame."""

    stamp: float  # s, of the sweep's middle
    points: Floats  # (n, 3), NaN for beams without a return
    body: list[Capsule]
    sensor: Transform | None
    posture: Floats  # (7,)

    def off_crane(self) -> Floats:
        """The points (m, 3) that are not on the crane. Those on its log stay."""
        crane = [part for part in self.body if part.name != "log"]
        points = self.points[np.isfinite(self.points[:, 0])]
        if self.sensor is None:
            return points[~inside_capsules(points, crane)]
        return points[~behind_capsules(points, self.sensor.translation, crane)]


class NoJointStates(CraneError):
    """The joints were not measured near a cloud's time."""

    def __init__(self) -> None:
        super().__init__(ErrorCode.CLOCK_ERROR, "no joint states fit its time")


class SensorRefused(CraneError):
    """A cloud cannot be believed. The map's `faults` say so too, for as long as that lasts."""


class CloudMapper:
    """Feeds `map` with clouds from which the crane has been taken out.

    Args:
        body_padding: points this many metres from the crane or its log belong to it.
        sweep_time: seconds that a sensor takes over a cloud whose points have no times.
    """

    def __init__(
        self, crane: Crane, obstacles: ObstacleMap, body_padding: float = 0.15, sweep_time: float = 0.1
    ) -> None:
        self.map, self._crane, self._padding, self._sweep_time = obstacles, crane, body_padding, sweep_time
        self._joints, self._swing = JointHistory(5), JointHistory(2)
        self._modelled_swing = JointHistory(2)
        self._log: Log | None = None
        self._gripped_at = -math.inf
        self._pile: Floats | None = None  # where the bunch in the jaws was gripped
        self._repeats = Repeats()
        self._misplacements: defaultdict[str, Misplacement] = defaultdict(Misplacement)

    def clear(self) -> None:
        """Forget all but the scene, and judge each sensor's place afresh."""
        self.map.clear()
        self._misplacements.clear()

    def warm_up(self) -> None:
        """Compile every kernel before the first cloud. This clears the map."""
        middle = self.map.origin + (np.array(self.map.shape) - 1) * self.map.voxel_size / 2
        body = body_capsules(self._crane, np.zeros(7), None)
        for time in range(2):
            poses = [Transform(translation=middle + 1.0)] * 2
            points, origins = place_timed(-np.ones((2, 3)), np.zeros(2), np.arange(2.0), poses)
            self.map.insert(points, time, poses[0], own_body=body[-1:], sweep=Sweep(origins))
            self.map.insert(points + 1e-3 * np.eye(3)[:2], time, poses[0], own_body=body[-1:])
        self.map.erase(body[0])
        self.map.field()
        self.map.clear()

    def add_joints(self, stamp: float, positions: Floats) -> None:
        """Record the five joints and the two passive ones (7,), NaN where not measured. From any thread."""
        self._joints.add(stamp, positions[:5])
        self._swing.add(stamp, positions[5:])

    def add_modelled_swing(self, stamp: float, angles: Floats) -> None:
        """Record the passive joints (2,) of a crane that has only a model of them. From any thread."""
        self._modelled_swing.add(stamp, angles)

    def times(self, cloud: Cloud) -> Floats:
        """An odd number of times that span the sweep. Drivers stamp its start or its end."""
        first, last = -self._sweep_time, self._sweep_time
        if cloud.times is not None and len(cloud.times):
            first, last = float(cloud.times.min()), float(cloud.times.max())
        steps = 2 * max(math.ceil((last - first) * _POSTURES_PER_SECOND / 2 - 1e-6), 1)
        return cloud.stamp + np.linspace(first, max(last, first + 1e-4), steps + 1)

    def has_joints_for(self, cloud: Cloud) -> bool:
        """Whether the joints have been measured up to the end of the sweep."""
        return self._joints.reaches(float(self.times(cloud)[-1]))

    def poses(self, mount: Mount, times: Floats) -> list[Transform]:
        """Where a sensor on the crane was at `times` (k,). Raises `NoJointStates`."""
        return [mount_pose(self._crane.geometry, mount, each) for each in self._postures(times)]

    def is_at_rest(self, times: Floats) -> bool:
        """Whether the crane stood still over `times` (k,). Raises `NoJointStates`."""
        return bool(np.ptp(self._postures(times)[:, :5], axis=0).max() <= _AT_REST)

    def insert(self, cloud: Cloud, placement: Placement, log: Log | None, hang: Hang) -> Returns:
        """Map a cloud. Raises `CraneError` without the joints of its time, or if it shows nothing true."""
        postures = self._postures(times := self.times(cloud))
        middle = postures[len(postures) // 2]
        body = swept_capsules(self._crane, postures, log, self._padding, hang)
        body += self._unseen_load(cloud, postures, log, hang)
        body += self._unknown_bunch(middle, log)
        points, sweep = _place(cloud, placement)
        sensor = placement.sensors[len(placement.sensors) // 2] if placement.sensors else None
        if sensor is None:
            points[_empty_beams(points, body)] = np.nan
        if cause := self._disbelief(cloud, points, View(sensor, middle[:5])):
            self.map.refuse(cloud.frame, cloud.stamp, cause)
            raise SensorRefused(ErrorCode.SENSOR_FAULT, f"the sensor in frame '{cloud.frame}' {cause}")
        shown = self.map.insert(points, cloud.stamp, sensor, cloud.frame, body, sweep)
        if not (shown or self.map.is_in_mid_turn(cloud.frame, cloud.stamp)):
            where = f"its {len(points):,} points in frame '{cloud.frame}'"
            raise InputError(f"none of {where} lies inside the map, or next to none: is the sensor blind?")
        if log is not None and self._log is None:
            self._gripped_at = cloud.stamp
        self._log = log
        if log is not None:
            parts = body_capsules(self._crane, middle, log, self.map.voxel_size / 2, hang)
            if abs(cloud.stamp - self._gripped_at) <= _GRIP_TIME:
                # Closing jaws shift a log, and nobody knows yet where along it they hold.
                parts = swept_capsules(self._crane, middle[None], log, self._padding, hang)
            for part in parts:
                if part.name == "log":
                    self.map.erase(part)
        return Returns(float(times.mean()), points, body, sensor, middle)

    def grip(self, returns: Returns) -> Transform:
        """The `grip_pose` at the time of `returns`."""
        return grip_pose(self._crane, returns.posture)

    def _disbelief(self, cloud: Cloud, points: Floats, view: View) -> str:
        """Why a cloud, whose `points` (n, 3) have been placed, must not be mapped; or nothing."""
        if self._is_repeat(cloud, points, view):
            return "repeats an old cloud under fresh stamps; restart its driver"
        misplacement = self._misplacements[cloud.frame]
        if view.sensor is None or not misplacement.is_due():
            return ""
        where = misplacement.judge(cloud.stamp, points, view.sensor, self._padded(view.joints))
        return where and (
            f"sees the crane's boom elsewhere, {where}. Check its mount, that no other sensor has its "
            "frame, and the joints' offsets; then call mapper/clear"
        )

    def _is_repeat(self, cloud: Cloud, points: Floats, view: View) -> bool:
        if (first := self._repeats.first_view(cloud.frame, cloud.stamp, cloud.points, view)) is None:
            return False
        if view.is_same(first):
            return cloud.times is not None  # which only a real driver gives
        # Without a sensor it may be a saved scan, which stays true unless the crane is in it.
        boom = [part for part in self._padded(first.joints) if part.name == "boom"]
        return view.sensor is not None or bool(inside_capsules(points, boom).any())

    def _padded(self, joints: Floats) -> list[Capsule]:
        return body_capsules(self._crane, joints, None, self._padding)

    def _unseen_load(self, cloud: Cloud, postures: Floats, log: Log | None, hang: Hang) -> list[Capsule]:
        """All that a load may cover whose swing is only modelled."""
        modelled = np.hstack([postures[:, :5], self._modelled_swing.at(self.times(cloud))])
        if not np.isfinite(modelled).all():
            return []
        padding = self._padding + unseen_reach(self._crane.body.carrying(log))
        parts = swept_capsules(self._crane, modelled, log, padding, hang)
        return [part for part in parts if part.name in ("grapple", "log")]

    def _unknown_bunch(self, posture: Floats, log: Log | None) -> list[Capsule]:
        """Logs may stick out of a bunch or fall back as it leaves its pile. They must leave no trail."""
        if log is None or not self._crane.grapple.is_bunch(log):
            self._pile = None
            return []
        grip = grip_pose(self._crane, posture)
        self._pile = grip.translation if self._pile is None else self._pile
        is_at_pile = math.dist(self._pile, grip.translation) <= _BUNCH_REACH
        half, reach = (
            log.length / 2 * grip.rotation[:, 0],
            _BUNCH_REACH if is_at_pile else log.diameter / 2 + _ASTRAY,
        )
        return [Capsule(grip.translation - half, grip.translation + half, reach, "log")]

    def _postures(self, times: Floats) -> Floats:
        positions = self._joints.at(times)
        if not np.isfinite(positions).all():
            raise NoJointStates
        return np.hstack([positions, self._swing.at(times)])


def _empty_beams(points: Floats, body: Sequence[Capsule]) -> NDArray[np.bool_]:
    """Which points (n, 3) were (0, 0, 0) before a transform: many in one place beside the crane."""
    repeats = points[1:][(points[1:] == points[:-1]).all(axis=1)]
    repeats = repeats[inside_capsules(repeats, body, _MOUNT_REACH)]
    if len(repeats) < _MANY:
        return np.zeros(len(points), bool)
    return np.asarray((points == np.median(repeats, axis=0)).all(axis=1))


def _place(cloud: Cloud, placement: Placement) -> tuple[Floats, Sweep]:
    """The points (n, 3) in the base frame, with NaN for beams that were sent as (0, 0, 0)."""
    x, y, z = cloud.points.T
    points = np.where(((x == 0) & (y == 0) & (z == 0))[:, None], np.nan, cloud.points)
    knots, frames, sensors = placement
    middle = frames[len(frames) // 2]
    with np.errstate(invalid="ignore", over="ignore"):
        if cloud.times is not None:
            placed, origins = place_timed(points, cloud.stamp + cloud.times, knots, frames)
            if sensors is not None and sensors is not frames:
                origins = place_timed(points, cloud.stamp + cloud.times, knots, sensors)[1]
            return placed, Sweep(origins if sensors else None)
        if all(frame.is_near(middle, *_STILL) for frame in frames):
            return middle.apply(points), Sweep()
        return middle.apply(points), Sweep(ends=place_untimed(points, frames[0], frames[-1]))
