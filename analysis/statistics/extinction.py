"""The probability and the time of extinction."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from abm.store.info import ENSEMBLES
from analysis.statistics.moments import added
from analysis.statistics.sources import Source, at_each_point, from_solver, need, parts

_COLUMNS = ["realisation", "time", "species", "count"]
_ANSWER = "realisations cut_short extinct probability low high mean_time mean_time_error"
_SOLVED = (
    "A solver's densities do not die out as organisms do, so they give no probability of "
    "extinction. Run an engine, without run.agents."
)
_SAMPLED = (
    "With run.agents, realisations differ partly because the agents are a sample, so this need "
    "not be the risk of extinction in the sea. Run without it, in a volume that allows that."
)


def extinction(source: Source, *, community: bool = False) -> pd.DataFrame:
    """For each species, or the `community`, the chance of being gone at the end of the run.

    `low` and `high` bound the probability with 95% confidence (Clopper-Pearson). `mean_time` is
    over the realisations that died out, each timed midway between its last record with organisms
    and the next. Realisations that were `cut_short` count as they stood at their last record.

    With `run.agents` it warns, since the risk is then not the sea's. A solver's rows give NaN.
    """

    def risk(data: Any) -> pd.DataFrame:
        if isinstance(data, pd.DataFrame):
            need(data, _COLUMNS)
            solved = from_solver(data)
            sampled = (
                data.attrs.get("sampled") or (data.get("agents", np.inf) < data["count"]).any()
            )
        else:
            solved, sampled = data.source not in ENSEMBLES, data.scenario.run.agents
        if solved or sampled:
            warnings.warn(_SOLVED if solved else _SAMPLED, stacklevel=4)
        records = parts(data, "totals", _COLUMNS, whole=["realisation"])
        sums = added(_fates(r.assign(species="community") if community else r) for r in records)
        rows = []
        for species, by_end in () if sums is None else sums.groupby("species", sort=False):
            ends = by_end.index.get_level_values("end")
            end = (
                data["time"].max() if isinstance(data, pd.DataFrame) else data.scenario.run.duration
            )
            n, gone, total, square = by_end[["n", "gone", "at", "square"]].sum()
            mean = total / gone if gone else np.nan
            variance = max(square - gone * mean**2, 0) / (gone - 1) if gone > 1 else np.nan
            interval = binomtest(int(gone), int(n)).proportion_ci()
            counts = (int(n), int(by_end["n"][ends < end].sum()), int(gone))
            error = np.sqrt(variance / max(gone, 1))
            rows.append((species, *counts, gone / n, *interval, mean, error))
        table = pd.DataFrame(rows, columns=["species", *_ANSWER.split()])
        return table.assign(**dict.fromkeys(_ANSWER.split()[3:], np.nan)) if solved else table

    return at_each_point(source, risk)


def _fates(rows: pd.DataFrame) -> pd.DataFrame:
    """For each realisation of each species: its last record, and when it died out, if it did."""
    keys = ["species", "realisation"]
    rows = rows.groupby([*keys, "time"], sort=False, as_index=False)["count"].sum()
    rows["alive"] = rows["time"].where(rows["count"] > 0)
    last_alive = rows.groupby(keys)["alive"].transform("max")
    rows["empty"] = rows["time"].mask(rows["time"] <= last_alive)
    each = rows.groupby(keys, sort=False).agg({"time": "max", "alive": "max", "empty": "min"})
    at = (each["alive"].fillna(each["empty"]) + each["empty"]) / 2
    fates = pd.DataFrame(
        {"end": each["time"], "n": 1, "gone": at.notna(), "at": at, "square": at**2}
    )
    return fates.droplevel("realisation").set_index("end", append=True)
