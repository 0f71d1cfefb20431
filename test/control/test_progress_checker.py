"""When a robot counts as blocked, and when it no longer does."""

import numpy as np
import pytest

from dkoop_ros.control.routing.progress import ProgressChecker
from dkoop_ros.settings import DEFAULT_ROBOT


def blocked(way, seconds):
    """Whether it is, at each whole second of a way that is given as (time, x)."""
    checker, found = ProgressChecker(), []
    for tick in range(10 * seconds + 1):
        x = np.interp(tick / 10, *np.transpose(way))
        checker.update(tick / 10, np.array([x, 0]), DEFAULT_ROBOT, laps=False)
        found.append(checker.blocked)
    return np.array(found[::10])


@pytest.mark.parametrize("swing", [0.5, 1.2, 1.8])
def test_a_blocked_robot_that_swings_onto_new_ground_is_still_blocked(swing):
    found = blocked([(12, 0), (14, swing), (18, -swing), (20, 0)], 24)
    assert not found[:11].any() and found[11:].all()


def test_it_is_blocked_no_longer_once_it_has_driven_away():
    found = blocked([(12, 0), (22, 10)], 22)
    assert found[11:14].all() and not found[15:].any()


def test_a_fault_is_not_held_against_it():
    checker = ProgressChecker()
    for time in (0, 11):
        checker.update(time, np.zeros(2), DEFAULT_ROBOT, laps=False)
    assert checker.blocked
    checker.pause()
    checker.update(12, np.zeros(2), DEFAULT_ROBOT, laps=False)
    assert not checker.blocked
