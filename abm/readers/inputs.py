"""Replaces each reference to a file in a scenario's settings by the data that it holds."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.readers import cells
from abm.readers.formats import is_frame, read_sheet
from abm.readers.sheets import FINITE, NON_NEGATIVE, POSITIVE, WEIGHABLE, Faults, Rule, Sheet
from abm.scenario.community import RATE_CURVES
from abm.scenario.initial import CHOICES, Choices
from abm.settings.section import choice, within

# The settings of each section that may be a table of points.
_CURVES = {
    "predation": ("kernel", "search_rate", "external_encounter", "satiation.max_intake"),
    "respiration": ("rate",),
    "death": ("rate",),
    "maturation": ("allocation",),
    "plankton": ("spectrum", "initial", "regrowth.rate"),
    "resource": ("spectrum", "initial", "regrowth.rate"),
    "initial": ("spectrum",),
    "reservoir": ("spectrum",),
    "species": ("kernel", "allocation", "selectivity", *RATE_CURVES),
    "fishing": ("selectivity",),
}
_ABSCISSAS = ("at", "weight", "ratio", "w")
_ORDINATES = (
    "values",
    "value",
    "rate",
    "density",
    "preference",
    "kernel",
    "allocation",
    "selectivity",
)
_ORGANISM_COLUMNS = ("weight", "species", "maturity_weight", "birth_time", "multiplicity")
_SNAPSHOT_COLUMNS = ("point", "realisation", "time")  # of a stored individuals table
_YEARS = ("year", "years", "time")

# From a folder and the settings of CHOICES, those of `initial.results` and the time they are from.
RunReader = Callable[..., tuple[dict[str, Any], float]]


def read_inputs(
    settings: Mapping[str, Any], folder: Path = Path(), read_run: RunReader | None = None
) -> dict[str, Any]:
    """`settings` with files and DataFrames read, the files' paths taken from `folder`.

    A stored run is read by `read_run`, and without that is only given its path. Anything else,
    malformed or not, is left for validation to judge.
    """
    names, gears = (_names(settings.get(key)) for key in ("species", "gear"))
    restarts: list[tuple[str, float, bool]] = []

    def organisms(source: Any) -> dict[str, Any]:
        listed, time = read_organisms(source, names, folder)
        restarts.append((listed["source"], time, False))
        return listed

    def with_curves(entry: dict[str, Any], section: str) -> None:
        for key in _CURVES[section]:
            holder, (inner, _, last) = entry, key.rpartition(".")
            if inner:
                if not isinstance(entry.get(inner), Mapping):
                    continue
                holder = entry[inner] = dict(entry[inner])
            if (source := _source(holder.get(last), f"{section}.{key}")) is not None:
                holder[last] = read_curve(source, f"{section}.{key}", folder)

    def with_organisms(entry: dict[str, Any], section: str) -> None:
        with_curves(entry, section)
        if isinstance(path := entry.get("results"), str | os.PathLike):
            entry["results"] = path = str(folder / Path(path).expanduser())
            if read_run:
                try:
                    chosen = Choices(**{key: entry.get(key) for key in CHOICES})
                    entry["results"], time = read_run(path, **dict(chosen))
                except InputError as error:
                    raise InputError(f"initial.results: {error}") from None
                restarts.append((path, time, True))
        if "file" in entry:
            if rivals := [key for key in ("organisms", "weights", "weight") if key in entry]:
                raise InputError(f"initial has both file and {rivals[0]}: give one.")
            entry["organisms"] = organisms(entry.pop("file"))
        elif (source := _source(entry.get("organisms"), "initial.organisms")) is not None:
            entry["organisms"] = organisms(source)

    def with_effort(entry: dict[str, Any], section: str) -> None:
        if (source := _source(entry.get("effort"), f"{section}.effort", bare=True)) is not None:
            entry["effort"] = read_effort(source, names, gears, folder)
        if section == "fishing":
            with_curves(entry, section)
        elif isinstance(caught := entry.get("species"), Mapping):
            entry["species"] = {n: _each(one, "fishing", with_curves) for n, one in caught.items()}

    readers = dict.fromkeys(_CURVES, with_curves) | {
        "initial": with_organisms,
        "fishing": with_effort,
        "gear": with_effort,
    }
    result = {
        key: _each(value, key, readers[key]) if key in readers else value
        for key, value in settings.items()
    }
    for source, time, has_resources in restarts:
        if time > 0:
            _warn_of_restart(result, source, time, has_resources)
    return result


def _warn_of_restart(
    settings: Mapping[str, Any], source: str, time: float, has_resources: bool
) -> None:
    """Say what starts afresh, although the organisms go on from a stored run."""
    start = f"{source} holds the organisms of a run at time {time:g}, but"
    others = settings.get("resource")
    resources = [
        settings.get("plankton"),
        *(others if isinstance(others, list | tuple) else [others]),
    ]
    if not has_resources and any(within(one, ["regrowth"]) is not None for one in resources):
        warnings.warn(
            f"{start} not its grazed plankton, which starts afresh, so this is not that run going "
            "on. To carry the plankton over too, set initial.results to that run's folder.",
            stacklevel=2,
        )
    gears = settings.get("gear")
    fishers = [settings.get("fishing"), *(gears if isinstance(gears, list | tuple) else [gears])]
    history = any(within(one, ["effort", "years"]) is not None for one in fishers)
    if history and within(settings, ["fishing", "first_year"]) is None:
        warnings.warn(
            f"{start} fishing.effort starts again from its first year. To go on with it, set "
            f"fishing.first_year to the year {time:g} after that run's first.",
            stacklevel=2,
        )


def _each(section: Any, name: str, read: Callable[..., None]) -> Any:
    """A copy of a section, or of a list of them, that `read` has been through."""
    if isinstance(section, list | tuple):
        return [_each(e, name, read) if isinstance(e, Mapping) else e for e in section]
    if isinstance(section, Mapping):
        section = dict(section)
        read(section, name)
    return section


def _names(section: Any) -> list[str]:
    entries = section if isinstance(section, list | tuple) else [section]
    names = (within(entry, ["name"]) for entry in entries)
    return [name for name in names if isinstance(name, str)]


def _source(value: Any, key: str, bare: bool = False) -> Any:
    """The file or the DataFrame that a setting refers to, if any."""
    if isinstance(value, Mapping) and "file" in value:
        others = [
            k for k in value if k != "file" and (k, choice(str(value[k]))) != ("shape", "table")
        ]
        if others:
            raise InputError(f"{key} has both file and {others[0]}: give one.")
        return value["file"]
    # A number in quotes is a slip, not the name of a file.
    named = bare and isinstance(value, str) and cells.number(value) is None
    return value if named or is_frame(value) or isinstance(value, os.PathLike) else None


def _stamp(source: Any, sheet: Sheet) -> dict[str, str]:
    return {"source": "DataFrame" if is_frame(source) else sheet.name}


def read_curve(source: Any, key: str, folder: Path) -> dict[str, Any]:
    """A table of points: two columns, in that order unless their headings say otherwise."""
    sheet = read_sheet(source, _ABSCISSAS + _ORDINATES, key, folder)
    columns = [k for k, heading in enumerate(sheet.header) if heading]
    if len(columns) > 2:
        sheet.warn_unused([k for k in columns if not sheet.has_numbers(k)])
        columns = [k for k in columns if sheet.has_numbers(k)]
    if len(columns) != 2:
        problem = f"needs two columns, the points and the values, but has {len(columns)}."
        raise sheet.fault(None, None, problem)
    first, second = (sheet.header[k].casefold() for k in columns)
    if cells.number(first) is not None:
        raise sheet.fault(None, None, "needs a header above its numbers, such as at,values.")
    if (second in _ABSCISSAS and first not in _ABSCISSAS) or (
        first in _ORDINATES and second not in _ORDINATES
    ):
        columns.reverse()
    at, values = sheet.numbers(columns[0], POSITIVE), sheet.numbers(columns[1], NON_NEGATIVE)
    order = _rising_order(sheet, at, columns[0])
    points = {"at": [at[row] for row in order], "values": [values[row] for row in order]}
    return points | _stamp(source, sheet)


def _rising_order(sheet: Sheet, values: list[float], column: int) -> list[int]:
    sheet.refuse_repeats([cells.tidy(value) for value in values], column)
    return sorted(range(len(values)), key=values.__getitem__)


def read_effort(source: Any, names: list[str], gears: list[str], folder: Path) -> dict[str, Any]:
    """Fishing effort, with years down the first column, and species, gears or `effort` across."""
    sheet = read_sheet(source, [*names, *gears, *_YEARS, "effort"], "fishing.effort", folder)
    headings = [heading.casefold() for heading in sheet.header]
    when = next((k for k, heading in enumerate(headings) if heading in _YEARS), 0)
    kinds = {"gears": gears, "species": names, "values": ["effort"]}
    finders = {kind: cells.Names(known) for kind, known in kinds.items()}
    found = {kind: sum(map(bool, map(one.find, sheet.header))) for kind, one in finders.items()}
    kind = max(found, key=found.__getitem__) if any(found.values()) else "species"
    if finders[kind].find(sheet.header[when]):
        raise sheet.fault(None, None, "needs the years in its first column, or in one named year.")
    efforts: dict[str, Any] = {}
    with Faults() as faults:
        years = sheet.numbers(when, FINITE)
        order = _rising_order(sheet, years, when)
        for column, name in sheet.species_columns(finders[kind], when).items():
            with faults.noted():
                values = sheet.numbers(column, NON_NEGATIVE)
                if name in efforts:
                    raise sheet.fault(None, column, f"is a second column for {name}: keep one.")
                efforts[name] = [values[row] for row in order]
    if kind == "values" and len(efforts) > 1:
        raise sheet.fault(None, None, "has other numbers beside the column effort: remove them.")
    history = {"years": sorted(years), kind: efforts["effort"] if kind == "values" else efforts}
    return history | _stamp(source, sheet)


def read_organisms(source: Any, names: list[str], folder: Path) -> tuple[dict[str, Any], float]:
    """Organisms, one a row, and their time if they are from a stored `individuals` table."""
    sheet = read_sheet(source, _ORGANISM_COLUMNS, "initial.file", folder)
    found = sheet.columns(_ORGANISM_COLUMNS, None, {*_SNAPSHOT_COLUMNS, "id", "parent", "cohort"})
    sheet.require(found, "weight")
    now = _snapshot_time(sheet)
    rules = {
        "weight": WEIGHABLE,
        "maturity_weight": WEIGHABLE,
        "birth_time": Rule(lambda time: -1e300 < time <= now * (1 + 1e-11), f"at most {now:g}"),
        "multiplicity": Rule(lambda n: 1 <= n <= 1e29 and n.is_integer(), "a whole number from 1"),
    }
    organisms: dict[str, Any] = {}
    for key, column in found.items():
        if key != "weight" and sheet.is_empty(column):
            continue
        if key == "maturity_weight" and names and sheet.has_gaps(column):
            continue  # some of the species have none, and each species' own is what counts
        if key == "species":
            texts, known = sheet.texts(column), cells.Names(names)
            spelling = {text: known.find(text) or text for text in set(texts)}
            organisms[key] = [spelling[text] for text in texts]
        else:
            organisms[key] = sheet.numbers(column, rules[key])
    if "birth_time" in organisms:  # the snapshot's time becomes time 0, so that ages are kept
        organisms["birth_time"] = [min(time - now, 0.0) for time in organisms["birth_time"]]
    return organisms | _stamp(source, sheet), now


def _snapshot_time(sheet: Sheet) -> float:
    """The time of the one snapshot that the rows are from."""
    now = 0.0
    for column, heading in enumerate(sheet.header):
        if heading.casefold() in _SNAPSHOT_COLUMNS:
            first, *others = sheet.numbers(column, NON_NEGATIVE)
            for row, value in enumerate(others, 1):
                if value != first:
                    problem = (
                        f"is {value:g} here but {first:g} above. Keep the rows of one {heading}."
                    )
                    raise sheet.fault(row, column, problem)
            now = first if heading.casefold() == "time" else now
    return now
