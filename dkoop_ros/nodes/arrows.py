"""The learned flow as markers: for RViz, and for the report of a run on real nodes."""

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import MarkerArray

from dkoop_ros.arrays import as_complex, as_xy
from dkoop_ros.nodes.markers import BARB, THIN, Drawing
from dkoop_ros.prediction.flow import NO_ARROWS, Arrows

PERIOD = 2.0  # s between drawings
MOST = 1000  # arrows: the busiest
SECONDS = 0.5  # an arrow is as long as the way that people go in this time
HALF_SHADE = 20.0  # samples at which it is half opaque
PURPLE = (0.4, 0.2, 0.6)
POINTS = 6  # of an arrow: the two ends of its shaft, and those of each barb


def to_markers(head: Header, arrows: Arrows) -> MarkerArray:
    arrows, drawing = arrows[np.arange(len(arrows))[-MOST:]], Drawing(head, PERIOD)
    tail, shaft = as_complex(arrows.position), SECONDS * as_complex(arrows.velocity)
    tip = tail + shaft
    left, right = (tip + barb * shaft for barb in BARB)
    ends = as_xy(np.column_stack([tail, tip, tip, left, tip, right]))
    drawing.lines("flow", ends.reshape(-1, 2, 2), PURPLE, THIN)
    if arrows:
        (r, g, b), shades = PURPLE, arrows.samples / (arrows.samples + HALF_SHADE)
        colours = [ColorRGBA(r=r, g=g, b=b, a=shade) for shade in shades.tolist()]
        drawing.message.markers[-1].colors = [each for each in colours for _ in range(POINTS)]
    return drawing.message


def from_markers(message: MarkerArray) -> Arrows:
    if not (lines := message.markers[-1]).points:
        return NO_ARROWS
    tail, tip = (np.array([(p.x, p.y) for p in lines.points[end::POINTS]]) for end in (0, 1))
    shades = np.array([colour.a for colour in lines.colors[::POINTS]])
    return Arrows(tail, (tip - tail) / SECONDS, HALF_SHADE * shades / (1 - shades))
