import json

import pytest
from scenes import scene

from dkoop_ros.errors import InputError
from dkoop_ros.tools.studies.pairing import compare, describe, read_earlier


def run(successes, seconds=10.0):
    """As the last release wrote it, with no start or goal."""
    same = {"tracks": "some/test", "at": 0.0, "reached": True, "time_to_goal": seconds}
    return [{**same, "collided": success == "0"} for success in successes]


def test_only_the_episodes_that_differ_count():
    found = compare(run("111111110110", 9.5), run("000000001110"))
    assert (found["gained"], found["lost"]) == (list(range(8)), [8])
    assert found["p_value"] == pytest.approx(2 * (1 + 9) / 2**9)
    assert (found["time_difference"], found["time_p_value"]) == (-0.5, 0.5)
    assert "10 successes against 3" in describe(found) and "0.50 s sooner" in describe(found)
    assert compare(run("0"), run("0"))["p_value"] == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"episodes": run("1")}, "has 1 episodes, not 2"),
        ({"episodes": [*run("1"), {**run("1")[0], "at": 4}]}, "episode 1 differs"),
        ({"episodes": [{**run("1")[0], "goal": [0, 0]}, *run("1")]}, "episode 0 differs"),
        ({"reached": True}, "not the summary"),
        ({"episodes": 2 * [{"tracks": "test", "at": 0}]}, "not the summary"),
    ],
)
def test_a_run_of_other_episodes_is_refused(tmp_path, content, cause):
    (tmp_path / "summary.json").write_text(json.dumps({"episodes": run("10")}))
    assert len(read_earlier(tmp_path, 2 * [scene()])) == 2
    (tmp_path / "summary.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        read_earlier(tmp_path, 2 * [scene()])
