"""Judges a trajectory against exact geometry. It shares no kinematics or collision code with the planner."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import KDTree

PARTS = ("boom", "arm", "telescope", "head", "grapple", "log", "column")
SELF_PAIRS = (
    *(("column", part) for part in ("head", "grapple", "log")),
    *(("boom", part) for part in ("grapple", "log")),
    *((part, "log") for part in ("arm", "telescope")),
)
# Clearances are resolved to this many metres.
RESOLUTION = 0.003
LEVEL = (0.0, 0.0, -1.0)


class Verdict(NamedTuple):
    faults: list
    clearance: float  # from the scene or the crane itself; to RESOLUTION wherever it is below the margin


def turned(vectors, axis, angles):
    """Vectors (..., n, 3) turned about the x, y or z axis by angles (n,)."""
    first, second, result = (axis + 1) % 3, (axis + 2) % 3, np.array(vectors)
    plane = (vectors[..., first] + 1j * vectors[..., second]) * np.exp(1j * angles)
    result[..., first], result[..., second] = plane.real, plane.imag
    return result


def from_tip(crane, q, lean, places):
    """Where points of the load are, (k, n, 3) from the tip, at leans (n, 2) from the column's axis.

    `places` (k, 2) are metres below the tip and along the log.
    """
    link = np.array([0.0, 0.0, -crane.dynamics.hanging.link_length])
    points = np.array([[(along, 0.0, -drop)] for drop, along in places]).repeat(len(q), axis=1) - link
    points = turned(turned(points, 2, -q[:, 4]), 0, lean[:, 1]) + link
    return turned(turned(points, 1, -lean[:, 0]), 2, q[:, 0])


def lean_at_rest(crane, q, log, down, grip_offset):
    """The leans (n, 2) of least potential energy, found for one passive joint after the other."""
    hanging, lean = crane.dynamics.hanging, np.zeros((len(q), 2))
    if tuple(down) == LEVEL and not grip_offset:
        return lean
    masses = np.append(hanging.masses[1:], log.mass if log else 0.0)
    places = [*((drop, 0.0) for drop in hanging.drops[1:]), (crane.body.log_drop, grip_offset)]
    centre = masses @ places / masses.sum()

    def fall(lean):
        load = masses.sum() * from_tip(crane, q, lean, [centre])[0]
        link = hanging.masses[0] * from_tip(crane, q, lean * [1, 0], [(hanging.drops[0], 0.0)])[0]
        return (load + link) @ down

    for step in [*np.eye(2)] * 4:
        # Along one hinge the energy is a sinusoid, which three values fix.
        here, ahead, behind = (fall(lean + angle * step) for angle in (0, np.pi / 2, -np.pi / 2))
        lean = lean + np.arctan2(ahead - behind, 2 * here - ahead - behind)[:, None] * step
    return lean


def axes(crane, q, log=None, down=LEVEL, swing=None, grip_offset=0.0):
    """Each part's axis ends, (n, 3) each, and radius, for joints (n, 5); and the tip (n, 3).

    `swing` (n, 2) holds the passive joints in model units. Without it the load is at rest under `down`.
    """
    q = np.atleast_2d(q)
    a1, d1, a2, a3, d30 = crane.geometry
    body, (q1, q2, q3, q4, _) = crane.body, q.T
    out, up = np.column_stack([np.cos(q1), np.sin(q1), 0 * q1]), np.array([0.0, 0.0, 1.0])

    def direction(angle):
        return np.cos(angle)[:, None] * out + np.sin(angle)[:, None] * up

    along, across = direction(q2 + q3 + np.pi), direction(q2 + q3 + np.pi / 2)
    pivot = d1 * up - a1 * out
    elbow = pivot + a2 * direction(q2)
    root = elbow + body.arm_offset * across
    reach = (d30 + q4)[:, None] * along
    tip = elbow + reach + a3 * across
    if swing is None:
        lean = lean_at_rest(crane, q, log, down, grip_offset)
    else:
        lean = np.atleast_2d(swing) + np.column_stack([q2 + q3 - np.pi / 2, 0 * q1])
    ends = {
        "boom": (pivot, elbow),
        "arm": (root, root + d30 * along),
        "telescope": (root + d30 * along, root + reach),
        "head": (root + reach, tip),
        "grapple": tip + from_tip(crane, q, lean, [(body.grapple_top, 0), (body.grapple_bottom, 0)]),
        "column": (0 * tip, 0 * tip + body.column_height * up),
    }
    parts = {name: (*pair, body.radii[PARTS.index(name)]) for name, pair in ends.items()}
    if log is not None:
        places = [(body.log_drop, grip_offset + side * log.length / 2) for side in (-1, 1)]
        parts["log"] = (*(tip + from_tip(crane, q, lean, places)), log.diameter / 2)
    return parts, tip


def to_segment(points, a, b):
    way = b - a
    share = np.clip(((points - a) * way).sum(-1) / np.maximum((way * way).sum(-1), 1e-30), 0, 1)
    return np.linalg.norm(points - a - share[..., None] * way, axis=-1)


def oil(crane, q, dq):
    """Pump flow (n,) from central differences of the cylinders' lengths."""
    total = 0.0
    for cylinder, position, velocity in zip(crane.cylinders, q.T, dq.T, strict=True):
        step = 1e-6 * velocity
        rate = (cylinder.linkage.length(position + step) - cylinder.linkage.length(position - step)) / 2e-6
        total = total + np.where(rate > 0, cylinder.extend_area, cylinder.retract_area) * np.abs(rate)
    return total


