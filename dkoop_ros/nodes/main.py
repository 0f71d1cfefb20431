"""The nodes' executables, also run as `python -m dkoop_ros.nodes.main NAME`."""

import importlib
import os
import re
import signal
import sys
from functools import partial

from dkoop_ros.errors import INSTALL, InputError
from dkoop_ros.process import use_one_thread

PARENT = "DKOOP_PARENT_PID"  # if set, the node ends when that process does
TOOLS = {"world": "tools.nodes", "referee": "tools.gazebo"}  # the packages of no robot's nodes
ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run(name: str) -> int:
    # rclpy's own handlers would end the context before the last, zero, command goes out.
    signals: list[int] = []
    for number in ENDINGS:
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        return _spin(name, signals)
    finally:
        for number in ENDINGS:  # Python drops its handlers on the way out, and a second would kill
            signal.signal(number, signal.SIG_IGN)


def _spin(name: str, signals: list[int]) -> int:
    use_one_thread()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    try:
        module = importlib.import_module(f"dkoop_ros.{TOOLS.get(name, 'nodes')}.{name}")
        try:
            rclpy.init(
                args=list(map(_of_one_type, sys.argv)),
                signal_handler_options=SignalHandlerOptions.NO,
            )
        except RuntimeError as error:
            raise InputError(f"cannot use the ROS arguments: {error}") from None
        node = getattr(module, f"{name.title()}Node")()
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        if error.name not in INSTALL:
            raise
        print(f"{name}: needs {INSTALL[error.name]}", file=sys.stderr)
        return 2
    executor, parent = SingleThreadedExecutor(), os.environ.get(PARENT)
    executor.add_node(node)
    try:
        while not signals and parent in (None, str(os.getppid())):
            executor.spin_once(timeout_sec=0.2)
    finally:
        node.stop()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _of_one_type(argument: str) -> str:
    """ROS refuses `goal:=[3, 4.5]` as a list, but passes it on as text."""
    return re.sub(r"^([\w.:]+:=)(\[[-+\d.eE, ]*\])$", r'\1"\2"', argument)


camera, uav, predictor, mpc, world, referee = (
    partial(run, name) for name in ("camera", "uav", "predictor", "mpc", *TOOLS)
)

if __name__ == "__main__":
    sys.exit(run(sys.argv[1]))
