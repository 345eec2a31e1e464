"""Reads the files of `[[forcing]]` and `[temperature]`, and sets them on one calendar."""

import dataclasses
import math
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from abm.errors import InputError, suggestion
from abm.readers import cells, dates
from abm.readers.formats import is_frame, read_sheet, source_name
from abm.readers.sheets import CELSIUS, NON_NEGATIVE, Rule, Sheet
from abm.readers.times import CALENDAR, HEADINGS, Times, read_times, role_of, without_units
from abm.settings.section import brief, read_number, within

_KEYS = {"forcing": "factors", "temperature": "values"}
_USUAL = ("factor", "factors", "value", "values", "temperature", "temp")
_FAHRENHEIT = re.compile(r"fahrenheit|(°|deg(rees?)?)[ _]?f\b|[(\[]f[)\]]", re.I)
_YEAR = ("year", "years", "yr", "yrs", "y", "a")
_Kind = Literal["calendar", "months", "from 0", "from its first row"]


class _Clock(NamedTuple):
    """What a file's times are, and the first of them."""

    kind: _Kind
    first: float


def with_series(settings: Mapping[str, Any], folder: Path, read: bool) -> dict[str, Any]:
    """`settings` with each series' file read, or if not `read` only given its path."""
    result = dict(settings)
    entries: dict[str, Any] = {}
    for key in (key for key in _KEYS if key in result):
        several = isinstance(result[key], list | tuple)
        copies = [dict(e) if isinstance(e, Mapping) else e for e in listed(result[key])]
        result[key] = copies if several else copies[0]
        entries |= {f"{key}.{k}" if several else key: entry for k, entry in enumerate(copies)}
    filed = {key: e for key, e in entries.items() if isinstance(e, dict) and _has_file(key, e)}
    for entry in filed.values():
        if isinstance(entry["file"], str | os.PathLike):
            entry["file"] = str(folder / os.path.expanduser(entry["file"]))  # noqa: PTH111
    if read:
        unit = within(settings, ["units", "time"])
        clocks = {key: _read(key, entry, unit) for key, entry in filed.items()}
        _count_from_time_0(entries, clocks, _fishing_start(settings))
    return result


def listed(section: Any) -> list[Any]:
    """The entries of a section that may be one or several."""
    return list(section) if isinstance(section, list | tuple) else [section]


def _has_file(where: str, entry: dict[str, Any]) -> bool:
    key = _KEYS[where.partition(".")[0]]
    given = entry.get(key)
    if is_frame(given) or isinstance(given, str | os.PathLike | Mapping):
        raise InputError(f"{where}.{key} must be numbers. A table of them goes in {where}.file.")
    if entry.get("file") is None:
        for option in ("column", "day_first"):
            if option in entry:
                raise InputError(
                    f"{where}.{option} says how to read a file: give {where}.file too."
                )
        return False
    for rival in ("times", key):
        if entry.get(rival) is not None:
            raise InputError(f"{where} has both file and {rival}: give one.")
    return True


