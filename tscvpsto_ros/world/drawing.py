"""What all pictures share: a scene in a plane view, and saving a figure. Needs Matplotlib."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from scipy.spatial import ConvexHull

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.world.scene import Scene, box_corners

_MAX_DOTS = 30_000


def check_picture_name(path: str | Path) -> None:
    """Refuse a name whose ending is no picture format."""
    # PGF needs LaTeX.
    if Path(path).suffix.lower()[1:] not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise InputError(f"{path}: a picture's name must end in .png, .svg, .pdf or the like")


def save_figure(figure: Figure, path: str | Path, dpi: int) -> None:
    """Replace `path` whole, in the format that its name ends with."""
    with replace_file(path) as draft:
        figure.savefig(draft, dpi=dpi)


def thinned(points: Floats, most: int) -> Floats:
    """An even sample of `points` (n, 3), few enough to draw."""
    return points[:: len(points) // most + 1]


def draw_scene(axes: Axes, scene: Scene, view: Sequence[int], tips: Floats) -> None:
    """Draw `scene` along the two base axes in `view`, around a tip path (n, 3). Sets no limits."""
    if scene.ground_z is not None and view[1] == 2:
        axes.axhspan(scene.ground_z - 50, scene.ground_z, color="tan", alpha=0.4, linewidth=0)
    for box in scene.boxes:
        _fill(axes, box_corners(box)[:, view], facecolor="0.75", edgecolor="0.4", alpha=0.6)
    for capsule in scene.capsules:
        draw_capsule(axes, capsule.a[list(view)], capsule.b[list(view)], capsule.radius, color="0.35")
    points = scene.points
    if view[1] != 2:
        # Crowns and ground would hide the stems that the crane passes between.
        points = points[(points[:, 2] > tips[:, 2].min() - 2.0) & (points[:, 2] < tips[:, 2].max() + 1.5)]
    across, up = thinned(points, _MAX_DOTS)[:, view].T
    axes.scatter(across, up, s=0.3, color="seagreen", alpha=0.3, rasterized=True)
    axes.set(aspect="equal", xlabel=f"{'xyz'[view[0]]} (m)", ylabel=f"{'xyz'[view[1]]} (m)")


def draw_capsule(axes: Axes, a: Floats, b: Floats, radius: float, **style: Any) -> None:
    """The outline around a segment from `a` to `b`, each (2,). A wire is drawn thick enough to see."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = max(radius, 0.02) * np.column_stack([np.cos(angles), np.sin(angles)])
    _fill(axes, np.vstack([a + ring, b + ring]), **{"linewidth": 0, "zorder": 2, **style})


def _fill(axes: Axes, points: Floats, **style: Any) -> None:
    axes.add_patch(Polygon(points[ConvexHull(points, qhull_options="QJ").vertices], **style))
