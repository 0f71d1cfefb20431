"""The nodes' executables, also run as `python -m dkoop_ros.nodes.main NAME`."""

import importlib
import os
import signal
import sys
from functools import partial

from dkoop_ros.errors import INSTALL, InputError
from dkoop_ros.process import use_one_thread

PARENT = "DKOOP_PARENT_PID"  # if set, the node ends when that process does


def run(name: str) -> int:
    # rclpy's own handlers would end the context before the last, zero, command goes out.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    use_one_thread()
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    try:
        module = importlib.import_module(f"dkoop_ros.nodes.{name}")
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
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


camera, uav, predictor, mpc, world = (
    partial(run, name) for name in ("camera", "uav", "predictor", "mpc", "world")
)

if __name__ == "__main__":
    sys.exit(run(sys.argv[1]))
