"""Settings by dotted key, as `Scenario.replace`, `--set` and sweeps give them."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm.errors import InputError, suggestion
from abm.processes.fishing import by_name
from abm.scenario.cases import CASE, checked_cases
from abm.scenario.community import REPLACES
from abm.scenario.initial import CHOICES
from abm.settings.section import Section, brief, choice, dotted, keys_at, read_number
from abm.settings.section import within as found_at

# Setting one key of a group displaces the others, which could not stand beside it.
_RIVALS = [
    {"count", "density", "coefficient", "spectrum", "fraction"},
    {"weights", "weight", "organisms", "file"},
    {"time", "born"},
    {"q10", "activation_energy"},
]
_LISTS = ("resource", "reservoir", "species", "gear", "initial", "cohort", "forcing", "trait")
# Below the top, tables whose keys are names.
_BY_NAME = ("interaction", "species", "gears", "rates", "traits")
_WHOLE = ("initial", "temperature")  # sections that a file fills, but does not replace

Place = tuple[str | int, ...]  # a dotted key in parts, with an entry of a list by its position


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """`settings` of the section `root`, with each dotted key of `changes` set or, if None, removed.

    Neither argument is altered.
    """
    result = dict(settings)
    for key, value in changes.items():
        if not isinstance(key, str):
            raise InputError(f"{brief(key)} is not a setting: a key is text, such as 'run.seed'.")
        head, _, rest = key.partition(".")
        if head == "initial" and rest and isinstance(result.get(head), str):
            result[head] = {choice(result[head]): True}
        if head == "sweep" and rest:
            sweep = _table(_flat(result.get("sweep")), head, key) | {rest: value}
            result["sweep"] = {swept: each for swept, each in sweep.items() if each is not None}
        elif head == "initial" and (start := _new_start(result.get(head), rest, value, key)):
            result[head] = start
        elif head in _LISTS and rest and result.get(head):
            result[head] = _in_list(result[head], rest, _Change(key, value, root))
        elif head in _LISTS and rest.partition(".")[0] == "*":
            shared = REPLACES.get(rest[2:]) if head == "species" else None
            hint = f" Set {shared} instead." if shared else ""
            raise InputError(f"{key} means every entry of [[{head}]], but there is none.{hint}")
        else:
            result = _Change(key, value, root).made_in(result, key, ())
    return result


def _new_start(entries: Any, path: str, value: Any, key: str) -> list[Any] | None:
    """The entries of [initial] after a change to the kind of start, or None if it is not one."""
    if path == "results" and value is not None:
        return [{"results": value}]
    if isinstance(value, str) and not path and choice(value) == "steady" and entries:
        # What was there is the best guess at the steady state, and a nursery's count.
        entries = entries if isinstance(entries, list | tuple) else [entries]
        tables = [_table(entry, "initial", key) for entry in entries if not isinstance(entry, str)]
        return [table | {"steady": True} for table in tables if "results" not in table]
    return None


def places(settings: Mapping[str, Any], key: str) -> list[Place]:
    """Where a dotted key leads in valid settings. Nowhere, if its entry of a list is gone."""
    head, _, rest = key.partition(".")
    if head not in _LISTS or not rest:
        return [tuple(key.split("."))]
    try:
        positions, rest = _entries(settings[head], rest, key)
    except InputError:
        return []
    return [(head, position, *rest.split(".")) for position in positions if rest]


def displaces(later: Place, earlier: Place) -> bool:
    """Whether setting one place undoes an earlier change at another."""
    *within, last = later
    if len(earlier) < len(later) or list(earlier[: len(within)]) != within:
        return False
    return earlier[len(within)] in {
        last,
        *(_displaced_by(str(last)) if within not in ([], ["model"]) else ()),
    }


class _Change:
    """One dotted key and its new value."""

    def __init__(self, key: str, value: Any, root: Any) -> None:
        self.key, self.value, self.root = key, value, root

    def made_in(self, section: Any, path: str, within: tuple[str, ...]) -> dict[str, Any]:
        """A copy of `section`, which lies at `within`, with the change made at `path`."""
        if within == ("gear", "species"):
            return self._made_in_catches(section, path)
        table = _table(section, within[-1] if within else "", self.key)
        table = dotted(table) if within == ("trait", "rates") else table
        named = len(within) > 1 and within[-1] in _BY_NAME  # a name may hold dots itself
        named |= within == ("model",)  # whose keys are the user's, and have no rivals
        head, _, rest = (path, "", "") if named else path.partition(".")
        if head in CHOICES and (folder := found_at(table, ["results", "source"])):
            table["results"] = folder  # to be read again
        if head == "first_year" and table.get("times") and table.get(head) is not None:
            table["times"] = self._moved(table["times"], table[head])
        if self.value is None and head not in table:
            self._check_spelling([*within, *path.split(".")])
        elif rest == "file" and (within or head not in _WHOLE) and self.value is not None:
            table[head] = {"file": self.value}
        elif rest:
            table[head] = self.made_in(table.get(head), rest, (*within, head))
        elif self.value is None:
            del table[head]
        else:
            displaced = _displaced_by(head) if within and not named else set()
            table = {key: kept for key, kept in table.items() if key not in displaced}
            table[head] = self.value
        return table

    def _moved(self, times: Sequence[float], first_year: float) -> list[float]:
        """The times of a series that was read from a file, counted from the new first year."""
        try:
            return [time + first_year - read_number(self.value) for time in times]
        except ValueError as error:
            raise InputError(f"{self.key} {error}.") from None

    def _made_in_catches(self, section: Any, path: str) -> dict[str, Any]:
        """The same for a gear's species, where `path` starts with a name or with `*`."""
        table = _table(by_name(section), "species", self.key)
        setting = re.search(r"\.(catchability|selectivity)(\.|$)", path)
        known = [name for name in (*table, "*") if f"{path}.".startswith(f"{name}.")]
        name = path[: setting.start()] if setting else max(known, key=len, default=path)
        rest = path[len(name) + 1 :]
        for each in list(table) if name == "*" else [name]:
            if self.value is None and each not in table:
                raise InputError(f"{self.key}: the gear does not catch {each}.")
            if rest:
                table[each] = self.made_in(table.get(each), rest, ("gear", "species", "*"))
            elif self.value is None:
                del table[each]
            else:
                table[each] = self.value
        return table

    def _check_spelling(self, parts: list[str]) -> None:
        """Removing what is not there does no harm, unless something else was meant."""
        for depth, part in enumerate(parts):
            choices = keys_at(self.root, tuple(parts[:depth]))
            if choices and part != "*" and part not in choices:
                raise InputError(f"{self.key} is not a setting. {suggestion(part, choices)}")


