"""Contact with a point cloud: a few spheres are kept on the points nearest to the crane."""

import math

import numpy as np
from scipy.spatial import KDTree

from tscvpsto_ros.arrays import Floats

REACH = 0.25  # m around a part within which points are looked at
_SPACING = 0.4  # m between the places on a part's axis from which the tree is searched


class Scan:
    """The points (n, 3) of a scene's clouds, in the base frame."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        self._tree = KDTree(points, balanced_tree=False, compact_nodes=False)

    def nearest(self, centres: Floats, axes: Floats, sizes: Floats, count: int) -> tuple[Floats, float]:
        """Up to `count` points, the nearest to each stretch of some capsules, and the least gap up to REACH.

        Capsules have `centres` and unit `axes` (m, 3), and `sizes` (m, 2) of radius and half-length.
        """
        stretches = np.ceil(2 * sizes[:, 1] / _SPACING).astype(int) + 1
        owner = np.repeat(np.arange(len(sizes)), stretches)
        along = np.concatenate([(2 * np.arange(n) + 1) / n - 1 for n in stretches]) * sizes[owner, 1]
        places = centres[owner] + along[:, None] * axes[owner]
        radii = np.hypot(sizes[owner, 0] + REACH, _SPACING / 2) + 0.1
        closest = self._tree.query(places, distance_upper_bound=radii.max())[0]
        found = []
        for stretch in np.flatnonzero(closest < radii):
            part = owner[stretch]
            # A point farther than this from the place is farther from its stretch than the closest one.
            points = self._points[
                self._tree.query_ball_point(places[stretch], closest[stretch] + _SPACING / 2)
            ]
            offsets = points - centres[part]
            feet = np.clip(offsets @ axes[part], -sizes[part, 1], sizes[part, 1])
            gaps = np.linalg.norm(offsets - feet[:, None] * axes[part], axis=1) - sizes[part, 0]
            found.append((float(gaps.min()), *points[gaps.argmin()].tolist()))
        best = np.array(sorted(set(found))[:count]).reshape(-1, 4)
        return best[:, 1:], min(best[0, 0] if len(best) else math.inf, REACH)
