import gc
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from dkoop_ros.process import use_one_thread

use_one_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside recordings are not in ../shared/data; see docs/results.md")
    return folder


@pytest.fixture
def nodes():
    """Real DDS, on localhost, in a domain of this test's own."""
    from dkoop_ros.tools.runner.processes import rig

    with rig() as made:
        yield made


@pytest.fixture
def stage(nodes):
    from stage import Stage

    made = Stage(nodes)
    yield made
    made.close()


@pytest.fixture
def launch(nodes, tmp_path):
    """Starts a launch in the test's own domain. Returns its process, and a reader of its output."""
    from ament_index_python.packages import get_packages_with_prefixes

    pytest.importorskip("launch_ros", reason="the launch system is not installed: it has no wheel")
    if not shutil.which("ros2") or "dkoop_ros" not in get_packages_with_prefixes():
        pytest.skip("the package is not in a sourced workspace")
    started, log = [], tmp_path / "log"

    def start(file, *arguments):
        words = ["ros2", "launch", "dkoop_ros", f"{file}.launch.py", *arguments]
        environment = {**os.environ, "ROS_LOG_DIR": str(tmp_path), "PYTHONUNBUFFERED": "1"}
        with log.open("w") as out:
            options = {"stdout": out, "stderr": out, "start_new_session": True}
            started.append(subprocess.Popen(words, env=environment, **options))
        return started[-1], log.read_text

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(60)


def pytest_collection_finish():
    gc.freeze()  # the collector need not walk all the libraries again and again
