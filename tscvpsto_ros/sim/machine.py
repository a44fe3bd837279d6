"""The whole simulated crane: a drive's messages in; its feedback and noisy joint positions out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.dynamics import GRAVITY, VALVES
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.drives.canopen.frames import Addresses
from tscvpsto_ros.drives.drive import check_drive
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.builds import Build, find_build
from tscvpsto_ros.sim.canopen_valve import CanopenElectronics
from tscvpsto_ros.sim.cylinders import make_cylinders
from tscvpsto_ros.sim.end_stops import EndStops
from tscvpsto_ros.sim.mechanics import Mechanics, level_pose, log_axis
from tscvpsto_ros.sim.mismatch import Mismatch
from tscvpsto_ros.sim.mjcf import STEP, Carried
from tscvpsto_ros.sim.oil import Oil
from tscvpsto_ros.sim.pump import Pump
from tscvpsto_ros.sim.scan import sort_scan
from tscvpsto_ros.sim.sensors import Sensors
from tscvpsto_ros.sim.servo import Servo
from tscvpsto_ros.sim.valve import IsobusElectronics, SimulatedValve
from tscvpsto_ros.sim.velocity_controller import VelocityController
from tscvpsto_ros.sim.wind import Air, Wind
from tscvpsto_ros.world.scene import Box, Capsule, Scene

_FIT_STEPS = 4
_GRIP_AT, _RELEASE_AT = 0.8, 0.6  # of the jaws' stroke
_GRIP_REACH = 0.3  # m
_GRIP_ANGLE = math.radians(25)
_LEAST_OVERHANG = 0.3  # m of a log beyond the jaws' middle
_WEDGED = 1.3  # diameters to the next log's middle
_IMU_NOISE, _IMU_BIAS = 0.15, 0.02  # m/s², with the engine running; assumed


class LooseLog(NamedTuple):
    """A log that lies level and along `yaw`, with its centre at `position` in the base frame."""

    log: Log
    position: ArrayLike
    yaw: float


def _valve_index(joint: int | str) -> int:
    if joint not in (*VALVES, *range(len(VALVES))):
        raise InputError(f"expected one of {', '.join(VALVES)} or its index, got {joint!r}")
    return VALVES.index(joint) if isinstance(joint, str) else joint


class SimulatedCrane:
    """A crane at rest at `start` (q1 to q5), carrying `log`, with figures up to `mismatch` off its `build`'s.

    The build is one of `BUILDS` by name, or any other.
    That log's middle is `grip_offset` metres from the grip, along the yaw. Gravity is the scene's.
    It takes the messages of its `drive` and no others; `addresses` are those of CANopen valves.

    Closing jaws take a loose log that lies between them, wherever along its length that is. It is then fixed
    to the grapple until the jaws open: the grip is a constraint, not friction.

    Attributes:
        time: seconds simulated so far.
        contacts: steps in which the crane or its log touched the scene or a loose log.
        touching: the (part, object) names that touched in the last step.
        touched: those that ever have.
        hardest_touch: the greatest speed at which any of those began, in m/s.
        self_contacts: steps in which the crane touched itself or its log.
        end_stop_hits: steps in which a joint pressed on an end stop that it did not start on.
        held: the index in `log_poses` of the carried log, or None.
        sensors: add to their `faults` to make them lie.
        dynamics, build: its true figures. Those of each valve port are in `valves`.
    """

    def __init__(
        self,
        crane: Crane,
        scene: Scene,
        start: ArrayLike,
        log: Log | None = None,
        loose_logs: Sequence[LooseLog] = (),
        seed: int = 0,
        mismatch: float = 0.2,
        grip_offset: float = 0.0,
        drive: str = "isobus",
        addresses: Addresses | None = None,
        build: str | Build = "identified",
    ) -> None:
        joints = np.array(start, dtype=float)
        if joints.shape != (5,) or not np.isfinite(joints).all():
            raise InputError(f"the simulated crane must start at five finite joint positions, got {joints}")
        joints = np.clip(joints, *crane.limits.position)
        self._crane, self._scene, self._rng = crane, scene, np.random.default_rng(seed)
        off = Mismatch(self._rng, mismatch)
        self.build = Mismatch(np.random.default_rng([seed, 3]), mismatch).wear(find_build(build))
        self.dynamics = off.dynamics(self.build.dynamics(crane.dynamics))
        self.sensors = Sensors(crane, self._rng, build=self.build)
        kind, delays = self.dynamics.valves, [*self.dynamics.dead_time.tolist(), 0.0]
        self.valves = [
            SimulatedValve(
                number, kind, delay, off(np.full(2, rated)), off(np.full(2, band)), self.build.hysteresis
            )
            for number, delay, rated, band in zip(
                kind.numbers, delays, kind.rated_flow, kind.dead_band, strict=True
            )
        ]
        self.electronics: Any = IsobusElectronics(self.valves)
        if check_drive(drive) == "canopen":
            self.electronics = CanopenElectronics(self.valves, kind, addresses)
        elif drive == "velocity":
            self.electronics = VelocityController(crane, self.dynamics, self.valves, seed)
        self._cylinders = make_cylinders(crane, self.dynamics, self.build)
        self._pump = Pump(self.build.pump * crane.pump.supply, kind.grapple_volume, self._cylinders)
        self._oil = (Servo if self.dynamics.is_servo else Oil)(crane, self._cylinders)
        self._pump.jaws = 1.0 if log else 0.0
        self._logs = [loose.log for loose in loose_logs] + ([log] if log else [])
        self._true_logs = [replace(each, mass=float(off(each.mass))) for each in self._logs]
        self._scan = sort_scan(scene.points) if len(scene.points) else None
        self.held = len(loose_logs) if log else None
        self.time = self._reported_at = self.hardest_touch = 0.0
        self.contacts = self.self_contacts = self.end_stop_hits = self._steps = 0
        self.touching: set[tuple[str, str]] = set()
        self.touched: set[tuple[str, str]] = set()
        self._drop, self._grip_offset = crane.body.log_drop, grip_offset
        self._imu_rng = np.random.default_rng([seed, 1])
        self._imu_bias = self._imu_rng.normal(0.0, _IMU_BIAS, 3)
        self._blocked: dict[int, float] = {}
        self._end_stops = EndStops(crane.limits.position)
        self._air = Air(np.random.default_rng([seed, 4]))
        self._wind: Wind | None = None
        self._feeding = list(self.valves)  # the valve to which each cylinder's hoses lead
        poses = {
            i: level_pose(np.array(each.position, dtype=float), each.yaw) for i, each in enumerate(loose_logs)
        }
        plumb = np.array([*joints, math.pi / 2 - joints[1] - joints[2], 0.0])
        self._mechanics = self._assemble(plumb, np.zeros(7), poses)
        self._mechanics.hang_still()
        self._oil.start(self._mechanics)

    @property
    def positions(self) -> Floats:
        """The true q1 to q5 and the two passive joints, (7,)."""
        return self._mechanics.positions

    @property
    def velocities(self) -> Floats:
        return self._mechanics.velocities

    @property
    def sway(self) -> float:
        """The grapple's angle from where it would hang at rest, in radians."""
        return self._mechanics.sway

    @property
    def opening(self) -> float:
        """Of the jaws, from 0 for closed to 1."""
        return 1.0 - self._pump.jaws

    @property
    def pump_flow(self) -> float:
        """In m³/s."""
        return self._pump.flow

    @property
    def pump_share(self) -> float:
        """A factor on the build's supply. Set it at any time."""
        return self._pump.share

    @pump_share.setter
    def pump_share(self, share: float) -> None:
        if not 0 <= share < math.inf:
            raise InputError(f"the pump's share must be a finite number of 0 or more, got {share}")
        self._pump.share = float(share)

    @property
    def wind(self) -> Wind | None:
        """None for no air at all. Set it at any time."""
        return self._wind

    @wind.setter
    def wind(self, wind: Wind | None) -> None:
        self._wind = wind
        self._mechanics.blow(None)

    @property
    def valves_neutral(self) -> bool:
        return all(valve.neutral for valve in self.valves)

    def measure(self) -> list[tuple[float, Floats]]:
        """What the sensors deliver now: see `Sensors.sample`."""
        return self.sensors.sample(self.time, self.positions)

    def imu(self) -> Floats:
        """A sample (3,) of an accelerometer on the base, in the base frame and in m/s². It points up."""
        truth = -GRAVITY * np.array(self._scene.gravity or LEVEL)
        return truth + self._imu_bias + self._imu_rng.normal(0.0, _IMU_NOISE, 3)

    def shapes(self) -> Scene:
        """All that is solid now: the scene, with the crane's parts and the logs as named capsules."""
        return replace(self._scene, capsules=(*self._scene.capsules, *self._mechanics.capsules()))

    def log_poses(self) -> list[tuple[Log, Floats, Floats]]:
        """Each log with its centre and unit axis in the base frame: the loose ones, then the carried."""
        poses = (self._mechanics.log_pose(None if i == self.held else i) for i in range(len(self._logs)))
        return [(log, pose[:3], log_axis(pose)) for log, pose in zip(self._logs, poses, strict=True)]

    def receive(self, message: Any) -> None:
        """Take in any frame from the bus, or `Speeds` for a velocity controller."""
        self.electronics.receive(self.time, message)

    def advance(self, until: float) -> list[Any]:
        """Simulate up to the time `until`, and return what the valves or their controller sent meanwhile."""
        sent, period = [], self.dynamics.valves.report_period - STEP / 2
        while self.time + STEP / 2 < until:
            self._step()
            if is_due := self.time - self._reported_at >= period:
                self._reported_at = self.time
            sent += self.electronics.step(self.time, self._mechanics.positions, is_due)
        return sent

    def add_obstacle(self, shape: Box | Capsule) -> None:
        if isinstance(shape, Box):
            self._scene = replace(self._scene, boxes=(*self._scene.boxes, shape))
        else:
            self._scene = replace(self._scene, capsules=(*self._scene.capsules, shape))
        self._reassemble(self._loose_poses())

    def block_joint(self, joint: int) -> None:
        """Jam one of q1 to q5, counted from 0, where it is."""
        self._blocked[joint] = float(self.positions[joint])
        self._mechanics.clamp(joint, self._blocked[joint])
        self._cylinders["is_blocked"][joint] = True

    def swap_hoses(self, joint: int | str) -> None:
        """Make a cylinder run backwards, or forwards again. Give one of `VALVES`, or its index."""
        if (index := _valve_index(joint)) < 5:
            self._cylinders["hoses"][index] *= -1
        else:
            self._pump.jaw_hoses *= -1

    def swap_valves(self, first: int | str, second: int | str) -> None:
        """Make each of two cylinders take the other's oil. Give two of `VALVES`, or their indices."""
        a, b = _valve_index(first), _valve_index(second)
        self._feeding[a], self._feeding[b] = self._feeding[b], self._feeding[a]

    def _step(self) -> None:
        mechanics, jaws, time = self._mechanics, self._pump.jaws, self.time
        self._pump.advance([valve.advance(time, STEP) for valve in self._feeding], mechanics.qpos)
        self._oil.push(mechanics)
        if self._wind:
            mechanics.blow(self._air.advance(self._wind))
        self.end_stop_hits += self._end_stops.is_pressed(mechanics.qpos)
        mechanics.step()
        self._steps += 1
        self.time = self._steps * STEP
        touches, itself = mechanics.touching()
        self.self_contacts += itself
        if touches or self.touching:
            self._note(touches)
        if self._steps % _FIT_STEPS == 0:
            mechanics.fit_telescope()
        if self._steps % self._oil.survey_steps == 0:
            self._oil.survey(mechanics)
        if self.held is None and jaws < _GRIP_AT <= self._pump.jaws:
            self._grip()
        elif self.held is not None and self._pump.jaws < _RELEASE_AT:
            poses = self._loose_poses() | {self.held: mechanics.log_pose(None)}
            self.held = None
            self._reassemble(poses)

    def _note(self, touches: dict[tuple[str, str], int]) -> None:
        for pair in touches.keys() - self.touching:
            self.hardest_touch = max(self.hardest_touch, self._mechanics.speed_at(touches[pair]))
        self.touching = set(touches)
        self.touched |= self.touching
        self.contacts += bool(touches)

    def _grip(self) -> None:
        origin, axes = self._mechanics.grapple_frame
        link, drop = self.dynamics.hanging.link_length, self._crane.body.log_drop
        poses = self._loose_poses()
        jaws, holds = origin - (drop - link) * axes[:, 2], {}
        for index, pose in poses.items():
            axis = log_axis(pose) * np.sign(log_axis(pose) @ axes[:, 0])
            along = float((pose[:3] - jaws) @ axis)
            is_within = abs(along) < max(self._logs[index].length / 2 - _LEAST_OVERHANG, _GRIP_REACH)
            if is_within and axis @ axes[:, 0] > math.cos(_GRIP_ANGLE):
                holds[index] = along, (pose[:3] - along * axis - jaws) @ axes
        nearest = min(holds, key=lambda index: math.hypot(*holds[index][1]), default=None)
        if nearest is not None and math.hypot(*holds[nearest][1]) < _GRIP_REACH:
            self.held, (self._grip_offset, miss) = nearest, holds[nearest]
            # The jaws lift a log that lies low, but do not push one that lies high into the ground.
            self._drop = drop - max(miss[2], 0.0)
            # Closing jaws pull the grapple square to a log that lies on a slope.
            pose, positions = poses.pop(nearest), self.positions
            axis = log_axis(pose)
            gaps = (np.linalg.norm(np.cross(other[:3] - pose[:3], axis)) for other in poses.values())
            if min(gaps, default=math.inf) < _WEDGED * self._logs[nearest].diameter:
                # A log between others cannot roll to the jaws, so they pull the grapple to it.
                turn = positions[4]
                positions[5:] += miss[1] * np.array([math.sin(turn) / drop, math.cos(turn) / (drop - link)])
            pitch = math.asin(axis @ axes[:, 2]) * np.sign(axis @ axes[:, 0])
            positions[5:] += pitch * np.array([math.cos(positions[4]), -math.sin(positions[4])])
            self._grip_offset -= (drop - link) * math.sin(pitch)
            self._mechanics = self._assemble(positions, self.velocities, poses)

    def _loose_poses(self) -> dict[int, Floats]:
        return {
            index: self._mechanics.log_pose(index) for index in range(len(self._logs)) if index != self.held
        }

    def _reassemble(self, poses: dict[int, Floats]) -> None:
        self._mechanics = self._assemble(self.positions, self.velocities, poses)

    def _assemble(self, positions: Floats, velocities: Floats, poses: dict[int, Floats]) -> Mechanics:
        held = self.held
        carried = None if held is None else Carried(self._true_logs[held], self._drop, self._grip_offset)
        loose = {index: self._true_logs[index] for index in poses}
        mechanics = Mechanics(
            self._crane, self.dynamics, self._scene, loose, carried, self._scan, self._oil.armature
        )
        mechanics.place(positions, velocities, poses)
        for joint, position in self._blocked.items():
            mechanics.clamp(joint, position)
        self._oil.survey(mechanics)
        return mechanics