def _read(where: str, entry: dict[str, Any], unit: Any) -> _Clock:
    """Put the file's series in `entry`, with its times as the file has them."""
    key = _KEYS[where.partition(".")[0]]
    source, name, day_first = (entry.pop(k, None) for k in ("file", "column", "day_first"))
    if not isinstance(day_first, bool | None):
        raise InputError(f"{where}.day_first must be true or false, not {brief(day_first)}.")
    if hasattr(source, "to_frame"):  # a Series of pandas
        source = source.to_frame("value" if source.name is None else source.name)
    name = None if name is None else cells.tidy(name)
    whole = read_sheet(source, [*HEADINGS, *_USUAL, name or ""], f"{where}.file")
    sheet = without_units(whole)
    sheet = sheet if name else _unfolded(sheet)
    entry["source"], rule = (
        source_name(source, sheet),
        NON_NEGATIVE if key == "factors" else CELSIUS,
    )
    if len(sheet.header) == 1 and cells.number(sheet.header[0]) is None:
        if entry.get("period") is None or role_of(sheet.header[0]):
            raise sheet.fault(None, None, "needs a column of years or dates, and one of values.")
        entry[key] = sheet.numbers(_column(sheet, [], name, where), rule)
        return _Clock("from 0", 0.0)
    times = read_times(sheet, day_first)
    column = _column(sheet, times.columns, name, where)
    said = f"{sheet.header[column]} {whole.rows[0][min(column, len(whole.header) - 1)]!s:.40}"
    if key == "values" and _FAHRENHEIT.search(said):
        raise sheet.fault(None, column, "is in Fahrenheit. Convert it to °C.")
    rows = sorted(_values(sheet, column, rule).items(), key=lambda row: times.values[row[0]])
    entry["times"], entry[key] = [times.values[row] for row, _ in rows], [v for _, v in rows]
    return _Clock(_kind(sheet, times, entry, unit), min(times.values))


def _unfolded(sheet: Sheet) -> Sheet:
    """A table with years down and the twelve months across, as one with a row for each month."""
    months = {k: dates.month_of(h) for k, h in enumerate(sheet.header) if h[:1].isalpha()}
    columns = [k for k, month in months.items() if month]
    if sorted(months[k] or 0 for k in columns) != list(range(1, 13)) or 0 in columns:
        return sheet
    year = next((k for k, heading in enumerate(sheet.header) if role_of(heading) == "year"), 0)
    sheet.warn_unused([k for k, h in enumerate(sheet.header) if h and k not in (year, *columns)])
    rows = [[row[year], months[k], row[k]] for row in sheet.rows for k in columns]
    labels = [f"{label} ({sheet.header[k]})" for label in sheet.labels for k in columns]
    return dataclasses.replace(
        sheet, header=["year", "month", "value"], rows=[*rows], labels=labels
    )


def _column(sheet: Sheet, times: list[int], name: str | None, where: str) -> int:
    others = {k: heading for k, heading in enumerate(sheet.header) if heading and k not in times}
    if name is not None:
        meant = cells.Names(others.values()).find(name)
        if meant is None:
            problem = "has more than one" if name in others.values() else "has no"
            raise sheet.fault(
                None, None, f"{problem} column {name}. {suggestion(name, others.values())}"
            )
        return next(k for k, heading in others.items() if heading == meant)
    numeric = [k for k in others if sheet.has_numbers(k)] or list(others)[:1]
    if not numeric:
        raise sheet.fault(None, None, "needs a column of values beside its times.")
    if len(numeric) > 1:
        choices = ", ".join(others[k] for k in numeric)
        raise sheet.fault(None, None, f"has numbers in {choices}. Choose with {where}.column.")
    sheet.warn_unused([k for k in others if k not in numeric])
    return numeric[0]


def _values(sheet: Sheet, column: int, rule: Rule) -> dict[int, float]:
    """By row. A gap gets a warning."""
    found = sheet.numbers_or_gaps(column, rule)
    values = {row: value for row, value in enumerate(found) if value is not None}
    gaps = [row for row in range(len(found)) if row not in values]
    if not values:
        raise sheet.fault(None, column, "has no numbers.")
    if gaps:
        more = f", like {len(gaps) - 1} more" * (len(gaps) > 1)
        place = sheet.place(gaps[0], column)
        warnings.warn(f"{place}: has no value{more}, so is left out of the series.", stacklevel=2)
    return values


