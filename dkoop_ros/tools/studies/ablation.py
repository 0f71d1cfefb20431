"""`dkoop evaluate forecast --ablate`: what Z, the flow, each observable and the consensus add."""

from collections.abc import Iterator
from dataclasses import replace

from dkoop_ros.errors import InputError
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.prediction.polytopes import Forecast
from dkoop_ros.settings import FAMILIES, Settings
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Recording
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.studies.parallel import run_all
from dkoop_ros.tools.studies.scoring import score, watch

REJOIN = 10.0  # s after which the UAV that has just joined does so anew


def check_ablation(settings: Settings) -> None:
    if (
        settings.uavs < 2
        or settings.learner.load_from
        or settings.scan.enabled
        or settings.learner.lifting != "motion"
    ):
        raise InputError(
            "--ablate needs the motion lifting, several UAVs, and no saved model or scan"
        )


def ablate(scene: Scene, settings: Settings) -> dict[str, float]:
    """The ADE of each variant of the learned model."""
    families = settings.learner.families
    variants: dict[str, dict[str, object]] = {
        f"without {family}": {"learner.observables": " ".join(families - {family})}
        for family in FAMILIES
        if family in families
    }
    variants["Z alone"] = {"forecast.model": "z_alone"}
    variants["the flow alone"] = {"forecast.model": "flow_alone"}
    variants["velocity alone"] = {"learner.observables": ""}
    variants["one UAV"] = {"uavs": 1, "fleet.graph": "ring", "world.widths": ()}
    jobs = [(scene, settings.updated(changes), None) for changes in variants.values()]
    joining = {"just joined, with neighbours": True, "just joined, alone": False}
    errors = run_all(
        _ade, [*jobs, *((scene, settings, hears) for hears in joining.values())], "variants"
    )
    return dict(zip([*variants, *joining], errors, strict=True))


def watch_newcomer(
    scene: Scene, settings: Settings, hears: bool, seconds: float
) -> Iterator[Forecast]:
    """Forecasts of everyone by the model of UAV 0 alone, which keeps forgetting everything."""
    fleet, cameras, predictor = Fleet(settings), Cameras(scene, settings), Predictor(settings)
    newcomer, joined = fleet.uavs[0], 0.0
    if not hears:
        for uav in fleet.uavs:
            uav.neighbours = tuple(j for j in uav.neighbours if 0 not in (j, uav.index))
            uav.reset()
    for time in scene.frame_times(seconds):
        if time - joined > REJOIN:
            newcomer.reset()
            joined = time
        fleet.step(cameras.views(time, time))
        for share in fleet.predictor.live:
            predictor.receive(replace(share, z=newcomer.agent.z))
        if forecast := predictor.forecast():
            yield forecast


def _ade(job: tuple[Scene, Settings, bool | None]) -> float:
    """`hears` is None for a fleet that nobody joins."""
    scene, settings, hears = job
    assert isinstance(scene.crowd, Recording)
    seconds = scene.crowd.times.max()
    if hears is None:
        forecasts = watch(scene, settings, Fleet(settings), seconds)
    else:
        forecasts = watch_newcomer(scene, settings, hears, seconds)
    return float(score(scene.crowd, forecasts)["ade"])
