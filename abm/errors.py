"""The error that marks a user's mistake."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A scenario, table, folder or argument cannot be used. The message says where and why."""


def suggestion(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """A sentence offering the choice nearest to `word`, or all of them if none is near."""
    known = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    if nearest:
        return f"Did you mean {prefix}{known[nearest[0]]}?"
    return f"The choices are: {', '.join(known.values())}." if known else "There are none."
