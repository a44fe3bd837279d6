"""A URDF in, a proved crane file out."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.importing.base_frame import describe_base
from tscvpsto_ros.crane.importing.chain import find_chains
from tscvpsto_ros.crane.importing.content import crane_content
from tscvpsto_ros.crane.importing.fit import Fit, fit_chain
from tscvpsto_ros.crane.importing.proof import Misses, compare
from tscvpsto_ros.crane.importing.springs import as_servo, on_oil
from tscvpsto_ros.crane.importing.text import quoted, remarks, to_yaml
from tscvpsto_ros.crane.importing.tree import Tree, UrdfError
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import InputError


class Imported(NamedTuple):
    text: str  # of the crane file, in ASCII
    crane: Crane  # as read back from that text
    misses: Misses
    base_frame: str  # a sentence on where the base frame is in the URDF
    remarks: list[str]  # on figures that could not be taken as the URDF has them


def import_urdf(
    path: str | Path, tolerance: float, base: str | None = None, grapple: str | None = None
) -> Imported:
    """Raises `InputError` with the reason unless the file matches the URDF within `tolerance` metres.

    `base` and `grapple` name the links between which the crane's chain is sought.
    """
    try:
        tree = Tree(path)
        fit = _only_fit(tree, base, grapple)
        content, base_frame = crane_content(tree, fit), describe_base(tree, fit.carrier, fit.base)
        content = on_oil(content, _read_back("\n".join(to_yaml(as_servo(content))), fit))
        heading = [
            f"# Imported from {quoted(Path(path).name)}. SI units; the format is in docs/files.md.",
            "# Figures marked as assumed are NOT this crane's. Replace them before it moves.",
            f"# {base_frame}",
        ]
        text = "\n".join([*heading, *to_yaml(content), ""])
        crane = _read_back(text, fit)
        misses = compare(tree, fit, crane)
        if not np.max(misses) <= tolerance:
            raise UrdfError(
                f"the chain does not quite fit: the tip would be up to {misses.tip * 1e3:.3g} mm off, and a "
                f"log's end {misses.log * 1e3:.3g} mm. Above all, {fit.worst_flaw or 'figures are rounded'}. "
                "Correct the URDF, or accept that with --tolerance"
            )
    except UrdfError as error:
        raise InputError(f"{path}: {error}") from None
    return Imported(text, crane, misses, base_frame, list(remarks(content)))


def _only_fit(tree: Tree, base: str | None, grapple: str | None) -> Fit:
    fits, reasons = [], []
    for chain in find_chains(tree, base, grapple):
        try:
            fits.append(fit_chain(tree, chain))
        except UrdfError as error:
            reasons.append(error)
        if len(fits) > 1:
            links = " and ".join(repr(fit.chain.rotator.child) for fit in fits)
            raise UrdfError(f"both {links} hang from a crane's chain; choose one with --grapple")
    if not fits:
        raise reasons[0]
    return fits[0]


def _read_back(text: str, fit: Fit) -> Crane:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "crane.yaml")
        draft.write_text(text, encoding="ascii")
        try:
            crane = load_crane(draft)
        except InputError as error:
            raise UrdfError(
                f"it gives no valid crane file: {str(error).removeprefix(f'{draft}: ')}"
            ) from None
    for sensor in fit.sensors.values():
        if sensor.joint.name not in crane.sensors.names:
            raise UrdfError(f"joint {sensor.joint.name!r}: its name starts or ends with a space")
    return crane
