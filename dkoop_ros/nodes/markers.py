"""What RViz draws: the predictor's view of the ground, and the MPC's of the robot."""

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from dkoop_ros.arrays import Array, as_complex, as_xy, length
from dkoop_ros.control.status import FAULTS, UNDER_WAY, Status
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.koopman import Graph
from dkoop_ros.nodes import compose
from dkoop_ros.prediction.fences import fences
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind, Polytopes

Colour = tuple[float, float, float]

ORANGE, BLUE, GREEN, RED = (0.9, 0.4, 0.05), (0.09, 0.38, 0.89), (0.1, 0.6, 0.25), (0.8, 0.1, 0.1)
GREY, WHITE = (0.45, 0.45, 0.5), (1.0, 1.0, 1.0)
UAV_COLOURS = [(0.55, 0.3, 0.75), (0.0, 0.55, 0.5), (0.75, 0.3, 0.55), (0.5, 0.5, 0.1)]
THIN, THICK, LETTERS = 0.04, 0.08, 0.45  # m
INSET = 0.08  # m by which a UAV's outline lies inside its ground, clear of its neighbour's
AHEAD = 3.2  # s of each person's way that are drawn
BARB = 0.3 * np.exp(np.radians([150, -150]) * 1j)  # of an arrow's head, in m along its shaft
NEAREST, NEAR = 3, 2.5  # polytopes that matter to the plan, within so many m of it
WIDEST = 1.5  # m of their uncertainty that are drawn
OUTLIVES = 0.5  # s by which a drawing outlives the time at which the next is due


class Drawing:
    """It replaces all earlier ones on its topic, and soon expires. Later marks lie on top."""

    def __init__(self, head: Header, period: float) -> None:
        self._head, self._lifetime = head, math.ceil(period + OUTLIVES)
        self.message = MarkerArray(markers=[Marker(header=head, action=Marker.DELETEALL)])

    def lines(self, name: str, ends: Array, colour: Colour, width: float, alpha: float = 1) -> None:
        """Between (n, 2, 2) pairs of points."""
        if len(ends):
            marker = self._add(name, Marker.LINE_LIST, colour, alpha)
            marker.scale.x = width
            marker.points = [Point(x=x, y=y) for x, y in ends.reshape(-1, 2).tolist()]

    def outlines(self, name: str, shapes: Octagons, colour: Colour, alpha: float = 1) -> None:
        if len(shapes):
            marker = self._add(name, Marker.LINE_LIST, colour, alpha)
            rings = [[Point(x=x, y=y) for x, y in ring] for ring in shapes.vertices.tolist()]
            sides = (side for ring in rings for side in itertools.pairwise([ring[-1], *ring]))
            marker.scale.x, marker.points = THIN, [end for side in sides for end in side]

    def discs(self, name: str, positions: Array, radius: float, colour: Colour) -> None:
        if len(positions):
            marker = self._add(name, Marker.SPHERE_LIST, colour, 1)
            marker.scale.x, marker.scale.y, marker.scale.z = 2.0 * radius, 2.0 * radius, 1e-3
            marker.points = [Point(x=x, y=y) for x, y in positions.tolist()]

    def polygon(self, name: str, corners: Array, colour: Colour) -> None:
        """A convex one, filled, from (n, 2) corners that go anticlockwise."""
        marker = self._add(name, Marker.TRIANGLE_LIST, colour, 1)
        first, *others = (Point(x=x, y=y) for x, y in corners.tolist())
        marker.scale.x = marker.scale.y = marker.scale.z = 1.0
        marker.points = [each for pair in itertools.pairwise(others) for each in (first, *pair)]

    def text(self, name: str, position: Array, words: str, colour: Colour) -> None:
        marker = self._add(name, Marker.TEXT_VIEW_FACING, colour, 1)
        marker.pose.position.x, marker.pose.position.y = position.tolist()
        marker.text, marker.scale.x, marker.scale.z = words, LETTERS / 2, LETTERS  # x: a space

    def _add(self, name: str, kind: int, colour: Colour, alpha: float) -> Marker:
        number, (r, g, b) = len(self.message.markers), colour
        marker = Marker(header=self._head, ns=name, id=number, type=kind, pose=compose.pose(0, 0))
        marker.color = ColorRGBA(r=r, g=g, b=b, a=float(alpha))
        marker.pose.position.z, marker.lifetime.sec = 0.05 + 0.002 * number, self._lifetime
        self.message.markers.append(marker)
        return marker


