"""One camera: pictures, boxes or places in, and a grid out."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN, Grid, check_size
from dkoop_ros.geometry.transform import IDENTITY
from dkoop_ros.perception.camera.detector import Detector
from dkoop_ros.perception.camera.frames import Frame, Framer
from dkoop_ros.perception.camera.lens import Lens
from dkoop_ros.perception.camera.levels import Levels
from dkoop_ros.perception.camera.occlusion import Occlusion
from dkoop_ros.perception.camera.poses import STALE, Poses
from dkoop_ros.perception.camera.sighting import Sighting
from dkoop_ros.perception.camera.trained import TrainedDetector
from dkoop_ros.perception.camera.view import Size, View, by, check_shape, scaling
from dkoop_ros.settings import MAX_COORDINATE, CameraSettings

MOST_SPARE = 3.0  # m of grid beyond the view, from which the grid is laid anew
SMALLEST_BOX = 1.5  # pixels
_SIDES = np.array([[-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]])  # a box's, from its centre
_REMEDY = "give it a pose, or set camera.wall_height to 0 if they hide nothing"
NO_POSITION = f"the camera's position is unknown, and so what the map's walls hide: {_REMEDY}"
NO_HEIGHT = f"the camera's height is unknown, so it is taken to see over no wall: {_REMEDY}"


class Camera:
    """A homography places its pictures on the ground. Without one, its lens and poses do."""

    def __init__(self, settings: CameraSettings, homography: Array | None = None) -> None:
        self._settings, self._homography = settings, homography
        self._size = (int(settings.size[0]), int(settings.size[1])) if settings.size else None
        self._area = np.array(settings.area) if settings.area else None
        self._lens: Lens | None = None
        self._occlusion: Occlusion | None = None
        self.to_map = IDENTITY  # from the frame of its sightings
        self._trained = None
        if settings.detector:
            classes = [name.strip() for name in settings.classes.split(",")]
            self._trained = TrainedDetector(settings.detector, classes, settings.confidence)
        self.reset()

    def reset(self) -> None:
        """Forget the background and the poses, as when time jumps back."""
        self._forget_pictures()
        self.poses, self._levels = Poses(self._settings.axes), Levels()
        self._fixed: View | None = None
        self._sizes = Counter[Size]()  # of the pictures so far

    def calibrate(self, lens: Lens) -> None:
        self._lens = lens
        self._forget_pictures()

    def set_map(self, walls: Grid | None) -> None:
        height = self._settings.wall_height
        self._occlusion = Occlusion(walls, height) if walls and height else None

    def _forget_pictures(self) -> None:
        self._framer, self._detector = Framer(self._homography is None), self._trained or Detector()

    def awaits_pose(self, stamp: float) -> bool:
        return self._homography is None and bool(self._lens) and not self.poses.reach(stamp)

    def fixed_view(self, picture: Array) -> View:
        """What the homography makes of a picture like this one."""
        size = picture.shape[1], picture.shape[0]
        self._sizes[size] += 1
        if (
            self._fixed
            and not self._size
            and self._sizes[self._fixed.size] == 1 < self._sizes[size]
        ):
            self._fixed = None  # the first was a stray one
            self._forget_pictures()
        view = self._view(0.0, size)
        assert isinstance(view, View)
        check_shape(size, view.size)
        return view.transformed(scaling(view.size, size), size)

    def see_picture(self, stamp: float, picture: Array) -> Sighting:
        """The picture is (rows, columns, 3) of blue, green and red, in 8 or 16 bits."""
        return self.detect(self.register(stamp, picture))

    def register(self, stamp: float, picture: Array) -> Frame | Sighting:
        """The quick half of seeing a picture, which every one needs. A sighting names a trouble."""
        if self._homography is not None:
            view: View | str = self.fixed_view(picture)
        else:
            view = self._view(stamp, (picture.shape[1], picture.shape[0]))
        if isinstance(view, str):
            return Sighting(stamp, trouble=view)
        window, picture = self._levels.window, self._levels.to_bytes(picture)
        if window != self._levels.window:
            self._detector = self._trained or Detector()
        if self._homography is None and self._lens:
            picture = self._lens.undistort(picture)
        frame = self._framer.frame(stamp, picture, view)
        if isinstance(frame, str):
            return Sighting(stamp, trouble=frame)
        if self._homography is not None and self._framer.registration.travelled:
            self._cover(frame.view)
        return frame

    def detect(self, frame: Frame | Sighting) -> Sighting:
        """The other half, which a trained detector may skip."""
        return self._among_walls(self._detector.see(frame)) if isinstance(frame, Frame) else frame

    def see_boxes(self, stamp: float, centres: Array, sizes: Array) -> Sighting:
        """A user's own detections, each (n, 2) in pixels."""
        _check_finite(np.r_[centres, sizes], "box")
        view = self._view(stamp)
        if isinstance(view, str):
            return Sighting(stamp, trouble=view)
        _check_pixels(centres, sizes, self._lens.size if self._lens else view.size)
        if self._homography is None and self._lens:
            sides = (centres[:, None] + _SIDES * sizes[:, None]).reshape(-1, 2)
            sides = self._lens.undistort_points(sides).reshape(-1, 4, 2)
            low, high = sides.min(axis=1), sides.max(axis=1)
            centres, sizes = (low + high) / 2, high - low
        positions = view.under_boxes(centres, sizes)
        placed = positions[~np.isnan(positions).any(axis=1)]
        return self._among_walls(Sighting(stamp, placed, (view,)))

    def see_places(self, stamp: float, positions: Array) -> Sighting:
        """A user's own detections, (n, 2) in metres. With no calibration, all the area is seen."""
        _check_finite(positions, "place")
        if self._homography is None and not self._lens:
            trouble = "places need camera.area, or a calibration, to say what ground is seen"
            trouble = "" if self._settings.area else trouble
            return self._among_walls(Sighting(stamp, positions, trouble=trouble))
        view = self._view(stamp)
        if isinstance(view, str):
            return Sighting(stamp, trouble=view)
        return self._among_walls(Sighting(stamp, positions, (view,)))

    def grid(self, sighting: Sighting, frame_id: str) -> Grid | None:
        """Over camera.area, or else the view. None while it is not known where that lies."""
        if self._area is None:
            return None
        resolution = self._settings.resolution
        columns, rows = np.ceil((self._area[2:] - self._area[:2]) / resolution - 1e-6).astype(int)
        check_size(int(rows), int(columns))
        origin = float(self._area[0]), float(self._area[1]), 0.0
        cells = np.full((rows, columns), UNKNOWN, dtype=np.int8)
        return sighting.paint(Grid(sighting.stamp, frame_id, origin, resolution, cells))

    def _among_walls(self, sighting: Sighting) -> Sighting:
        """Less the ground that the map's walls hide."""
        occlusion, to_map = self._occlusion, self.to_map
        if not occlusion or sighting.trouble or self._area is None:
            return sighting
        left, bottom, right, top = self._area
        corners = np.array([[left, bottom], [left, top], [right, bottom], [right, top]])
        if not sighting.views:
            walled = occlusion.has_walls(to_map.apply(corners))
            return replace(sighting, trouble=NO_POSITION) if walled else sighting
        position = sighting.views[0].position
        guessed = position[2] <= 0 and occlusion.has_walls(to_map.apply(corners))
        return replace(
            sighting,
            hidden=partial(occlusion.hides, position, to_map),
            caution=NO_HEIGHT if guessed else "",
        )

    def _view(self, stamp: float, size: Size | None = None) -> View | str:
        """The view at this time, or what it lacks. `size` is that of a picture at hand."""
        if self._homography is not None:
            size = self._size or size
            if not self._fixed and size:
                self._fixed = self._cover(View.from_homography(self._homography, size))
            return self._fixed or "the picture's size is unknown: set camera.size"
        if not self._lens:
            return "no calibration: there is neither a homography nor camera_info"
        if size and size != self._lens.size:
            raise InputError(
                f"the picture is {by(size)}, but camera_info says {by(self._lens.size)}"
            )
        pose = self.poses.at(stamp)
        if not pose:
            return f"no pose of the camera within {STALE} s of the stamp"
        return self._cover(self._lens.view(*pose))

    def _cover(self, view: View) -> View:
        """Lay the grid over the view, in whole metres, unless it is there already."""
        extent, area = view.extent(), self._area
        if not self._settings.area:
            spare = (
                np.r_[extent[:2] - area[:2], area[2:] - extent[2:]] if area is not None else None
            )
            if spare is None or spare.min() < 0 or spare.max() > MOST_SPARE:
                self._area = np.r_[np.floor(extent[:2]), np.ceil(extent[2:])]
        return view


def _check_finite(values: Array, what: str) -> None:
    if not (np.abs(values) < MAX_COORDINATE).all():
        raise InputError(f"a {what} is NaN or out of range")


def _check_pixels(centres: Array, sizes: Array, picture: Size) -> None:
    if len(sizes) and sizes.max() <= SMALLEST_BOX:
        raise InputError("the boxes are a pixel or less: they must be in pixels, not shares of 1")
    if (np.abs(centres - np.divide(picture, 2)) > (picture + np.abs(sizes)) / 2).any():
        raise InputError(f"a box is off the picture: they must be in pixels of {by(picture)}")
