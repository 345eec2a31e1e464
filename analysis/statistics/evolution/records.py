"""Reading the table `traits`, and pooling its rows over species."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from abm.errors import InputError
from analysis.statistics.indicators import COMMUNITY
from analysis.statistics.intervals import t_margin
from analysis.statistics.series import Names, species_of
from analysis.statistics.sources import (
    Recorded,
    Run,
    at_each_point,
    chosen_species,
    has_table,
    one_of,
    points,
    recorded,
)

KEYS = ["species", "trait"]
RECORD = ["realisation", "time", *KEYS]
# Each mean, with the number that it is taken over.
_MEANS = {
    **dict.fromkeys(["mean", "log_mean", "genetic_mean", "at_bounds"], "count"),
    **dict.fromkeys(["newborn_log_mean", "parent_log_mean", "parent_age"], "births"),
    "adult_log_mean": "adults",
}
_VARIANCES = {"log_variance": "log_mean", "genetic_variance": "genetic_mean"}
_EFFECTIVE = ["effective_count", "effective_agents"]
_NUMBERS = ["count", "births", "adults", *_MEANS, *_VARIANCES, *_EFFECTIVE]


def over_points(
    source: Run,
    trait: str | None,
    species: Names,
    community: bool | None,
    answer: Callable[[Recorded, pd.DataFrame], pd.DataFrame],
) -> pd.DataFrame:
    """The answer from the chosen rows of `traits`, at each point of a sweep that has any."""
    data = recorded(source)
    names = [name for _, point in points(data) for name in point.scenario.trait_names()]
    if not names:
        raise InputError(
            "No trait varies: the scenario needs a [[trait]], a species' maturity_weights or "
            "traits.mutation."
        )
    if trait is not None:
        one_of(list(dict.fromkeys(names)), trait, "trait")

    def at_point(point: Recorded) -> pd.DataFrame:
        wanted = [name for name in point.scenario.trait_names() if trait in (None, name)]
        if not wanted or not has_table(point, "traits"):
            return pd.DataFrame()
        chosen = chosen_species(species_of(point), species)
        rows = point.table("traits", filters=[("trait", "in", wanted), ("species", "in", chosen)])
        if rows.empty:
            return pd.DataFrame()
        rows = rows[RECORD].join(rows.reindex(columns=_NUMBERS).astype(float))
        together = point.scenario.traits is not None if community is None else community
        return answer(point, _pooled(point, rows) if together else rows)

    found = at_each_point(data, at_point)
    if found.empty:
        whose = " for that species" * (species is not None)
        raise InputError(f"There is no record of {trait or 'any trait'}{whose}.")
    return found


def _pooled(data: Recorded, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that the species would have given as one population."""
    keys = [rows[key] for key in ("realisation", "time", "trait")]

    def total(terms: pd.Series) -> pd.Series:
        return terms.groupby(keys, sort=False).transform("sum", min_count=1)

    found = rows[RECORD].assign(species=COMMUNITY)
    for number in ("count", "births", "adults"):
        found[number] = total(rows[number])
    for mean, number in _MEANS.items():
        found[mean] = total(rows[mean] * rows[number]) / total(rows[number].mask(rows[mean].isna()))
    for variance, mean in _VARIANCES.items():
        squares = rows[variance] + (rows[mean] - found[mean]) ** 2
        found[variance] = total(squares * rows["count"]) / found["count"]
    stocks = rows[RECORD].merge(data.table("totals", [*RECORD[:3], "biomass", "ssb"]), "left")
    mature = stocks["ssb"].astype(float).fillna(stocks["biomass"])  # by which parents are weighted
    for effective in _EFFECTIVE:
        found[effective] = total(mature) ** 2 / total(mature**2 / rows[effective])
    return found.drop_duplicates(RECORD)


def with_interval(values: Any, name: str) -> pd.DataFrame:
    """The mean of each group of values, and its bounds at 95% by Student's t."""
    mean, reach = values.mean(), t_margin(values)
    return pd.DataFrame({name: mean, f"{name}_low": mean - reach, f"{name}_high": mean + reach})