def of_forecast(
    forecast: Forecast, views: Mapping[int, Octagons], graph: Graph | None
) -> MarkerArray:
    """`views` holds the ground of each UAV that is heard, in the forecast's frame."""
    drawing = Drawing(compose.header(forecast.stamp, forecast.frame_id), forecast.period)
    polytopes, people = forecast.polytopes, forecast.polytopes.only(*MOVABLE)
    for step in range(steps := len(people.centre)):
        drawing.outlines("obstacles", people.octagons(step), ORANGE, 0.1 ** (step / steps))
    drawing.outlines("walls", polytopes.octagons(0, Kind.WALL), GREY)
    drawing.outlines("unseen", polytopes.octagons(0, Kind.FENCE), GREY)
    _draw_fleet(drawing, {i: view for i, view in views.items() if len(view)}, graph)
    ahead = min(round(AHEAD / forecast.step), steps - 1)
    likely = people.probability[ahead] >= 0.5
    drawing.lines("headings", _arrows(people[~likely], ahead), ORANGE, THIN, 0.6)
    drawing.lines("headings", _arrows(people[likely], ahead), ORANGE, THICK)
    radii = np.where(people.present[0], people.body[0].min(axis=1).round(1).clip(0.1), 0)
    for radius in np.unique(radii[radii > 0]).tolist():
        drawing.discs("people", people.centre[0, radii == radius], radius, ORANGE)
    return drawing.message


def of_robot(
    head: Header, state: State, body: Footprint, status: Status, goal: Array | None, near: Octagons
) -> MarkerArray:
    """`near` holds the polytopes that matter to its plan."""
    drawing, position = Drawing(head, 0.0), state.position
    drawing.outlines("polytopes", near, RED)
    if goal is not None:
        drawing.discs("goal", goal[None], 0.2, GREEN)
        drawing.text("goal", goal - (0, 0.2 + LETTERS), "goal", GREEN)
    if body.is_disc:
        drawing.discs("robot", position[None], body.radius, BLUE)
    else:
        drawing.polygon("robot", state.pose.apply(as_xy(body.corners)), BLUE)
    drawing.lines("robot", state.pose.apply(np.array([[[0, 0], [body.nose, 0]]])), WHITE, THICK)
    well = status in (*UNDER_WAY, Status.IDLE, Status.ARRIVED)
    colour = RED if status in FAULTS else BLUE if well else ORANGE
    drawing.text(
        "status",
        position + (0, body.radius + 0.7 * LETTERS),
        status.value.replace("_", " "),
        colour,
    )
    return drawing.message


def nearest_to_plan(people: Polytopes, path: Array, heed: float) -> Octagons:
    """Whom a (steps, 2) plan passes nearest, where they then are, with the heeded uncertainty."""
    sizes = np.where(people.present, people.footprint.mean(axis=2), -np.inf)
    gaps = length(people.centre - path[:, None]) - sizes
    who = np.argsort(gaps.min(axis=0))[:NEAREST]
    who = who[gaps.min(axis=0)[who] < NEAR]
    when = gaps.argmin(axis=0)[who]
    reach = people.footprint[when, who] + heed * people.uncertainty[when, who].clip(max=WIDEST)
    return Octagons(people.centre[when, who], people.angle[who], reach)


def _draw_fleet(drawing: Drawing, views: Mapping[int, Octagons], graph: Graph | None) -> None:
    """A UAV's place is not known, so it is drawn above its ground. Every other one is higher."""
    positions = {}
    for index, view in views.items():
        (left, _), (right, top) = view.bounds[0].min(axis=0), view.bounds[1].max(axis=0)
        positions[index] = np.array([(left + right) / 2, top - LETTERS * (1 + index % 2)])
    links: Iterable[tuple[int, int]] = itertools.combinations(positions, 2)
    ends = [(positions[i], positions[j]) for i, j in links if graph and j in graph.neighbours[i]]
    drawing.lines("links", np.array(ends), GREY, THIN)
    for index, view in views.items():
        colour = UAV_COLOURS[index % len(UAV_COLOURS)]
        drawing.lines("uavs", _boundary(view), colour, THIN)
        drawing.discs("uavs", positions[index][None], 0.15, colour)
        drawing.text("uavs", positions[index] - (0, LETTERS), f"UAV {index}", colour)


def _boundary(view: Octagons) -> Array:
    """The (n, 2, 2) lines round it. Among walls it has many pieces, whose seams are left out."""
    edges = fences(view)
    outward, (across, _, along) = np.exp(1j * edges.angle), edges.reach.T[:3]
    middle = as_complex(edges.centre) - (across + INSET) * outward
    return as_xy(middle[:, None] + (1j * outward * along)[:, None] * [-1, 1])


def _arrows(people: Polytopes, steps: int) -> Array:
    """The (n, 2, 2) lines of each moving one's way over so many steps, with a head at its end."""
    moving = people.only(Kind.MOVING)
    way, present = moving.centre[: steps + 1], moving.present[: steps + 1]
    shafts = np.stack([way[:-1], way[1:]], axis=2)[present[1:]]
    last = (way[-1] - way[-2])[present[-1]] @ (1, 1j)
    barbs = (np.exp(1j * np.angle(last))[:, None] * BARB).ravel()
    tips = way[-1, present[-1]].repeat(len(BARB), axis=0)
    heads = np.stack([tips, tips + np.column_stack([barbs.real, barbs.imag])], axis=1)
    return np.concatenate([shafts, heads])
