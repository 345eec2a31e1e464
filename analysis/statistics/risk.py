"""The chance that a stock falls below a limit, and the time that it takes to recover."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays import Flags, Floats
from abm.errors import InputError
from analysis.statistics.contrast import check_point
from analysis.statistics.extinction import with_resolution
from analysis.statistics.intervals import clopper_pearson, kaplan_meier, paired_difference
from analysis.statistics.limits import Limit, Limits
from analysis.statistics.series import Names, series, species_of
from analysis.statistics.sources import (
    Period,
    Source,
    at_each_point,
    behind,
    chosen_species,
    is_solved,
)


def risk(
    source: Source,
    limit: Limit,
    *,
    reference: Source | None = None,
    value: str = "ssb",
    species: Names = None,
    community: bool = False,
    period: Period | None = None,
    against: int | None = None,
    over_time: bool = False,
) -> pd.DataFrame:
    """For each species, the `probability` that `value` is below `limit` at one record or more.

    `limit` is an amount for the whole volume, or amounts by species. With a `reference` it is a
    share: of the "unfished" steady state, of the mean at the "start", or of the mean over the
    second half of another run. `value` is any indicator, or any column if `source` is a table.
    `period` is (from, to), by default the whole run.

    `low` and `high` bound the probability with 95% confidence, whatever became of the realisations
    that were `cut_short` above the limit. `mean_share` and `peak_share` are the mean and the
    greatest share of realisations that are below it at one record. `resolved`: see `extinction`.

    `against` names a point of the sweep, and adds each point's `difference` from it, paired by
    realisation. `over_time` gives a row for each record: the probability so far, and the `share`.
    """
    limits = Limits(limit, reference, value, species, community)
    if against is not None and over_time:
        raise InputError("against compares whole periods, so it does not go with over_time.")
    outcomes: list[pd.Series] = []  # for each row, whether each decided realisation fell

    def table(data: Any) -> pd.DataFrame:
        courses, found = series(data, value, limits.species, community, period), []
        for name, level in limits.at(data).items():
            curve, outcome = falls(courses[name], level)
            outcomes.append(outcome)
            if not over_time:
                shares = curve.pop("share")
                curve = curve.drop(columns="time").tail(1)
                curve = curve.assign(mean_share=shares.mean(), peak_share=shares.max())
            found.append(behind({"species": name, "value": value, "limit": level}, curve))
        return judged(pd.concat(found, ignore_index=True), data, limits.species, community)

    found = at_each_point(source, table)
    if against is None:
        return found
    check_point(found, against)
    own = found[found["point"] == against]
    base = {name: outcomes[row] for row, name in own["species"].items()}
    differences = []
    for name, point, outcome in zip(found["species"], found["point"], outcomes, strict=True):
        pairs = pd.concat([outcome, base.get(name, outcome[:0])], axis=1, join="inner")
        differences.append(
            [0.0] * 3 if point == against else paired_difference(*pairs.to_numpy(bool).T)
        )
    columns = ["difference", "difference_low", "difference_high"]
    return found.join(
        pd.DataFrame(differences, columns=columns).where(found["probability"].notna())
    )


def recovery(
    source: Source,
    limit: Limit,
    *,
    reference: Source | None = None,
    value: str = "ssb",
    species: Names = None,
    community: bool = False,
    period: Period | None = None,
    over_time: bool = False,
) -> pd.DataFrame:
    """For each species, the `median_time` that `value` takes to get back up to `limit`.

    A realisation's wait runs from its first record below the limit, within `period`, to the next
    record that is not below it. Of those that `fell`, some `recovered`, and the rest are `censored`
    at their last record. The median is Kaplan and Meier's, and `low` and `high` bound it with 95%
    confidence. Each is NaN if the run is too short to reach it.

    `over_time` gives the `probability` of having recovered, with its bounds, by time `elapsed`.
    The other arguments are as for `risk`.
    """
    limits = Limits(limit, reference, value, species, community)

    def table(data: Any) -> pd.DataFrame:
        courses, found = series(data, value, limits.species, community, period), []
        for name, level in limits.at(data).items():
            waits, recovered = _waits(courses[name], level)
            curve = _recovered_by(waits, recovered)
            counts = {"realisations": len(courses[name]), "fell": len(waits)}
            if over_time:
                curve = curve.assign(**counts)[[*counts, *curve]]
            else:
                counts |= {"recovered": recovered.sum(), "censored": (~recovered).sum()}
                ends = {"median_time": "probability", "low": "high", "high": "low"}
                times = {
                    k: curve["elapsed"][curve[v] >= 0.5 - 1e-12].min() for k, v in ends.items()
                }
                curve = pd.DataFrame([counts | times])
            found.append(behind({"species": name, "value": value, "limit": level}, curve))
        return judged(pd.concat(found, ignore_index=True), data, limits.species, community)

    return at_each_point(source, table)


def falls(course: pd.DataFrame, limit: float) -> tuple[pd.DataFrame, pd.Series]:
    """The risk up to each record, and whether each realisation that is decided ever fell."""
    times, seen, below = course.columns.to_numpy(float), course.notna(), course < limit
    fallen = np.logical_or.accumulate(below.to_numpy(), axis=1)
    undecided = ~fallen & ~seen.to_numpy()
    fell, count = fallen[:, -1], len(course)
    last = np.where(fell, fallen.argmax(axis=1), seen.sum(axis=1) - 1)
    chance, _ = kaplan_meier(times[last[last >= 0]], fell[last >= 0], times)
    if unknown := undecided[:, -1].sum():
        warnings.warn(
            f"{unknown:,} of {count:,} realisations stopped early without having fallen below the "
            "limit. The probability takes them to go on as the others did, and its bounds hold "
            "whatever they would have done.",
            stacklevel=5,
        )
    curve = {
        "time": times,
        "realisations": count,
        "cut_short": undecided.sum(axis=0),
        "below": fallen.sum(axis=0),
        # Once nobody is followed any more, nothing can be said.
        "probability": np.where(
            undecided.any(axis=0) & (fallen | undecided).all(axis=0), np.nan, chance
        ),
        "low": clopper_pearson(fallen.sum(axis=0), count)[0],
        "high": clopper_pearson((fallen | undecided).sum(axis=0), count)[1],
        "share": (below.sum() / seen.sum()).to_numpy(),
    }
    return pd.DataFrame(curve), pd.Series(fell, course.index)[~undecided[:, -1]]


def _waits(course: pd.DataFrame, limit: float) -> tuple[Floats, Flags]:
    """For each realisation that fell: how long it stayed below, and whether it was seen to rise."""
    times, values = course.columns.to_numpy(float), course.to_numpy()
    values = values[(values < limit).any(axis=1)]
    fallen = np.logical_or.accumulate(values < limit, axis=1)
    risen = fallen & (values >= limit)
    recovered = risen.any(axis=1)
    last = np.where(recovered, risen.argmax(axis=1), (~np.isnan(values)).sum(axis=1) - 1)
    waits = times[last] - times[fallen.argmax(axis=1)]
    return np.array([float(f"{wait:.9g}") for wait in waits]), recovered  # so that ties are ties


def _recovered_by(waits: Floats, recovered: Flags) -> pd.DataFrame:
    elapsed = np.union1d([0.0], waits) if len(waits) else waits
    chance, trials = kaplan_meier(waits, recovered, elapsed)
    low, high = clopper_pearson(chance * trials, trials)
    return pd.DataFrame({"elapsed": elapsed, "probability": chance, "low": low, "high": high})


def judged(table: pd.DataFrame, data: Any, species: Names, community: bool) -> pd.DataFrame:
    """The table with `resolved`, and without chances if there is only a solver's one course."""
    if not is_solved(data):
        return with_resolution(
            table, data, community, "risk", chosen_species(species_of(data), species)
        )
    if table["realisations"].max() > 1:
        return table.assign(resolved=True, agents_needed=np.nan)
    warnings.warn(
        "A solver's one course gives no probability and no interval. Run an engine.", stacklevel=5
    )
    blank = dict.fromkeys({"probability", "low", "high"} & set(table), np.nan)
    return table.assign(**blank, resolved=False, agents_needed=np.nan)
