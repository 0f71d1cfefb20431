"""A replay with no ROS. The UAVs need nothing from the predictor, so they run ahead of it."""

import heapq
import itertools
import math
import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

from dkoop_ros.errors import InputError
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.fleet import PREDICTORS, BasePredictor
from dkoop_ros.fleet.learned import Learned, predictor_name
from dkoop_ros.fleet.share import Share
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.perception.scan.scan import PlacedScan
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.process import cores
from dkoop_ros.settings import Settings
from dkoop_ros.tools.runner.sources import Event, Frame, Source, Sweep
from dkoop_ros.tools.sim.fleet import Swarm

LONG = 300  # frames, from which a process of their own repays the UAVs for starting it
PARCEL_FRAMES, PARCEL_CELLS = 30, 4_000_000  # that they are handed at once, at most
AHEAD = 3  # parcels

Batch = list[Frame]  # the frames that lead to one forecast


class _Answer(NamedTuple):
    shares: list[Share]
    refusals: list[tuple[int, InputError]]  # by the number of the topic


_Input = Sweep | tuple[Batch, _Answer]


def forecast(source: Source, settings: Settings) -> Iterator[Event]:
    """Yields each frame and scan, each forecast after those that it is from, and last the flow."""
    start = load_model(settings)
    predictor = PREDICTORS[settings.learner.lifting](
        settings, start.get(predictor_name()), source.tree
    )
    if source.map:
        predictor.set_map(source.map)
    with _worker(source.count if settings.uavs else 0) as worker:
        worker.submit(_start_uavs, settings, start, source.tree).result()
        parcels = _parcels(source.frames, settings.forecast.patience)
        streams: list[Iterable[_Input]] = [source.sweeps, _answers(worker, parcels)]
        for event in heapq.merge(*streams, key=_stamp):
            if isinstance(event, Sweep):
                yield from _scan(predictor, event, source)
                continue
            batch, answer = event
            for refusal in answer.refusals:
                source.refuse(*refusal)
            for share in answer.shares:
                try:
                    predictor.receive(share)
                except InputError as error:
                    source.refuse(0 if settings.fleet.split else share.sender, error)
            yield from batch
            if made := predictor.forecast():
                yield made
        save_model(settings, worker.submit(_learned_by_uavs).result() | learned_by([predictor]))
    yield predictor.arrows()


def _stamp(event: _Input) -> float:
    if isinstance(event, Sweep):
        return event.scan.stamp
    return max((grid.stamp for _, grid in event[0]), default=math.inf)


def _scan(
    predictor: BasePredictor, sweep: Sweep, source: Source
) -> Iterator[PlacedScan | Forecast]:
    try:
        for odometry in sweep.odometry:
            predictor.update_odometry(odometry)
        placed = predictor.update_scan(sweep.scan)
    except InputError as error:
        source.warn(f"{source.scan_topic}: {error}")
        return
    yield from filter(None, (placed, predictor.forecast()))
    if predictor.notice:
        source.warn(predictor.notice)


def _worker(frames: int) -> Executor:
    if frames < LONG or cores() < 2:
        return ThreadPoolExecutor(1)
    deaf = (signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches only the caller
    how = "fork" if sys.platform == "linux" else "spawn"  # a fork need not load everything again
    return ProcessPoolExecutor(1, multiprocessing.get_context(how), signal.signal, deaf)


def _answers(worker: Executor, parcels: Iterable[list[Batch]]) -> Iterator[tuple[Batch, _Answer]]:
    jobs = ((parcel, worker.submit(_run_uavs, parcel)) for parcel in parcels)
    under_way = deque(itertools.islice(jobs, AHEAD))
    while under_way:
        parcel, job = under_way.popleft()
        yield from zip(parcel, job.result(), strict=True)
        under_way.extend(itertools.islice(jobs, 1))


def _parcels(frames: Iterable[Frame], patience: float) -> Iterator[list[Batch]]:
    """A batch ends as it would in the predictor's node: a topic comes again, or time is up."""
    parcel: list[Batch] = [[]]
    topics, opened, count, cells = set[int](), 0.0, 0, 0
    for index, grid in frames:
        if index in topics or (topics and abs(grid.stamp - opened) > patience):
            if count >= PARCEL_FRAMES or cells >= PARCEL_CELLS:
                yield parcel
                parcel, count, cells = [], 0, 0
            parcel.append([])
            topics = set()
        opened, count, cells = opened if topics else grid.stamp, count + 1, cells + grid.cells.size
        topics.add(index)
        parcel[-1].append((index, grid))
    yield parcel


# The worker's side. Its UAVs last from one job to the next.
_shares: list[Share] = []
_swarm: Swarm


def _start_uavs(settings: Settings, start: Mapping[str, Learned], tree: Frames) -> None:
    global _swarm
    _swarm = Swarm(settings, _shares.append, start, tree)


def _run_uavs(parcel: list[Batch]) -> list[_Answer]:
    answers = []
    for batch in parcel:
        _shares.clear()
        refusals = []
        for index, grid in batch:
            for uav in _swarm.readers(index):
                try:
                    uav.observe(grid)
                except InputError as error:
                    refusals.append((index, error))
        _swarm.finish_rounds()
        answers.append(_Answer(list(_shares), refusals))
    return answers


def _learned_by_uavs() -> dict[str, Learned]:
    return learned_by(_swarm.uavs)
