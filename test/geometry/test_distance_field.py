"""The distance field, against distances that are worked out one by one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import moved
from scipy.spatial import cKDTree

from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.wall_grid import WallGrid


@given(st.integers(0, 999), st.sampled_from([0.02, 0.05, 0.07, 0.1, 0.25]), st.floats(0, 6.3))
def test_a_map_of_any_resolution_and_pose_gives_the_distance_to_its_cells(seed, size, yaw):
    random, side = np.random.default_rng(seed), round(15 / size)
    cells = random.choice(np.int8([0, -1]), (side, side))
    cells[tuple(random.integers(side, size=(2, 60)))] = 100
    grid, link = Grid(0, "map", (-4.0, 1e5, yaw), size, cells), moved(1.0, 3, -2)
    local = random.uniform(-2, 17, (500, 2)) / size
    apart = np.abs(local[:, None] - (np.argwhere(cells > 0)[:, ::-1] + 0.5)) - 0.5
    meant = np.minimum(size * np.linalg.norm(apart.clip(0), axis=-1).min(axis=1), 1.0)
    found = DistanceField.of(1.0, grid).moved(link).distance(link.apply(grid.to_world(local)))
    np.testing.assert_allclose(
        found.clip(0), meant, atol=0.035 if size >= 0.05 else 0.04
    )  # a joined cell


@given(st.floats(0, 6.3), st.floats(-20, 20), st.sampled_from([0.001, 0.3]))
def test_a_wall_however_thin_has_no_hole_and_its_normal_leads_away(angle, x, width):
    place = moved(angle, x, x / 3)
    walls = DistanceField.of(1.0).with_walls(Octagons.boxes((0, 0), 0, 20, width).moved(place))
    along = np.linspace((-9, 0), (9, 0), 700)
    assert walls.distance(place.apply(along)).max() < 0.01
    distance, normal = walls.linearized(place.apply(along + (0, 0.6)))
    error = distance - (0.6 - width / 2)
    assert error.min() > -0.071 and error.max() < 0.035  # a cell's diagonal, and half of it
    assert (normal @ place.rotate(np.array([0, 1.0]))).min() > 0.95


def test_walls_add_to_the_map_and_leave_it_as_it_was():
    cells = np.zeros((100, 100), dtype=np.int8)
    cells[:, 20] = 100
    mapped, points = (
        DistanceField.of(1.0, Grid(0, "map", (0, 0, 0), 0.1, cells)),
        np.array([[5.0, 1], [0.5, 5]]),
    )
    both = mapped.with_walls(Octagons.discs(np.array([[5.5, 1], [-30, 0]]), np.array([0.2, 0.2])))
    assert both.distance(points) == pytest.approx([0.3, 1.0], abs=0.03)
    assert both.distance(np.array([[1.5, 5], [-30.5, 0]])) == pytest.approx([0.5, 0.3], abs=0.03)
    assert mapped.distance(points) == pytest.approx([1.0, 1.0])
    assert cKDTree(both.corners).query([-30.2, -0.2])[0] < 0.05


def test_a_large_map_is_worked_out_only_where_it_is_asked_and_a_few_tiles_at_a_time(monkeypatch):
    made, tile = [], WallGrid.tile
    monkeypatch.setattr(WallGrid, "tile", lambda *key: made.append(key) or tile(*key))
    walls = DistanceField.of(1.0, Grid(0, "map", (0, 0, 0), 0.05, np.zeros((4000, 4000), np.int8)))
    assert not made
    walls.distance(np.array([[100.0, 100], [101, 100]]))
    assert len(made) == 1
    route = np.linspace((0, 0), (200, 200), 3000)
    counts = [len(made) for _ in walls.prepare(route)]
    assert len(made) > 30 and np.diff([1, *counts, len(made)]).max() <= 8
