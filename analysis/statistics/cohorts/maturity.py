"""Age at maturity.

The events table logs every upward crossing of the maturity weight, and an organism that respires
or spawns may cross it many times. Only the first is its maturing.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.errors import InputError
from analysis.statistics.cohorts.pooling import Pool, estimated, mean_and_sd
from analysis.statistics.sources import Recorded, Run, at_each_point, recorded

_AGENT = ["realisation", "cohort", "id"]
_COLUMNS = "tagged matured immature age age_error age_sd already_mature agents"


def age_at_maturity(results: Run) -> pd.DataFrame:
    """The mean and the standard deviation of the age at which the maturity weight is first passed.

    `tagged`, `matured`, `immature` and `already_mature` count organisms in all realisations
    together. The immature were alive and had never reached it when the run ended: if they are many,
    the age is too low. The already mature were at or above it when tagged, and give no age.
    `agents` is how many stand behind the age.
    """

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        table = s.assign(**mean_and_sd(s, "age", "matured"))
        return table.assign(age_sd=table["age_sd"].where(s["agents"] > 1))

    def ages(point: Recorded) -> pd.DataFrame:
        pool = Pool(point)
        if not any(one.maturity_weight for one in pool.scenario.all_species()):
            raise InputError("Nothing matures: no species has a maturity_weight.")
        pool.warn_of_founders()
        return estimated(pool, _sums(pool), statistic, _COLUMNS)

    return at_each_point(recorded(results), ages)


def _sums(pool: Pool) -> Iterator[pd.DataFrame]:
    usual = {one.name: one.maturity_weight or np.nan for one in pool.scenario.all_species()}
    columns = ("weight", "maturity_weight", "birth_time", "other", "amount", "multiplicity")
    for rows in pool.events(["tagged", "matured", "split"], *columns, whole=True):
        if rows.empty:
            continue
        tagged, crossings, splits = (
            rows[rows["event"] == event].set_index(_AGENT, drop=False)
            for event in ("tagged", "matured", "split")
        )
        last = _last_records(pool, rows["realisation"].min(), rows["realisation"].max())
        # Release 0.1.0 did not log each one's own, which only a record then shows. Otherwise it is
        # known to lie above any weight from which the organism crossed it.
        below = crossings["weight"].groupby(level=_AGENT).max().reindex(tagged.index)
        own = tagged["maturity_weight"].fillna(last["maturity_weight"].reindex(tagged.index))
        own = own.fillna(tagged["species"].map(usual))
        already = (tagged["weight"] >= own) & ~(tagged["weight"] <= below)

        first = crossings[~crossings.index.duplicated()]
        since = first["time"].to_dict() | dict.fromkeys(tagged.index[already], -np.inf)
        for agent, time, parent in zip(splits.index, splits["time"], splits["other"], strict=True):
            if since.get((*agent[:2], parent), np.inf) <= time:
                since[agent] = -np.inf  # it shares the past of the agent that it was split from
        first = first.loc[[since[agent] > -np.inf for agent in first.index]]
        waiting = (last["time"] == last["end"]) & (last["weight"] < last["maturity_weight"])
        waiting &= np.array([agent not in since for agent in last.index], bool)

        n, age = first["multiplicity"], first["time"] - first["birth_time"]
        yield pool.sums(first, agents=1, matured=n, age=n * age, age2=n * age**2)
        yield pool.sums(tagged, tagged=tagged["amount"], already_mature=tagged["amount"] * already)
        yield pool.sums(last, immature=last["multiplicity"] * waiting)


def _last_records(pool: Pool, first: int, last: int) -> pd.DataFrame:
    """The last record of each agent, in the realisations from `first` to `last`."""
    columns = ["weight", "maturity_weight", "multiplicity"]
    found = pd.DataFrame(columns=[*_AGENT, "species", "time", "end", *columns], dtype=float)
    among = [("realisation", ">=", first), ("realisation", "<=", last)]
    for rows in pool.read("cohorts", columns, among):
        found = pd.concat([found, rows]) if len(found) else rows
        found = found.drop_duplicates(_AGENT, keep="last")
    return found.set_index(_AGENT, drop=False)
