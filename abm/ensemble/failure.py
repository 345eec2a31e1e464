"""An exception in a user's model, on its way from a worker to whoever started the run."""

import contextlib
import operator
import pickle
import sys
import traceback
from collections.abc import Sequence
from types import TracebackType
from typing import Any, cast

_MARK = "_raised_by_model"
_Place = tuple[str, int, str]  # a file, a line and a function
_Parts = tuple[bytes | None, str, list[_Place], Any, bool]


class Failure:
    """Pickles with its traceback and its causes, even if the exception itself does not.

    The traceback goes as places, not as text: only the caller has the lines of a notebook's cells.
    """

    def __init__(self, point: int, realisation: int, error: BaseException) -> None:
        self.point, self.realisation, self._error = point, realisation, error

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.point, self.realisation, _taken_apart(self._error, 8))

    def error(self, note: str) -> BaseException:
        """The exception to raise."""
        error = self._error
        if not isinstance(error, Exception):  # sys.exit() would end the caller without a word
            error = RuntimeError(f"The model raised {error!r}.")
            error.__cause__ = self._error
        error.add_note(note)
        vars(error)[_MARK] = True
        return error


def raised_by_model(error: BaseException) -> bool:
    """Whether an exception came out of a user's model, so that its traceback is worth showing."""
    return _MARK in vars(error)


def _taken_apart(error: BaseException, depth: int) -> _Parts:
    kind, whole = type(error), None
    # A class that came by value has no name here that pickle accepts, but has one for the caller.
    for content in (error, (kind.__module__, kind.__qualname__, error.args)):
        with contextlib.suppress(Exception):
            whole = whole or pickle.dumps(content)
    earlier = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return (
        whole,
        f"{type(error).__name__}: {error}",
        [
            (one.filename, one.lineno or 1, one.name)
            for one in traceback.extract_tb(error.__traceback__)
        ],
        _taken_apart(earlier, depth - 1) if earlier and depth else None,
        error.__cause__ is not None,
    )


def _put_together(parts: _Parts) -> BaseException:
    whole, text, places, earlier, is_cause = parts
    try:
        error = pickle.loads(whole or b"")
        if isinstance(error, tuple):
            kind = operator.attrgetter(error[1])(sys.modules[error[0]])
            error = kind.__new__(kind, *error[2])
        is_intact = f"{type(error).__name__}: {error}" == text  # its __init__ may reword it
    except Exception:
        is_intact = False
    if not is_intact:
        error = RuntimeError(text)
    if earlier:
        setattr(error, "__cause__" if is_cause else "__context__", _put_together(earlier))
    return error.with_traceback(_traceback(places))


def _traceback(places: Sequence[_Place]) -> TracebackType | None:
    """A traceback through these places, made by raising an exception at each."""
    # So wide that Python marks no part of the real line. The tblib package's marks point astray.
    stub, made = compile(f"raise{' ' * 500}LookupError", "", "exec"), None
    for file, line, function in reversed(places):
        try:
            exec(stub.replace(co_filename=file, co_firstlineno=line, co_name=function), {})
        except LookupError as error:
            entry = cast(Any, error.__traceback__).tb_next
            entry.tb_next, made = made, entry
    return made


def _rebuilt(point: int, realisation: int, parts: _Parts) -> Failure:
    return Failure(point, realisation, _put_together(parts))
