"""The `dkoop` command's arguments and exit codes. It loads nothing heavy until they are read."""

import argparse
import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dkoop_ros import __version__
from dkoop_ros.errors import INSTALL, InputError, RunError
from dkoop_ros.process import use_one_thread

FORECASTS = (
    "koopman",
    "z_alone",
    "flow_alone",
    "kalman",
    "constant_velocity",
    "still",
    "none",
    "paper",
)
PLANNERS = ("mpc", "orca", "mppi")
PHYSICS = ("kinematic", "mujoco")
ENDINGS = (signal.SIGINT, signal.SIGTERM)  # a background job starts with SIGINT ignored
CLEANING_UP = 10.0  # seconds


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dkoop",
        description="Take a ground robot through moving crowds that UAVs see from above.",
        epilog="Exit codes: 0 done, 1 the run broke off, 2 bad input, 130 interrupted.",
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(group: Any, name: str, text: str, tunable: bool = True) -> Any:
        sub = group.add_parser(name, help=text, description=text)
        sub.set_defaults(command=name)
        sub.add_argument(
            "--out",
            type=Path,
            default=Path("runs", name),
            metavar="DIR",
            help="default: %(default)s",
        )
        if tunable:
            sub.add_argument(
                "--profile", default="default", metavar="NAME", help="default or paper"
            )
            sub.add_argument(
                "--params", metavar="FILE", help="YAML settings, laid over the profile"
            )
            sub.add_argument("--uavs", metavar="N", help="number of UAVs; 0 needs a scan")
        return sub

    def simulated(sub: Any) -> Any:
        sub.add_argument(
            "--scan", action="store_const", const=True, help="give the robot a laser scan"
        )
        sub.add_argument("--noise", metavar="S", help="deviation of the noise in each cell")
        sub.add_argument("--seed", metavar="N", help="seed of the noise and of wanderers")
        return sub

    def filmed(sub: Any, fps: str) -> Any:
        sub.add_argument("--homography", metavar="FILE", help="from the film's pixels to metres")
        sub.add_argument("--fps", metavar="N", help=f"frame numbers a second; default: {fps}")
        return sub

    def mapped(sub: Any) -> Any:
        sub.add_argument("--map", metavar="FILE.yaml", help="the walls, as map_server reads them")
        return sub

    def sensed(sub: Any) -> Any:
        sub.add_argument("--scale", metavar="M", help="metres in one unit of the track file")
        sub.add_argument("--columns", metavar="NAMES", help="its columns, as id,frame,_,x,y")
        sub.add_argument("--detections", metavar="FILE", help="see these, as frame x y")
        sub.add_argument("--video", metavar="FILE", help="see this film of the tracks' people")
        return filmed(mapped(sub), "the file's own, or 25")

    demo = command(commands, "demo", "one episode on real ROS 2 nodes, in a private DDS domain")
    demo.add_argument("--record", action="store_true", help="also write an MCAP bag, DIR/bag")
    for sub in (demo, command(commands, "simulate", "one episode in one process, with no ROS")):
        scene = simulated(sub).add_mutually_exclusive_group()
        scene.add_argument("--scenario", metavar="NAME_OR_FILE", help="default: plaza")
        scene.add_argument("--tracks", metavar="FILE", help="recorded people, in any known format")
        sub.add_argument("--at", type=float, metavar="SECONDS", help="with --tracks: when to start")
        for end in ("--start", "--goal"):
            sub.add_argument(end, type=float, nargs=2, metavar=("X", "Y"), help="with --tracks")
        sensed(sub)

    sub = command(
        commands, "replay", "forecast from a bag's grids or scans, or a film, and score that"
    )
    sub.add_argument(
        "bag",
        type=Path,
        metavar="BAG_OR_FILM",
        help="MCAP, sqlite3, ROS 1; a film needs --homography",
    )
    filmed(mapped(sub), "the film's header")
    sub.add_argument("--topics", nargs="+", default=[], metavar="TOPIC", help="default: all grids")
    sub.add_argument("--scan", metavar="TOPIC", help="also use these scans; commas for several")
    sub.add_argument("--odom", metavar="TOPIC", help="their odometry; default: the bag's own")
    sub.add_argument(
        "--rate", metavar="R", help="play to real nodes over DDS, at R times real time"
    )

    text = "fit a camera's homography to points that you click, or list"
    sub = mapped(command(commands, "calibrate", text, tunable=False))
    sub.add_argument("picture", type=Path, metavar="PICTURE_OR_FILM", help="the camera's view")
    sub.add_argument(
        "--points", type=Path, metavar="FILE.csv", help="rows of column, row, x, y: no clicking"
    )

    sub = sensed(command(commands, "episodes", "draw fair episodes through a recording"))
    sub.add_argument("--tracks", required=True, metavar="FILE")
    sub.add_argument("--count", default=40, metavar="N", help="default: %(default)s")
    sub.add_argument("--seed", metavar="N", help="default: 0")

    measures = commands.add_parser(
        "evaluate", help="measure navigation or forecasts, among real crowds or in clutter"
    )
    kinds = measures.add_subparsers(required=True, metavar="WHAT")
    sub = simulated(
        command(kinds, "navigation", "drive a list of episodes, and count the successes")
    )
    sub.add_argument("--episodes", type=Path, required=True, metavar="FILE.csv")
    sub.add_argument("--forecast", choices=FORECASTS, help="what the same controller drives on")
    sub.add_argument("--planner", choices=PLANNERS, default="mpc", help="ours, or a peer")
    sub.add_argument(
        "--learn",
        action="store_true",
        help="each episode goes on from the last one's model, which is saved to learner.save_to",
    )
    mapped(sub).add_argument(
        "--against", type=Path, metavar="FOLDER", help="an earlier run of the list, to compare with"
    )
    sub = command(kinds, "barn", "drive a Jackal through BARN's cluttered worlds", tunable=False)
    sub.add_argument(
        "--worlds", type=Path, required=True, metavar="FOLDER", help="the challenge's repository"
    )
    sub.add_argument("--every", default=6, metavar="N", help="take every Nth world; default: 6")
    sub.add_argument("--first", default=0, metavar="N", help="from this one on; default: 0")
    sub.add_argument("--physics", choices=PHYSICS, default=PHYSICS[0], help="default: %(default)s")
    sub.add_argument("--params", metavar="FILE", help="YAML settings, laid over the Jackal's")
    sub.add_argument("--seed", metavar="N", help="seed of the scan's noise")
    sub = simulated(
        command(kinds, "sensitivity", "successes against a simulated detector's errors")
    )
    sub.add_argument("--episodes", type=Path, required=True, metavar="FILE")
    for flag, unit in (("--miss-rates", "SHARE"), ("--position-errors", "METRES")):
        sub.add_argument(flag, nargs="+", default=[0, 0.15, 0.3, 0.45], metavar=unit)
    mapped(sub).add_argument("--every", default=1, metavar="N", help="take every Nth episode")
    sub = simulated(command(kinds, "forecast", "the learned model's errors, beside its rivals'"))
    scene = sub.add_mutually_exclusive_group(required=True)
    scene.add_argument("--tracks", type=Path, metavar="FILE")
    scene.add_argument("--scenario", metavar="NAME_OR_FILE", help="watched for a minute")
    sub.add_argument("--ablate", action="store_true", help="also measure what each part adds")
    sensed(sub)

    sub = command(commands, "paper", "reproduce the paper's experiments", tunable=False)
    sub.add_argument(
        "--seeds", default=20, metavar="N", help="closed-loop episodes for each profile"
    )
    sub = command(commands, "bench", "measure speed, memory and growth", tunable=False)
    length = sub.add_mutually_exclusive_group()
    length.add_argument("--quick", action="store_true", help="fewer sizes and repeats")
    length.add_argument("--soak", metavar="MINUTES", help="only watch real nodes' memory and load")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    use_one_thread()
    interrupt = _interrupter()
    before = {number: signal.signal(number, interrupt) for number in ENDINGS}
    try:
        from dkoop_ros.tools import commands

        print(f"Report: {getattr(commands, arguments.command)(arguments)}")
    except InputError as error:
        return _fail(error, 2)
    except ModuleNotFoundError as error:
        if error.name not in INSTALL:
            raise
        return _fail(f"{arguments.command} needs {INSTALL[error.name]}", 2)
    except (RunError, OSError) as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        before = dict.fromkeys(ENDINGS, signal.SIG_IGN)  # to the very end
        return _fail("interrupted", 130)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return 0


def _interrupter() -> Callable[..., None]:
    """A handler under which a second Ctrl-C cannot break off the stopping of nodes."""
    last = -CLEANING_UP

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() - last > CLEANING_UP:
            last = time.monotonic()
            raise KeyboardInterrupt

    return interrupt


def _fail(cause: object, code: int) -> int:
    print("dkoop:", *str(cause).splitlines(), file=sys.stderr)
    return code
