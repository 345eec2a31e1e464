"""The probability and the time of extinction."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from abm.biology.budget import RESOLVED
from abm.store.resolution import worst_excess
from analysis.statistics.intervals import clopper_pearson
from analysis.statistics.moments import added
from analysis.statistics.sources import Source, at_each_point, is_solved, need, parts

MOST_AGENTS = 1e7  # that it is sensible to ask for
_COLUMNS = ["realisation", "time", "species", "count"]
_ANSWER = "realisations cut_short extinct probability low high mean_time mean_time_error"
_SOLVED = (
    "A solver's densities do not die out as organisms do, so they give no probability of "
    "extinction. Run an engine."
)
_SAMPLED = (
    "run.agents did not resolve {}: realisations differ partly because the agents are a sample, so "
    "this need not be the {} in the sea. {}"
)


def extinction(source: Source, *, community: bool = False) -> pd.DataFrame:
    """For each species, or the `community`, the chance of being gone at the end of the run.

    `low` and `high` bound the probability with 95% confidence (Clopper-Pearson). `mean_time` is
    over the realisations that died out, each timed midway between its last record with organisms
    and the next. Realisations that were `cut_short` count as they stood at their last record.

    `resolved` says whether the risk is the sea's, and `agents_needed` what `run.agents` would make
    it so. It warns of the others. A solver's rows give NaN.
    """

    def risk(data: Any) -> pd.DataFrame:
        if isinstance(data, pd.DataFrame):
            need(data, _COLUMNS)
        if solved := is_solved(data):
            warnings.warn(_SOLVED, stacklevel=4)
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
            interval = map(float, clopper_pearson(gone, n))
            counts = (int(n), int(by_end["n"][ends < end].sum()), int(gone))
            error = np.sqrt(variance / max(gone, 1))
            rows.append((species, *counts, gone / n, *interval, mean, error))
        table = pd.DataFrame(rows, columns=["species", *_ANSWER.split()])
        if solved:
            return table.assign(**dict.fromkeys(_ANSWER.split()[3:], np.nan), resolved=False)
        return with_resolution(table, data, community, "risk of extinction")

    return at_each_point(source, risk)


def with_resolution(
    table: pd.DataFrame, data: Any, community: bool, kind: str, species: list[str] | None = None
) -> pd.DataFrame:
    """A table of risks with `resolved` and `agents_needed`, and a warning of unresolved species."""
    if not isinstance(data, pd.DataFrame):
        known = data.resolution.set_index("species")[["resolved", "agents_needed"]]
    else:
        known = pd.DataFrame(index=data["species"].unique())
        known["resolved"], known["agents_needed"] = not data.attrs.get("sampled"), np.nan
        if "agents" in data:
            known["resolved"] = worst_excess([data]) < RESOLVED
    known = known if species is None else known.loc[species]
    if len(others := known[~known["resolved"]]):
        agents = others["agents_needed"].max()
        cure = (
            f"That takes about {agents:,.0f} agents." if agents > 0 else "See Results.resolution."
        )
        if agents > MOST_AGENTS:
            cure += " So many fish leave little to chance: a solver with noisy forcing is enough."
        warnings.warn(_SAMPLED.format(", ".join(map(str, others.index)), kind, cure), stacklevel=5)
    if community:
        return table.assign(resolved=others.empty, agents_needed=known["agents_needed"].max())
    return table.join(known, on="species")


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
