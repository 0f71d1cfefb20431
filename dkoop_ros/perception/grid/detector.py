"""A UAV's occupancy grid, as an observation."""

from dkoop_ros.geometry.grid import Grid
from dkoop_ros.perception.grid.peaks import find_peaks
from dkoop_ros.perception.grid.plateaus import find_structure
from dkoop_ros.perception.grid.structures import cover_structure
from dkoop_ros.perception.observation import Observation, Region, Sensor

GRID = Sensor(aboard=False, miss_run=0.6, hiding=0.7, shift=0.2)


def observe_grid(
    source: str, grid: Grid, period: float, earlier: Grid | None = None, own: Grid | None = None
) -> Observation:
    """Plateaus are walls and vehicles, and the peaks between them are people.

    Motion is measured against the `earlier` grid. People are looked for in `own`, if that is given.
    """
    structure = find_structure(grid, earlier)
    detections, too_large_or_thin = find_peaks(own or grid, structure)
    structures = cover_structure(grid, structure | too_large_or_thin, earlier)
    view = Region(grid.seen())
    return Observation(
        source, GRID, grid.stamp, period, grid.frame_id, view, detections, structures
    )
