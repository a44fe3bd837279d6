"""The whole simulated crane: a drive's messages in; its feedback and noisy joint positions out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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
from tscvpsto_ros.sim.jaws import JawDrive
from tscvpsto_ros.sim.mechanics import Mechanics, level_pose, log_axis
from tscvpsto_ros.sim.mismatch import Mismatch
from tscvpsto_ros.sim.mjcf import JAWS, STEP, Carried, Stem
from tscvpsto_ros.sim.oil import Oil
from tscvpsto_ros.sim.pump import Pump
from tscvpsto_ros.sim.scan import sort_scan
from tscvpsto_ros.sim.sensors import Sensors
from tscvpsto_ros.sim.servo import Servo
from tscvpsto_ros.sim.valve import IsobusElectronics, SimulatedValve
from tscvpsto_ros.sim.velocity_controller import VelocityController
from tscvpsto_ros.sim.wind import Air, Wind
from tscvpsto_ros.world.scene import Box, Capsule, LooseLog, Scene

_FIT_STEPS = 4
_RELEASE_AT = 0.6  # of the jaws' stroke
_AFTERMATH = 0.7  # s for which the grapple may fall off what its jaws have ridden up on, or rebound
_PINCH = 1.25  # diameters between the tips, within which a log is in their grip
_EFFORT_NOISE, _EFFORT_GAIN = 0.01, 0.01  # as shares of each force; assumed
_IMU_NOISE, _IMU_BIAS = 0.15, 0.02  # m/s², with the engine running; assumed


def _valve_index(joint: int | str) -> int:
    if joint not in (*VALVES, *range(len(VALVES))):
        raise InputError(f"expected one of {', '.join(VALVES)} or its index, got {joint!r}")
    return VALVES.index(joint) if isinstance(joint, str) else joint


class SimulatedCrane:
    """A crane at rest at `start` (q1 to q5), carrying `log`, with figures up to `mismatch` off its `build`'s.

    The build is one of `BUILDS` by name, or any other.
    That log's middle is `grip_offset` metres from the grip, along the yaw. Gravity is the scene's.
    It takes the messages of its `drive` and no others; `addresses` are those of CANopen valves.

    That log is fixed where a case file has it, until the jaws open. Others are held by friction and shape.
    The scene's own logs come after `loose_logs`, and have settled before time begins.

    Attributes:
        time: seconds simulated so far.
        contacts: steps in which the crane or its log touched the scene or a loose log.
        touching: the (part, object) names that touched in the last step.
        touched: those that ever have.
        hardest_knock: the greatest speed at which any of those began, in m/s.
        hardest_touch: the same for moves alone: without what a stroke of the jaws sets going, or a rebound.
        self_contacts: steps in which the crane touched itself or its log.
        end_stop_hits: steps in which a joint pressed on an end stop that it did not start on.
        bunch: the indices in `log_poses` of the logs that the jaws enclose.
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
        loose_logs = [*loose_logs, *scene.logs]
        self._logs = [loose.log for loose in loose_logs] + ([log] if log else [])
        self._true_logs = [replace(each, mass=float(off(each.mass))) for each in self._logs]
        self._sizes = np.array([(log.length, log.diameter) for log in self._logs]).T
        self._tapers = [loose.taper for loose in loose_logs] + [0.0]
        self._scan = sort_scan(scene.points) if len(scene.points) else None
        self._fixed = len(loose_logs) if log else None
        self.bunch: tuple[int, ...] = (len(loose_logs),) if log else ()
        self._jaws = JawDrive(crane.grapple)
        self.time = self._reported_at = self.hardest_touch = self.hardest_knock = 0.0
        self._stroked_at, self._touched_at = -math.inf, dict[tuple[str, str], float]()
        self.contacts = self.self_contacts = self.end_stop_hits = self._steps = 0
        self.touching: set[tuple[str, str]] = set()
        self.touched: set[tuple[str, str]] = set()
        self._grip_offset = grip_offset
        self._imu_rng = np.random.default_rng([seed, 1])
        self._imu_bias = self._imu_rng.normal(0.0, _IMU_BIAS, 3)
        self._effort_rng = np.random.default_rng([seed, 5])
        self._effort_gains = self._effort_rng.normal(1.0, _EFFORT_GAIN, 5)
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
        if scene.logs:
            self._mechanics.settle()
        self._oil.start(self._mechanics)

    @property
    def held(self) -> int | None:
        """The first log of the `bunch`."""
        return self.bunch[0] if self.bunch else None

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
    def jaw_gain(self) -> float:
        """A factor on the oil that the jaws get, as when it is cold. Set it at any time."""
        return self._pump.jaw_gain

    @jaw_gain.setter
    def jaw_gain(self, gain: float) -> None:
        self._pump.jaw_gain = gain

    @property
    def log_masses(self) -> list[float]:
        """The true kg of each log in `log_poses`."""
        return [log.mass for log in self._true_logs]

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

    def efforts(self) -> Floats:
        """A sample (5,) of the oil's force on q1 to q5, as pressure sensors would give it."""
        damping = 0.0 if self.dynamics.is_servo else self._cylinders["damping"]
        forces = self._cylinders["load"] + damping * self.velocities[:5]
        return np.asarray(forces * self._effort_rng.normal(self._effort_gains, _EFFORT_NOISE))

    def imu(self) -> Floats:
        """A sample (3,) of an accelerometer on the base, in the base frame and in m/s². It points up."""
        truth = -GRAVITY * np.array(self._scene.gravity or LEVEL)
        return truth + self._imu_bias + self._imu_rng.normal(0.0, _IMU_NOISE, 3)

    def shapes(self) -> Scene:
        """All that is solid now: the scene, with the crane's parts and the logs as named capsules."""
        own = (
            Capsule(row[:3], row[3:6], float(row[6]), name) for name, row in zip(*self.solids(), strict=True)
        )
        return replace(self._scene, capsules=(*self._scene.capsules, *own))

    @property
    def scene(self) -> Scene:
        """With any obstacles that have been added."""
        return self._scene

    def solids(self) -> tuple[list[str], Floats]:
        """See `Mechanics.solids`."""
        return self._mechanics.solids()

    def log_poses(self) -> list[tuple[Log, Floats, Floats]]:
        """Each log with its centre and unit axis in the base frame: the loose ones, then the carried."""
        poses = (self._mechanics.log_pose(None if i == self._fixed else i) for i in range(len(self._logs)))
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

    def leak_jaws(self, share: float) -> None:
        """Let a `share` of a stroke's oil out of the grapple's cylinder, as a burst hose would."""
        self._pump.jaws = max(self._pump.jaws - share, 0.0)

    def slip_log(self, way: float) -> None:
        """Drag the log that the jaws have gripped `way` metres along them, as a snag would."""
        if self.held is not None and self._fixed is None:
            self._mechanics.shift(self.held, way * self._mechanics.grapple_frame[1][:, 0])

    def swap_hoses(self, joint: int | str) -> None:
        """Make a cylinder run backwards, or forwards again. Give one of `VALVES`, or its index."""
        if (index := _valve_index(joint)) < 5:
            self._cylinders["hoses"][index] *= -1
        else:
            self._pump.jaw_gain *= -1

    def swap_valves(self, first: int | str, second: int | str) -> None:
        """Make each of two cylinders take the other's oil. Give two of `VALVES`, or their indices."""
        a, b = _valve_index(first), _valve_index(second)
        self._feeding[a], self._feeding[b] = self._feeding[b], self._feeding[a]

    def _step(self) -> None:
        mechanics, time = self._mechanics, self.time
        self._pump.advance([valve.advance(time, STEP) for valve in self._feeding], mechanics.qpos)
        self._oil.push(mechanics)
        if mechanics.has_jaws:
            self._stroked_at = self._stroked_at if self._feeding[5].neutral else time
            self._pump.jaws = self._jaws.relieved(self._pump.jaws, mechanics.qpos[JAWS])
            mechanics.applied[JAWS] = self._jaws.torques(self._pump.jaws, mechanics.qpos[JAWS])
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
        if mechanics.has_jaws and self._steps % _FIT_STEPS == 0 and (bunch := self._enclosed()) != self.bunch:
            self.bunch = bunch
            mechanics.bear(bunch)
        elif self._fixed is not None and self._pump.jaws < _RELEASE_AT:
            poses = self._loose_poses() | {self._fixed: mechanics.log_pose(None)}
            self.bunch, self._fixed = (), None
            self._reassemble(poses)

    def _note(self, touches: dict[tuple[str, str], int]) -> None:
        for pair in touches.keys() - self.touching:
            speed = self._mechanics.speed_at(touches[pair])
            self.hardest_knock = max(self.hardest_knock, speed)
            if self.time > max(self._stroked_at, self._touched_at.get(pair, -math.inf)) + _AFTERMATH:
                self.hardest_touch = max(self.hardest_touch, speed)
        self._touched_at |= dict.fromkeys(touches, self.time)
        self.touching = set(touches)
        self.touched |= self.touching
        self.contacts += bool(touches)

    def _enclosed(self) -> tuple[int, ...]:
        """The logs whose axes pass between the jaws, while the tips are about as near as those are thick."""
        grapple, (origin, axes) = self._crane.grapple, self._mechanics.grapple_frame
        angle = grapple.open_angle - self._mechanics.qpos[JAWS].mean()
        gap = grapple.pivot_gap + 2 * grapple.jaw_length * math.sin(angle)
        if angle > grapple.open_angle / 2:
            return ()
        centres, ways = self._mechanics.loose_axes()
        centres, ways, (lengths, diameters) = (centres - origin) @ axes, ways @ axes, self._sizes
        is_across = np.abs(centres[:, 0]) < np.abs(ways[:, 0]) * lengths / 2
        _, aside, up = (centres - centres[:, :1] / np.where(is_across, ways[:, 0], 1.0)[:, None] * ways).T
        drops = self.dynamics.hanging.link_length - up
        is_inside = is_across & (np.abs(aside) < max(gap, grapple.pivot_gap) / 2 + diameters / 4)
        is_inside &= (drops > grapple.pivot_drop) & (drops < grapple.lowest_drop)
        return tuple(np.flatnonzero(is_inside).tolist()) if gap < _PINCH * diameters[is_inside].sum() else ()

    def _loose_poses(self) -> dict[int, Floats]:
        return {
            index: self._mechanics.log_pose(index) for index in range(len(self._logs)) if index != self._fixed
        }

    def _reassemble(self, poses: dict[int, Floats]) -> None:
        self._mechanics = self._assemble(self.positions, self.velocities, poses)

    def _assemble(self, positions: Floats, velocities: Floats, poses: dict[int, Floats]) -> Mechanics:
        fixed, drop = self._fixed, self._crane.body.log_drop
        carried = None if fixed is None else Carried(self._true_logs[fixed], drop, self._grip_offset)
        loose = {index: Stem(self._true_logs[index], self._tapers[index]) for index in poses}
        mechanics = Mechanics(
            self._crane, self.dynamics, self._scene, loose, carried, self._scan, self._oil.armature
        )
        if mechanics.has_jaws:
            mechanics.qpos[JAWS] = self._pump.jaws * self._jaws.travel
            mechanics.bear(self.bunch)
        mechanics.place(positions, velocities, poses)
        for joint, position in self._blocked.items():
            mechanics.clamp(joint, position)
        self._oil.survey(mechanics)
        return mechanics
