"""Detections, forecasts, plan and robot, drawn on the film itself."""

from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image, ImageDraw

from dkoop_ros.arrays import Array
from dkoop_ros.fusion.borders import Instant
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.perception.camera.view import PERSON_HEIGHT, PERSON_RADIUS, View, scaling
from dkoop_ros.perception.grid.detector import observe_grid
from dkoop_ros.tools.files.films import Flight, Footage
from dkoop_ros.tools.reports.pictures import SIDE, circle, draw
from dkoop_ros.tools.sim.episode import Episode, Snapshot

LONGER_SIDE = 1.15 * SIDE  # pixels: about as high as the ground beside it
_YELLOW = (255, 214, 10)


class FilmPainter:
    """The drawing follows the camera, as it sways or travels."""

    def __init__(self, footage: Footage, episode: Episode | None = None) -> None:
        self._episode, self._flight = episode, Flight(footage)
        size = footage.film.first.shape[1::-1]
        width, height = np.round(np.multiply(size, LONGER_SIDE / max(size))).tolist()
        self._size = max(int(width), 1), max(int(height), 1)

    def paint(self, snapshot: Snapshot) -> Image.Image:
        """The frame of that time; blank past the film's end."""
        number = self._flight.film.number(snapshot.time)
        view, frame = self._flight.view(number), self._flight.film.picture(number)
        if frame is None:
            return Image.new("RGB", self._size, "white")
        view = view.transformed(scaling(view.size, self._size), self._size)
        return self._draw_on(
            cv2.resize(frame, self._size, interpolation=cv2.INTER_AREA), view, snapshot
        )

    def _draw_on(self, frame: Array, view: View, snapshot: Snapshot) -> Image.Image:
        picture = Image.fromarray(cv2.cvtColor(frame, cv2.COLOR_BGR2RGB))
        pen = ImageDraw.Draw(picture, "RGBA")

        def pixels(points: Array, z: Array | float = 0.0) -> list[float]:
            projected = view.to_pixels(points, z)
            return projected[np.abs(projected).max(axis=1) < 1e4].ravel().tolist()

        draw(pen, pixels, snapshot, self._episode)
        for position in _detections(snapshot.grids):
            pen.line(pixels(circle(position, PERSON_RADIUS)), _YELLOW, 2)
            pen.line(
                pixels(np.array([position, position]), np.array([0, PERSON_HEIGHT])), _YELLOW, 1
            )
        return picture


def _detections(grids: Sequence[Grid]) -> Array:
    """Where the bumps in these grids are, (n, 2)."""
    found = [observe_grid(str(number), grid, 1.0) for number, grid in enumerate(grids)]
    return Instant.of(found).detections.position if found else np.empty((0, 2))
