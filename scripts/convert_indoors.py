"""Convert the real crowds among walls, from clones of the repositories that publish them.

    python scripts/convert_indoors.py CLONES episodes/indoors

CLONES holds online-mod, CLiFF-LHMP and neurocausT. Each site gets a track file and a map.
"""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy import ndimage
from scipy.interpolate import PchipInterpolator

from dkoop_ros.arrays import Array, length
from dkoop_ros.geometry.grid import EIGHT

PERIOD, FRAMES = 0.4, 10  # s between the samples that are written, and frame numbers
LONGEST_GAP = 2.5  # s without a sample that are bridged. After more, it is a new person.
SHORTEST = 3  # samples of a track
CELL = 0.1  # m
OCCUPIED, UNKNOWN, FREE = 0, 205, 254  # map_server's greys
SPECK = 6  # cells: anything smaller on ATC's map is noise
PASSAGE, PASSAGE_WIDTH = np.array([[1.5, -0.98], [3.9, -1.0]]), 0.6  # open, but shut on that map
THOR_RUNS = "sgan/scripts/datasets/thor_data_all/thor_data/csv_separated_agent/2.5_hz/raw"
THOR_PAUSE = 10  # samples with nobody between two runs


@dataclass(frozen=True)
class Area:
    left: float
    bottom: float
    right: float
    top: float

    def holds(self, points: Array) -> Array:
        x, y = points.T
        return np.asarray((self.left < x) & (x < self.right) & (self.bottom < y) & (y < self.top))

    def darkness(self, picture: Path, top_left: tuple[float, float], pixel: float) -> Array:
        """The share of each cell that is black in a floor plan, with `pixel` metres to a pixel."""
        x, y = top_left
        edges = np.array([self.left - x, y - self.top, self.right - x, y - self.bottom]) / pixel
        black = np.asarray(Image.open(picture).convert("L").crop(tuple(edges.round()))) < 64
        side = round(CELL / pixel)
        return np.asarray(black.reshape(len(black) // side, side, -1, side).mean(axis=(1, 3)))


ATC = {"atc_west": (14, Area(-40, -12, -10, 14)), "atc_bend": (11, Area(-9, -11, 18, 9))}  # hours
THOR = Area(-8, -8, 10, 10)


def shoppers(clone: Path, hour: int) -> Iterator[Array]:
    """Rows of time, x and y, for each person. The clone deals them into two files."""
    files = (clone / "dataset/atc/split_data_random").glob(f"atc-1024-{hour}_t*.csv")
    table = np.vstack([np.loadtxt(path, delimiter=",") for path in sorted(files, reverse=True)])
    times, ids, positions = table[:, 0] - table[:, 0].min(), table[:, 1], table[:, 2:4]
    for person in np.unique(ids):
        yield np.column_stack([times, positions])[ids == person]


def participants(clone: Path) -> Iterator[Array]:
    """The same of THÖR's third scenario, one run after another."""
    first = 0.0
    for run in sorted((clone / THOR_RUNS).glob("Exp_3_run_?")):
        files = (run / f"{run.name}_agent_{helmet}.csv" for helmet in range(3, 12))
        tables = [np.loadtxt(path, delimiter=",") for path in files]
        for table in tables:
            found = table[np.isfinite(table).all(axis=1)]
            yield np.column_stack([PERIOD * (first + found[:, 0]), found[:, 2:]])
        first += max(table[-1, 0] for table in tables) + THOR_PAUSE + 1


def visits(person: Array, area: Area) -> Iterator[Array]:
    """Each unbroken stay in the area, resampled: rows of the sample's number, x and y."""
    _, distinct = np.unique(person[:, 0], return_index=True)
    for stretch in _cut(person[distinct], LONGEST_GAP):
        if len(stretch) < 2:
            continue
        begin, end = stretch[[0, -1], 0] / PERIOD
        numbers = np.arange(np.ceil(begin - 1e-6), end + 1e-6)
        positions = PchipInterpolator(stretch[:, 0], stretch[:, 1:])(PERIOD * numbers)
        within = np.column_stack([numbers, positions])[area.holds(positions)]
        yield from (stay for stay in _cut(within, 1) if len(stay) >= SHORTEST)


def mall_walls(picture: Path, area: Area) -> Array:
    """ATC's map is of laser returns: its walls have pinholes, and its pillars are hollow."""
    walls = area.darkness(picture, (-60, 20), 0.05) > 0
    walls |= ndimage.binary_closing(walls, EIGHT)
    blobs = ndimage.label(walls, EIGHT)[0]
    walls = ndimage.binary_fill_holes(walls & (np.bincount(blobs.ravel()) >= SPECK)[blobs])

    down, across = CELL * (np.indices(walls.shape) + 0.5)
    offsets = np.stack([area.left + across, area.top - down], axis=-1) - PASSAGE[0]
    way = PASSAGE[1] - PASSAGE[0]
    nearest = (offsets @ way / (way @ way)).clip(0, 1)[..., None] * way
    return np.asarray(walls & (length(offsets - nearest) > PASSAGE_WIDTH / 2))


def save(stem: Path, people: Iterable[Array], walls: Array, area: Area) -> None:
    """As on a SLAM map, only the surface of a wall is occupied."""
    stays = sorted((s for each in people for s in visits(each, area)), key=lambda s: s[0, 0])
    rows = np.vstack([np.insert(stay, 1, number, axis=1) for number, stay in enumerate(stays)])
    rows[:, 0] = FRAMES * (rows[:, 0] - rows[0, 0])
    in_order = rows[rows[:, 0].argsort(kind="stable")]
    np.savetxt(stem.with_suffix(".txt"), in_order, ["%d", "%d", "%.3f", "%.3f"], delimiter="\t")

    hidden = ndimage.binary_erosion(walls, EIGHT, border_value=1)
    greys = np.select([hidden, walls], [UNKNOWN, OCCUPIED], FREE)
    Image.fromarray(greys.astype(np.uint8)).save(picture := stem.with_suffix(".pgm"))
    about = {"image": picture.name, "resolution": CELL, "origin": [area.left, area.bottom, 0]}
    thresholds = {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
    stem.with_suffix(".yaml").write_text(yaml.safe_dump(about | thresholds))
    print(f"{stem}: {len(stays)} tracks")


def _cut(rows: Array, gap: float) -> list[Array]:
    """Wherever the first column leaps by more than the gap."""
    return np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 0]) > gap))


def main(clones: Path, out: Path) -> None:
    for name in ("online-mod", "CLiFF-LHMP", "neurocausT"):
        if not (clones / name).is_dir():
            sys.exit(f"{clones} holds no clone of {name}")
    out.mkdir(parents=True, exist_ok=True)
    maps = clones / "CLiFF-LHMP/maps"
    for name, (hour, area) in ATC.items():
        walls = mall_walls(maps / "atc.jpg", area)
        save(out / name, shoppers(clones / "online-mod", hour), walls, area)
    walls = THOR.darkness(maps / "thor3.png", (-11, 13.5), 0.01) > 0.3
    save(out / "thor_s3", participants(clones / "neurocausT"), walls, THOR)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
