"""Grids as other nodes publish them, on real DDS."""

import array
from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, costmap, disc, people, picture, views
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from dkoop_ros.nodes import compose, layout
from dkoop_ros.prediction.polytopes import Kind

POST = np.array([5.0, 4.5])
GRID = layout.GRID.of(0)


def walking(time):
    return np.array([2.5 + 1.0 * (time - 10), 2.0])


def start(stage, **settings):
    stage.start(*layout.forecasters(configured(**{"uavs": 1, **settings}), sim_time=True))


def frame(time, **geometry):
    return picture(time, [walking(time), POST], **geometry)


def check(forecast, tolerance=0.25):
    """One post that stays, and one walker who is where they will be in 2 s."""
    centres = people(forecast).centre[5]
    assert len(centres) == 2
    assert np.linalg.norm(centres - POST, axis=1).min() < 0.12
    assert np.linalg.norm(centres - walking(forecast.stamp + 2), axis=1).min() < tolerance


def speckled(time):
    grid = frame(time)
    grid.cells[
        (np.random.default_rng(round(time * 10)).random(grid.cells.shape) < 0.1) & (grid.cells < 5)
    ] = -1
    grid.cells[:, 50:] = -1
    return grid


VARIANTS = {
    "0 or 100": lambda t: frame(t, shape=disc, resolution=0.1),
    "0 or 1": lambda t: frame(t, shape=lambda d: disc(d) // 100, resolution=0.1),
    "costmap": lambda t: frame(t, shape=costmap, resolution=0.05),
    "unknown cells": speckled,
    "rotated": lambda t: frame(t, origin=(4.0, -4.0, 0.9), size=(12, 12)),
    "moving origin": lambda t: frame(
        t, origin=(0.37 * (t - 12), 0.21 * (t - 16), 0.03 * (t - 12)), size=(12, 9)
    ),
    "changing size": lambda t: frame(
        t, size=(12, 6) if t < 12 else (9, 7), resolution=0.2 if t < 13 else 0.1
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_kinds_of_grid(stage, variant):
    start(stage)
    for time in 10 + 0.4 * np.arange(10):
        forecast = stage.show([VARIANTS[variant](time)])
    check(forecast)
    assert people(forecast).footprint.max() < 0.4
    assert not len(forecast.polytopes.only(Kind.WALL).kind)
    if variant == "unknown cells":
        seen = forecast.polytopes.octagons(0, Kind.SEEN)
        assert seen.contain(np.array([[9.0, 3.0], [11.0, 3.0]])).tolist() == [True, False]


def test_a_wall_stays_still_under_a_moving_origin(stage):
    start(stage)
    for time in 10 + 0.4 * np.arange(10):
        grid = picture(time, [], origin=(0.9 * (time - 12), 0.21 * (time - 16), 0.05 * (time - 12)))
        grid.cells[np.abs(grid.centres() @ [0.2, 1] - 3) < 0.16] = 100
        forecast = stage.show([grid])
        assert len(forecast.polytopes.only(Kind.WALL).kind) and not len(people(forecast).kind)


@pytest.mark.parametrize("hertz", [1, 20])
def test_frame_rates(stage, hertz):
    start(stage)
    for time in 10 + np.arange(4 * hertz + 1) / hertz:
        forecast = stage.show([frame(time)])
    check(forecast)


def test_uavs_with_their_own_resolutions_and_jittery_clocks(stage):
    start(stage, uavs=2)
    random = np.random.default_rng(0)
    for k in range(24):
        time = 10 + 0.2 * k + random.uniform(-0.04, 0.04)
        left = frame(time, size=(4, 6))
        right = frame(time, origin=(4.0, 0.0, 0.0), size=(8, 6), resolution=0.1)
        forecast = stage.show([None, right] if k % 2 else [left, None])
        if k > 2:
            assert (len(people(forecast).kind), views(forecast)) == (2, 2)
    check(forecast)


def test_dropped_repeated_and_late_frames(stage):
    start(stage)
    for k in (0, 1, 2, 4, 5, 7):
        stage.show([frame(10 + 0.4 * k)])
    for k in (7, 6):
        assert "repeated or late" in stage.refused("uav_0", GRID, compose.grid(frame(10 + 0.4 * k)))
    check(stage.show([frame(13.2)]))


def test_zero_stamps_take_the_time_of_arrival(stage):
    start(stage)
    for count, time in enumerate(10 + 0.4 * np.arange(6), start=1):
        stage.set_time(time)
        stage.send(GRID, compose.grid(replace(frame(time), stamp=0.0)))
        stage.until(lambda count=count: len(stage.clouds) == count)
    assert stage.forecast.stamp == pytest.approx(12)
    check(stage.forecast)


def test_a_best_effort_publisher_is_heard(stage):
    stage.publisher(replace(GRID, reliable=False))
    start(stage)
    for time in 10 + 0.4 * np.arange(5):
        forecast = stage.show([frame(time)])
    check(forecast)


def test_a_grid_that_was_latched_before_the_start_is_heard(stage):
    stage.publisher(replace(GRID, latched=True)).publish(compose.grid(frame(10)))
    start(stage)
    stage.until(lambda: stage.clouds)
    assert len(people(stage.forecast).kind) == 2


def test_bad_grids_are_refused_by_name_and_the_node_lives_on(stage):
    start(stage)
    stage.show([frame(10)])
    faults = {
        "length 3": lambda m: setattr(m, "data", array.array("b", [0, 0, 0])),
        "origin is NaN": lambda m: setattr(m.info.origin.position, "x", float("nan")),
        "orientation is NaN": lambda m: setattr(m.info.origin.orientation, "w", float("nan")),
        "frame id is 'odom'": lambda m: setattr(m.header, "frame_id", "odom"),
        "resolution": lambda m: setattr(m.info, "resolution", 0.0),
        "16,000,000 cells": lambda m: setattr(m.info, "width", 10**8),
        "ahead of": lambda m: setattr(m.header.stamp, "sec", 10**9),
    }
    for cause, spoil in faults.items():
        message = compose.grid(frame(10.4))
        spoil(message)
        assert cause in stage.refused("uav_0", GRID, message)
    for time in (10.4, 10.8, 11.2):
        forecast = stage.show([frame(time)])
    check(forecast)


def test_a_uav_in_another_frame_is_outvoted_even_if_it_speaks_first(stage):
    start(stage, uavs=3)
    stage.show([replace(frame(10), frame_id="odom"), None, None])
    stage.send(layout.GRID.of(1), compose.grid(frame(10)))
    stage.until(lambda: stage["predictor"].dropped)
    stage.show([None, None, frame(10)])
    stage.set_time(10.4)
    assert "UAV 0 has the frame id 'odom'" in stage.refused(
        "predictor", GRID, compose.grid(replace(frame(10.4), frame_id="odom"))
    )
    forecast = stage.show([None, frame(10.4), frame(10.4)])
    assert (forecast.frame_id, views(forecast)) == ("map", 2)


def test_a_pause_and_a_loop_leave_the_forecasts_as_they_were(stage):
    start(stage)
    laps = []
    for pause in (0, 0.7):
        stage.set_time(10)
        for time in 10 + 0.4 * np.arange(8):
            forecast = stage.show([frame(time)])
            stage.rig.spin_for(pause * (time == 12))
        laps.append(people(forecast).centre)
    np.testing.assert_array_equal(*laps)
    assert stage["uav_0"].dropped == 0


def test_the_predictor_uses_the_shares_of_a_uav_of_the_first_release(stage):
    """Built by hand from the version 1 layout, with a model that such a UAV learns in noise."""
    stage.start(layout.forecasters(configured(uavs=1), sim_time=True)[-1])
    for time in 10 + 0.4 * np.arange(12):
        tables = {
            "head map": [[1, time, 0, 0.4]],
            "seen": [[6, 3, 0, 6, 6.364, 3, 6.364, 6, 6.364, 3, 6.364]],
            "structures": np.empty((0, 13)),
            "rows": [[*place, 0.27, 0.04, 0.9, 0] for place in (walking(time), POST)],
            "z": [[-0.4, -0.3, -0.2, -0.1, -0.05, -0.5, -0.3, -0.1]],
        }
        share = Float64MultiArray(
            data=np.concatenate([np.ravel(t) for t in tables.values()]).tolist()
        )
        share.layout.dim = [
            MultiArrayDimension(label=name, size=np.size(table), stride=np.shape(table)[1])
            for name, table in tables.items()
        ]
        stage.set_time(time)
        stage.send(layout.SHARE.of(0), share)
        stage.until(lambda t=time: stage.clouds and stage.forecast.stamp > t - 0.01, "a forecast")
    check(stage.forecast)
