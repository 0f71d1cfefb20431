"""The errors that users see as one line, with no traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A bad file, setting or message. Its text is one line that names the cause."""


class RunError(RuntimeError):
    """A run that could not go on, though its input was sound."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    nearest = difflib.get_close_matches(str(name), list(known), n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}{hint}")
