from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, costmap, disc, picture, scene, walker
from scipy.spatial import cKDTree

from dkoop_ros.errors import InputError
from dkoop_ros.fusion.borders import Instant
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry.grid import tiles
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.grid import structures
from dkoop_ros.perception.grid.decoder import Decoder
from dkoop_ros.perception.grid.detector import observe_grid
from dkoop_ros.perception.grid.plateaus import find_structure
from dkoop_ros.perception.rate import RateEstimator
from dkoop_ros.prediction.observables import CREDIBLE
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.scene import Box


def found(*grids):
    observations = [observe_grid(str(k), grid, 0.4) for k, grid in enumerate(grids)]
    tracker = Tracker(2.0)
    tracker.update(Instant.of(observations))
    return tracker.tracks.position[tracker.tracks.existence > CREDIBLE]


@given(st.floats(3, 5), st.floats(2, 4), st.sampled_from([0, 1, 4]))
def test_a_person_is_found_once_and_precisely_wherever_the_borders_are(x, y, overlap):
    whole = picture(0, [(x, y)], size=(8, 6))
    (blob,) = found(*(whole.tile(t) for t in tiles(whole.cells.shape, 4, overlap=overlap)))
    assert np.hypot(blob[0] - x, blob[1] - y) < (0.07 if overlap == 1 else 0.04)


@pytest.mark.parametrize("x", [2.0, 3.72, 3.5])
def test_two_people_who_walk_close_stay_two(x):
    whole = picture(0, [(x, 3.03), (x + 0.55, 3.03)])
    pair = found(*(whole.tile(t) for t in tiles(whole.cells.shape, 3)))
    np.testing.assert_allclose(sorted(pair[:, 0]), [x, x + 0.55], atol=0.06)


def test_a_grid_of_nothing_but_clutter_is_refused():
    grid = picture(0, [], size=(50, 50))
    grid.cells[::4, ::4] = 100
    with pytest.raises(InputError, match="limit of 2000"):
        found(grid)


def test_noise_alone_makes_no_obstacle():
    cameras = Cameras(scene(), configured(world__noise=0.1))
    assert sum(len(found(*cameras.views(t, t))) for t in range(30)) == 0


@given(st.integers(1, 12), st.integers(12, 40), st.integers(12, 40))
def test_tiles_hold_every_cell_once(count, rows, columns):
    owners = np.zeros((rows, columns))
    for tile in tiles(owners.shape, count):
        owners[tile] += 1
    assert (owners == 1).all()


@given(st.floats(0, 3.2), st.sampled_from([0.1, 0.2]))
def test_pieces_cover_a_room_and_leave_its_inside_and_its_door_free(angle, resolution):
    grid = picture(0, [], origin=(-5, -5, 0), size=(10, 10), resolution=resolution)
    local = grid.centres() @ [1, 1j] * np.exp(-1j * angle)
    ring = np.maximum(np.abs(local.real), np.abs(local.imag))
    door = (local.real > 0) & (np.abs(local.imag) < 0.5)
    grid.cells[(ring > 2.8) & (ring < 3.1) & ~door] = 100
    pieces = structures.cover_structure(grid, find_structure(grid), None).shapes
    walls, everywhere = grid.centres()[grid.cells > 0], grid.centres().reshape(-1, 2)
    assert pieces.contain(walls).all()
    assert cKDTree(walls).query(everywhere[pieces.contain(everywhere)])[0].max() < 0.3
    assert 4 <= len(pieces) <= 40


@pytest.mark.parametrize(
    ("x", "vx", "vy"), [(3, 2, 0), (-1.5, 2, 0), (10, 2, 0), (6, -1, 0.5), (6, 0, 0)]
)
def test_a_vehicle_has_its_velocity_even_when_the_view_cuts_it(x, vx, vy):
    cameras = Cameras(scene(boxes=(Box(walker(x, 2.5, vx, vy), 4.4, 1.8, 0),)), configured())
    earlier, grid = cameras.whole(0, 0), cameras.whole(1.2, 1.2)
    pieces = structures.cover_structure(grid, find_structure(grid), earlier)
    np.testing.assert_allclose(pieces.velocity[0], [vx, vy], atol=0.2)


@given(st.integers(0, 999), st.floats(0, 1))
def test_the_index_for_many_octagons_finds_what_comparing_all_would(seed, most):
    random = np.random.default_rng(seed)
    sizes = random.uniform(0.1, 12, 60), random.uniform(0.1, 2, 60)
    shapes = Octagons.boxes(random.uniform(0, 30, (60, 2)), random.uniform(0, 7, 60), *sizes)
    points = (-1, 2) + 0.7 * np.indices((50, 30)).reshape(2, -1).T
    meant = shapes.gaps(points).min(axis=1, initial=most)
    np.testing.assert_allclose(shapes.clearance(points, most), meant, atol=1e-9)


def test_many_people_on_borders_are_each_fused_into_one():
    places = [(x, y) for x in (9.97, 20.05) for y in np.arange(1, 59, 1.5)]
    whole = picture(0, places, size=(30, 60))
    fused = found(*(whole.tile((slice(0, 300), slice(x, x + 50))) for x in (0, 50, 100)))
    assert len(fused) == len(places) and cKDTree(fused).query(places)[0].max() < 0.04


def test_costmaps_and_binary_grids_decode_to_the_obstacle_alone():
    plain = picture(0, [(3, 3)], resolution=0.05, shape=disc)
    for grid in (
        picture(0, [(3, 3)], resolution=0.05, shape=costmap),
        replace(plain, cells=plain.cells // 100),
    ):
        np.testing.assert_array_equal(Decoder("auto")(grid).cells, plain.cells)


@pytest.mark.parametrize(("x", "resolution"), [(-0.68, 0.2), (3, 0.2), (3, 0.05), (3, 0.02)])
def test_a_bump_or_its_faint_tail_is_not_taken_for_another_encoding(x, resolution):
    grid = picture(0, [(x, 3.1)], resolution=resolution)
    assert grid.cells.any()
    np.testing.assert_array_equal(Decoder("auto")(grid).cells, grid.cells)


def test_one_late_frame_is_dropped_and_three_in_a_row_are_a_new_start():
    rate = RateEstimator()
    for stamp in (10.0, 10.4, 10.8, 11.6):
        rate.admit(stamp)
    assert rate.period == pytest.approx(0.4)
    with pytest.raises(InputError, match="late"):
        rate.admit(11.2)
    stamps = (3.0, 12.0, 3.0, 3.0, 3.4, 3.8)
    assert [rate.restarts(stamp) for stamp in stamps] == 5 * [False] + [True]
