"""Nodes as child processes, where `ros2 launch` is not at hand."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from dkoop_ros.errors import InputError, RunError
from dkoop_ros.nodes.layout import NodeSpec
from dkoop_ros.nodes.main import PARENT
from dkoop_ros.tools.runner.domain import private_domain

MOST_PROCESSES = 30  # DDS finds 32 participants on localhost


def command(spec: NodeSpec) -> list[str]:
    words = [sys.executable, "-m", "dkoop_ros.nodes.main", spec.executable, "--ros-args"]
    words += ["--log-level", "warn", "--disable-external-lib-logs", "-r", f"__node:={spec.name}"]
    for name, value in spec.parameters.items():
        text = json.dumps(value, ensure_ascii=False)
        words += ["-p", f"{name}:={text}"]
    for source, target in spec.remappings:
        words += ["-r", f"{source}:={target}"]
    return words


class Rig:
    """Child nodes, and a node in this process to talk to them."""

    def __init__(self, context: Context) -> None:
        self.node = Node("dkoop", context=context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, specs: Sequence[NodeSpec], prefix: Sequence[str] = ()) -> None:
        if len(specs) > MOST_PROCESSES:
            raise InputError(f"at most {MOST_PROCESSES} nodes run on localhost, not {len(specs)}")
        domain = os.environ["ROS_DOMAIN_ID"]
        print(f"Starting {len(specs)} nodes on localhost, with ROS_DOMAIN_ID={domain}", flush=True)
        for spec in specs:
            # In a session of its own, a child hears of Ctrl-C only through `stop`.
            self.children[spec.name] = subprocess.Popen(
                [*prefix, *command(spec)],
                env={**os.environ, PARENT: str(os.getpid())},
                cwd=Path(__file__).parents[3],  # so that it imports this very package
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )

    def spin_until(self, done: Callable[[], object], what: str, seconds: float = 90.0) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            self.executor.spin_once(timeout_sec=0.005)
            for name, child in self.children.items():
                if child.poll() is not None:
                    raise RunError(f"the node {name} ended with exit code {child.returncode}")
            if time.monotonic() > deadline:
                raise RunError(f"gave up waiting for {what} after {seconds:g} s")

    def spin_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.spin_until(lambda: time.monotonic() >= end, "a pause", seconds + 60)

    def stop(self) -> None:
        for child in self.children.values():
            child.send_signal(signal.SIGTERM)
        while self.children:
            _, child = self.children.popitem()
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


@contextlib.contextmanager
def rig(viewed: bool = False) -> Iterator[Rig]:
    """A rig in a private domain. No child outlives the block."""
    with private_domain(viewed):
        context = Context()
        arguments = ["--ros-args", "--disable-external-lib-logs"]
        rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
        made = Rig(context)
        try:
            yield made
        finally:
            made.stop()
            made.executor.shutdown()
            made.node.destroy_node()
            rclpy.shutdown(context=context)
