"""Digests of a model's code and constants, by which a resumed run knows what has been edited.

They are made from the compiled code, since a class need have no file. Comments, docstrings and
line numbers are not in them.
"""

import dis
import enum
import functools
import hashlib
import inspect
import itertools
import types
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

_CONSTANT = str | bytes | int | float | complex | np.generic | enum.Enum | slice | None


class Fingerprint:
    """Follows a class to all that it uses within `packages`, which are the user's.

    `code` has a digest for each function and constant. `data` has one for each list, dictionary,
    array and object, which may differ only because running the model has filled them.
    """

    def __init__(self, kind: type, packages: Collection[str]) -> None:
        self.code: dict[str, str] = {}
        self.data: dict[str, str] = {}
        self._packages = packages
        self._met: set[Any] = set()
        self._note(kind.__name__, kind)

    def _is_users(self, module: Any) -> bool:
        return str(module).partition(".")[0] in self._packages

    def _note(self, label: str, value: Any, varies: bool = False) -> None:
        if isinstance(value, property):
            self._note(label, value.fget)
            self._note(f"{label}.setter", value.fset)
        elif isinstance(value, functools.cached_property | functools.partial):
            self._note(label, value.func)
        elif isinstance(value, type):
            self._add(self.code, label, value.__name__)
            self._note_class(value)
        elif isinstance(value, types.FunctionType) and self._is_users(value.__module__):
            self._note_function(label, value)
        elif inner := inspect.getattr_static(value, "__wrapped__", None):
            self._note(label, value.__wrapped__ if inner else None)
        elif (text := _text(value)) is not None:
            is_fixed = not varies and _is_immutable(value)
            self._add(self.code if is_fixed else self.data, label, text)
        elif self._is_users(type(value).__module__):
            self._add(self.data, label, str(_text(getattr(value, "__dict__", None))))
            self._note_class(type(value))

    def _note_class(self, kind: type) -> None:
        for base in kind.__mro__:
            if self._is_users(base.__module__) and base not in self._met:
                self._met.add(base)
                for name, value in {**vars(base), **getattr(base, "__members__", {})}.items():
                    is_pythons = name.startswith("_") and name.endswith("_")
                    if not is_pythons or isinstance(value, types.FunctionType):
                        self._note(f"{base.__name__}.{name}", value)

    def _note_function(self, label: str, function: types.FunctionType) -> None:
        if (label, function) in self._met:
            return
        self._met.add((label, function))
        steps = list(_instructions(function.__code__))
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self._add(self.code, label, repr([steps, [_text(value) for value in defaults]]))
        written = {name for kind, name in steps if kind in ("STORE_GLOBAL", "STORE_DEREF")}
        for (kind, name), (_, following) in itertools.pairwise(steps):
            if kind == "LOAD_GLOBAL" and name in function.__globals__:
                value = function.__globals__[name]
                if not isinstance(value, types.ModuleType):
                    self._note(name, value, name in written)
                elif self._is_users(value.__name__) and following in vars(value):
                    self._note(f"{name}.{following}", vars(value)[following])
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            if name != "__class__" and cell != types.CellType():  # unless it is empty
                self._note(f"{name} in {label}"[:100], cell.cell_contents, name in written)

    def _add(self, digests: dict[str, str], label: str, text: str) -> None:
        # Two modules may use one name, and a function may use a name twice.
        if (label, text) not in self._met:
            self._met.add((label, text))
            digests[label] = _digest((digests.get(label, "") + text).encode(errors="replace"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _instructions(code: types.CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, types.CodeType):
            yield from _instructions(step.argval)
        elif step.opname == "KW_NAMES":  # which Python 3.11's dis does not look up
            yield step.opname, _text(code.co_consts[step.arg or 0])
        elif step.opname not in ("NOP", "EXTENDED_ARG"):
            is_name = isinstance(step.argval, str) and "CONST" not in step.opname
            yield step.opname, step.argval if is_name else _text(step.argval)


def _is_immutable(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_immutable, value))
    return isinstance(value, _CONSTANT)


def _text(value: Any, depth: int = 6) -> str | None:
    """The same for equal data in any process. None for what is not data."""
    if isinstance(value, _CONSTANT):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.shape} {_digest(value.tobytes())}"
    if depth and type(value).__module__.startswith("pandas") and hasattr(value, "to_csv"):
        return _digest(value.to_csv().encode(errors="replace"))
    if depth and isinstance(value, Mapping):
        return _text(list(value.items()), depth - 1)
    if depth and isinstance(value, list | tuple | set | frozenset):
        parts = [str(_text(part, depth - 1)) for part in value]
        return f"[{', '.join(sorted(parts) if isinstance(value, set | frozenset) else parts)}]"
    return None
