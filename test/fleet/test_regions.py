"""A predictor for each region of a large site."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, people, scene, views, walker

from dkoop_ros.errors import InputError
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet

SETTINGS = configured()
GRIDS = Cameras(scene(walker(2, 3), walker(6, 3), walker(10, 3)), SETTINGS).views(1, 1)


def test_a_predictor_waits_for_its_own_uavs_alone_and_refuses_others():
    fleet, east = Fleet(SETTINGS), Predictor(SETTINGS, region=[2, 1])
    fleet.step(GRIDS)
    west, *own = fleet.predictor.live
    with pytest.raises(InputError, match="UAV 0, which is not in listen_to"):
        east.receive(west)
    assert [east.receive(share) or east.synchronizer.complete for share in own] == [False, True]
    assert east.name == "predictor_1_2" != fleet.predictor.name
    with pytest.raises(InputError, match="UAV 3, in a fleet of 3"):
        Predictor(SETTINGS, region=[3])


def test_a_predictor_node_hears_only_the_uavs_that_it_is_told_to(stage):
    *uavs, predictor = layout.forecasters(SETTINGS, sim_time=True)
    stage.start(*uavs, replace(predictor, parameters={**predictor.parameters, "listen_to": [1, 2]}))
    stage.set_time(1)
    for i, grid in enumerate(GRIDS):
        stage.until(lambda i=i: not i or stage[f"uav_{i}"]._share.get_subscription_count() == 3)
        stage.send(layout.GRID.of(i), compose.grid(grid))
    stage.until(lambda: stage.clouds and views(messages.read_forecast(stage.clouds[-1])) == 2)
    np.testing.assert_allclose(sorted(people(stage.forecast).centre[0, :, 0]), [6, 10], atol=0.05)
    assert not [s for s in stage["predictor"].subscriptions if "uav_0" in s.topic_name]
