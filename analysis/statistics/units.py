"""A scenario's units, in labels and sentences. A unit that is not named is left out."""

from typing import Any

import pandas as pd

from abm.scenario.running import Units


def units_of(*sources: Any) -> Units:
    """The units of the first that has any: a run, a scenario, a statistic's table, or units."""
    for source in sources:
        if isinstance(source, pd.DataFrame):
            source = Units(**source.attrs["units"]) if source.attrs.get("units") else None
        scenario = getattr(source, "scenario", source)
        if isinstance(found := getattr(scenario, "units", scenario), Units):
            return found
    return Units()


def unit(dimension: str, units: Units | None) -> str | None:
    """As "g/year" for the dimension "weight/time". None unless every part is named."""
    parts = ["1" if part == "1" else getattr(units, part, None) for part in dimension.split("/")]
    return "/".join(map(str, parts)) if all(parts) else None


def labelled(name: str, dimension: str | None, units: Units | None) -> str:
    """As "yield (g/year)"."""
    found = dimension and unit(dimension, units)
    return f"{name} ({found})" if found else name


def suffix(dimension: str | None, units: Units | None) -> str:
    """What follows a number, as " g"."""
    found = dimension and unit(dimension, units)
    return f" {found}" if found else ""


def moment(time: float, units: Units | None, until: float | None = None) -> str:
    """As "year 5", "year 5 to 10" or "time 5 d"."""
    span = f"{time:g}" if until is None else f"{time:g} to {until:g}"
    name = unit("time", units) or ""
    if name.lower().removesuffix("s") in ("year", "month", "week", "day", "hour"):
        return f"{name.lower().removesuffix('s')} {span}"
    return f"time {span}{suffix('time', units)}"


def dimension_of(column: str) -> str | None:
    """The dimension of a column of the tables; None for a count."""
    weighs = column.startswith("biomass") or column in ("weight", "yield", "consumed", "ssb")
    lasts = column in ("time", "age", "period", "mean_time", "age_sd")
    return "weight" if weighs else "time" if lasts else "1/time" if column == "speed" else None