def moments(crane, q, dq, ddq, log=None, down=LEVEL, grip_offset=0.0):
    """Lifting moment and slewing torque (n, 2), by Newton's law on slices of the links and on the tip."""
    masses, hanging, step = crane.dynamics.link_masses, crane.dynamics.hanging, 1e-3
    places, weights = np.polynomial.legendre.leggauss(3)
    rods = np.outer([masses[1], masses[2], masses[3] + masses[4]], weights / 2)
    slices = np.append(rods, hanging.masses.sum() + (log.mass if log else 0.0))[:, None, None]

    def points(time):
        parts, tip = axes(crane, q + time * dq + time**2 / 2 * ddq)
        (root, sleeve, _), end = parts["arm"], parts["telescope"][1]
        links = parts["boom"][:2], (root, sleeve), (end - sleeve + root, end)
        return np.array([*(a + (1 + place) / 2 * (b - a) for a, b in links for place in places), tip])

    here = points(0.0)
    forces = slices * ((points(step) - 2 * here + points(-step)) / step**2 - 9.81 * np.array(down))
    hinge = np.column_stack([np.sin(q[:, 0]), -np.cos(q[:, 0]), 0 * q[:, 0]])
    lifting = (np.cross(here - axes(crane, q)[0]["boom"][0], forces) * hinge).sum(axis=(0, 2))
    turning = hanging.masses[2] * hanging.gyration**2
    turning += log.mass * (log.length**2 / 12 + grip_offset**2) if log else 0.0
    slewing = np.cross(here, forces)[..., 2].sum(axis=0) + turning * (ddq[:, 0] - ddq[:, 4])
    return np.column_stack([lifting, slewing])


