"""Progress on stderr: one line that is redrawn on a terminal, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

LOG_PERIOD, COUNT_PERIOD = 2.0, 10.0  # s between a log's lines: of a status, and of a count

Item = TypeVar("Item")


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a text in the place of the last."""
    if not sys.stderr.isatty():
        yield _log(LOG_PERIOD)
        return
    with tqdm(bar_format="{desc}", mininterval=0.5, miniters=1, delay=0.5) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update()

        yield show


def counted(items: Iterable[Item], title: str, total: int | None) -> Iterator[Item]:
    """The items, while it shows how many are done."""
    if sys.stderr.isatty():
        yield from tqdm(items, title, total, mininterval=1, disable=total == 0)
        return
    show = _log(COUNT_PERIOD)
    for done, item in enumerate(items, start=1):
        yield item
        show(f"{title}: {done} of {total}" if total else f"{title}: {done}")


def _log(period: float) -> Callable[[str], None]:
    """It never repeats itself, and says nothing of work that is over within the period."""
    due, last = time.monotonic() + period, ""

    def show(text: str) -> None:
        nonlocal due, last
        if text != last and time.monotonic() >= due:
            print(text, file=sys.stderr, flush=True)
            due, last = time.monotonic() + period, text

    return show
