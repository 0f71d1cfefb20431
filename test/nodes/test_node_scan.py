"""The scan on real DDS."""

import array
import math
from dataclasses import replace

import numpy as np
import pytest
from rclpy.duration import Duration
from scenes import configured, people, scene, walker, wall
from stage import Drive, figures, verdict

from dkoop_ros.nodes import arrows, compose, layout
from dkoop_ros.tools.sim.world import World

POST = wall((4, 3), (4, 3), 0.1, hidden=True)


def kill_the_fleet(stage):
    for index in range(3):
        stage.kill(f"uav_{index}")


@pytest.mark.parametrize("uavs", [0, 3])
def test_the_robot_passes_a_post_that_only_the_scan_sees(stage, uavs):
    drive = Drive(
        stage, scene(boxes=(POST,), goal=(7, 3)), configured(uavs=uavs, scan__enabled=True)
    )
    drive.run(9)
    assert drive.status == "arrived"
    assert min(math.dist(state.position, (4, 3)) for state in drive.states) > 0.4


def test_it_finishes_its_trip_after_every_uav_is_killed(stage):
    reports = stage.record(layout.DIAGNOSTICS)
    drive = Drive(stage, scene(walker(7, 8, 0, -0.9)), configured(scan__enabled=True))
    drive.run(2.5)
    assert drive.status == "driving"
    kill_the_fleet(stage)
    assert min(drive.run(1.5)) > 0.5 and drive.status == "driving_by_scan"
    stage.until(lambda: "driving_by_scan" in verdict(reports, "mpc"), "the MPC to say so")
    stage.until(lambda: "UAV is silent" in verdict(reports, "predictor"), "the predictor too")
    drive.run(9)
    assert drive.status == "arrived" and math.dist(drive.world.state.position, (11, 3)) < 0.2


def test_it_takes_the_fleet_back_and_brakes_only_when_both_are_gone(stage):
    reports = stage.record(layout.DIAGNOSTICS)
    place = scene(area=(0, 0, 30, 6), goal=(29, 3))
    drive = Drive(stage, place, configured(scan__enabled=True))
    drive.run(2)
    kill_the_fleet(stage)
    drive.run(1.5)
    stage.start(*(drive.specs[f"uav_{index}"] for index in range(3)))
    assert min(drive.run(1.2)) > 1 and drive.status == "driving"
    drive.driver = lambda scan: None
    assert drive.run(2)[-1] > 1 and drive.status == "driving_without_scan"
    for name in ("mpc", "predictor"):
        stage.until(lambda name=name: "no scan is coming" in verdict(reports, name), name)
    drive.driver = compose.scan
    kill_the_fleet(stage)
    assert drive.run(2)[-1] > 1 and drive.status == "driving_by_scan"
    drive.driver = lambda scan: None
    assert drive.run(1.5)[-1] == 0 and drive.status == "stale_scan"


def test_the_flow_that_it_learns_on_the_way_is_drawn(stage):
    drawings = stage.record(layout.FLOW_MARKERS)
    place = scene(walker(1, 4.5, 1.0), walker(-0.5, 4.5, 1.0))
    Drive(stage, place, configured(uavs=0, scan__enabled=True)).run(6.5)
    drawn = arrows.from_markers(drawings[-1])
    assert drawings[-1].markers[-1].header.frame_id == "map" and len(drawn)
    assert np.abs(drawn.position[:, 1] - 4.5).max() < 0.8
    np.testing.assert_allclose(drawn.velocity - (1, 0), 0, atol=0.45)


def test_with_no_localizer_it_says_once_that_it_keeps_no_flow(stage, capfd):
    reports = stage.record(layout.DIAGNOSTICS)
    drive = Drive(stage, scene(), configured(uavs=0, scan__enabled=True))
    drive.report = lambda state, stamp: compose.odometry(state, stamp, "odom")
    drive.run(3)
    stage.until(lambda: "no localizer" in figures(reports, "predictor").get("notice", ""))
    assert verdict(reports, "predictor") == "ok" and drive.status == "driving"
    assert capfd.readouterr().err.count("no localizer") == 1


