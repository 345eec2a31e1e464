"""Replaces each reference to a file in a scenario's settings by the data that it holds."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.readers import cells
from abm.readers.formats import is_frame, read_sheet, source_name
from abm.readers.organisms import read_organisms
from abm.readers.series import listed, with_series
from abm.readers.sheets import NON_NEGATIVE, POSITIVE, Faults
from abm.readers.times import HEADINGS, read_times, role_of, without_units
from abm.scenario.community import RATE_CURVES
from abm.scenario.initial import CHOICES, Choices
from abm.settings.section import choice, within

# The settings of each section that may be a table of points.
_CURVES = {
    "predation": ("kernel", "search_rate", "external_encounter", "satiation.max_intake"),
    "respiration": ("rate",),
    "death": ("rate",),
    "maturation": ("allocation", "mature"),
    "plankton": ("spectrum", "initial", "regrowth.rate"),
    "resource": ("spectrum", "initial", "regrowth.rate"),
    "initial": ("spectrum",),
    "reservoir": ("spectrum",),
    "species": ("kernel", "allocation", "mature", "selectivity", *RATE_CURVES),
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
    "mature",
    "selectivity",
)

# From a folder and the settings of CHOICES, those of `initial.results` and the time they are from.
RunReader = Callable[..., tuple[dict[str, Any], float]]


def read_inputs(
    settings: Mapping[str, Any], folder: Path = Path(), read_run: RunReader | None = None
) -> dict[str, Any]:
    """`settings` with files and DataFrames read, the files' paths taken from `folder`.

    Without `read_run`, which reads a stored run, there are changes to come: such a run and the
    files of series are then only given their paths. Anything else, malformed or not, is left for
    validation to judge.
    """
    names, gears = (_names(settings.get(key)) for key in ("species", "gear"))
    restarts: list[tuple[str, float, bool]] = []

    def organisms(source: Any, species: Any) -> dict[str, Any]:
        maturities = {
            name: within(one, ["maturity_weight"])
            for one in listed(settings.get("species"))
            for name in _names(one)
        }
        found, time = read_organisms(
            source, maturities, _names(settings.get("trait")), species, folder
        )
        restarts.append((found["source"], time, False))
        return found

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
            entry["organisms"] = organisms(entry.pop("file"), entry.get("species"))
        elif (source := _source(entry.get("organisms"), "initial.organisms")) is not None:
            entry["organisms"] = organisms(source, entry.get("species"))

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
    return with_series(result, folder, read=read_run is not None)


def _warn_of_restart(
    settings: Mapping[str, Any], source: str, time: float, has_resources: bool
) -> None:
    """Say what starts afresh, although the organisms go on from a stored run."""
    start = f"{source} holds the organisms of a run at time {time:g}, but"
    resources = [settings.get("plankton"), *listed(settings.get("resource"))]
    if not has_resources and any(within(one, ["regrowth"]) is not None for one in resources):
        warnings.warn(
            f"{start} not its grazed plankton, which starts afresh, so this is not that run going "
            "on. To carry the plankton over too, set initial.results to that run's folder.",
            stacklevel=2,
        )
    for key in ("forcing", "temperature"):
        if any(_starts_again(one, time) for one in listed(settings.get(key))):
            warnings.warn(
                f"{start} the series of {key} starts again. To go on with it, move its first_year "
                f"or its times by {time:g}.",
                stacklevel=2,
            )
    fishers = [settings.get("fishing"), *listed(settings.get("gear"))]
    history = any(within(one, ["effort", "years"]) is not None for one in fishers)
    if history and within(settings, ["fishing", "first_year"]) is None:
        warnings.warn(
            f"{start} fishing.effort starts again from its first year. To go on with it, set "
            f"fishing.first_year to the year {time:g} after that run's first.",
            stacklevel=2,
        )


def _starts_again(series: Any, time: float) -> bool:
    """Whether a series that nobody has placed would not be where it was at that time."""
    changes = any(within(series, [key]) is not None for key in ("file", "times", "period"))
    period = within(series, ["period"])
    in_phase = isinstance(period, int | float) and period > 0 and not time % period
    placed = isinstance(series, Mapping) and "first_year" in series
    return changes and not (in_phase or placed)


def _each(section: Any, name: str, read: Callable[..., None]) -> Any:
    """A copy of a section, or of a list of them, that `read` has been through."""
    if isinstance(section, list | tuple):
        return [_each(e, name, read) if isinstance(e, Mapping) else e for e in section]
    if isinstance(section, Mapping):
        section = dict(section)
        read(section, name)
    return section


def _names(section: Any) -> list[str]:
    names = (within(entry, ["name"]) for entry in listed(section))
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
    sheet.refuse_repeats([cells.tidy(point) for point in at], columns[0])
    order = _rising(at)
    points = {"at": [at[row] for row in order], "values": [values[row] for row in order]}
    return points | {"source": source_name(source, sheet)}


def _rising(values: list[float]) -> list[int]:
    return sorted(range(len(values)), key=values.__getitem__)


def read_effort(source: Any, names: list[str], gears: list[str], folder: Path) -> dict[str, Any]:
    """Fishing effort, with years or dates down, and species, gears or `effort` across."""
    expected = [*names, *gears, *HEADINGS, "effort"]
    sheet = without_units(read_sheet(source, expected, "fishing.effort", folder))
    kinds = {"gears": gears, "species": names, "values": ["effort"]}
    finders = {kind: cells.Names(known) for kind, known in kinds.items()}
    found = {kind: sum(map(bool, map(one.find, sheet.header))) for kind, one in finders.items()}
    kind = max(found, key=found.__getitem__) if any(found.values()) else "species"
    if finders[kind].find(sheet.header[0]) and not any(map(role_of, sheet.header)):
        raise sheet.fault(None, None, "needs the years in its first column, or in one named year.")
    efforts: dict[str, Any] = {}
    years, form, when = read_times(sheet)
    if form == "months":
        raise sheet.fault(None, when[0], "has months but no years. For seasons, use [[forcing]].")
    order = _rising(years)
    with Faults() as faults:
        for column, name in sheet.species_columns(finders[kind], when).items():
            with faults.noted():
                values = sheet.numbers(column, NON_NEGATIVE)
                if name in efforts:
                    raise sheet.fault(None, column, f"is a second column for {name}: keep one.")
                efforts[name] = [values[row] for row in order]
    if kind == "values" and len(efforts) > 1:
        raise sheet.fault(None, None, "has other numbers beside the column effort: remove them.")
    history = {"years": sorted(years), kind: efforts["effort"] if kind == "values" else efforts}
    return history | {"source": source_name(source, sheet)}
