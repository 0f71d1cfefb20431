"""Scores several films of one crowd: each as the only UAV, and then all as one fleet.

The score is of the predictor's obstacles, against everyone in the tracks, within 1 m.
"""

import argparse
from pathlib import Path

import numpy as np

from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.prediction.polytopes import MOVABLE
from dkoop_ros.tools.files.films import Film, Footage
from dkoop_ros.tools.files.tracks import read_tracks
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.detection import match

PERIOD = 0.4  # s between the grids that the UAVs take


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", type=Path)
    parser.add_argument(
        "--view", nargs=2, type=Path, action="append", metavar=("FILM", "HOMOGRAPHY")
    )
    parser.add_argument("--fps", type=float, required=True)
    parser.add_argument("--params", type=Path)
    options = parser.parse_args()

    settings, crowd = (
        load_settings("default", options.params),
        read_tracks(options.tracks, options.fps),
    )
    low, high = crowd.points.min(axis=0) - 1, crowd.points.max(axis=0) + 1
    settings, views = settings.updated({"camera.area": [*low, *high]}), {}
    for film, homography in options.view:
        footage = Footage(Film(film, options.fps), *read_calibration(homography, settings.camera))
        step = np.ceil(PERIOD * options.fps)
        grids = {round(grid.stamp * options.fps): grid for grid in footage.grids("map")}
        views[film.name] = {frame: grid for frame, grid in grids.items() if frame % step == 0}

    frames = sorted(set.intersection(*map(set, views.values())))
    for names in [*([name] for name in views), list(views)]:
        fleet, errors, people, obstacles = Fleet(settings.updated({"uavs": len(names)})), [], 0, 0
        for frame in frames:
            forecast = fleet.step([views[name][frame] for name in names])
            now = forecast.only(*MOVABLE).at(np.array([forecast.stamp]))
            found, truth = now.centre[0][now.present[0]], crowd.at(forecast.stamp)[1]
            found = found[((found > low) & (found < high)).all(axis=1)]
            errors += match(truth, found)
            people, obstacles = people + len(truth), obstacles + len(found)
        print(
            f"{' and '.join(names)}: recall {len(errors) / people:.3f}, "
            f"precision {len(errors) / obstacles:.3f}, median error {np.median(errors):.3f} m, "
            f"{obstacles / people:.2f} obstacles a person"
        )


if __name__ == "__main__":
    main()
