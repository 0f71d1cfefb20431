"""The report's player: its controls, and the data that player.js draws."""

import json
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from PIL.Image import Image

from dkoop_ros.arrays import Array
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction.polytopes import MOVABLE, Forecast, Kind
from dkoop_ros.tools.reports.pictures import Ground, paths, shown_steps, threats
from dkoop_ros.tools.reports.report import Report, data_uri
from dkoop_ros.tools.sim.episode import Episode, Snapshot
from dkoop_ros.tools.sim.scene import PERSON_RADIUS
from dkoop_ros.tools.sim.site import Site

THINNING = 4  # of a true track's samples, one in so many is kept, and the page interpolates
WIDEST_VIEW = 30.0  # m: over more ground than this, a replay's view follows the scanner at first
OUTLINE = 400  # corners of the scan's ground that are drawn, about
LAYERS = {  # the label of each, and whether it starts switched on
    "grids": ("grids", True),
    "scan": ("scan", True),
    "truth": ("true positions", True),
    "forecast": ("forecast", True),
    "threats": ("nearest polytopes", True),
    "polytopes": ("all polytopes", False),
    "plan": ("plan", True),
    "track": ("track", True),
    "film": ("film", True),
    "follow": ("follow the robot", False),
}
GRIDS = "Each tint is one UAV's grid, dark where it is occupied."
MAP = "Slate: the map's walls."
SCAN = "Teal: the scan's returns, and the ground that it sees."
SEEN = (
    "Grey is unobserved space. Orange: the walls, "
    "where the stack has each obstacle, its forecast path, and its polytopes, fading with time."
)
TRUE = (
    "Purple rings: where people truly were, red in a collision. Blue: the robot and its plan. "
    "Green: its track and goal. Drag on the plots to move the cursor."
)
FILM = "On the film, yellow marks whom the camera found."


