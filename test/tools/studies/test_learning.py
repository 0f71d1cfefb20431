"""`dkoop evaluate navigation --learn`."""

from pathlib import Path

import numpy as np
import pytest
from scenes import corner

from dkoop_ros.cli import main

HEADER = "tracks,at,start_x,start_y,goal_x,goal_y\n"


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    """Runs short trips beside a stream of people, and returns the exit code."""
    monkeypatch.chdir(tmp_path)
    crowd = corner(40).crowd
    for name in ("a.txt", "b.txt"):
        np.savetxt(name, np.column_stack([np.round(25 * crowd.times), crowd.ids, crowd.points]))
    Path("p.yaml").write_text("uavs: 0\nscan: {enabled: true}\nlearner: {save_to: m.npz}")

    def run(files, *more):
        Path("m.npz").unlink(missing_ok=True)
        Path("e.csv").write_text(HEADER + "".join(f"{name},16,4,4,7,4.5\n" for name in files))
        words = ["--episodes", "e.csv", "--params", "p.yaml", "--out", "out", *more]
        return main(["evaluate", "navigation", *words])

    return run


def samples():
    with np.load("m.npz") as file:
        return file["predictor/robot.flow.sums"][:, 0].sum()


def test_each_episode_goes_on_from_the_last_ones_model(evaluate, capsys):
    assert evaluate(["a.txt"], "--learn") == 0
    once = samples()
    assert "several sites" not in capsys.readouterr().err
    assert evaluate(["a.txt", "a.txt", "b.txt"], "--learn") == 0
    assert samples() == pytest.approx(3 * once, rel=0.2) and once > 10
    assert "several sites" in capsys.readouterr().err
    assert "The learned flow" in Path("out/report.html").read_text()


def test_episodes_that_run_apart_save_no_model(evaluate, capsys):
    assert evaluate(["a.txt"]) == 2 and "--learn" in capsys.readouterr().err