def cut_short(message):
    message.ranges = message.ranges[:100]


def all_nan(message):
    message.ranges = array.array("f", np.full(360, np.nan))


def elsewhere(message):
    message.header.frame_id = "laser"


@pytest.mark.parametrize(
    ("spoil", "cause"), [(cut_short, "angle_max"), (all_nan, "blind"), (elsewhere, "'laser'")]
)
def test_a_bad_scan_is_named_and_the_robot_brakes_until_good_ones_follow(stage, spoil, cause):
    reports = stage.record(layout.DIAGNOSTICS)
    drive = Drive(stage, scene(), configured(uavs=0, scan__enabled=True))
    assert drive.run(2.2)[-1] > 1

    def driver(scan):
        spoil(message := compose.scan(scan))
        return message

    drive.driver = driver
    assert drive.run(1.5)[-1] == 0 and drive.status == "bad_scan"
    for name in ("mpc", "predictor"):
        stage.until(lambda name=name: cause in verdict(reports, name), name)
    drive.driver = compose.scan
    assert drive.run(1.2)[-1] > 1 and drive.status == "driving"


def test_each_scans_forecast_brings_a_command_without_waiting_for_the_timer(stage):
    drive = Drive(stage, scene(), configured(uavs=0, scan__enabled=True))
    drive.run(2)
    before = len(drive.commands)
    drive.run(1)
    stage.until(lambda: len(drive.commands) >= before + 10)
    controller = stage["mpc"].controller
    assert controller._last_time == pytest.approx(controller.forecast.stamp)


def test_a_busy_node_takes_all_queued_odometry_before_a_scan(stage):
    drive = Drive(stage, scene(), configured(uavs=0, scan__enabled=True))
    drive.run(2)
    world, odometry, scans = drive.world, stage.publisher(layout.ODOM), []
    for _ in range(8):  # while no executor runs
        world.tick()
        odometry.publish(drive.report(world.state, world.stamp))
        scans += filter(None, [world.scan()])
    assert odometry.wait_for_all_acked(Duration(seconds=30))
    for name in ("predictor", "mpc"):
        stage[name]._on_scan(scans[-1])
    assert stage["predictor"].predictor.scanner._poses[-1].stamp == pytest.approx(world.stamp)
    assert stage["mpc"].controller.odometer.stamp == pytest.approx(world.stamp)


def test_scanners_on_several_topics_are_each_followed_and_named(stage):
    settings = configured(uavs=0, scan__enabled=True, scan__topics="/front, /rear")
    world = World(scene(walker(3, 3), walker(-1, 3)), settings)
    reports = stage.record(layout.DIAGNOSTICS)
    stage.start(*layout.stack(settings, sim_time=True))
    front, rear = layout.scan_topics(settings)
    for topic in (front, rear, layout.ODOM):
        stage.until(lambda topic=topic: stage.publisher(topic).get_subscription_count() == 2)

    def show(time, topic, beams):
        stage.set_time(time)
        stage.send(layout.ODOM, compose.odometry(world.state, time, "map"))
        scanner = stage["predictor"].predictor.scanner
        stage.until(lambda: scanner.pose_near(time) and scanner._poses[-1].stamp > time - 0.01)
        scan = world.laser.scan(time, time, world.state)
        half = replace(scan, angle_min=scan.angles[beams[0]], ranges=scan.ranges.take(beams))
        stage.send(topic, compose.scan(half))
        stage.until(lambda: stage.clouds and stage.forecast.stamp > time - 0.01, "a forecast")

    for time in 10 + 0.1 * np.arange(4):
        show(time, front, np.arange(90, 270))
    stage.until(lambda: verdict(reports, "predictor") == "no scan is coming on /rear")
    for time in 10.4 + 0.1 * np.arange(4):
        show(time, front, np.arange(90, 270))
        show(time + 0.05, rear, np.arange(-90, 90))
    assert sorted(people(stage.forecast).centre[0, :, 0].round()) == [-1, 3]
    stage.until(lambda: verdict(reports, "predictor") == "ok")
