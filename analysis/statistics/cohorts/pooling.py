"""What the cohort statistics share: sums by group of realisations, and their jackknife."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.store import Results
from abm.store.info import ENSEMBLES
from analysis.statistics.moments import jackknife
from analysis.statistics.sources import Recorded, has_table, last_times, parts

GROUPS = 32  # so that the sums take no more room however many realisations there are
KEYS = ["cohort", "species"]


class Pool:
    """The tagged organisms at one point of a sweep."""

    def __init__(self, results: Recorded) -> None:
        self.results, self.scenario = results, results.scenario
        if results.source not in ENSEMBLES:
            raise InputError(
                f"These results are by the {results.source} solver, which has no individuals. Its "
                "cohorts' numbers and mean weights are in solve(scenario).cohorts."
            )
        if not self.scenario.cohort and not has_table(results, "events"):
            raise InputError("The run has no tagged organisms: add a [[cohort]].")
        self.ends = last_times(results)
        self._declared = {c.name: np.nan if c.born else c.time or 0.0 for c in self.scenario.cohort}

    def starts(self, rows: pd.DataFrame) -> pd.Series:
        """When each row's organism was tagged, which an agent that was split off does not log."""
        starts = self._declared_starts(rows)
        if self._tagged_by_model:
            pairs = zip(rows["realisation"], rows["cohort"], strict=True)
            own = [self._tagged_by_model.get(pair, np.nan) for pair in pairs]
            starts = starts.where(self.is_declared(rows), np.array(own, float))
        return starts

    def is_declared(self, rows: pd.DataFrame) -> pd.Series:
        """Whether each row's cohort is the scenario's, rather than a Mesa model's own."""
        return rows["cohort"].isin(self._declared)

    def is_of_births(self, rows: pd.DataFrame) -> pd.Series:
        """Whether each row's cohort is tagged at birth."""
        return rows["cohort"].isin([one.name for one in self.scenario.cohort if one.born])

    def _declared_starts(self, rows: pd.DataFrame) -> pd.Series:
        return rows["cohort"].map(self._declared).astype(float).fillna(rows["birth_time"])

    @cached_property
    def _tagged_by_model(self) -> dict[tuple[int, str], float]:
        """The time, by realisation and cohort, for the cohorts that a Mesa model made."""
        found: dict[tuple[int, str], float] = {}
        if isinstance(self.results, Results) and not self.results.model:
            return found
        records = self.scenario.run.record_times()
        for rows in self.events(["tagged"], "birth_time"):
            declared = self.is_declared(rows)
            due, made = np.searchsorted(records, [self._declared_starts(rows), rows["time"]])
            mixed = list(rows.loc[declared & (due != made), "cohort"].unique())
            own = rows.loc[~declared, ["realisation", "cohort", "time"]].drop_duplicates()
            for number, cohort, time in own.itertuples(index=False):
                if found.setdefault((number, cohort), time) != time and self.scenario.run.agents:
                    mixed.append(cohort)
            if mixed:
                raise InputError(
                    f"The model added to the cohort {mixed[0]} after it began, so the time since "
                    "tagging is not known for every member. Give each tagging a name of its own."
                )
        return found

    def warn_of_founders(self) -> None:
        """Where organisms hatch from eggs, those of time 0 are older than `birth_time` says."""
        if not self.scenario.reproduction:
            return
        names: dict[str, None] = {}
        for rows in self.events(["tagged"], "birth_time"):
            founders = (rows["birth_time"] == 0) & ~self.is_of_births(rows)
            names |= dict.fromkeys(rows.loc[founders, "cohort"].unique())
        if names:
            warnings.warn(
                f"Some members of {', '.join(names)} were there at time 0, so their age is counted "
                "from then and not from birth. For true ages, tag a cohort with born = [from, to].",
                stacklevel=5,
            )

    def warn_of_empty(self, table: pd.DataFrame) -> None:
        """Name the scenario's cohorts that have no row in a statistic's table."""
        for one in self.scenario.cohort:
            if not (table["cohort"] == one.name).any():
                hint = "Are any born at those times?" if one.born else "Do any fit it at its time?"
                message = f"The cohort {one.name} had no members at any record. {hint}"
                warnings.warn(message, stacklevel=5)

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
