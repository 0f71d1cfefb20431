"""What a run says of its collisions, in its files and in a browser; and its folder."""

import json
import os
import re
import shutil
import subprocess

import pytest
from scenes import configured, scene, walker

from dkoop_ros.cli import main
from dkoop_ros.tools.reports.folders import run_folder
from dkoop_ros.tools.reports.runs import write_page
from dkoop_ros.tools.sim.simulator import simulate


@pytest.fixture(scope="module")
def blind():
    """The robot passes 0.6 m from person 0, and runs into persons 1 and 2."""
    place = scene(walker(2.5, 3.6), walker(4, 3.3), walker(6, 2.9), goal=(7, 3))
    return lambda **more: simulate(
        place, configured(forecast__model="none", world__warm_up=0.4, **more)
    )


def test_each_collision_has_its_time_and_its_person(blind):
    episode = blind()
    outcome, x = episode.outcome(), {round(s.time, 3): s.state.x for s in episode.samples}
    first, second = outcome.collisions
    assert (first.obstacle, second.obstacle, outcome.closest.obstacle) == (
        "person 1",
        *2 * ["person 2"],
    )
    assert (x[first.time], x[outcome.closest.time]) == pytest.approx((3.63, 6), abs=0.04)
    assert (first.distance, second.distance) == pytest.approx((0.3, 0.1), abs=0.01)
    assert f"COLLIDED with person 1 at t = {first.time:.2f} s (and 1 more)" in str(outcome)


def test_collisions_are_scored_with_the_robots_radius(blind):
    assert [c.obstacle[-1] for c in blind(robot__radius=1.0).outcome().collisions] == [
        "0",
        "1",
        "2",
    ]
    assert [c.obstacle[-1] for c in blind(robot__radius=0.04).outcome().collisions] == ["2"]


@pytest.mark.slow
def test_in_a_browser_the_page_opens_at_the_collision_and_its_controls_work(blind, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    page, outcome = write_page(tmp_path / "page.html", episode := blind()), episode.outcome()
    assert not re.search(r'(src|href)="(?!data:)', page.read_text())
    probe = """<script>
      const [clock, ground] = ["clock", "ground"].map(id => document.getElementById(id));
      const seen = [clock.textContent];
      [...document.querySelectorAll("[data-time]")].at(-1).click();
      seen.push(clock.textContent);
      for (const name of ["truth", "plan", "track", "follow"]) {
        const before = ground.toDataURL();
        document.getElementById(`layer-${name}`).click();
        seen.push(ground.toDataURL() !== before);
      }
      document.title = seen.join("|");
    </script>"""
    page.write_text(page.read_text() + probe)
    words = [browser, "--headless", "--disable-gpu", "--disable-background-networking"]
    words += ["--disable-component-update", "--no-first-run", f"--user-data-dir={tmp_path}/profile"]
    words += ["--no-sandbox"] if os.geteuid() == 0 else []
    shown = subprocess.run(
        [*words, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    )
    times = [f"t = {each.time:.2f} s" for each in (outcome.collisions[0], outcome.closest)]
    assert re.search("<title>(.*?)<", shown.stdout)[1].split("|") == [*times, *4 * ["true"]]


def test_a_start_or_a_goal_outside_the_area_gets_a_warning(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("dkoop_ros.tools.progress.LOG_PERIOD", 0)
    (tmp_path / "s.yaml").write_text(
        "area: [0, 0, 4, 4]\nstart: [1, 1]\ngoal: [9, 1]\ntime_limit: 1"
    )
    assert main(["simulate", "--scenario", str(tmp_path / "s.yaml"), "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().err
    assert "the goal (9, 1) is outside the area" in said and "the start" not in said
    assert "unreachable, 8.0 m to go" in said  # and a slow run shows its progress
    assert json.loads((tmp_path / "summary.json").read_text())["collisions"] == []


def write(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(name)


def test_a_run_says_what_it_replaces_and_moves_what_it_would_leave_stale(tmp_path, capsys):
    own = ["notes.txt", "episodes.csv", "bag/metadata.yaml", "episodes/mine.csv"]
    write(tmp_path, "report.html", "trip.gif", "episodes/000.csv", "episodes/001.csv", *own)
    for path in tmp_path.rglob("*.*"):
        os.utime(path, (0, 0))
    with run_folder(tmp_path):
        write(tmp_path, "report.html", "episodes/000.csv")
    replaced, moved = capsys.readouterr().out.splitlines()
    assert replaced.endswith(": report.html, episodes/000.csv") and "trip.gif" in moved
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")}
    assert left == {
        "report.html",
        "episodes/000.csv",
        "earlier/trip.gif",
        "earlier/episodes/001.csv",
        *own,
    }


@pytest.mark.parametrize(
    ("there", "written"), [("report.html", []), ("notes.txt", ["report.html"])]
)
def test_nothing_moves_if_nothing_was_written_or_no_run_was_there(tmp_path, there, written):
    write(tmp_path, there, "trajectory.csv")
    with run_folder(tmp_path):
        write(tmp_path, *written)
    assert (tmp_path / "trajectory.csv").exists()
