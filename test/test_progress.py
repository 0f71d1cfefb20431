"""Progress suits a log as well as a terminal."""

import sys

import pytest

from dkoop_ros.tools import progress


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(progress, "LOG_PERIOD", 0)
    monkeypatch.setattr(progress, "COUNT_PERIOD", 0)


def test_a_log_gets_whole_lines_and_no_repeats(eager, capsys):
    with progress.status_line() as show:
        for text in 50 * ["watching"] + ["driving"]:
            show(text)
    assert list(progress.counted("ab", "episodes", 2)) == ["a", "b"]
    assert capsys.readouterr().err == "watching\ndriving\nepisodes: 1 of 2\nepisodes: 2 of 2\n"


def test_a_log_gets_at_most_a_line_a_period(monkeypatch, capsys):
    monkeypatch.setattr(progress, "COUNT_PERIOD", 1e6)
    assert sum(progress.counted(range(100), "frames", None)) == 4950
    assert capsys.readouterr().err == ""


def test_a_terminal_gets_one_line_that_is_redrawn(eager, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(progress.counted("abc", "episodes", 3)) == ["a", "b", "c"]
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and "\r" in shown and "3/3" in shown
