"""Scores `dkoop replay --scan` on a labelled bag of leg_tracker_benchmarks.

    python scripts/score_laser_replay.py BAG runs/replay/forecasts.csv

Whatever gives returns at one place for long counts as a wall, furniture and standing people too.
"""

import sys
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from scipy.spatial import cKDTree

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.nodes.readers.messages import read_frame_id, read_scan, read_stamp
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.settings import Settings
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.runner.sources import read_frames

SCANS, LABELS, FRAME = "/scan", "/ground_truth_people_tracks", "odom"
FOUND = 0.4  # m from a label to an obstacle
CELL, SPELL, SPELLS = 0.1, 0.5, 4  # a wall is a cell of this many m, hit in 4 spells of 0.5 s
IN_WALL = 0.2  # m from such a cell
AHEAD, WALKED = 2.0, 0.5  # an obstacle walks if, in these s, it is forecast to go these m


def labels(path: Path, frames: Frames) -> Array:
    """Rows of stamp, x and y. A label is of the scan before it, and in that one's frame."""
    rows = []
    with AnyReader([path]) as reader:
        links = [link for link in reader.connections if link.topic in (SCANS, LABELS)]
        for link, _, data in reader.messages(links):
            message = reader.deserialize(data, link.msgtype)
            if link.topic == SCANS:
                stamp, frame_id = read_stamp(message.header.stamp), read_frame_id(message.header)
                continue
            position, matrix = message.pose.position, frames.matrix(FRAME, frame_id, stamp)
            rows.append([stamp, *(matrix @ [position.x, position.y, position.z, 1])[:2]])
    return np.array(rows)


def walls(bag: Bag, frames: Frames) -> Array:
    """The centres of their cells."""
    scanner, hits = Scanner(Settings(), frames), []
    for _, time, message in bag.messages([SCANS]):
        scan = scanner.place(read_scan(message, time))
        spell = np.full(len(scan.returns), scan.stamp // SPELL)
        hits.append(np.column_stack([scan.returns // CELL, spell]))
    spells = np.unique(np.concatenate(hits), axis=0)
    cells, counts = np.unique(spells[:, :2], axis=0, return_counts=True)
    return CELL * (cells[counts >= SPELLS] + 0.5)


def score(path: Path, forecasts: Path) -> dict[str, float]:
    bag, table = Bag(path), np.loadtxt(forecasts, delimiter=",", skiprows=1)
    frames, stamps = read_frames(bag, Settings()), np.unique(table[:, 0])
    now, later = (table[np.isclose(table[:, 1], seconds)] for seconds in (0, AHEAD))
    found = [
        np.hypot(*(now[np.abs(now[:, 0] - stamp) < 0.07, 3:] - position).T).min(initial=9) < FOUND
        for stamp, *position in labels(path, frames)
    ]
    walking = np.hypot(*(later[:, 3:] - now[:, 3:]).T) > WALKED
    in_wall = cKDTree(walls(bag, frames)).query(now[:, 3:])[0] < IN_WALL
    return {
        "labels found": np.mean(found),
        "obstacles a forecast": len(now) / len(stamps),
        "of them walking": walking.sum() / len(stamps),
        "of those in a wall": (walking & in_wall).sum() / len(stamps),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for name, value in score(*map(Path, sys.argv[1:])).items():
        print(f"{name}: {value:.3f}")
