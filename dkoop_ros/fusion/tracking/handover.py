"""Which source a track belongs to, where several see it.

Its state holds the drift of one, its primary source. To any other, all of the error is white.
"""

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.fusion.tracking.sensors import Sensors
from dkoop_ros.fusion.tracking.tracks import Tracks, View
from dkoop_ros.koopman.agent import SILENCE


def hand_over(
    tracks: Tracks, sensors: Sensors, sources: Array, viewer: Array, in_view: Array
) -> Array:
    """For one frame of some sources, of which each track is nearest to the view of its `viewer`.

    That takes it if its primary source has lost sight of it, or is far poorer. Returns how
    the viewer then stands to each, as a `View`.
    """
    here = np.bincount(sources, minlength=len(sensors.stamps))[tracks.source] > 0
    coming = in_view & (viewer != tracks.source)
    tracks.released[here] = ~in_view[here]
    if not np.count_nonzero(coming):
        return np.full(len(tracks), View.PRIMARY.value)
    silent = sensors.stamps[tracks.source] < sensors.stamps[viewer] - SILENCE
    held = coming & ~(here | tracks.released | silent)
    better = np.zeros(len(tracks), dtype=bool)
    if np.count_nonzero(held):
        better = held & sensors.outranks(viewer, tracks.source)
        tracks.doubted[held] = (better | sensors.outranks(tracks.source, viewer))[held]
        for table in (tracks.visible, tracks.detected):  # the two sources swap their roles
            table[better, : View.ABOARD] = table[better, View.SECONDARY :: -1]
    taken = coming & (better | ~held)
    tracks.source[taken], tracks.released[taken] = viewer[taken], False
    tracks.beliefs = tracks.beliefs.with_new_drift(taken, sensors.models.noise[viewer[taken], None])
    return np.where(coming & ~taken, View.SECONDARY.value, View.PRIMARY.value)
