import json
import subprocess
import sys

import numpy as np
import pytest

from dkoop_ros.cli import main
from dkoop_ros.tools.studies.navigation import wilson

NAME = "<b>$x^$&.txt"


@pytest.fixture
def tracks(tmp_path):
    """Two people who walk straight for 12 s; the first crosses y = 0 at x = 2, at t = 6."""
    frames = np.arange(31)
    rows = [(10 * k + 50, 1, 2.0, 0.4 * k - 6) for k in frames]
    rows += [(10 * k + 50, 2, 0.2 * k - 1, 4.0) for k in frames]
    np.savetxt(tmp_path / NAME, rows)
    return tmp_path / NAME


def run(*words):
    assert main([str(word) for word in words]) == 0


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_simulate_writes_its_files_and_keeps_all_others(tracks, tmp_path):
    run(
        "simulate",
        "--tracks",
        tracks,
        "--at",
        4,
        "--start",
        0,
        0,
        "--goal",
        4,
        0,
        "--out",
        tmp_path,
    )
    assert tracks.exists()
    result = summary(tmp_path)
    assert result["reached"] and not result["collided"]
    assert (tmp_path / "trajectory.csv").read_text().startswith("t,x,y,theta,v,omega\n4.000000,")
    t, x, y = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1).T[:3]
    assert np.diff(t).max() <= 0.1
    assert result["min_distance"] == pytest.approx(np.hypot(x - 2, y - (t - 6)).min(), abs=1e-4)
    assert result["time_to_goal"] == pytest.approx(t[np.hypot(x - 4, y) <= 0.3][0] - 4)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page
    played = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    assert len(played["moments"]) > 20 and len(set(played["pictures"])) > 10
    assert played["samples"]["time"] == pytest.approx(t)


@pytest.mark.slow
def test_evaluate_navigation(tracks, tmp_path):
    (tmp_path / "trips.csv").write_text(f"{NAME},4,0,0,4,0\n{NAME},0,0,-1,1,-1\n")
    for forecast, collisions in (("none", 1), ("koopman", 0)):
        out = tmp_path / forecast
        run(
            "evaluate",
            "navigation",
            "--episodes",
            tmp_path / "trips.csv",
            "--forecast",
            forecast,
            "--out",
            out,
        )
        counts = summary(out)["files"][NAME]
        assert (counts["successes"], counts["collisions"], counts["timeouts"]) == (
            2 - collisions,
            collisions,
            0,
        )
    firsts = [
        np.loadtxt(path, delimiter=",", skiprows=1)[0, 0]
        for path in sorted((out / "episodes").iterdir())
    ]
    assert firsts == [4, 0]
    assert "<b>" not in (out / "report.html").read_text()


@pytest.mark.slow
def test_evaluate_sensitivity(tracks, tmp_path):
    (tmp_path / "trips.csv").write_text(f"{NAME},4,0,0,4,0\n{NAME},0,0,-1,1,-1\n")
    levels = ["--miss-rates", 0, "--position-errors", 0.3, 0, "--every", 2]
    run("evaluate", "sensitivity", "--episodes", tmp_path / "trips.csv", *levels, "--out", tmp_path)
    (unmissed,), (exact, vague) = (summary(tmp_path)[k] for k in ("miss_rate", "position_error"))
    assert unmissed == exact and (exact["successes"], vague["trips"], vague["level"]) == (1, 1, 0.3)
    assert vague["mean_time"] > exact["mean_time"]
    assert (tmp_path / "sensitivity.png").exists()


def test_wilsons_interval():
    assert wilson(36, 40) == pytest.approx([0.7695, 0.9604], abs=1e-4)


@pytest.mark.slow
def test_evaluate_forecast(tracks, tmp_path):
    model = tmp_path / "model.npz"
    (tmp_path / "p.yaml").write_text(f"learner: {{load_from: {model}, save_to: {model}}}")
    run(
        "evaluate",
        "forecast",
        "--tracks",
        tracks,
        "--params",
        tmp_path / "p.yaml",
        "--out",
        tmp_path,
    )
    scores = summary(tmp_path)
    assert model.exists()
    assert scores["still"]["cases"] == 2 * 9
    assert scores["still"]["ade"] == pytest.approx(0.3 * 6.5, abs=0.02)
    assert scores["still"]["fde"] == pytest.approx(0.3 * 12, abs=0.02)
    assert max(scores[model]["ade"] for model in ("koopman", "constant_velocity")) < 0.1
    assert scores["koopman"]["coverage"] == 1 > scores["still"]["coverage"]


@pytest.mark.slow
def test_paper(tmp_path, monkeypatch):
    monkeypatch.setattr("dkoop_ros.tools.studies.paper.recall.SEEDS", 1)
    monkeypatch.setattr("dkoop_ros.tools.studies.paper.remarks.SLIDES", 2)
    run("paper", "--seeds", 1, "--out", tmp_path)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert [sorted(row) for row in metrics["liftings"]] == 3 * [["order", "q1", "q2", "rounds"]]
    assert metrics["alpha_agreed"] <= metrics["alpha_max"] / 2 and 0 < metrics["rho_max"] < 1
    assert metrics["rivals"]["graph_on_ring"]["e_14"] == pytest.approx(1)
    assert metrics["warm_start"]["gradient"]["saved"] > 0
    assert metrics["virtual_agents"]["relative_discrepancy"] < 1e-6
    found = metrics["cells_found"]["walking"]
    assert found["motion"][2] > 2 * found["pixels"][2]
    assert len(list(tmp_path.glob("*.png"))) == 16


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate --scenario plazza", "did you mean 'plaza'"),
        ("simulate --profile papr", "did you mean 'paper'"),
        ("simulate --params missing.yaml", "missing.yaml: No such file"),
        ("simulate --uavs 0", "set scan.enabled"),
        ("simulate --uavs 97", "cannot be split among 97"),
        ("demo --uavs 97", "cannot be split among 97"),
        ("simulate --tracks x.txt", "go together"),
        ("simulate --at 3", "go together"),
        ("simulate --out /dev/null/run", "cannot make the folder"),
        ("evaluate forecast --tracks x.txt --noise 7", "from 0 to 1"),
        ("replay missing.mcap", "no such bag"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(words, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import dkoop_ros.cli as c; c.parser()", "numpy"),
        (
            "import dkoop_ros.tools.commands, dkoop_ros.koopman, dkoop_ros.tools.reports.runs",
            "rclpy",
        ),
    ],
)
def test_what_is_not_needed_is_not_loaded(code, absent):
    check = f"{code}; import sys; sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.slow
def test_evaluate_forecast_labels_its_rows_rightly_whatever_the_settings(tracks, tmp_path):
    (tmp_path / "p.yaml").write_text("forecast.model: still")
    given = ["--tracks", tracks, "--params", tmp_path / "p.yaml", "--out", tmp_path]
    run("evaluate", "forecast", *given, "--ablate")
    scores = summary(tmp_path)
    moving = [scores[name]["ade"] for name in ("koopman", "kalman", "constant_velocity")]
    assert max(moving + list(scores["ablation"].values())) < 0.3 < 1.8 < scores["still"]["ade"]
    assert len(scores["ablation"]) == 9 and (tmp_path / "flow.png").exists()
    assert {"Z alone", "the flow alone"} < set(scores["ablation"])
