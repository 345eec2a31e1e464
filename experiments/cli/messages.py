"""Notices, warnings, errors and exit statuses."""

import contextlib
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

FAILED, MISTAKE, INTERRUPTED = 1, 2, 130  # exit statuses

log = logging.getLogger("jumpgrowth")


@contextlib.contextmanager
def if_interrupted(folder: Path, notice: str) -> Iterator[None]:
    """After Ctrl-C, give `notice` if the folder was written to, or say that it was not."""

    def stamp() -> tuple[int, int] | None:
        try:
            found = (folder.expanduser() / "run.json").stat()
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns

    before = stamp()
    try:
        yield
    except KeyboardInterrupt:
        log.info(f"Interrupted. {notice if stamp() != before else '%s is as it was.'}", folder)
        raise


def fail(message: str, status: int) -> NoReturn:
    """End with an error."""
    print(f"Error: {message}", file=sys.stderr)
    raise SystemExit(status)


@contextlib.contextmanager
def showing_model_errors() -> Iterator[None]:
    """End with the traceback of an exception in the user's own model, whatever its kind."""
    try:
        yield
    except Exception as error:
        # Only a run that loaded this module can have one, and importing it would slow the others.
        failure = sys.modules.get("abm.ensemble.failure")
        if failure is None or not failure.raised_by_model(error):
            raise
        traceback.print_exception(error)
        raise SystemExit(FAILED) from None


class _Notices(logging.Handler):
    """Writes to whatever standard error is now, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Send notices and warnings to standard error as sentences, each warning once."""
    handler, level, seen = _Notices(), log.level, set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            log.warning("Warning: %s", message)

    log.addHandler(handler)
    log.setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)
