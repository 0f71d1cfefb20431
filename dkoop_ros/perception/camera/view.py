"""How a camera sees the ground. Pixels are (column, row), with (0, 0) the first one's centre."""

from dataclasses import dataclass

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError

PERSON_HEIGHT, PERSON_RADIUS = 1.75, 0.24  # m
KNEES = 0.5  # m: someone of whom less is in the picture is not found
COARSEST = 0.4  # m of ground in one pixel, beyond which it places nobody
FURTHEST = 150.0  # m from the ground that the camera sees best
OVERHEAD = np.radians(10)  # with less tilt, a homography says nothing of the lens
FOCAL_LENGTHS = (0.4, 6.0)  # the plausible ones, in picture widths
SAME_SHAPE = 0.01  # by which a resized picture's aspect may differ
SAMPLES = 60  # along each side of the picture, to find the seen ground

Size = tuple[int, int]  # width and height


@dataclass(frozen=True)
class View:
    """A pinhole camera above the plane z = 0."""

    projection: Array  # (3, 4), from (x, y, z, 1) to (column, row, 1) times a positive depth
    size: Size
    valid: Array | None = None  # a mask at any scale: the parts that hold a picture, if not all

    @classmethod
    def from_pose(
        cls, intrinsics: Array, rotation: Array, position: Array, size: Size, valid: Array | None
    ) -> "View":
        """The rotation's columns are the optical frame's axes: right, down and forward."""
        return cls(intrinsics @ np.column_stack([rotation.T, -rotation.T @ position]), size, valid)

    @classmethod
    def from_homography(cls, homography: Array, size: Size) -> "View":
        """From a matrix that takes pixels to metres. Under a horizon, the ground is the lower part.

        Which way is up follows if the pixels are square and the lens is centred.
        """
        width, height = size
        side = np.sign(homography[2] @ [width / 2, height - 0.5, 1]) or 1.0
        ground = np.linalg.inv(side * homography)
        centring = np.array([[width, 0, width / 2], [0, width, height / 2], [0, 0, 1]])
        up = centring @ _vertical(np.linalg.solve(centring, ground))
        return cls(np.column_stack([ground[:, :2], up, ground[:, 2]]), size)

    @property
    def ground(self) -> Array:
        """The homography from metres to pixels."""
        return self.projection[:, [0, 1, 3]]

    @property
    def knows_height(self) -> bool:
        return bool(self.projection[:, 2].any())

    @property
    def position(self) -> Array:
        """The camera's x, y and z. From straight above, a homography leaves z at 0."""
        if self.knows_height:
            return np.asarray(np.linalg.solve(self.projection[:, :3], -self.projection[:, 3]))
        return np.append(self.to_ground(np.divide(self.size, 2)), 0.0)

    def leaning(self, lean: float) -> "View":
        """This view from straight above, if a person is `lean` times as high as the camera."""
        centre, projection = np.divide(self.size, 2), self.projection.copy()
        depth = self.ground[2] @ np.append(self.to_ground(centre), 1)
        projection[:, 2] = -lean / PERSON_HEIGHT * depth * np.append(centre, 1)
        return View(projection, self.size, self.valid)

    def raised(self, height: float) -> "View":
        """The view of the level plane at this height."""
        projection = self.projection.copy()
        projection[:, 3] += height * projection[:, 2]
        return View(projection, self.size, self.valid)

    def transformed(self, matrix: Array, size: Size, valid: Array | None = None) -> "View":
        """The view of the picture whose pixels are `matrix` times this one's."""
        return View(matrix @ self.projection, size, valid)

    def to_pixels(self, points: Array, z: Array | float = 0.0) -> Array:
        """From (..., 2) metres at a height; NaN for what is behind the camera."""
        raised = np.asarray(z)[..., None] * self.projection[:, 2]
        return _divide(points @ self.projection[:, :2].T + (self.projection[:, 3] + raised))

    def to_ground(self, pixels: Array) -> Array:
        """To (..., 2) metres; NaN above the horizon."""
        return warp_points(np.linalg.inv(self.ground), pixels)

    def pixels_per_metre(self, points: Array) -> tuple[Array, Array]:
        """At points of the ground: along the line of sight, and across it."""
        ground, pixels = self.ground, self.to_pixels(points)
        depth = points @ ground[2, :2] + ground[2, 2]
        (a, b), (c, d) = (
            [(ground[i, j] - pixels[..., i] * ground[2, j]) / depth for j in (0, 1)] for i in (0, 1)
        )
        turning, mirroring = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
        return np.abs(turning - mirroring), turning + mirroring

    def sees(self, points: Array) -> Array:
        """Whether the points are in the picture, and near enough to place someone there."""
        pixels, (width, height) = self.to_pixels(points) + 0.5, self.size
        column, row = pixels[..., 0], pixels[..., 1]
        seen = np.asarray((column >= 0) & (column < width) & (row >= 0) & (row < height))
        if self.valid is not None:
            columns, rows = (pixels[seen] / self.size * self.valid.shape[::-1]).astype(int).T
            seen[seen] = self.valid[rows, columns]
        seen[seen] = self.pixels_per_metre(points[seen])[0] > 1 / COARSEST
        return seen

    def samples(self) -> Array:
        """Points of the seen ground, (n, 2), spread evenly over the picture."""
        axes = (np.linspace(-0.49, length - 0.51, SAMPLES) for length in self.size)
        points = self.to_ground(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
        points = points[self.sees(points)]
        if not len(points):
            raise InputError(
                f"the camera sees no ground finer than {COARSEST} m a pixel: "
                "check that its calibration is in metres and for this picture, and camera.axes"
            )
        return points

    def middle(self) -> Array:
        """A point amid the seen ground."""
        return np.median(self.samples(), axis=0)

    def extent(self) -> Array:
        """The seen ground's bounds: x and y of the low corner, then of the high one."""
        points = self.samples()
        best = points[self.pixels_per_metre(points)[0].argmax()]
        points = np.clip(points, best - FURTHEST, best + FURTHEST)
        return np.r_[points.min(axis=0), points.max(axis=0)]

    def toes(self, points: Array) -> Array:
        """Pixels from where someone stands to the near end of their outline.

        That is their whole radius from above, and next to nothing from the side.
        """
        along, across = self.pixels_per_metre(points)
        return PERSON_RADIUS * along * (along / across) ** 2

    def under_boxes(self, centres: Array, sizes: Array) -> Array:
        """Where the people in these boxes stand, all (n, 2).

        Their feet lie half a body from the box's centre, away from where the head leans, and no
        nearer its edge than their toes allow. So from above they are in the middle.
        """
        feet = centres
        for _ in range(3):
            positions = self.to_ground(feet)
            lean = self.to_pixels(positions, PERSON_HEIGHT) - feet
            lean = np.where(np.isnan(lean), [0.0, -1e6], lean)  # the box straddles the horizon
            room = np.maximum(sizes / 2 - np.nan_to_num(self.toes(positions))[:, None], 0)
            reach = np.minimum((room / (np.abs(lean) + 1e-9)).min(axis=1), 1.0)
            feet = centres - reach[:, None] * lean
        return self.to_ground(feet)


def check_homography(matrix: Array) -> Array:
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise InputError("a homography must be 3 rows of 3 finite numbers")
    balanced = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    balanced /= np.maximum(np.abs(balanced).max(axis=0), 1e-300)
    if np.linalg.matrix_rank(balanced, tol=1e-9) < 3:
        raise InputError("the homography is singular: it puts the whole picture on one line")
    return matrix


def check_shape(size: Size, calibrated: Size) -> None:
    """A picture may have been resized since the calibration, but not cropped or stretched."""
    if abs(size[0] * calibrated[1] / (size[1] * calibrated[0]) - 1) > SAME_SHAPE:
        raise InputError(f"the picture is {by(size)}, not shaped as {by(calibrated)}")


def by(size: Size) -> str:
    return f"{size[0]} x {size[1]}"


def warp_points(homography: Array, points: Array) -> Array:
    """(..., 2) points through a homography; NaN for those beyond its horizon."""
    return _divide(points @ homography[:, :2].T + homography[:, 2])


def scaling(before: Size, after: Size) -> Array:
    """The homography of a resized picture."""
    x, y = np.divide(after, before)
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(pixels: Array) -> Array:
    """The homography that moves every pixel by this much."""
    return np.array([[1, 0, pixels[0]], [0, 1, pixels[1]], [0, 0, 1.0]])


def _divide(homogeneous: Array) -> Array:
    depth = homogeneous[..., 2:]
    return homogeneous[..., :2] / np.where(depth > 0, depth, np.nan)


def _vertical(ground: Array) -> Array:
    """The projection's column for z, given those for x, y and 1, in centred picture widths."""
    x, y, origin = ground.T
    normal = np.cross(x, y)
    if abs(normal[2]) > np.cos(OVERHEAD) * np.linalg.norm(normal):
        return np.zeros(3)
    # The ground's axes are square and equally long, which fixes the focal length.
    squares = (x + 1j * y) ** 2
    fit = -((squares[0] + squares[1]) * squares[2].conjugate()).real / abs(squares[2]) ** 2
    focal = np.clip(np.sqrt(fit), *FOCAL_LENGTHS) if fit > 0 else 1.0
    lens = np.array([focal, focal, 1])
    normal = np.cross(x / lens, y / lens)
    towards_camera = -np.sign(normal @ (origin / lens))
    return lens * towards_camera * normal / np.sqrt(np.linalg.norm(normal))