def add_player(
    report: Report,
    area: Array,
    snapshots: Sequence[Snapshot],
    films: Sequence[Image] = (),
    episode: Episode | None = None,
    site: Site | None = None,
) -> None:
    """`films` has a picture for each snapshot, if any. An episode adds the robot and the truth."""
    run: dict[str, Any] = {"span": [snapshots[0].time, snapshots[-1].time], "collisions": []}
    run |= {"area": area.tolist(), **_seen(Ground(area, site), snapshots, films)}
    has = {
        "grids": bool(site) or any(snapshot.grids for snapshot in snapshots),
        "scan": any(snapshot.scan for snapshot in snapshots),
        "film": bool(films),
    }
    layers, jumps = ["forecast", "polytopes", *(["follow"] if has["scan"] else [])], []
    checked = {name for name, (_, on) in LAYERS.items() if on}
    if not episode and np.ptp(area.reshape(2, 2), axis=0).max() > WIDEST_VIEW:
        checked.add("follow")
    if episode:
        outcome, layers = episode.outcome(), list(LAYERS)
        run |= _truth(episode) | {"collisions": [each.time for each in outcome.collisions]}
        jumps = [("Collision with", each) for each in outcome.collisions]
        jumps += [("Closest approach, to", outcome.closest)] if outcome.closest else []
    buttons = " ".join(
        f'<button data-time="{each.time}">{what} {escape(each.obstacle)}: '
        f"t = {each.time:.2f} s, {each.distance:.2f} m</button>"
        for what, each in jumps
    )
    boxes = " ".join(
        f'<label><input type="checkbox" id="layer-{name}"{" checked" * (name in checked)}> '
        f"{text}</label>"
        for name, (text, _) in LAYERS.items()
        if has.get(name, name in layers)
    )
    plots = (
        '<div><canvas id="plots" role="img" aria-label="Plots"></canvas></div>' if episode else ""
    )
    film = '<p><img id="film" alt="The film"></p>' if films else ""
    data = json.dumps(run, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    script = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    report.markup(
        f'<p>{buttons}</p><p><button id="play">Play</button> '
        f'<input id="seek" type="range" aria-label="Time"> <output id="clock"></output></p>'
        f'<p>{boxes}</p><div class="panes"><div><canvas id="ground" role="img" '
        f'aria-label="The ground from above"></canvas></div>{plots}</div>{film}'
        f'<script id="run" type="application/json">{data}</script><script>{script}</script>'
    )
    legend = [
        (GRIDS, any(snapshot.grids for snapshot in snapshots)),
        (MAP, site),
        (SCAN, has["scan"]),
        (SEEN, True),
        (TRUE, episode),
        (FILM, films),
    ]
    report.text(" ".join(text for text, shown in legend if shown))


def _seen(ground: Ground, snapshots: Sequence[Snapshot], films: Sequence[Image]) -> dict[str, Any]:
    """What the stack had. Grids and forecasts that last over several snapshots are kept once."""
    pictures, forecasts = list[str](), list[Any]()
    moments: list[dict[str, Any]] = []
    for before, now in zip([None, *snapshots], snapshots, strict=False):
        if not before or list(map(id, before.grids)) != list(map(id, now.grids)):
            pictures.append(data_uri(ground.picture(now.grids)))
        if not before or before.forecast is not now.forecast:
            forecasts.append(now.forecast and _forecast(now.forecast))
        moments.append(
            {
                "time": round(now.time, 3),
                "picture": len(pictures) - 1,
                "forecast": len(forecasts) - 1,
                "plan": None if now.plan is None else _rounded(now.plan),
                "scan": now.scan and _scan(now.scan),
                "threats": threats(now).tolist(),
                "film": data_uri(films[len(moments)]) if films else None,
            }
        )
    return {"pictures": pictures, "forecasts": forecasts, "moments": moments}


def _scan(scan: PlacedScan) -> dict[str, Any]:
    outline = scan.outline[:: 1 + 2 * len(scan.ranges) // OUTLINE]
    parts = {"origin": scan.origin, "outline": outline, "returns": scan.returns}
    return {name: _rounded(points) for name, points in parts.items()}


def _forecast(forecast: Forecast) -> dict[str, Any]:
    moving = forecast.polytopes.only(*MOVABLE)
    present, reach = moving.present, moving.body + moving.uncertainty
    steps = shown_steps(forecast)
    corners = [_rounded(Octagons(moving.centre[h], moving.angle, reach[h]).vertices) for h in steps]
    obstacles = [
        {
            "path": _rounded(path),
            "polytopes": [each[i] for each, h in zip(corners, steps, strict=True) if present[h, i]],
        }
        for i, path in enumerate(paths(moving))
    ]
    walls = forecast.polytopes.octagons(0, Kind.WALL)
    return {"obstacles": obstacles, "walls": _rounded(walls.vertices)}


def _truth(episode: Episode) -> dict[str, Any]:
    scene, samples = episode.scene, episode.samples
    times, states = [round(sample.time, 3) for sample in samples], [s.state for s in samples]
    nearest = [min(s.distances.items(), key=lambda item: item[1], default=None) for s in samples]
    series = {
        "time": times,
        "place": _rounded(np.array([state.position for state in states])),
        "theta": _rounded([state.theta for state in states]),
        "speed": _rounded([state.v for state in states]),
        "omega": _rounded([state.omega for state in states]),
        "slack": _rounded([sample.slack for sample in samples], 3),
        "status": [sample.status.value for sample in samples],
        "nearest": [each and each[0] for each in nearest],
        "distance": [each and round(each[1], 4) for each in nearest],
    }
    boxes = [
        _track(times, [box.patrol.at(time) for time in times])
        | {
            "corners": _rounded(
                Octagons.boxes(np.zeros(2), box.angle, box.length, box.width).vertices[0]
            )
        }
        for box in scene.boxes
    ]
    return {
        "span": [times[0], times[-1]],
        "samples": series,
        "people": _people(episode, times),
        "boxes": boxes,
        "goal": scene.goal.tolist(),
        "goalRadius": scene.goal_radius,
        "personRadius": PERSON_RADIUS,
        "body": _rounded(episode.body.outline(), 3),
        "nose": episode.body.nose,
        "posts": _rounded(scene.posts, 3),
        "safe": episode.safe_distance,
    }


def _people(episode: Episode, times: Sequence[float]) -> list[dict[str, Any]]:
    """A track for each stretch of time that someone is there."""
    tracks, present = [], dict[float, tuple[list[float], list[Array]]]()
    for time in times:
        ids, positions = episode.scene.crowd.at(time)
        before, present = present, {}
        for person, position in zip(ids.tolist(), positions, strict=True):
            present[person] = own_times, own_places = before.get(person, ([], []))
            own_times.append(time)
            own_places.append(position)
            if person not in before:
                tracks.append((person, own_times, own_places))
    return [{"name": episode.scene.person(i), **_track(when, where)} for i, when, where in tracks]


def _track(times: Sequence[float], positions: Sequence[Array]) -> dict[str, Any]:
    return {
        "times": [*times[:-1:THINNING], times[-1]],
        "places": _rounded([*positions[:-1:THINNING], positions[-1]]),
    }


def _rounded(values: Any, decimals: int = 2) -> Any:
    return np.round(values, decimals).tolist()
