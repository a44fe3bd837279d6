"""Vectors for compiled code. Three-vectors are tuples, which it keeps in registers."""

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import leaf_kernel


@leaf_kernel
def plus(a: Point, b: Point, factor: float) -> Point:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@leaf_kernel
def times(a: Point, factor: float) -> Point:
    return a[0] * factor, a[1] * factor, a[2] * factor


@leaf_kernel
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf_kernel
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf_kernel
def add_scaled(total: Floats, row: Floats, factor: float) -> None:
    """Add `factor` times `row` to the first entries of `total`."""
    for i in range(len(row)):
        total[i] += factor * row[i]
