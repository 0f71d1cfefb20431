"""With nothing learned, whoever nears a corner may go round it."""

import numpy as np
import pytest
from scenes import moved

from dkoop_ros.geometry.distance_field import NO_WALLS, DistanceField
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.corners import round_corners

TIMES = 0.4 * np.arange(13)
# A building in x < 0 and y > 0, with its corner at the origin.
BUILDING = DistanceField.of(1.5).with_walls(Octagons.boxes((-10, 10), 0, 20, 20))


@pytest.mark.parametrize("yaw", [0, 2.0])
@pytest.mark.parametrize(
    ("start", "velocity", "end"),
    [((-2, -0.8), (1, 0), (0.8, 1.2)), ((0.8, 2), (0, -1), (-1.2, -0.8))],
)
def test_a_second_branch_turns_round_the_corner_at_the_same_distance(yaw, start, velocity, end):
    frame = moved(yaw, 40, -7)
    position, ahead = frame.apply(np.array([start, np.add(start, velocity)], dtype=float))
    branches = round_corners(position[None], (ahead - position)[None], TIMES, BUILDING.moved(frame))
    assert branches.track.tolist() == [0, 0] and branches.probability.sum() == pytest.approx(1)
    assert branches.probability[0] > branches.probability[1] and not branches.deviation[:, 0].any()
    turning = position + TIMES[:, None] * (ahead - position) + branches.deviation[:, 1]
    np.testing.assert_allclose(frame.inverse.apply(turning)[-1], end, atol=0.25)
    assert BUILDING.moved(frame).distance(turning).min() > 0.6


@pytest.mark.parametrize(
    ("start", "velocity", "walls"),
    [
        ((-9, -0.8), (1, 0), BUILDING),  # far from the corner
        ((-2, -0.8), (-1, 0), BUILDING),  # away from it
        ((-2, -0.8), (0, 0), BUILDING),  # at rest
        ((-2, -0.8), (0, -1), BUILDING),  # straight off the wall
        ((-2, -0.8), (1, 0), NO_WALLS),
    ],
)
def test_anyone_else_has_one_branch(start, velocity, walls):
    branches = round_corners(np.array([start], float), np.array([velocity], float), TIMES, walls)
    assert branches.probability.tolist() == [1] and not branches.deviation.any()
