"""The rigid bodies in MuJoCo: crane, pendulum, logs and their contacts."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mujoco
import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.body import PARTS, Log
from tscvpsto_ros.crane.dynamics import GRAVITY, Dynamics
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.sim import mjcf
from tscvpsto_ros.sim.mjcf import DRIVEN, ORDER
from tscvpsto_ros.sim.scan import Probes, Scan
from tscvpsto_ros.sim.wind import Sail, drag
from tscvpsto_ros.world.scene import Scene

_BODY = int(mujoco.mjtObj.mjOBJ_BODY)
_MOST_SETTLING = 8.0  # s
_FEW_LOGS, _STILL = 3, 0.02  # that cost too little to be put to sleep; and m/s or rad/s
_OUT_OF_ROOM = [int(mujoco.mjtWarning.mjWARN_CONTACTFULL), int(mujoco.mjtWarning.mjWARN_CNSTRFULL)]

# MuJoCo's own handler would leave a MUJOCO_LOG.TXT in the working folder.
mujoco.set_mju_user_warning(logging.getLogger(__name__).warning)


class Mechanics:
    """One compiled model and its state. Leaving a carried log, or adding an obstacle, makes a new one.

    Raises `CraneError` once MuJoCo's state can no longer be trusted.

    Attributes:
        qpos, qvel, applied: MuJoCo's own positions, velocities and applied forces, in its order.
        has_jaws: whether those have entries for the jaws.
    """

    def __init__(
        self,
        crane: Crane,
        dynamics: Dynamics,
        scene: Scene,
        loose: Mapping[int, mjcf.Stem],
        carried: mjcf.Carried | None,
        scan: Scan | None,
        armature: Floats,
    ) -> None:
        xml = mjcf.build(crane, dynamics, scene, loose, carried, armature)
        try:
            self._model: Any = mujoco.MjModel.from_xml_string(xml)
        except ValueError as error:
            cause = " ".join(str(error).removeprefix("Error:").split())
            raise InputError(f"MuJoCo cannot simulate this crane, scene and logs: {cause}") from None
        if len(loose) > _FEW_LOGS and hasattr(mujoco.mjtEnableBit, "mjENBL_SLEEP"):  # old releases lack it
            self._model.opt.enableflags |= int(mujoco.mjtEnableBit.mjENBL_SLEEP)
            self._model.opt.sleep_tolerance = _STILL
        self._data: Any = mujoco.MjData(self._model)
        self._still: Any = mujoco.MjData(self._model)
        self.qpos: Floats = self._data.qpos
        self.qvel: Floats = self._data.qvel
        self.applied: Floats = self._data.qfrc_applied
        geoms = [self._model.geom(index).name for index in range(self._model.ngeom)]
        self._geoms, self._scene, self._scan, self._loose = geoms, scene, scan, loose
        self.has_jaws = "jaw frame" in geoms
        moving = [part for part in PARTS if part != "column" and (carried or part != "log")]
        self._moving = [self._model.geom(part).id for part in moving]
        telescope = self._model.geom("telescope")
        self._telescope_centre, self._telescope_size = telescope.pos, telescope.size
        self._grapple = self._data.body("grapple")
        self._own_sails = self._find_sails(crane, carried)
        self._twist, self._turns, self._outer_forces = np.zeros(6), self._data.xmat, self._data.xfrc_applied
        self._warnings = self._data.warning.number, self._still.warning.number
        self._no_warnings = self._warnings[0].tobytes()
        self._starts = {index: 7 + 2 * self.has_jaws + 7 * place for place, index in enumerate(loose)}
        self._pushes = np.eye(self._model.nv)[DRIVEN]
        self._rest = np.zeros(2)  # the swing from the column's axis at which the load would hang still
        self._rest_axis = np.array([0.0, 0.0, 1.0])
        self._down = np.array(scene.gravity or LEVEL)
        self._is_plumb = not (self._down[:2].any() or (carried and carried.offset))
        self._solids = [
            index for index, geom in enumerate(geoms) if geom in PARTS or geom.startswith("loose")
        ]
        self._bodies = {index: self._model.body(f"loose {index}").id for index in loose}
        self.bear(())

    @property
    def positions(self) -> Floats:
        """(7,): q1 to q5, then the passive joints."""
        return self.qpos[ORDER]

    @property
    def velocities(self) -> Floats:
        return self.qvel[ORDER]

    @property
    def grapple_frame(self) -> tuple[Floats, Floats]:
        """The lower passive joint's place (3,), and the grapple's axes as columns: x along a log, z up."""
        return self._grapple.xpos.copy(), self._grapple.xmat.reshape(3, 3).copy()

    @property
    def sway(self) -> float:
        """The angle between the grapple's axis and where that would hang at rest, in radians."""
        self._balance(2)
        return math.acos(min(float(self._grapple.xmat[2::3] @ self._rest_axis), 1.0))

    def solids(self) -> tuple[list[str], Floats]:
        """The crane's parts and the logs as capsules: their names, and (k, 7) of both ends and the radius."""
        sizes, centres = self._model.geom_size[self._solids], self._data.geom_xpos[self._solids]
        ways = sizes[:, 1:2] * self._data.geom_xmat[self._solids, 2::3]
        return [self._names[each] for each in self._solids], np.c_[
            centres - ways, centres + ways, sizes[:, 0]
        ]

    def bear(self, bunch: Sequence[int]) -> None:
        """Count these loose logs as the crane's load. That changes what is reported, and no force."""
        held = [geom.startswith(tuple(f"loose {index} " for index in bunch)) for geom in self._geoms]
        self._names = [
            "log" if is_held else _label(geom, self._scene)
            for geom, is_held in zip(self._geoms, held, strict=True)
        ]
        self._own = [
            name in PARTS and not geom.startswith(("box", "capsule"))
            for name, geom in zip(self._names, self._geoms, strict=True)
        ]
        self._burden = [self._bodies[index] for index in bunch]
        self._sails = self._own_sails + [_sail(self._bodies[i], self._loose[i].log) for i in bunch]
        parts = self._moving + np.flatnonzero(held).tolist()
        shapes = self._data.geom_xpos, self._data.geom_xmat, self._model.geom_size
        self._probes = Probes(self._scan, parts, *shapes, self._data.mocap_pos) if self._scan else None
        self._outer_forces[:] = self._rest[:] = 0.0

    def shift(self, index: int, way: Floats) -> None:
        """Move a loose log by `way` (3,)."""
        self.qpos[self._starts[index] : self._starts[index] + 3] += way

    def settle(self) -> None:
        """Let the loose logs fall and roll until they lie still. The crane stays as it is."""
        own = 7 + 2 * self.has_jaws
        positions, calm = self.qpos[:own].copy(), 0
        for _ in range(round(_MOST_SETTLING / mjcf.STEP)):
            self.step()
            self.qpos[:own], self.qvel[:own] = positions, 0.0
            if (calm := (calm + 1) * (np.abs(self.qvel).max() < _STILL)) > 20:
                break
        self._run(mujoco.mj_forward, self._data)

    def loose_axes(self) -> tuple[Floats, Floats]:
        """The loose logs' centres and unit axes, (n, 3) each."""
        bodies = list(self._bodies.values())
        return self._data.xpos[bodies], self._data.xmat[bodies, ::3]

    def hang_still(self) -> None:
        """Put the load where it hangs at rest."""
        self._balance(12)
        self.qpos[4:6] = self._still.qpos[4:6]
        self.fit_telescope()
        self._run(mujoco.mj_forward, self._data)

    def place(self, positions: Floats, velocities: Floats, loose: Mapping[int, Floats]) -> None:
        """Set the joints (7,), and put each loose log at rest in its pose (7,) of centre and quaternion."""
        self.qpos[ORDER], self.qvel[ORDER] = positions, velocities
        for index, pose in loose.items():
            self.qpos[self._starts[index] : self._starts[index] + 7] = pose
        self.fit_telescope()
        self._run(mujoco.mj_forward, self._data)

    def log_pose(self, index: int | None) -> Floats:
        """Centre and quaternion (7,) of a loose log, or of the carried one for None."""
        body = self._data.body("log" if index is None else f"loose {index}")
        return np.concatenate([body.xpos, body.xquat])

    def clamp(self, joint: int, position: float) -> None:
        self._model.jnt_range[ORDER[joint]] = position - 1e-6, position + 1e-6

    def fit_telescope(self) -> None:
        """Give the telescope's capsule the length that is bare now."""
        self._telescope_centre[0] = self._telescope_size[1] = max(self.qpos[3] / 2, 1e-4)

    def survey(self) -> tuple[Floats, Floats]:
        """The inertia (5, 5) and the weight (5,) on q1 to q5, with the load at rest and free to swing."""
        still = self._still
        self._balance(1)
        self._run(mujoco.mj_step1, still)
        mobility = np.empty_like(self._pushes)
        mujoco.mj_solveM(self._model, still, mobility, self._pushes)
        inertia, weight = np.linalg.inv(mobility[:, DRIVEN]), still.qfrc_bias[DRIVEN]
        if self._burden:  # the passive joints pass its weight on to the tip
            jacobian, mass = np.empty((3, self._model.nv)), self._model.body_mass[self._burden].sum()
            mujoco.mj_jacBody(self._model, still, jacobian, None, self._model.body("tip").id)
            sinking = self._down @ jacobian[:, DRIVEN]
            inertia, weight = inertia + mass * np.outer(sinking, sinking), weight - mass * GRAVITY * sinking
        return inertia, weight

    def blow(self, air: Point | None) -> None:
        """Set the drag of air with that velocity in m/s, or take it away."""
        if air is None:
            self._outer_forces[:] = 0.0
            return
        for body, axis, side, end in self._sails:
            mujoco.mj_objectVelocity(self._model, self._data, _BODY, body, self._twist, 0)
            drag(air, self._twist, self._turns[body], axis, side, end, self._outer_forces[body])

    def step(self) -> None:
        """One step with the `applied` forces."""
        if self._probes:
            self._probes.follow()
        self._run(mujoco.mj_step, self._data)

    def touching(self) -> tuple[dict[tuple[str, str], int], bool]:
        """A contact's index for each (part, object) that touch, and whether the crane touches itself."""
        pairs, itself = {}, False
        if self._data.ncon:
            contacts, own = self._data.contact, self._own
            found = zip(contacts.geom.tolist(), contacts.dist.tolist(), strict=True)
            for index, ((first, second), gap) in enumerate(found):
                if gap < 0 and own[first] and own[second]:
                    itself |= not {self._names[first], self._names[second]} <= {"grapple", "log"}
                elif gap < 0 and (own[first] or own[second]):
                    part, other = (first, second) if own[first] else (second, first)
                    pairs[self._names[part], self._names[other]] = index
        return pairs, itself

    def speed_at(self, contact: int) -> float:
        """How fast the crane's part moves along the normal of a contact from `touching`, in m/s."""
        found = self._data.contact[contact]
        part = found.geom[int(not self._own[found.geom[0]])]
        twist, body = np.empty(6), self._model.geom_bodyid[part]
        if self._names[part] in ("grapple", "log"):  # the jaws' own stroke is no motion of the crane
            body = self._grapple.id
        mujoco.mj_objectVelocity(self._model, self._data, _BODY, body, twist, 0)
        velocity = twist[3:] + np.cross(twist[:3], found.pos - self._data.xipos[body])
        return abs(float(velocity @ found.frame[:3]))

    def _find_sails(self, crane: Crane, carried: mjcf.Carried | None) -> list[Sail]:
        """The grapple, as the whole of its capsule, and the log."""
        radius = crane.body.radii[PARTS.index("grapple")]
        disc, length = math.pi * radius**2, crane.body.grapple_bottom - crane.body.grapple_top
        sails = [Sail(self._grapple.id, 2, float(2 * radius * length + disc), float(disc))]
        if carried:
            sails.append(_sail(self._model.body("log").id, carried.log))
        return sails

    def _balance(self, rounds: int) -> None:
        """Turn the resting twin's passive joints towards where gravity has no torque about them."""
        model, still = self._model, self._still
        still.qpos[:] = self.qpos
        plumb = np.array([math.pi / 2 - self.qpos[1] - self.qpos[2], 0.0])
        for done in range(rounds + 1):
            still.qpos[4:6] = plumb + self._rest
            mujoco.mj_kinematics(model, still)
            if done == rounds or (self._is_plumb and not self._burden):
                break
            mujoco.mj_comPos(model, still)
            for turn, body in enumerate(model.jnt_bodyid[4:6]):
                axis, (x, y, z) = (
                    still.xaxis[4 + turn],
                    (self._hanging_centre(body) - still.xanchor[4 + turn]).tolist(),
                )
                a, b, c = self._down.tolist()
                torque = axis @ (y * c - z * b, z * a - x * c, x * b - y * a)
                self._rest[turn] += torque / (x * a + y * b + z * c)
        self._rest_axis = still.xmat[self._grapple.id, 2::3].copy()

    def _hanging_centre(self, body: int) -> Floats:
        """The resting twin's centre of mass (3,) of `body` and all below it."""
        still, centre = self._still, self._still.subtree_com[body]
        if not self._burden:
            return np.asarray(centre)
        (origin, axes), frame = self.grapple_frame, self._grapple.id
        wood = (self._data.xipos[self._burden] - origin) @ axes @ still.xmat[frame].reshape(3, 3).T
        weights = self._model.body_subtreemass[body], *self._model.body_mass[self._burden]
        return np.asarray(np.average([centre, *(still.xpos[frame] + wood)], axis=0, weights=weights))

    def _run(self, stage: Callable[[Any, Any], None], data: Any) -> None:
        try:
            stage(self._model, data)
        except mujoco.FatalError as error:
            raise _breakdown(" ".join(str(error).split())) from None
        # With no more than a warning, MuJoCo drops the contacts that it has no room for,
        # and answers a huge or NaN state by putting every joint back at zero.
        warnings = self._warnings[data is self._still]
        if warnings.tobytes() != self._no_warnings:
            crowded = warnings[_OUT_OF_ROOM].any()
            raise _breakdown("it has too many contacts" if crowded else "its state is huge or not a number")


def _sail(body: int, log: Log) -> Sail:
    return Sail(body, 0, float(log.diameter * log.length), math.pi * log.diameter**2 / 4)


def _breakdown(cause: str) -> CraneError:
    return CraneError(ErrorCode.INTERNAL_ERROR, f"the simulation broke down: {cause}")


def _label(geom: str, scene: Scene) -> str:
    kind, _, number = geom.partition(" ")
    if kind in ("box", "capsule"):
        return (scene.boxes if kind == "box" else scene.capsules)[int(number)].name or geom
    return {
        "core": "grapple",
        "jaw": "grapple",
        "scan": "scan",
        "loose": f"log {number.partition(' ')[0]}",
    }.get(kind, geom)


def level_pose(centre: Floats, yaw: float) -> Floats:
    """Centre and quaternion (7,) of a log that lies along `yaw`."""
    return np.array([*centre, math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)])


def log_axis(pose: Floats) -> Floats:
    """The unit vector (3,) along a log in `pose` (7,)."""
    axis = np.empty(3)
    mujoco.mju_rotVecQuat(axis, np.array([1.0, 0.0, 0.0]), pose[3:])
    return axis
