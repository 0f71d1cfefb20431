"""The robot's scan and the UAVs' views, as sources of one tracker."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from dkoop_ros.fusion.tracking.alignment import Alignment
from dkoop_ros.fusion.tracking.association import Detections
from dkoop_ros.fusion.tracking.sensor import ABOARD, ABOVE, SensorModel
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.grid.peaks import Blobs
from dkoop_ros.perception.scan.detector import ON_MAP, Surroundings
from dkoop_ros.perception.scan.scan import PlacedScan

ESTABLISHED = 0.5  # probability of existence from which a track guides the pairing of legs
GLIMPSE, OUTLIVING = 0.3, 0.3  # s, plus this times the s for which it was seen, that a track coasts


@dataclass
class Source:
    """What is known of one UAV."""

    sensor: SensorModel
    alignment: Alignment = field(default_factory=Alignment)


class Fusion:
    """Each source has its own model, so the tracker weighs it by how good it has proved to be."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._surroundings = tracker, Surroundings()
        self.scanner, self.uavs = SensorModel(ABOARD), dict[int, Source]()

    def take_scan(
        self, scan: PlacedScan, transform: Transform, mapped: Octagons = octagons.NONE
    ) -> Octagons:
        """Returns the walls that are not `mapped`.

        The transform leads from the scan's frame to the tracker's, which the map is in.
        """
        tracker, tracks = self._tracker, self._tracker.tracks
        expected = tracks.position + np.clip(scan.stamp - tracker.time, -1, 1) * tracks.velocity
        expected = transform.inverse.apply(expected[tracks.existence > ESTABLISHED])
        found, moved = self._surroundings.see(scan, expected, mapped.moved(transform.inverse))
        found = replace(found, position=transform.apply(found.position))
        tracker.take(Detections.in_scan(scan.moved(transform), found, moved), self.scanner)
        self._forget_phantoms(transform, mapped)
        return self._surroundings.walls.shapes().moved(transform)

    def _forget_phantoms(self, transform: Transform, mapped: Octagons) -> None:
        """Bits of wall come and go in a scan, and their tracks would coast on in its shadows."""
        tracks, now = self._tracker.tracks, self._tracker.time
        unseen = now - tracks.last
        glimpsed = unseen > GLIMPSE + OUTLIVING * (tracks.last - tracks.born)
        in_wall = self._surroundings.walls.touch(transform.inverse.apply(tracks.position))
        in_wall |= mapped.clearance(tracks.position, ON_MAP) < ON_MAP
        phantom = (glimpsed | in_wall & (unseen > 0)) & np.isinf(tracks.detected[:, ABOVE.column])
        if np.count_nonzero(phantom):
            self._tracker.forget(phantom)

    def take_view(self, uav: int, stamp: float, found: Blobs, seen: Octagons) -> None:
        if uav not in self.uavs:  # it starts from what a saved model knows of the fleet
            self.uavs[uav] = Source(deepcopy(self._tracker.sensor))
        sensor, alignment = self.uavs[uav].sensor, self.uavs[uav].alignment
        alignment.learn(stamp, found.position, self._tracker)
        back = Transform(0.0, -alignment.offset)
        found = replace(found, position=back.apply(found.position))
        self._tracker.take(Detections.of(stamp, found, seen.moved(back)), sensor, alignment.delay)
