"""An exception in a user's model, on its way from a worker to whoever started the run."""

import pickle
import traceback
from types import TracebackType
from typing import Any

_MARK = "_raised_by_model"
_Parts = tuple[bytes | None, str, Any, Any, bool]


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
    import tblib

    try:
        whole = pickle.dumps(error)
    except Exception:
        whole = None
    earlier = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return (
        whole,
        f"{type(error).__name__}: {error}",
        error.__traceback__ and tblib.Traceback(error.__traceback__).to_dict(),
        _taken_apart(earlier, depth - 1) if earlier and depth else None,
        error.__cause__ is not None,
    )


def _put_together(parts: _Parts) -> BaseException:
    whole, text, places, earlier, is_cause = parts
    try:
        error = pickle.loads(whole or b"")
    except Exception:
        error = None
    if f"{type(error).__name__}: {error}" != text:  # as when its __init__ rewords its arguments
        error = RuntimeError(text)
    if earlier:
        setattr(error, "__cause__" if is_cause else "__context__", _put_together(earlier))
    return error.with_traceback(places and _traceback(places))


def _traceback(places: dict[str, Any]) -> TracebackType | None:
    import tblib

    entries, plain = list(traceback.walk_tb(tblib.Traceback.from_dict(places).as_traceback())), None
    for frame, line in reversed(entries):  # with no instruction, whose marks would point astray
        plain = TracebackType(plain, frame, -1, line)
    return plain


def _rebuilt(point: int, realisation: int, parts: _Parts) -> Failure:
    return Failure(point, realisation, _put_together(parts))
