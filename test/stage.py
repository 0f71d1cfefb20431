"""The real nodes in one process, on real DDS, with the test as their world and their clock.

Time moves only when the last step has had its effect, so no test depends on the machine's speed.
"""

from dataclasses import replace

from geometry_msgs.msg import PoseStamped
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from dkoop_ros.nodes import compose, layout, wiring
from dkoop_ros.nodes.camera import CameraNode
from dkoop_ros.nodes.mpc import MpcNode
from dkoop_ros.nodes.predictor import PredictorNode
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.uav import UavNode
from dkoop_ros.tools.nodes.world import WorldNode
from dkoop_ros.tools.sim.world import World

CLASSES = {
    "camera": CameraNode,
    "uav": UavNode,
    "predictor": PredictorNode,
    "mpc": MpcNode,
    "world": WorldNode,
}


class Stage:
    def __init__(self, rig):
        self.rig, self.nodes, self._publishers, self.time = rig, {}, {}, 0.0
        self.clouds = self.record(layout.POLYTOPES)

    def __getitem__(self, name):
        return self.nodes[name]

    def start(self, *specs, namespace=None):
        for spec in specs:
            remaps = [f"__node:={spec.name}", *(f"{a}:={b}" for a, b in spec.remappings)]
            node = self.nodes[spec.name] = CLASSES[spec.executable](
                context=self.rig.node.context,
                namespace=namespace,
                cli_args=["--ros-args", *(word for remap in remaps for word in ("-r", remap))],
                parameter_overrides=[Parameter(k, value=v) for k, v in spec.parameters.items()],
            )
            self.rig.executor.add_node(node)

    def kill(self, name):
        node = self.nodes.pop(name)
        self.rig.executor.remove_node(node)
        node.destroy_node()

    def close(self):
        for name in list(self.nodes):
            self.kill(name)

    def until(self, done, what="a condition"):
        self.rig.spin_until(done, what, 30)

    def record(self, topic):
        log = []
        wiring.subscription(self.rig.node, replace(topic, depth=1000), log.append)
        return log

    def publisher(self, topic):
        if topic.name not in self._publishers:
            self._publishers[topic.name] = wiring.publisher(self.rig.node, topic)
        return self._publishers[topic.name]

    def send(self, topic, message):
        self.until(self.publisher(topic).get_subscription_count, f"a subscriber to {topic.name}")
        self.publisher(topic).publish(message)

    def refused(self, name, topic, message):
        """Sends what the node must drop, and returns the cause that it gives on /diagnostics."""
        before, reports = self[name].dropped, self.record(layout.DIAGNOSTICS)
        self.send(topic, message)
        self.until(lambda: self[name].dropped > before, f"{name} to drop a message")
        self.until(lambda: int(figures(reports, name).get("dropped", 0)) == before + 1)
        return figures(reports, name)["last_dropped"]

    def set_time(self, seconds):
        self.time = seconds

        def all_know():
            if all(abs(node.now() - seconds) < 1e-6 for node in self.nodes.values()):
                return True
            self.publisher(layout.CLOCK).publish(Clock(clock=compose.time(seconds)))
            self.rig.spin_for(0.002)
            return False

        self.until(all_know, "the clock")

    def show(self, grids):
        """Sends each UAV its grid, unless that is None, and returns the forecast from them all."""
        shown = {i: grid for i, grid in enumerate(grids) if grid is not None}
        stamp, before = max(grid.stamp for grid in shown.values()), len(self.clouds)
        if stamp > self.time:
            self.set_time(stamp)
        for i, grid in shown.items():
            self.send(layout.GRID.of(i), compose.grid(grid))
        predictor = self["predictor"].predictor

        def used():
            fresh = {s.sender for s in predictor.live if abs(s.stamp - stamp) < 0.3}
            return (
                fresh >= set(shown)
                and self.clouds[before:]
                and abs(self.forecast.stamp - stamp) < 1e-6
            )

        self.until(used, "the forecast")
        return self.forecast

    @property
    def forecast(self):
        return messages.read_forecast(self.clouds[-1])


