#!/usr/bin/env python3
"""One episode with each UAV in a network namespace of its own, under loss and a partition.

Needs root, iproute2 and nftables:  sudo .venv/bin/python scripts/network_trial.py
All traffic stays on a bridge inside the namespaces that it makes, and removes.
"""

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import rclpy
from rclpy.context import Context
from rclpy.signals import SignalHandlerOptions

from dkoop_ros.errors import RunError
from dkoop_ros.nodes import layout, wiring
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.runner.demo import Watcher
from dkoop_ros.tools.runner.processes import Rig

TOOLS = {"ip": "iproute2", "nft": "nftables"}  # and their packages
UAVS, LOSS_PERCENT = 3, 30
CUT_AT, HEAL_AT = 5.0, 13.0  # seconds into the episode; the last UAV sees the goal


def run(line: str) -> None:
    ended = subprocess.run(line.split(), capture_output=True, text=True)
    if ended.returncode:
        raise RunError(f"`{line}` failed: {ended.stderr.strip()}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--mixed-with", type=Path, metavar="CHECKOUT", help="run all UAVs but the first from there"
    )
    parser.add_argument("--inside", nargs="+", help=argparse.SUPPRESS)  # the UAVs' namespaces
    arguments = parser.parse_args()
    try:
        if arguments.inside:
            return trial(arguments.inside, arguments.mixed_with)
        check(arguments.mixed_with)
        return trial_in_namespaces()
    except RunError as error:
        print(f"network_trial: {error}", file=sys.stderr)
        return 2


def check(checkout: Path | None) -> None:
    missing = [package for tool, package in TOOLS.items() if not shutil.which(tool)]
    if missing:
        raise RunError(f"it needs {' and '.join(missing)}: apt install {' '.join(missing)}")
    if os.geteuid():
        raise RunError("it needs root, to make network namespaces")
    if checkout and not (checkout / "dkoop_ros" / "nodes").is_dir():
        raise RunError(f"{checkout} is no checkout of dkoop_ros")


def trial_in_namespaces() -> int:
    ground = f"dkoop{os.getpid()}"
    spaces = [f"{ground}-{i}" for i in range(UAVS)]
    try:
        run(f"ip netns add {ground}")
        run(f"ip -n {ground} link add air type bridge mcast_snooping 0")
        _connect(ground, "air", 100)
        for i, space in enumerate(spaces):
            run(f"ip netns add {space}")
            run(f"ip -n {ground} link add to{i} type veth peer name radio netns {space}")
            run(f"ip -n {ground} link set to{i} master air up")
            _connect(space, "radio", i + 1)
            nft = f"ip netns exec {space} nft add"
            run(f"{nft} table ip faults")
            for hook in ("input", "output"):
                run(f"{nft} chain ip faults {hook} {{ type filter hook {hook} priority 0 ; }}")
            lossy = f"ip saddr 10.77.0.1-10.77.0.{UAVS} numgen random mod 100 < {LOSS_PERCENT}"
            run(f"{nft} rule ip faults input {lossy} drop")
        # Without the last two, DDS would take shared memory, or look on localhost alone.
        settings = {
            "ROS_DOMAIN_ID": "42",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        }
        inside = ["ip", "netns", "exec", ground, sys.executable, *sys.argv, "--inside", *spaces]
        return subprocess.run(inside, env={**os.environ, **settings}).returncode
    finally:
        for space in (ground, *spaces):
            subprocess.run(["ip", "netns", "delete", space], capture_output=True)


def _connect(space: str, link: str, host: int) -> None:
    run(f"ip -n {space} address add 10.77.0.{host}/24 dev {link}")
    run(f"ip -n {space} link set lo up")
    run(f"ip -n {space} link set {link} up")
    run(f"ip -n {space} route add 224.0.0.0/4 dev {link}")


def trial(spaces: list[str], checkout: Path | None) -> int:
    settings, context = Settings(uavs=UAVS), Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    nodes, watcher = Rig(context), Watcher(load_scene(), settings)
    episode, specs = watcher.episode, layout.simulation(settings, {})
    for topic, handler in watcher.handlers.items():
        wiring.subscription(nodes.node, topic, handler)

    def views_are(count: int) -> bool:
        return bool(
            episode.forecast and len(episode.forecast.polytopes.only(Kind.SEEN).kind) == count
        )

    def wait_for_views(count: int) -> float:
        before = episode.elapsed
        nodes.spin_until(partial(views_are, count), f"{count} views in the forecast")
        return episode.elapsed - before

    nft = f"ip netns exec {spaces[-1]} nft"
    try:
        for spec, space in zip(specs, spaces, strict=False):
            prefix = ["ip", "netns", "exec", space]
            if checkout and space != spaces[0]:  # a node imports the package in its folder
                prefix += ["env", f"--chdir={checkout.resolve()}"]
            nodes.start([spec], prefix)
        nodes.start(specs[UAVS:])
        nodes.spin_until(
            lambda: episode.elapsed > CUT_AT and views_are(UAVS), "the episode to start"
        )
        for hook in ("input", "output"):
            run(f"{nft} chain ip faults {hook} {{ policy drop ; }}")
        print(f"Cut off the last UAV; its view was gone after {wait_for_views(UAVS - 1):.1f} s")
        nodes.spin_until(lambda: episode.elapsed > HEAL_AT, "the partition's end")
        x = episode.samples[-1].state.x
        print(f"The robot is at x = {x:.1f} m, with status {episode.status.value}")
        for hook in ("input", "output"):
            run(f"{nft} chain ip faults {hook} {{ policy accept ; }}")
        print(f"Healed the network; the UAV was back after {wait_for_views(UAVS):.1f} s")
        nodes.spin_until(lambda: episode.over, "the episode's end")
    finally:
        nodes.stop()
        rclpy.shutdown(context=context)
    print(episode.outcome())
    return 0 if episode.outcome().success else 1


if __name__ == "__main__":
    sys.exit(main())