class Inspector:
    def __init__(self, crane, scene):
        self.crane, self.scene, self.down = crane, scene, scene.gravity or LEVEL
        self._tree = KDTree(scene.points) if len(scene.points) else None

    def distance(self, points, cutoff=np.inf):
        """The exact distance from points (n, 3) to the scene, 0 inside, and `cutoff` at the most."""
        scene, least = self.scene, np.full(len(points), float(cutoff))
        if scene.ground_z is not None:
            least = np.minimum(least, np.maximum(points[:, 2] - scene.ground_z, 0))
        for box in scene.boxes:
            cos, sin = np.cos(box.yaw), np.sin(box.yaw)
            local = (points - box.center) @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
            least = np.minimum(
                least, np.linalg.norm(local - local.clip(-box.half_size, box.half_size), axis=1)
            )
        for capsule in scene.capsules:
            least = np.minimum(
                least, np.maximum(to_segment(points, capsule.a, capsule.b) - capsule.radius, 0)
            )
        if self._tree is not None:
            least = np.minimum(least, self._tree.query(points, distance_upper_bound=cutoff)[0])
        return least

    def clearances(self, q, log=None, enough=0.1, swing=None, grip_offset=0.0):
        """The least clearance of each (part, other) over joints (n, 5), resolved where below `enough`."""
        parts, _ = axes(self.crane, q, log, self.down, swing, grip_offset)
        found = {}
        for name, (a, b, radius) in parts.items():
            if name != "column":

                def from_scene(points, _, radius=radius):
                    return self.distance(points, radius + enough + 1.0) - radius

                found[name, "scene"] = _least(a, b, _travel(a, b), from_scene, enough)
        for first, second in SELF_PAIRS:
            if second in parts:
                (a, b, radius), (c, d, other) = parts[first], parts[second]

                def from_part(points, rows, c=c, d=d, both=radius + other):
                    return to_segment(points, c[rows], d[rows]) - both

                found[second, first] = _least(a, b, _travel(a, b) + _travel(c, d), from_part, enough)
        return found

    def __call__(self, trajectory, start, goal, log=None, margin=0.1, grip_offset=0.0):
        """Resample at 1 kHz and list all that is wrong. What starts inside `margin` may not come closer."""
        crane, times = self.crane, trajectory.times
        curve = CubicHermiteSpline(times, trajectory.positions, trajectory.velocities)
        t = np.unique(np.concatenate([np.arange(0, times[-1], 1e-3), times, times[1:] - 1e-10]))
        q, dq = curve(t), curve(t, 1)
        (lower, upper), velocity, acceleration = crane.limits
        tip = axes(crane, q[-1])[1][0]
        ddq = curve(t, 2)
        wrong = {
            "start": np.abs(q[0] - start).max() > 1e-9 or times[0] != 0,
            "goal": np.linalg.norm(tip - goal[:3]) > 1e-4,
            "yaw": abs(np.angle(np.exp(1j * (q[-1, 0] - q[-1, 4] - goal[3])))) > 1e-4,
            "rest": np.asarray(trajectory.velocities)[[0, -1]].any(),
            "range": ((q < np.minimum(lower, start) - 1e-8) | (q > np.maximum(upper, start) + 1e-8)).any(),
            "velocity": np.maximum(dq / velocity[0], dq / velocity[1]).max() > 1.001,
            "acceleration": np.maximum(ddq / acceleration[0], ddq / acceleration[1]).max() > 1.001,
            "pump": oil(crane, q, dq).max() > 1.001 * crane.pump.limit,
        }
        needed = np.abs(moments(crane, q[::5], dq[::5], ddq[::5], log, self.down, grip_offset))
        # A start over the chart may be drawn in, for as long as slew and boom stand still.
        held = np.abs(moments(crane, q[:1], 0 * q[:1], 0 * q[:1], log, self.down))
        still = np.cumprod(np.abs(q[::5, :2] - q[0, :2]).max(axis=1) < 1e-9)[:, None]
        wrong["capacity"] = (needed > np.maximum(crane.capacity, 1.02 * held * still)).any()
        faults = [name for name, broken in wrong.items() if broken]
        found = self.clearances(q, log, margin, None, grip_offset)
        near = {pair: least for pair, least in found.items() if least < max(margin - 1e-6, 1e-9)}
        at_start = self.clearances(q[:1], log, margin + 0.03, None, grip_offset) if near else {}
        for pair, least in near.items():
            # The planner knows the start's clearance only as well as the field does.
            if least <= 0 or least < at_start[pair] - 0.02 or at_start[pair] > margin + 0.02:
                faults.append(f"{pair[0]} is {least:.3f} m from the {pair[1]}")
        return Verdict(faults, min(found.values()))


def _travel(a, b):
    """How far any point of a moving segment can have come by each row."""
    steps = np.maximum(*(np.linalg.norm(np.diff(end, axis=0), axis=1) for end in (a, b)))
    return np.concatenate([[0.0], np.cumsum(steps)])


def _least(a, b, travel, distance, enough):
    """Branch and bound over rows and places along the axis; distances change no faster than points move."""
    length = np.linalg.norm(b - a, axis=1).max()
    first, last, low, high = np.array([0]), np.array([len(a) - 1]), np.array([0.0]), np.array([1.0])
    least = np.inf
    while len(first) and least > 0:
        row, place = (first + last) // 2, (low + high) / 2
        found = distance(a[row] + place[:, None] * (b[row] - a[row]), row)
        least = min(least, found.min())
        moved = np.maximum(travel[last] - travel[row], travel[row] - travel[first])
        along = (high - low) / 2 * length
        unsure = found - moved - along < min(least, enough) - RESOLUTION
        by_row, by_place = unsure & (moved > along), unsure & (moved <= along)
        first = np.concatenate([first[by_row], row[by_row] + 1, first[by_place], first[by_place]])
        last = np.concatenate([row[by_row], last[by_row], last[by_place], last[by_place]])
        low = np.concatenate([low[by_row], low[by_row], low[by_place], place[by_place]])
        high = np.concatenate([high[by_row], high[by_row], place[by_place], high[by_place]])
    return least
