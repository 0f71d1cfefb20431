"""Saved models: a NumPy .npz file with a part for each UAV, and one for the predictor."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dkoop_ros.errors import InputError, RunError
from dkoop_ros.files.upgrades import from_version_1
from dkoop_ros.fleet import BasePredictor, BaseUav, Predictor, Uav
from dkoop_ros.fleet.learned import Learned
from dkoop_ros.settings import FleetSettings, Settings, families_in

FORMAT, VERSION = "dkoop_ros model", 2
MAX_BYTES = 500_000_000  # unpacked
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, EOFError, MemoryError, RuntimeError)


def load_model(settings: Settings) -> dict[str, Learned]:
    """The parts in `learner.load_from`, by name. It also checks that `learner.save_to` will do."""
    load_from, save_to = settings.learner.load_from, settings.learner.save_to
    if save_to:
        folder = Path(save_to).parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"learner.save_to: {folder} is not a folder that can be written to")
        saved = _read(Path(save_to), settings) if os.path.exists(save_to) else {}
        if load_from == save_to:  # on a first run, it is yet to be made
            return saved
    return _read(Path(load_from), settings) if load_from else {}


def learned_by(members: Iterable[BaseUav | BasePredictor]) -> dict[str, Learned]:
    """The parts of those that have seen anything."""
    return {member.name: part for member in members if (part := member.learned())}


def save_model(settings: Settings, parts: Mapping[str, Learned]) -> None:
    """Put these parts into `learner.save_to`, if that is set, beside those of other nodes.

    The new file takes the old one's place only when it is whole.
    """
    import fcntl

    if not settings.learner.save_to or not parts:
        return
    path = Path(settings.learner.save_to).resolve()
    draft = path.with_name(f".{path.name}.part")
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)  # one writer at a time
            parts = {**(_read(path, settings) if path.exists() else {}), **parts}
            try:
                with draft.open("wb") as file:
                    np.savez(file, **_entries(settings, parts))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)  # or it would keep a full disk full
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise RunError(f"cannot save the model to {path}: {error.strerror}") from None


def _meaning(settings: Settings) -> dict[str, Any]:
    """The settings on which the meaning of the saved numbers depends."""
    flat = settings.flat()
    meaning = {name: flat[name] for name in ("learner.window", "forecast.step", "forecast.horizon")}
    return {**meaning, "learner.observables": " ".join(sorted(settings.learner.families))}


def _entries(settings: Settings, parts: Mapping[str, Learned]) -> dict[str, Any]:
    frames = {name: part.frame_id for name, part in parts.items()}
    header = {"format": FORMAT, "version": VERSION, "settings": _meaning(settings), "parts": frames}
    entries = {"header": np.array(json.dumps(header))}
    for name, part in parts.items():
        entries.update({f"{name}/{key}": array for key, array in part.arrays.items()})
    return entries


def _read(path: Path, settings: Settings) -> dict[str, Learned]:
    try:
        with path.open("rb") as file:
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
            file.seek(0)
            parts = _parts(np.load(file, allow_pickle=False), settings)
        for name, part in parts.items():  # a new member refuses arrays that do not fit
            if name.startswith("uav"):
                Uav(0, replace(settings, uavs=1, fleet=FleetSettings()), print, print, part)
            else:
                Predictor(settings, part)
    except InputError as error:
        raise InputError(f"{path}: this model cannot be used: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, *_DAMAGE):
        raise InputError(f"{path}: not a saved model, or a damaged one") from None
    return parts


def _parts(entries: Mapping[str, Any], settings: Settings) -> dict[str, Learned]:
    header = json.loads(entries["header"].item())
    if header["format"] != FORMAT:
        raise ValueError
    if header["version"] not in (1, VERSION):
        raise InputError(
            f"it is of version {header['version']}, and this release reads 1 to {VERSION}"
        )
    meaning = header["settings"]
    meaning["learner.observables"] = " ".join(sorted(families_in(meaning["learner.observables"])))
    for name, value in _meaning(settings).items():
        if (saved := meaning[name]) != value:
            raise InputError(f"it was learned with {name} {saved!r}, not {value!r}")
    parts = {name: Learned(str(frame_id), {}) for name, frame_id in header["parts"].items()}
    for entry in entries.keys() - {"header"}:
        name, key = entry.split("/")
        parts[name].arrays[key] = entries[entry]
    if header["version"] == 1:
        return {n: Learned(part.frame_id, from_version_1(part.arrays)) for n, part in parts.items()}
    return parts