def _kind(sheet: Sheet, times: Times, entry: dict[str, Any], unit: Any) -> _Kind:
    """Whether the times are on the calendar, are months of any year, or count from 0 or a row."""
    column, first, last = times.columns[0], min(times.values), max(times.values)
    heading = sheet.header[column]
    role, own_unit = role_of(heading), cells.squashed(cells.tidy(unit)).removesuffix("s")
    if own_unit and own_unit not in _YEAR:
        if times.kind != "numbers" or role == "year":
            problem = f"counts in years, but units.time is {unit}. Give a column time in that unit."
            raise sheet.fault(None, column, problem)
        if role == "time" or cells.squashed(heading).removesuffix("s") == own_unit:
            return "from 0"
    if times.kind == "months":
        if entry.get("period") is None:
            problem = "has months but no years. Set period = 1 to repeat them, or add the years."
            raise sheet.fault(None, column, problem)
        return "months"
    if CALENDAR[0] <= first <= last <= CALENDAR[1]:
        return "calendar"
    if times.kind == "dates" or role == "year":
        return "from its first row"
    if role == "time" or (first == 0 and not heading):
        return "from 0"
    raise sheet.fault(
        None,
        column,
        "is not clearly years, dates or the run's own time. Head it time if it counts from the "
        "start of the run in the scenario's unit, or year if its first row is that start.",
    )


def _number(value: Any) -> float | None:
    try:
        return number if math.isfinite(number := read_number(value)) else None
    except ValueError:
        return None  # for validation to judge


def _fishing_start(settings: Mapping[str, Any]) -> Any:
    """The year of time 0 in the histories of effort, if there are any."""
    fishers = [settings.get("fishing"), *listed(settings.get("gear"))]
    histories = (within(one, ["effort", "years"]) for one in fishers)
    firsts = [years[0] for years in histories if isinstance(years, list | tuple) and years]
    given = within(settings, ["fishing", "first_year"])
    return (firsts[0] if given is None else given) if firsts else None


def _count_from_time_0(entries: dict[str, Any], clocks: dict[str, _Clock], fished: Any) -> None:
    """Give each series that was just read its `first_year`, and count its times from that."""
    starts = {"fishing": fished} | {key: within(e, ["first_year"]) for key, e in entries.items()}
    years = {key: _number(start) or 0.0 for key, start in starts.items()}
    known = {key: year for key, year in years.items() if year >= CALENDAR[0]}
    free = {key: clock for key, clock in clocks.items() if starts[key] is None}
    firsts = {key: first for key, (kind, first) in free.items() if kind == "calendar"}
    shared = known or firsts
    if len(set(shared.values())) > 1:
        each = ", ".join(f"{year:g} in {key}" for key, year in shared.items())
        for key in firsts:
            raise InputError(f"{key}.first_year is needed, since time 0 would be {each}.")
        warnings.warn(f"Time 0 is not the same year throughout: it is {each}.", stacklevel=2)
    for key, (kind, first) in free.items():
        entry = entries[key]
        if kind == "from its first row":
            entry["first_year"] = first
        elif kind in ("calendar", "months") and shared:
            entry["first_year"] = start = next(iter(shared.values()))
            if first > start and entry.get("period") is None:
                warnings.warn(
                    f"{key}: {entry['source']} begins in {first:g}, after time 0, which is "
                    f"{start:g}. If that is meant, set {key}.first_year to {start:g}.",
                    stacklevel=2,
                )
    for key in clocks:
        _shift(key, entries[key])


def _shift(key: str, entry: dict[str, Any]) -> None:
    if (start := _number(entry.get("first_year"))) is None:
        return
    if "times" not in entry:
        raise InputError(f"{key}.first_year has no effect: {entry['source']} has no times.")
    if start >= entry["times"][-1] + 1 and entry.get("period") is None:
        raise InputError(
            f"{key}: {entry['source']} ends in {entry['times'][-1]:g}, before time 0, which "
            f"is {start:g}. Set {key}.first_year to a year that it has."
        )
    entry["times"] = [since(start, time) for time in entry["times"]]


def since(start: float, time: float) -> float:
    """The years from `start`, with whole months exact, so that a change falls on a record."""
    months = 12 * (time - start)
    return round(months) / 12 if abs(months - round(months, 0)) < 1e-9 else time - start
