"""Two runs of one list, compared episode by episode."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from scipy import stats

from dkoop_ros.errors import InputError
from dkoop_ros.files.text import MAX_TABLE_BYTES, read_text
from dkoop_ros.tools.sim.scene import Scene

Record = Mapping[str, Any]  # one of the `episodes` in a summary.json


def read_earlier(folder: Path, scenes: Sequence[Scene]) -> list[Record]:
    """The episodes of an earlier run, which must be these."""
    path = folder if folder.suffix == ".json" else folder / "summary.json"
    text = read_text(path, MAX_TABLE_BYTES)
    try:
        records = list(json.loads(text)["episodes"])
        differing = [
            n for n, pair in enumerate(zip(records, scenes, strict=False)) if _differ(*pair)
        ]
        compare(records, records)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: not the summary of `dkoop evaluate navigation`") from None
    if len(records) != len(scenes):
        raise InputError(f"{path}: that run has {len(records)} episodes, not {len(scenes)}")
    if differing:
        raise InputError(f"{path}: that run is of another list: episode {differing[0]} differs")
    return records


def compare(now: Sequence[Record], earlier: Sequence[Record]) -> dict[str, Any]:
    """McNemar's exact test of the successes, and the sign test of the times where both succeed."""
    won, had_won = (
        np.array([r["reached"] and not r["collided"] for r in run]) for run in (now, earlier)
    )
    gained, lost = np.flatnonzero(won & ~had_won), np.flatnonzero(had_won & ~won)
    both = np.flatnonzero(won & had_won).tolist()
    later = np.array([now[n]["time_to_goal"] - earlier[n]["time_to_goal"] for n in both])
    return {
        "successes": int(won.sum()),
        "earlier_successes": int(had_won.sum()),
        "gained": gained.tolist(),
        "lost": lost.tolist(),
        "p_value": _even_odds(len(gained), len(lost)),
        "time_difference": float(later.mean()) if len(later) else None,
        "time_p_value": _even_odds(int((later < 0).sum()), int((later > 0).sum())),
    }


def describe(found: Mapping[str, Any]) -> str:
    text = (
        f"{found['successes']} successes against {found['earlier_successes']} in the earlier run: "
        f"{len(found['gained'])} gained, {len(found['lost'])} lost, "
        f"exact p = {found['p_value']:.2g}."
    )
    if (seconds := found["time_difference"]) is None:
        return text
    pace = f"{abs(seconds):.2f} s {'later' if seconds > 0 else 'sooner'}"
    return f"{text} Where both succeed, it arrives {pace}: exact p = {found['time_p_value']:.2g}."


def _even_odds(one: int, other: int) -> float:
    """The probability of a split at least as uneven, either way, in tosses of a fair coin."""
    return float(stats.binomtest(one, one + other).pvalue) if one + other else 1.0


def _differ(record: Record, scene: Scene) -> bool:
    """Runs of older releases do not give their starts and goals."""
    ends = [record.get("start", scene.start), record.get("goal", scene.goal)]
    same = np.allclose(
        [record["at"], *np.ravel(ends)], [scene.at, *scene.start, *scene.goal], 0, 1e-6
    )
    return not same or PurePath(record["tracks"]).name != PurePath(scene.name).name
