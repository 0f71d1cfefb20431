"""The map, the UAVs' flow and the branches' probabilities, on real DDS."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, junction, people, scene
from stage import Drive, verdict

from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers.forecasts import ForecastReader
from dkoop_ros.prediction.flow import COLUMNS, Block
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.scoring import watch

EMPTY = replace(junction(1), crowd=scene().crowd)


def has_map(static_layer):
    return static_layer.field("map", 0)


def test_a_map_that_was_latched_before_the_stack_started_is_driven_on(stage):
    stage.publisher(layout.MAP).publish(compose.grid(EMPTY.site.grid))
    drive = Drive(stage, EMPTY, configured())
    stage.until(lambda: has_map(stage["mpc"].controller.static_layer), "the map")
    drive.run(13)
    assert drive.status == "arrived"
    assert EMPTY.site.distance(np.array([state.position for state in drive.states])).min() > 0.25


def test_a_map_that_no_transform_has_placed_is_named_and_left_out(stage):
    drive, reports = Drive(stage, EMPTY, configured()), stage.record(layout.DIAGNOSTICS)
    stage.send(layout.MAP, compose.grid(replace(EMPTY.site.grid, frame_id="site")))
    stage.until(lambda: stage["mpc"].controller.static_layer.map_frame_id == "site", "the map")
    assert max(drive.run(2)) > 0 and drive.status == "driving"
    stage.until(lambda: "map is not used: no transform" in verdict(reports, "mpc"), "the warning")


def test_a_robot_that_comes_later_knows_the_fork_at_once(stage):
    place, settings = junction(40), configured(uavs=2)
    *uavs, predictor, mpc = layout.stack(settings, sim_time=True)
    cameras, probabilities = Cameras(place, settings), stage.record(layout.PROBABILITIES)
    stage.start(*uavs, predictor)
    for time in 0.4 * np.arange(1, 75):
        stage.show(cameras.views(time, time))
    stage.kill("predictor")
    stage.start(predictor, mpc)
    stage.until(lambda: len(stage["predictor"].predictor._flows.blocks) == 2, "the latched flows")
    stage.until(lambda: stage["predictor"]._probabilities.get_subscription_count() == 2)
    stage.until(lambda: stage["predictor"]._polytopes.get_subscription_count() == 2)
    for time in 30 + 0.4 * np.arange(5):
        forecast = stage.show(cameras.views(time, time))
    controller = stage["mpc"].controller
    stage.until(lambda: controller.forecast and controller.forecast.stamp == forecast.stamp)
    stage.until(lambda: controller.forecast.polytopes.probability.min() < 1, "the probabilities")
    found = people(controller.forecast)
    *_, all_along = watch(place, settings, Fleet(settings), forecast.stamp)
    ends, expected = (
        np.sort(p.centre[12, p.centre[0, :, 0] < 8, 1]) for p in (found, people(all_along))
    )
    assert ends[0] < 4 and ends[-1] > 8  # to both sides of the lane's axis, at y = 6
    assert ends[-1] == pytest.approx(expected[-1], abs=0.5)

    stage.until(lambda: probabilities and probabilities[-1].data[1] > forecast.stamp - 0.01)
    reader = ForecastReader()  # and in the other order
    assert reader.read_polytopes(stage.clouds[-1]).polytopes.probability.min() == 1
    late = reader.read_probabilities(probabilities[-1]).polytopes.probability
    assert np.array_equal(late, controller.forecast.polytopes.probability)


def test_bad_flows_and_probabilities_are_refused_by_name(stage):
    stage.start(*layout.stack(configured(uavs=1), sim_time=True))
    message = compose.flow(Block(0, 1.0, "map", np.ones((1, COLUMNS))))
    message.data[6] = -1
    assert "negative size" in stage.refused("predictor", layout.FLOW.of(0), message)
    message = compose._tables({"head": np.ones((1, 2)), "probability": np.full((15, 1), 2)})
    assert "not from 0 to 1" in stage.refused("mpc", layout.PROBABILITIES, message)


def test_a_grid_topic_named_map_is_no_static_map():
    *_, predictor, mpc = layout.stack(configured(uavs=1), True, ["/map"])
    assert dict(predictor.remappings)["map"] == dict(mpc.remappings)["map"] != "map"
