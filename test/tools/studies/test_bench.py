"""The benchmarks measure what they say. How fast anything is, is not asserted."""

import numpy as np
import pytest

for module in ("pykoop", "pydmd", "psutil"):
    pytest.importorskip(module, reason="the `bench` extra is not installed")

from dkoop_ros.tools.studies.bench import live, peers  # noqa: E402


def test_opti_is_built_once_and_gives_our_answers(monkeypatch):
    (ours, _), (theirs, _) = peers._opti()
    monkeypatch.delattr(peers.casadi, "Opti")
    np.testing.assert_allclose(theirs(), ours(), atol=1e-4)


@pytest.mark.slow
def test_a_launch_is_timed_up_to_its_first_command():
    assert live._launch_to_command() > 0
