"""What the cohort statistics share: sums by group of realisations, and their jackknife."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.store import Results
from abm.store.info import ENSEMBLES
from analysis.statistics.moments import jackknife
from analysis.statistics.sources import has_table, last_times, parts

GROUPS = 32  # so that the sums take no more room however many realisations there are
KEYS = ["cohort", "species"]


class Pool:
    """The tagged organisms at one point of a sweep."""

    def __init__(self, results: Results) -> None:
        self.results, self.scenario = results, results.scenario
        if results.source not in ENSEMBLES:
            raise InputError(
                f"{results.folder} was made by the {results.source} solver, which has no "
                "individuals. Its cohorts are the tracers in solve(scenario).cohorts."
            )
        if not self.scenario.cohort and not has_table(results, "events"):
            raise InputError(f"{results.folder} has no tagged organisms: add a [[cohort]].")
        self.ends = last_times(results)

    def events(self, names: Sequence[str], *columns: str, whole: bool = False) -> Iterator[Any]:
        """Events of the given kinds, with each realisation in one part if `whole`."""
        return self.read("events", ["event", *columns], [("event", "in", list(names))], whole)

    def read(
        self, table: str, columns: Sequence[str], filters: Any = None, whole: bool = False
    ) -> Iterator[pd.DataFrame]:
        """A table in parts, up to each realisation's last record, which is the column `end`."""
        wanted = ["realisation", "time", "id", *KEYS, *columns]
        if not has_table(self.results, table):
            return
        for part in (
            parts(self.results, table, wanted, filters, ["realisation"])
            if whole
            else self.results.batches(table, wanted, filters)
        ):
            part["end"] = part["realisation"].map(self.ends)
            yield part[part["time"] <= part["end"]]

    def sums(self, rows: pd.DataFrame, cells: Sequence[str] = (), **terms: Any) -> pd.DataFrame:
        """The sum of each term over the rows, by group, cohort, species and `cells`."""
        # Agents that stand for many split and merge, so only realisations are independent.
        apart = "realisation" if len(self.ends) > 1 or self.scenario.run.agents else "id"
        keys = [(rows[apart] % GROUPS).rename("group"), *(rows[k] for k in (*KEYS, *cells))]
        return pd.DataFrame(terms, index=rows.index, dtype=float).groupby(keys).sum()

    def need_events(self, what: str) -> list[str]:
        """The cohorts that log every meal and spawning."""
        logged = [cohort.name for cohort in self.scenario.cohort if cohort.events]
        if not logged:
            raise InputError(f"{what} needs events = true in a [[cohort]].")
        return logged

    def need_individuals(self, what: str) -> None:
        """Refuse what is not logged when an agent stands for many."""
        if self.scenario.run.agents:
            raise InputError(
                f"{what} cannot be known with run.agents: an agent stands for many organisms, "
                "whose own meals, spawnings and predators are not logged. Run without it."
            )


def estimated(
    pool: Pool,
    sums: Iterable[pd.DataFrame],
    statistic: Callable[[pd.DataFrame], pd.DataFrame],
    columns: str,
) -> pd.DataFrame:
    """The statistic's `columns`, of which those that end in _error are by the jackknife."""
    found = jackknife(sums, statistic)
    if found is None:
        return pd.DataFrame(columns=[*KEYS, *columns.split()])
    both = found[0].join(found[1].add_suffix("_error"))[columns.split()]
    listed: dict[str, Any] = {
        "cohort": pool.scenario.cohort,
        "species": pool.scenario.all_species(),
    }
    places = {key: {one.name: k for k, one in enumerate(listed[key])} for key in KEYS}
    table = both.reset_index(level=KEYS)
    return table.sort_values(
        KEYS, key=lambda names: names.map(places[names.name]), ignore_index=True
    )


def mean_and_sd(sums: pd.DataFrame, name: str, count: str = "n") -> dict[str, pd.Series]:
    """From the sums of a quantity and of its square, which is the column `name`2."""
    mean = sums[name] / sums[count]
    variance = np.maximum(sums[f"{name}2"] / sums[count] - mean**2, 0)
    return {name: mean, f"{name}_sd": np.sqrt(variance.mask(variance < 1e-13 * mean**2, 0))}
