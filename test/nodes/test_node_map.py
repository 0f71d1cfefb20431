"""The map, the UAVs' flow and the branches' probabilities, on real DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, junction, people, plan_of, scene
from stage import Drive, verdict

from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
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


@pytest.mark.parametrize("topic", [layout.MAP, layout.KEEPOUT], ids=lambda topic: topic.name)
def test_while_a_map_is_refused_the_robot_stands_and_keeps_saying_so(stage, topic):
    drive, reports = Drive(stage, scene(), configured(uavs=1)), stage.record(layout.DIAGNOSTICS)
    assert drive.run(1.8)[-1] > 0
    huge = compose.grid(plan_of().grid)
    huge.info.width = huge.info.height = 9000
    stage.send(topic, huge)
    stage.until(lambda: stage["mpc"].dropped, "the refusal")
    stage["mpc"]._complained = -math.inf  # as a few seconds later
    assert drive.run(1)[-1] == 0 and drive.status == "bad_map"
    stage.until(lambda: "64,000,000 cells" in verdict(reports, "mpc"), "the cause")
    stage.send(topic, compose.grid(plan_of().grid))
    stage.until(lambda: not stage["mpc"].map_refusal, "the next map")
    assert drive.run(0.5)[-1] > 0


def test_a_site_of_250_m_at_5_cm_is_taken():
    cells = np.zeros((5000, 5000), dtype=np.int8)
    cells[:, 4900] = 100
    walls = messages.read_map(compose.grid(Grid(0, "map", (0, 0, 0), 0.05, cells)))
    assert DistanceField.of(1, walls).distance(np.array([244.5, 240])) == pytest.approx(0.5)


def test_a_latched_keepout_mask_bars_the_robot_and_is_no_wall_to_the_predictor(stage):
    zones = plan_of((2.5, 2, 3, 6))
    stage.publisher(layout.KEEPOUT).publish(compose.grid(zones.grid))
    drive = Drive(stage, scene(goal=(4, 3)), configured(uavs=1))
    stage.until(lambda: has_map(stage["mpc"].controller.static_layer), "the mask")
    drive.run(8)
    assert drive.status == "arrived" and not has_map(stage["predictor"].predictor.static_layer)
    assert zones.distance(np.array([state.position for state in drive.states])).min() > 0.25