def _displaced_by(key: str) -> set[str]:
    rivals = {rival for group in _RIVALS if key in group for rival in group}
    if key == "file":
        rivals |= {"times", "factors", "values", "source"}
    if key in ("file", "organisms"):
        rivals |= {"count", "density", "spectrum", "exponent", "relative"}
    return rivals | {"exponent"} if key == "spectrum" else rivals


def _table(section: Any, name: str, key: str) -> dict[str, Any]:
    if isinstance(section, Section):
        return {field: value for field, value in section if value is not None}
    if section is not None and not isinstance(section, Mapping):
        raise InputError(f"{key} is not a setting: {name} holds a value, not a table.")
    return dict(section or {})


def _in_list(section: Any, path: str, change: _Change) -> list[Any]:
    """A copy of a list of sections, with the change made to the entries that `path` starts with."""
    entries = list(section) if isinstance(section, list | tuple) else [section]
    positions, rest = _entries(entries, path, change.key)
    for position in reversed(positions):
        if rest:
            within = (change.key.partition(".")[0],)
            entries[position] = change.made_in(entries[position], rest, within)
        else:
            entries[position : position + 1] = [] if change.value is None else [change.value]
    return entries


def _entries(entries: Sequence[Any], path: str, key: str) -> tuple[list[int], str]:
    """The positions that `path` starts with, by name, number or `*`, and the rest of it."""
    name, everyone = key.partition(".")[0], list(range(len(entries)))
    tables = [_table(entry, name, key) for entry in entries]
    names = [table.get("name") or table.get("species") for table in tables]
    labels = [(label, k) for k, label in enumerate(names) if isinstance(label, str)]
    labels += [(str(k), k) for k in everyone if str(k) not in names]
    fits = [(label, k) for label, k in labels if f"{path}.".startswith(f"{label}.")]
    if not fits and path.partition(".")[0] == "*":
        return everyone, path[2:]
    longest = max((label for label, _ in fits), key=len, default="")
    positions = [k for label, k in fits if label == longest] or everyone
    if len(positions) > 1:
        hint = "" if fits else suggestion(path.partition(".")[0], dict(labels))
        raise InputError(
            f"{key} does not say which of the {len(entries)} entries of {name} it means. Give its "
            f"name, its position from 0 as in {name}.0.{path.rpartition('.')[2]}, or * for all. "
            f"{hint}".strip()
        )
    return positions, path[len(longest) + 1 :] if fits else path


def _flat(sweep: Any) -> Any:
    return dotted(sweep) if isinstance(sweep, Mapping) else sweep


def swept(sweep: Any) -> Any:
    """A sweep with dotted keys, and with lists of plain data as its values."""
    flat = _flat(sweep)
    if not isinstance(flat, dict):
        return flat
    return {
        key: _cases(values, flat) if key == CASE else _plain(values, key)
        for key, values in flat.items()
    }


def _cases(given: Any, sweep: Mapping[str, Any]) -> list[dict[str, Any]]:
    cases = checked_cases(given)
    keys = list(sweep)
    for case, key in itertools.product(cases, keys):
        for own in case:
            first, last = (key, own) if keys.index(key) < keys.index(CASE) else (own, key)
            if f"{first}.".startswith(f"{last}."):  # the later change would undo the earlier
                raise ValueError(f"has {last} both as a key and in the case {case['name']!r}")
    return [{key: _plain(value, key) for key, value in case.items()} for case in cases]


def _plain(value: Any, key: str) -> Any:
    if isinstance(value, Section):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(part, key) for part in value]
    if isinstance(value, Mapping) and set(value) == {"log"}:
        value = read_number(value)
    # A stored run must open without its files, and a sweep's values are stored as they are.
    by_name = isinstance(value, str) and key.rpartition(".")[2] in ("file", "effort")
    by_name |= key.startswith("initial.") and key.rpartition(".")[2] in ("results", *CHOICES)
    if by_name or (isinstance(value, Mapping) and {"file", "results"} & set(value)):
        raise ValueError(f"of {key} cannot be over files: make one run for each file")
    if isinstance(value, Mapping):
        return {name: _plain(part, key) for name, part in value.items()}
    if not isinstance(value, str | int | float | None) or value != value or value == -math.inf:
        raise ValueError(f"of {key} has {brief(value)}, which no setting can be swept over")
    return value


def storable(value: Any) -> Any:
    """Swept values as JSON can hold them: it has no infinity, but e^1000 reads back as one."""
    if isinstance(value, list | tuple):
        return [storable(part) for part in value]
    if isinstance(value, dict):
        return {key: storable(part) for key, part in value.items()}
    return {"log": 1000} if value == math.inf else value
