"""Whether each species' scatter between realisations is real, and what budget would make it so."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from abm.biology.budget import RESOLVED, Budget, cumulative_costs, to_resolve
from abm.scenario import Scenario

MARGIN = 1.25  # the budget is worked out for the mean sea, and a realisation may need more
Reader = Callable[[str, Sequence[str]], Iterable[pd.DataFrame]]


def resolution(scenario: Scenario, read: Reader) -> pd.DataFrame:
    """A row for each species of one point of an ensemble, whose tables `read` gives in parts."""
    names = pd.Index(scenario.species_names(), name="species")
    excess, needed = pd.Series(0.0, names), [math.nan] * len(names)
    if scenario.run.agents:
        columns = ["time", "species", "count", "agents", "excess_variance"]
        excess = worst_excess(read("totals", columns)).reindex(names)
        needed = _budgets(scenario, names, read)
    table = {"resolved": excess < RESOLVED, "excess_variance": excess, "agents_needed": needed}
    return pd.DataFrame(table).reset_index()


def worst_excess(totals: Iterable[pd.DataFrame]) -> pd.Series:
    """Each species' mean excess variance at its worst time. NaN where that was not recorded."""

    def known(rows: pd.DataFrame) -> pd.DataFrame:
        recorded = rows.get("excess_variance", pd.Series(np.nan, rows.index)).astype(float)
        return rows.assign(excess=recorded.fillna(np.inf).mask(rows["agents"] == rows["count"], 0))

    means = _means(map(known, totals), ["species", "time"], "excess")
    return means.groupby("species", sort=False).max().replace(np.inf, np.nan)


def _budgets(scenario: Scenario, names: pd.Index, read: Reader) -> list[float]:
    """For each species, a budget that would resolve it at every record."""
    budget, keys = Budget(scenario), ["time", "species", "weight_low"]
    needed = np.zeros(len(names))
    for _, counts in _means(read("spectra", [*keys, "count"]), keys, "count").groupby("time"):
        bins, numbers = counts.reset_index(), np.zeros((len(names), budget.cells))
        cells = (np.log(bins["weight_low"] / budget.low) / budget.width + 1e-9).astype(int)
        np.add.at(
            numbers,
            (names.get_indexer(bins["species"]), cells.clip(upper=budget.cells - 1)),
            counts,
        )
        costs = 2 * cumulative_costs(to_resolve(numbers, budget.weights))
        needed = np.maximum(needed, np.minimum(costs, numbers.sum()))
    return [_rounded_up(max(MARGIN * agents, budget.least)) for agents in needed]


def _means(parts: Iterable[pd.DataFrame], keys: list[str], column: str) -> pd.Series:
    sums = pd.DataFrame({key: [] for key in (*keys, "sum", "count")}).set_index(keys)
    for place, part in enumerate(parts):
        own = part.groupby(keys, sort=False)[column].agg(["sum", "count"])
        sums = sums.add(own, fill_value=0) if place else own
    return sums["sum"] / sums["count"]


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.ceil(number / unit) * unit