class Drive:
    """The whole stack on a stage, a control period at a time."""

    def __init__(self, stage, scene, settings, own=(), remappings=()):
        """`own` and `remappings` are for the MPC."""
        settings = settings.updated({"world.warm_up": 1.2})
        self.stage, self.world = stage, World(scene, settings)
        self.specs = {spec.name: spec for spec in layout.stack(settings, sim_time=True)}
        self.specs["mpc"].parameters.update(own)
        self.specs["mpc"] = replace(self.specs["mpc"], remappings=remappings)
        self.report = lambda state, stamp: compose.odometry(state, stamp, "map")
        self.commands = stage.record(layout.cmd_vel(settings))
        self.statuses = stage.record(layout.STATUS)
        self.odometry, self.states, self.driver = True, [], compose.scan
        stage.start(*self.specs.values())
        stage.send(layout.GOAL, PoseStamped(pose=compose.pose(*scene.goal)))
        stage.until(lambda: stage["mpc"].controller.mission, "the goal")

    @property
    def status(self):
        self.stage.rig.spin_for(0.02)
        return self.statuses[-1].data

    def run(self, seconds):
        """Returns the speeds that were commanded."""
        return [self._step() for _ in range(round(seconds / 0.1))]

    def _step(self):
        stage, world, before = self.stage, self.world, len(self.commands)
        if self.odometry and stage.time:
            stage.send(layout.ODOM, self.report(world.state, world.stamp))
        stage.set_time(round(world.stamp, 3))
        mpc = stage["mpc"]

        def silent():
            return mpc.silent and mpc.controller._last_time > stage.time - 0.05

        def prompted():
            """With a scan, its forecast has brought the command already."""
            return self.commands and stage.time - mpc._prompted < 0.07

        stage.until(lambda: len(self.commands) > before or silent() or prompted(), "a command")
        twist = getattr(self.commands[-1], "twist", self.commands[-1])
        world.command(twist.linear.x, twist.angular.z)
        grids = world.frame() if "predictor" in stage.nodes else None
        if grids and mpc.settings.scan.enabled:
            self._show_beside_scan(grids)
        elif grids:
            stage.show([g if f"uav_{i}" in stage.nodes else None for i, g in enumerate(grids)])
            controller = stage["mpc"].controller
            stage.until(
                lambda: controller.forecast and controller.forecast.stamp > stage.time - 0.01
            )
        world.tick()
        if (scan := world.scan()) and (message := self.driver(scan)):
            self._scan(message)
        world.tick()
        self.states.append(world.state)
        return twist.linear.x

    def _show_beside_scan(self, grids):
        """While scans come, the shares wait for the next."""
        stage, predictor = self.stage, self.stage["predictor"].predictor
        alive = {i for i in range(len(grids)) if f"uav_{i}" in stage.nodes}
        for i in alive:
            stage.send(layout.GRID.of(i), compose.grid(grids[i]))
        stage.until(
            lambda: alive <= {s.sender for s in predictor.live if s.stamp > stage.time - 0.01}
        )
        if alive and not predictor.synchronizer.paced:
            stage.until(lambda: self._forecast_is_of(stage.time), "the forecast")

    def _scan(self, message):
        """Sends it with its odometry, and waits until both nodes have used or dropped it."""
        stage, world = self.stage, self.world
        mpc, predictor = stage["mpc"], stage["predictor"]
        stage.set_time(round(world.stamp, 3))
        stage.send(layout.ODOM, self.report(world.state, world.stamp))
        scanners = (predictor.predictor.scanner, mpc.controller.scan_monitor._scanner)
        stage.until(
            lambda: all(s.frame_id and s._poses[-1].stamp > stage.time - 0.01 for s in scanners)
        )
        stage.until(lambda: stage.publisher(layout.SCAN).get_subscription_count() == 2)
        dropped = mpc.dropped, predictor.dropped
        stage.send(layout.SCAN, message)

        def used():
            scans = mpc.controller.scan_monitor.scans(stage.time)
            fresh = scans and scans.newest.stamp > stage.time - 0.01
            return fresh and self._forecast_is_of(stage.time)

        stage.until(lambda: used() or mpc.dropped > dropped[0] and predictor.dropped > dropped[1])

    def _forecast_is_of(self, stamp):
        forecast = self.stage["mpc"].controller.forecast
        return forecast and forecast.stamp > stamp - 0.01


def _newest(reports, name):
    return [s for report in reports for s in report.status if s.name.endswith(f"/{name}")][-1:]


def figures(reports, name):
    """The newest values that a node has put on /diagnostics."""
    return {pair.key: pair.value for status in _newest(reports, name) for pair in status.values}


def verdict(reports, name):
    """The newest message that a node has put on /diagnostics."""
    return "".join(status.message for status in _newest(reports, name))
