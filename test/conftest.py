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
    from dkoop_ros.runner.processes import rig

    with rig() as made:
        yield made


@pytest.fixture
def stage(nodes):
    from stage import Stage

    made = Stage(nodes)
    yield made
    made.close()
