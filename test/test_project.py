"""The shape of the project: imports run one way, and the reference is whole."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dkoop_ros.control.status import Status
from dkoop_ros.fleet import Predictor
from dkoop_ros.nodes import layout
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.settings import RULES, Settings

ROOT = Path(__file__).parents[1]
CORE = ["koopman", "geometry", "perception", "fusion", "prediction", "control", "fleet"]
TOOLS = [
    "sim",
    "files",
    "bags",
    "reports",
    "calibration",
    "nodes",
    "runner",
    "gazebo",
    "studies",
    "commands",
]
LAYERS = [*CORE, "files", "nodes", *(f"tools.{name}" for name in TOOLS), "cli"]
OUTSIDE_THE_CORE = {"rclpy", "matplotlib", "PIL", "yaml", "time", "pathlib", "os"}


def imports(layer):
    folder = ROOT.joinpath("dkoop_ros", *layer.split("."))
    for path in folder.rglob("*.py") if folder.is_dir() else [folder.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    found = list(imports(layer))
    later = tuple(f"dkoop_ros.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert found and [name for name in found if f"{name}.".startswith(later)] == []
    if layer in [*CORE, "tools.sim"]:
        packages = {name.partition(".")[0] for name in found}
        assert [p for p in packages if p in OUTSIDE_THE_CORE or p.endswith("_msgs")] == []


def test_the_nodes_of_a_robot_load_no_tool():
    code = "from dkoop_ros.nodes import camera, main, mpc, predictor, uav\n"
    code += "import sys; print(*sys.modules)"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "dkoop_ros.fleet.predictor" in ended.stdout and "dkoop_ros.tools" not in ended.stdout


def test_the_docs_give_every_setting_with_its_default_and_range():
    page = (ROOT / "docs/parameters.md").read_text(encoding="utf-8")
    for name, value in Settings().flat().items():
        shown = {"": '""', (): "[]"}.get(value, str(value).lower())
        assert f"| `{name}` | `{shown}` | {RULES[name].allowed} |" in page


def test_the_docs_give_every_topic_and_status():
    page = (ROOT / "docs/topics.md").read_text(encoding="utf-8")
    names = [topic.name for topic in vars(layout).values() if isinstance(topic, layout.Topic)]
    assert [n for n in [*names, *(status.value for status in Status)] if f"{n}`" not in page] == []


def test_the_api_example_runs():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["future"].shape == (90, 14)


def test_the_example_of_a_new_sensor_is_tracked_and_forecast():
    page, names = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), {}
    exec(page.split("```python")[1].split("```")[0], names)
    predictor = Predictor(Settings(uavs=0))
    for time in 0.1 * np.arange(30):
        predictor.observe(names["observe_radar"](time, np.array([[time, 2.0]])))
        forecast = predictor.forecast()
    (ahead,) = forecast.polytopes.only(Kind.MOVING).centre[5]
    assert ahead == pytest.approx([time + 2, 2], abs=0.1) and forecast.seen.contain(ahead[None])


def test_without_its_tools_the_network_trial_names_them_in_one_line(tmp_path):
    words, path = [sys.executable, ROOT / "scripts/network_trial.py"], {"PATH": str(tmp_path)}
    ended = subprocess.run(words, env={**os.environ, **path}, capture_output=True, text=True)
    assert ended.returncode == 2
    assert ended.stderr.splitlines()[-1].endswith("apt install iproute2 nftables")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_in_the_docs_leads_somewhere():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
