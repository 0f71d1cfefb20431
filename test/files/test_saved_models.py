"""A fleet saves what it has learned, and starts from it."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import configured, corner, people, picture

from dkoop_ros.cli import main
from dkoop_ros.errors import InputError, RunError
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.nodes import layout
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.paper.scene import paper_scene
from dkoop_ros.tools.studies.scoring import score, watch

PARTS = ["predictor", "uav_0", "uav_1", "uav_2"]
RELEASED = Path(__file__).with_name("model_v2.npz")


def trained(seconds):
    fleet = Fleet(configured())
    list(watch(paper_scene(7), configured(), fleet, seconds))
    return fleet


@pytest.fixture(scope="module")
def parts():
    return learned_by(trained(8).members)


@pytest.fixture
def saved(tmp_path, parts):
    save_model(configured(learner__save_to=str(tmp_path / "model.npz")), parts)
    return tmp_path / "model.npz"


def load(path, **values):
    return load_model(configured(learner__load_from=str(path), **values))


def first_error(start):
    """The ADE at the corner, before there has been time to learn it."""
    place, fleet = corner(20), Fleet(configured(), start)
    return score(place.recorded(20), watch(place, configured(), fleet, 9))["ade"]


def test_a_saved_model_gives_the_same_forecasts_again(tmp_path):
    fleet, cameras = trained(12), Cameras(paper_scene(8), configured())
    for time in 12.4 + 0.4 * np.arange(15):  # everyone leaves
        fleet.step([replace(g, cells=0 * g.cells) for g in cameras.views(0, time)])
    settings = configured(learner__save_to=str(tmp_path / "m"))
    save_model(settings, learned_by(fleet.members))
    again, blank = Fleet(settings, load(tmp_path / "m")), Fleet(settings)
    for each in (fleet, again, blank):  # after a pause, as a new fleet has had
        each.step([replace(g, cells=0 * g.cells) for g in cameras.views(0, 23.6)])
    for time in 24 + 0.4 * np.arange(12):
        one, other, unlearned = (
            people(f.step(cameras.views(time, time))) for f in (fleet, again, blank)
        )
    np.testing.assert_allclose(one.centre, other.centre, atol=1e-6)
    np.testing.assert_allclose(one.uncertainty, other.uncertainty, atol=1e-6)
    assert np.abs(one.centre[-1].sum(axis=0) - unlearned.centre[-1].sum(axis=0)).max() > 0.5


def test_a_jump_back_in_time_returns_to_the_saved_model(saved):
    fleet, ends = Fleet(configured(), load(saved)), []
    for _ in range(2):
        ends.append(list(watch(paper_scene(), configured(), fleet, 4))[-1])
        for member in fleet.members:
            member.reset()
    assert np.array_equal(*(people(forecast).centre for forecast in ends))


def test_a_model_of_format_version_1_opens_and_is_worth_having():
    """It was learned from a minute of the corner."""
    start = load(Path(__file__).with_name("model_v1.npz"))
    assert sorted(start) == PARTS and first_error(start) < 0.85 * first_error(None)


def test_a_model_of_format_version_2_opens_whole_and_is_saved_with_the_same_keys(tmp_path):
    """Release b3eefee learned it from a minute of the corner."""
    start = load(RELEASED)
    assert sorted(start) == PARTS and first_error(start) < 0.6 * first_error(None)
    fleet = Fleet(configured(), start)
    fleet.step([picture(0, [], (4 * i, 0, 0), size=(4, 6)) for i in range(3)])
    save_model(configured(learner__save_to=str(tmp_path / "m.npz")), learned_by(fleet.members))
    with np.load(RELEASED) as old, np.load(tmp_path / "m.npz") as new:
        assert old["header"] == new["header"]
        for key in set(old) - {"header"}:
            assert (new[key].shape, new[key].dtype) == (old[key].shape, old[key].dtype), key
            if "unexplained" not in key and key.split("/")[1] != "agent.z":  # a frame changes these
                np.testing.assert_allclose(new[key], old[key], rtol=1e-12, err_msg=key)
    for uav in Fleet(configured(), start).uavs:
        np.testing.assert_array_equal(uav.agent.z, start[uav.name].arrays["agent.z"])


def test_the_same_minute_gives_much_the_same_z_as_it_gave_that_release():
    fleet, released = Fleet(configured()), load(RELEASED)
    list(watch(corner(60), configured(), fleet, 60))
    for uav in fleet.uavs:
        z = released[uav.name].arrays["agent.z"]
        assert np.linalg.norm(uav.agent.z - z) < 0.15 * np.linalg.norm(z)


def test_nodes_that_save_at_once_keep_each_others_parts(tmp_path, parts):
    settings = configured(learner__save_to=str(tmp_path / "m.npz"))
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda name: save_model(settings, {name: parts[name]}), parts))
    assert sorted(load(tmp_path / "m.npz")) == PARTS and os.listdir(tmp_path) == ["m.npz"]


def test_a_write_that_breaks_off_leaves_the_old_model_whole(saved, parts, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"PK half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(RunError, match="No space left"):
        save_model(configured(learner__save_to=str(saved)), parts)
    assert saved.read_bytes() == before and not list(saved.parent.glob(".*.part"))


def test_a_run_folder_on_a_full_disk_is_named(tmp_path, capsys):
    (tmp_path / "summary.json").symlink_to("/dev/full")
    scenario = tmp_path / "scene.yaml"
    scenario.write_text("{area: [0, 0, 4, 2], start: [1, 1], goal: [2, 1]}")
    assert main(["simulate", "--scenario", str(scenario), "--out", str(tmp_path)]) == 1
    assert f"cannot write to {tmp_path}: No space left" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"learner__window": 5}, "learner.window 8, not 5"),
        ({"forecast__step": 0.2}, "forecast.step 0.4, not 0.2"),
        ({"learner__observables": "place"}, "learner.observables"),
    ],
)
def test_a_model_of_other_settings_is_refused(saved, values, cause):
    with pytest.raises(InputError, match=cause):
        load(saved, **values)


@pytest.mark.parametrize(
    ("entry", "change", "cause"),
    [
        ("header", lambda h: json.dumps({**json.loads(h.item()), "version": 3}), "version 3"),
        ("header", lambda h: "[]", "not a saved model"),
        ("uav_1/agent.z", lambda z: z * np.nan, "agent.z is not a finite"),
        ("uav_1/agent.z", lambda z: z[:, 1:], "of shape"),
        ("uav_1/agent.z", lambda z: np.array([print]), "not a saved model"),  # a pickle
        ("predictor/lifting.flow.sums", lambda sums: sums[1:], "flow.sums"),
    ],
)
def test_a_model_with_wrong_contents_is_refused(saved, entry, change, cause):
    with np.load(saved) as file:
        entries = dict(file)
    np.savez(saved, **{**entries, entry: change(entries[entry])})
    with pytest.raises(InputError, match=cause):
        load(saved)


def test_a_damaged_file_is_refused_and_is_never_written_over(saved):
    whole, middle = saved.read_bytes(), saved.stat().st_size // 2
    for data in (
        b"",
        b"notes",
        whole[:middle],
        whole[:middle] + 999 * b"?" + whole[middle + 999 :],
    ):
        saved.write_bytes(data)
        for setting in ("learner__load_from", "learner__save_to"):
            with pytest.raises(InputError, match="not a saved model, or a damaged one"):
                load_model(configured(**{setting: str(saved)}))


def test_a_model_of_other_ground_or_another_lifting_is_refused(saved):
    with pytest.raises(InputError, match="of the frame 'map', not of 'odom'"):
        Fleet(configured(), load(saved)).uavs[0].observe(replace(picture(0, []), frame_id="odom"))
    with pytest.raises(InputError, match="no model to keep"):
        load_settings("paper", overrides={"learner.load_from": str(saved)})


def test_a_missing_file_is_refused_unless_it_is_about_to_be_made(tmp_path):
    file = str(tmp_path / "m.npz")
    assert load(file, learner__save_to=file) == {}
    with pytest.raises(InputError, match="No such file"):
        load(file)
    with pytest.raises(InputError, match="not a folder"):
        load_model(configured(learner__save_to=str(tmp_path / "absent" / "m.npz")))


def test_a_command_saves_a_model_and_the_next_goes_on_from_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.yaml").write_text("learner: {load_from: m.npz, save_to: m.npz}\nworld: {warm_up: 4}")
    Path("s.yaml").write_text(
        "area: [0, 0, 18, 9]\nstart: [1, 1]\ngoal: [2, 1]\nwanderers: {count: 3, speed: 1}"
    )
    samples = []
    for _ in range(2):
        assert main(["simulate", "--scenario", "s.yaml", "--params", "p.yaml"]) == 0
        samples.append(load("m.npz")["predictor"].arrays["lifting.flow.sums"][:, 0].sum())
    assert samples[1] > 1.5 * samples[0] > 0


def test_nodes_save_their_parts_when_they_stop_and_start_from_them(stage, tmp_path):
    file = str(tmp_path / "m.npz")
    settings = configured(learner__load_from=file, learner__save_to=file)
    specs, cameras = layout.forecasters(settings, sim_time=True), Cameras(paper_scene(), settings)
    stage.start(*specs)
    for time in 10 + 0.4 * np.arange(12):
        stage.show(cameras.views(time, time))
    z = stage["uav_1"].uav.agent.z
    for name in PARTS:
        stage[name].stop()
        stage.kill(name)
    stage.start(*specs)
    assert sorted(load(file)) == PARTS and z.any()
    assert np.array_equal(stage["uav_1"].uav.agent.z, z)
    assert len(stage["predictor"].predictor.model.uav_flow)
