"""A front and a rear scanner, each a source of its own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from faults import Faulty
from scenes import configured, people, scene, walker, wall

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.status import Status
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.laser import Laser

MOUNTS = {"front": (0.2, 0.0), "rear": (-0.2, math.pi)}  # m ahead, and rad
CORRIDOR = wall((-30, 3.6), (40, 3.6)), wall((-30, 2.4), (40, 2.4))


def drive(place, seconds, late=0.0, dies=math.inf):
    """The two take turns; or the rear's stamps are `late`. Yields what each period brought."""
    settings = configured(scan__enabled=True, uavs=0, world__scan_fov=200, world__warm_up=1)
    world, laser = Faulty(place, settings), Laser(place, settings.world)
    controller, fleet = Controller(settings), Fleet(settings)
    controller.set_goal(place.errand, "map")
    for frames in (controller.frames, fleet.predictor.frames):
        for name, (x, yaw) in MOUNTS.items():
            pose = np.array([x, 0, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])
            frames.add("base_link", name, None, pose)
    past = [world.state, world.state]
    while world.time < seconds:
        now, name = world.stamp, ("front", "rear")[world.ticks % 2]
        controller.update_odometry(now, world.state, now, "map")
        controller.scan_monitor.update_odometry(world.odometry)
        past.append(world.state)
        delay = late * (name == "rear")
        (x, yaw), robot = MOUNTS[name], past[-1 - round(delay / 0.05)]
        at = robot.pose.apply(np.array([x, 0]))
        mount = replace(robot, x=at[0], y=at[1], theta=robot.theta + yaw)
        scan = replace(laser.scan(world.time - delay, now - delay, mount), frame_id=name)
        if name == "front" or world.time < dies:
            controller.scan_monitor.update_scan(now, scan)
            controller.set_forecast(now, fleet.update_scan(world.odometry, scan))
        if name == "rear" and world.ticks >= 0:
            command = controller.command(now)
            world.command(command.v, command.omega)
            yield world, command, controller.forecast
        world.tick()


@pytest.mark.parametrize("late", [0, 0.05, 0.1])
def test_two_scanners_on_one_topic_see_all_round_and_count_nobody_twice(late):
    place = scene(walker(-2, 5, 1.5), walker(4, 1.2), goal=(6, 3))
    steps = [(w.state, c, f) for w, c, f in drive(place, 5.5, late)]
    assert {command.status for _, command, _ in steps} <= {Status.DRIVING, Status.ARRIVED}
    assert math.dist(steps[-1][0].position, place.goal) < 0.2
    assert np.mean([len(people(forecast).kind) == 2 for *_, forecast in steps]) > 0.85
    assert (np.diff([forecast.stamp for *_, forecast in steps]) > 0).all()


def test_the_rear_scanner_lets_the_robot_back():
    place = scene(walker(3.2, 3, -0.7), boxes=CORRIDOR)
    assert min(world.state.v for world, *_ in drive(place, 2.5)) < -0.1


def test_a_scanner_that_falls_silent_stops_the_robot_and_is_named():
    *_, (world, command, _) = drive(scene(), 2.5, dies=1)
    assert (command.status, command.cause) == (Status.STALE_SCAN, "no scan is coming from 'rear'")
    assert world.state.v == 0
