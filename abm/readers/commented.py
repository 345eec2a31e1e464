"""Writes TOML with a comment beside each value, and changes it without losing the comments."""

import contextlib
import os
import re
import tomllib
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from abm.scenario.changes import changed
from abm.scenario.scenario import Scenario

_NOTE_COLUMN = 35
_PATHS = ("file", "effort", "results")  # keys whose text names a file or a folder
# Looks a table up afresh. What tomlkit gives for one that is in pieces goes stale with each change.
_Place = Callable[[], Any]


class Line(NamedTuple):
    """A key, its value and a comment."""

    key: str
    value: Any
    note: str = ""


def block(heading: str, lines: Iterable[Line]) -> str:
    """A heading and the lines under it."""
    texts = (noted(f"{toml_key(line.key)} = {toml(line.value)}", line.note) for line in lines)
    return "\n".join([heading, *texts])


def noted(text: str, note: str) -> str:
    """A line with its comment, if it has one."""
    return f"{text:<{_NOTE_COLUMN}}  # {note}" if note else text


def toml_key(key: str) -> str:
    """A key, in quotes if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml(key)


def toml(value: Any, exact: bool = False) -> str:
    """A value on one line. Twelve digits hide the last bits, which differ between machines."""
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml(part, exact)}" for key, part in value.items())
        return "{ " + ", ".join(pairs) + " }" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(toml(part, exact) for part in value)}]"
    if isinstance(value, float):
        short = re.sub(r"\.?0*e\+0?", "e", f"{value:.11e}") if value >= 1e7 else f"{value:.12g}"
        return repr(float(value)) if exact and float(short) != value else short
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def edited(
    text: str,
    changes: Mapping[str, Any],
    result: Scenario,
    note: str,
    old: Path,
    new: Path,
    placed: Callable[[Any, str], Any] = lambda value, key: value,
) -> str:
    """A scenario file with `changes` made and marked by `note`, moved from one folder to another.

    `result` is the changed scenario. It supplies what TOML cannot hold, such as a DataFrame.
    `placed` may put a reference to a file in place of a new value.
    """
    import tomlkit

    def moved(value: Any, key: str, folder: Path) -> Any:
        if isinstance(value, Mapping):
            return {name: moved(part, name, folder) for name, part in value.items()}
        if isinstance(value, list | tuple):
            return [moved(part, "", folder) for part in value]
        if key.rpartition(".")[2] in _PATHS and isinstance(value, str | os.PathLike):
            return _seen_from(new, folder, os.fspath(value))
        return value

    before = tomllib.loads(text)
    changes = {key: placed(moved(value, key, Path()), key) for key, value in changes.items()}
    after = _plain(changed(moved(before, "", old), changes, Scenario), result.to_dict())
    # tomlkit has lost changes to a table that is in pieces, so its work is checked.
    with contextlib.suppress(tomlkit.exceptions.TOMLKitError, LookupError, ValueError):
        document = tomlkit.parse(text)
        _update(lambda: document, before, after, note, top=True)
        if tomllib.loads(written := tomlkit.dumps(document)) == after:
            return written
    warnings.warn("The changed scenario is written without its comments.", stacklevel=2)
    return tomli_w.dumps(after)


def _seen_from(new: Path, old: Path, name: str) -> str:
    if new.resolve() == old.resolve() or name.startswith("~") or Path(name).is_absolute():
        return name
    try:
        return Path(os.path.relpath((old / name).resolve(), new.resolve())).as_posix()
    except ValueError:  # on another drive
        return (old / name).resolve().as_posix()


def _plain(value: Any, stored: Any) -> Any:
    """`value` as TOML can hold it, with the `stored` form of each part that it cannot."""
    if isinstance(value, dict) and isinstance(stored, list) and len(stored) == 1:
        stored = stored[0]  # a lone entry of a list
    if isinstance(value, dict):
        if not isinstance(value.get("file", ""), str):
            return stored
        parts = stored if isinstance(stored, dict) else {}
        return {k: _plain(part, parts.get(k)) for k, part in value.items() if part is not None}
    if isinstance(value, list):
        others = stored if isinstance(stored, list) else [None] * len(value)
        return [_plain(*pair) for pair in zip(value, others, strict=True)]
    return value if isinstance(value, str | int | float) else stored


def _update(table: _Place, before: Any, after: Any, note: str, top: bool = False) -> None:
    """Make a table of a document, which holds `before`, hold `after`."""
    import tomlkit
    from tomlkit.items import AoT, InlineTable

    for key in before.keys() - after.keys():
        del table()[key]
    for key, value in after.items():
        if key in before and before[key] == value:
            continue
        was, item = before.get(key), table().get(key)
        if isinstance(was, dict) and isinstance(value, dict) and not isinstance(item, InlineTable):
            _update(_inner(table, key), was, value, note)
        elif isinstance(item, AoT) and isinstance(value, list) and _names(value) == _names(was):
            for k, (entry, old, new) in enumerate(zip(item, was, value, strict=True)):
                _update(_inner(_inner(table, key), k), old, new, note)
                if old != new and entry.trivia.comment:  # it said where the values came from
                    entry.trivia.comment = f"# {note}"
        elif isinstance(item, AoT) and isinstance(value, list) and (gone := _gone(was, value)):
            for position in reversed(gone):
                del item[position]
        else:
            sections = value if isinstance(value, list) else [value]
            if top and sections and all(isinstance(section, dict) for section in sections):
                heading = f"[[{key}]]" if isinstance(value, list) else f"[{key}]"
                text = "".join(_section(heading, section, note) for section in sections)
                table().pop(key, None)
                table()[key] = tomlkit.parse(text)[key]
                continue
            if isinstance(was, dict | list) and not isinstance(item, InlineTable | list):
                del table()[key]
            written = toml(value, exact=True)
            table()[key] = tomlkit.value(written)
            if (line := _item(table(), key)) is not None:
                gap = max(_NOTE_COLUMN - len(f"{toml_key(key)} = {written}"), 0) + 2
                line.trivia.comment_ws, line.trivia.comment = " " * gap, f"# {note}"


def _inner(table: _Place, key: str | int) -> _Place:
    return lambda: table()[key]


def _item(table: Any, key: str) -> Any:
    return table.item(key) if hasattr(table, "item") else None


def _section(heading: str, section: dict[str, Any], note: str) -> str:
    lines = [f"{toml_key(key)} = {toml(value, exact=True)}" for key, value in section.items()]
    return "\n".join([noted(heading, note), *lines, "\n"])


def _names(entries: Any) -> list[Any]:
    return [entry.get("name") if isinstance(entry, dict) else entry for entry in entries]


def _gone(before: Any, after: list[Any]) -> list[int]:
    """The positions of the entries that were removed, if nothing else was done."""
    gone = [position for position, entry in enumerate(before) if entry not in after]
    return gone if after and [e for e in before if e in after] == after else []
