"""The forecast as a costmap reads it."""

import numpy as np
import pytest
from scenes import configured, scene, walker

from dkoop_ros.arrays import length
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet


@pytest.mark.parametrize("model", ["koopman", "kalman"])
def test_100_is_occupied_now_less_is_where_someone_heads_and_the_rest_is_0(model):
    people = [walker(1, 2, 1.2), walker(19, 9, -1), walker(10, 13, 0, -1.4), walker(4, 10)]
    settings = configured(forecast__model=model)
    cameras, fleet = Cameras(scene(*people, area=(0, 0, 20, 12)), settings), Fleet(settings)
    for time in 0.4 * np.arange(20):
        grid = fleet.predictor.density(fleet.step(cameras.views(time, time)))
        places = np.array([person.at(time) for person in people])
        apart = length(grid.centres()[..., None, :] - places)
        assert apart.min(axis=-1)[grid.cells == 100].max() < 0.6
        assert np.mean(grid.cells == 0) > 0.85
    assert (apart[grid.cells == 100].min(axis=0) < 0.2).all()
    ahead = [
        grid.cells[length(grid.centres() - people[0].at(time + t)) < 0.2].max() for t in (1, 3)
    ]
    assert 100 > ahead[0] > ahead[1] > 0
