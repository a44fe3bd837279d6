"""The demo's animation: the recorded run in a parallel projection, painted from back to front."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.body import Log, capsules
from tscvpsto_ros.crane.hang import swing_of
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.demo.recording import Recording
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.world.drawing import thinned
from tscvpsto_ros.world.scene import Box, Scene, box_corners

Colour = tuple[int, int, int]

_SIZE = np.array([640, 400])
_OVERSAMPLING = 2
_FRAME_TIME = 0.08
_SCAN_POINTS = 9000
_ELEVATION, _ASKEW = math.radians(33), math.radians(-20)
_GROUND, _GRID, _SHADOW = (238, 241, 232), (224, 229, 216), (205, 210, 198)
_STEEL, _PAINT, _DARK = (150, 160, 172), (214, 60, 40), (50, 54, 60)
_BARKS = (150, 100, 52), (178, 128, 74), (120, 78, 40)
_LEAF, _PATH = (108, 150, 104), (40, 110, 200)


class _Shape(NamedTuple):
    """A polygon, or with a `radius` in metres a rod or a dot; `points` (n, 3) are in the base frame."""

    points: Floats
    colour: Colour
    radius: float = 0.0


def save_animation(path: Path, recording: Recording, scene: Scene, logs: list[Log], speed: int = 5) -> None:
    """`speed` times as fast as it was."""
    crane, ground = recording.crane, scene.ground_z or 0.0
    tips = tip_pose(crane.geometry, np.array(recording.joints.values)[:, :5])[:, :3]
    top = [0.0, 0.0, crane.geometry.pivot_height + crane.geometry.boom_length]
    framed = [tips, np.array([top]), recording.logs.values[0].reshape(-1, 3), *map(box_corners, scene.boxes)]
    x, y, _ = recording.logs.values[0].mean(axis=(0, 1))
    view = _View(np.concatenate(framed), math.atan2(y, x) + _ASKEW, scene.gravity or LEVEL)
    backdrop = view.backdrop(ground)
    # The scan goes behind everything, or the nearer trees would hide the crane.
    view.paint(backdrop, [_Shape(point[None], _LEAF, 0.025) for point in thinned(scene.points, _SCAN_POINTS)])
    fixed = [face for box in scene.boxes for face in _faces(box, view.eye)]
    fixed += [part for each in scene.capsules for part in _rod(each.a, each.b, each.radius, _LEAF)]
    began, frames = recording.moves[0].began, []
    for now in np.arange(began, recording.joints.times[-1], speed * _FRAME_TIME):
        moving = list(_crane(recording, recording.joints.at(now)))
        for index, ((a, b), log) in enumerate(zip(recording.logs.at(now), logs, strict=True)):
            moving += _rod(a, b, log.diameter / 2, _BARKS[index % len(_BARKS)])
        image = backdrop.copy()
        view.paint(
            image, [_Shape(each.points * (1, 1, 0) + (0, 0, ground), _SHADOW, each.radius) for each in moving]
        )
        view.paint(image, sorted(fixed + moving, key=view.nearness))
        move = [move for move in recording.moves if move.began <= now][-1]
        view.paint(image, [_Shape(tip_pose(crane.geometry, move.trajectory.positions)[:, :3], _PATH, 0.025)])
        image = image.reduce(_OVERSAMPLING)
        caption = f"simulation, {speed} x real time    {now - began:3.0f} s"
        ImageDraw.Draw(image).text((10, _SIZE[1] - 20), caption, _DARK, ImageFont.load_default())
        frames.append(image)
    # One palette for all frames keeps the file small, since only what moves is stored again.
    palette = frames[len(frames) // 2].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with replace_file(path) as draft:
        first.save(draft, save_all=True, append_images=rest, duration=round(1e3 * _FRAME_TIME), loop=0)


class _View:
    """Fits the points (n, 3) into the picture, as seen from the heading `azimuth`, with `down` downward."""

    def __init__(self, points: Floats, azimuth: float, down: Point) -> None:
        cos, sin = math.cos(azimuth), math.sin(azimuth)
        self.eye = np.array([cos * math.cos(_ELEVATION), sin * math.cos(_ELEVATION), math.sin(_ELEVATION)])
        right = np.cross(self.eye, down)
        right /= np.linalg.norm(right)
        self._screen = np.array([right, -np.cross(self.eye, right)]).T
        low, high = (points @ self._screen).min(axis=0) - 0.8, (points @ self._screen).max(axis=0) + 0.8
        self._size = _SIZE * _OVERSAMPLING
        self._scale = float((self._size / (high - low)).min())
        self._shift = self._size / 2 - self._scale * (low + high) / 2

    def backdrop(self, ground: float) -> Image.Image:
        image = Image.new("RGB", (int(self._size[0]), int(self._size[1])), _GROUND)
        for at in range(-40, 41, 2):
            line = np.array([[at, -40, ground], [at, 40, ground]])
            self.paint(image, [_Shape(line, _GRID, 0.02), _Shape(line[:, (1, 0, 2)], _GRID, 0.02)])
        return image

    def paint(self, image: Image.Image, shapes: list[_Shape]) -> None:
        draw = ImageDraw.Draw(image)
        for points, colour, radius in shapes:
            pixels, half = points @ self._screen * self._scale + self._shift, radius * self._scale
            if not radius:
                draw.polygon(pixels.ravel().tolist(), colour)
                continue
            draw.line(pixels.ravel().tolist(), colour, max(round(2 * half), 1))
            for x, y in pixels[[0, -1]].tolist():
                draw.ellipse((x - half, y - half, x + half, y + half), colour)

    def nearness(self, shape: _Shape) -> float:
        middle = shape.points.mean(axis=0)
        # The eye looks down, so nothing that stands on a surface is behind it.
        return float(middle @ self.eye + 0.6 * middle[2] + 2 * shape.radius)


def _faces(box: Box, eye: Floats) -> Iterator[_Shape]:
    """The sides that face the eye, in tiles small enough to be sorted by their middles."""
    corners = box_corners(box).reshape(2, 2, 2, 3)
    for axis, side in itertools.product(range(3), range(2)):
        face = np.moveaxis(corners, axis, 0)[side]
        origin, right, up = face[0, 0], face[0, 1], face[1, 0]
        outward = face.mean(axis=(0, 1)) - box.center
        if outward @ eye > 0:
            red, green, blue = (min(round(part * (0.85, 1.0, 1.25)[axis]), 255) for part in _STEEL)
            edges = np.array([right - origin, up - origin])
            counts = np.clip(np.ceil(np.linalg.norm(edges, axis=1) / 0.5), 1, 16).astype(int)
            for tile in np.ndindex(*counts):
                shares = (np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) + tile) / counts
                yield _Shape(origin + shares @ edges, (red, green, blue))


def _rod(a: Floats, b: Floats, radius: float, colour: Colour) -> Iterator[_Shape]:
    for ends in itertools.pairwise(np.linspace(a, b, int(np.clip(np.linalg.norm(b - a) / 0.5, 1, 50)) + 1)):
        yield _Shape(np.array(ends), colour, max(radius, 0.02))


def _crane(recording: Recording, joints: Floats) -> Iterator[_Shape]:
    """Slimmer than the capsules that are kept clear, which enclose hoses and cylinders too."""
    body = recording.crane.body
    parts = capsules(body, joints[:5])
    for name, (a, b, radius) in parts.items():
        if name != "grapple":
            yield from _rod(
                a, b, (0.5 if name == "column" else 0.7) * radius, _DARK if name == "telescope" else _PAINT
            )
    *tip, yaw = tip_pose(body.geometry, joints[:5])
    outward, across = np.sin(swing_of(joints))
    cos, sin = math.cos(joints[0]), math.sin(joints[0])
    down = np.array([outward * cos - across * sin, outward * sin + across * cos, -math.sqrt(1 - outward**2)])
    hinge, side = tip + down * 0.6 * body.log_drop, np.array([-math.sin(yaw), math.cos(yaw), 0.0])
    yield from _rod(np.array(tip), hinge, 0.09, _DARK)
    for way in (-1, 1):
        width = way * side * parts["grapple"][2]
        jaw = [
            hinge,
            tip + down * 0.85 * body.log_drop + 0.75 * width,
            tip + down * 1.1 * body.log_drop + 0.45 * width,
        ]
        yield _Shape(np.array(jaw), _DARK, 0.05)
