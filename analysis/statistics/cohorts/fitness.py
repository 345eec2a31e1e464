"""Lifetime offspring against a trait.

Lives that the end of the run cuts short are allowed for: offspring at each time since tagging are
divided among only those who were tagged at least that long before the end. All sums are over
events, weighted by multiplicity, so they are right on average when agents split and merge.
"""

import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays import Floats, Integers
from abm.errors import InputError
from abm.scenario.traits import MATURITY
from analysis.statistics.cohorts.pooling import KEYS, Pool, estimated
from analysis.statistics.indicators import COMMUNITY
from analysis.statistics.sources import Recorded, Run, at_each_point, one_of, points, recorded

BINS = 8
LATE, TOO_MANY = 0.8, 0.02  # lives are too long if this share of offspring come so late in view
_AGENT = ["realisation", "cohort", "id"]


def offspring_by_trait(results: Run, trait: str | None = None, *, bins: int = BINS) -> pd.DataFrame:
    """The mean lifetime `offspring` of tagged organisms, in `bins` of a trait at tagging.

    It covers the cohorts with `events = true`. `trait` needs no naming if only one varies. The bins
    hold about equal numbers, and the classes of `[traits]` are pooled. `value` is the geometric
    mean of those `tagged`, from `value_low` to `value_high`. `relative` is the offspring over the
    mean of the whole cohort. `unfinished` is the share that was alive when the run ended.

    It warns if the run is too short to show whole lives.
    """
    if not isinstance(bins, numbers.Integral) or bins < 1:
        raise InputError(f"bins must be a whole number from 1 up, not {bins!r}.")

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        whole = s.groupby(level=KEYS)[["y0", "n0"]].transform("sum")
        offspring = s["y0"] / s["n0"]
        return s.assign(
            bin=s.index.get_level_values("bin"),
            tagged=s["n0"],
            offspring=offspring,
            relative=offspring * whole["n0"] / whole["y0"],
            unfinished=s["alive"] / s["n0"],
        )

    def table(lives: _Lives) -> pd.DataFrame:
        columns = "bin tagged offspring offspring_error relative relative_error unfinished"
        found = estimated(lives.pool, lives.sums(), statistic, columns)
        found = found[found["tagged"] > 0]
        values = lives.values().reindex(pd.MultiIndex.from_frame(found[[*KEYS, "bin"]]))
        return (
            values.reset_index().join(found.reset_index()[columns.split()[1:]]).drop(columns="bin")
        )

    return _at_each_point(results, trait, bins, table)


def selection_gradient(results: Run, trait: str | None = None) -> pd.DataFrame:
    """Selection on a trait's logarithm x, from the lifetime offspring of tagged organisms.

    `differential` is the covariance of x with relative offspring, and `gradient` the slope of their
    regression on x. `curvature` is twice the square's coefficient in a quadratic regression, and is
    negative under stabilising selection. `value` and `sd` are the geometric mean of those `tagged`
    and the standard deviation of x. Selection through any correlated trait is included.
    """

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        s = s.groupby(level=KEYS).sum()
        m1, m2, m3, m4 = (s[f"n{power}"] / s["n0"] for power in range(1, 5))
        variance = (m2 - m1**2).where(m2 - m1**2 > 1e-14)
        linear, square = s["y1"] / s["y0"] - m1, s["y2"] / s["y0"] - m2
        slope = (m3 - m1 * m2) / variance  # of x² on x
        left = m4 - m2**2 - slope**2 * variance  # 0 if the trait has only two values
        return s.assign(
            tagged=s["n0"],
            value=np.exp(m1 + s["centre"] / s["n0"]),
            sd=np.sqrt(variance.fillna(0)),
            offspring=s["y0"] / s["n0"],
            differential=linear,
            gradient=linear / variance,
            curvature=2 * (square - slope * linear) / left.where(left > 1e-9 * variance**2),
        )

    def table(lives: _Lives) -> pd.DataFrame:
        measures = ("offspring", "differential", "gradient", "curvature")
        columns = " ".join(["tagged value sd", *(f"{name} {name}_error" for name in measures)])
        return estimated(lives.pool, lives.sums(), statistic, columns)

    return _at_each_point(results, trait, BINS, table)


def _at_each_point(results: Run, trait: str | None, bins: int, table: Any) -> pd.DataFrame:
    results = recorded(results)
    names = dict.fromkeys(name for _, point in points(results) for name in _traits_of(point))
    if not names:
        raise InputError("No trait varies: the scenario needs a [[trait]] or maturity_weights.")
    name = one_of(list(names), trait, "trait")

    def at_point(point: Recorded) -> pd.DataFrame:
        if name not in _traits_of(point):
            return pd.DataFrame()
        lives = _Lives(Pool(point), name, bins)
        found = table(lives)
        found.insert(len(KEYS), "trait", name)
        lives.warn_if_cut_short()
        return found

    return at_each_point(results, at_point)


def _traits_of(point: Recorded) -> list[str]:
    """Under [traits], w* varies even if it cannot evolve."""
    fixed = [MATURITY] * (point.scenario.traits is not None)
    return list(dict.fromkeys([*fixed, *point.scenario.trait_names()]))


class _Members:
    """Those who were tagged in one cohort and species: their bins, and how long each is in view."""

    def __init__(self, logs: Floats, numbers: Floats, spans: Floats, bins: int) -> None:
        self.centre = float(np.average(logs, weights=numbers))
        distinct, which = np.unique(logs, return_inverse=True)
        if len(distinct) > bins:
            reached = np.cumsum(np.bincount(which, numbers))
            firsts = np.searchsorted(reached, np.arange(bins) * reached[-1] / bins, "right")
            distinct = distinct[np.unique(firsts)]
        self._edges, self.longest = distinct[1:], spans.max()
        self._spans, self._at_least, self.values = [], [], []
        places = self.bin_of(logs)
        for own in (np.flatnonzero(places == k) for k in range(len(distinct))):
            own = own[np.argsort(spans[own])]
            self._spans.append(spans[own])
            self._at_least.append(np.cumsum(numbers[own][::-1])[::-1])
            mean = np.average(logs[own], weights=numbers[own])
            self.values.append(np.exp([mean, logs[own].min(), logs[own].max()]))

    def bin_of(self, logs: Floats) -> Integers:
        return np.searchsorted(self._edges, logs, "right")

    def in_view(self, bins: Integers, elapsed: Floats) -> Floats:
        """The share of each bin that was tagged at least so long before the end."""
        shares = np.ones(len(bins))
        for k, (spans, at_least) in enumerate(zip(self._spans, self._at_least, strict=True)):
            places = np.searchsorted(spans, elapsed[bins == k] * (1 - 1e-12))
            shares[bins == k] = at_least[np.minimum(places, len(spans) - 1)] / at_least[0]
        return shares


class _Lives:
    """The cohorts of one point that log their spawnings."""

    def __init__(self, pool: Pool, trait: str, bins: int) -> None:
        self.pool, self._trait = pool, trait
        self._logged = pool.need_events("Lifetime offspring")
        if not (pool.scenario.reproduction or pool.scenario.spawning):
            raise InputError("Lifetime offspring needs [reproduction] or [spawning].")
        parts: dict[Any, list[Floats]] = {}
        for rows in pool.events(["tagged"], trait, "amount", "birth_time"):
            if trait == MATURITY and rows[trait].isna().any():
                raise InputError(
                    "The version of jumpgrowth that made this run did not log maturity weights "
                    "with its events. Run it again."
                )
            for key, own in self._prepared(rows).groupby(KEYS):
                columns = np.log(own[trait]), own["amount"], own["end"] - own["start"]
                parts.setdefault(key, []).append(np.array(columns))
        self._members = {}
        for key, each in parts.items():
            logs, amounts, spans = np.hstack(each)
            self._members[key] = _Members(logs, amounts, spans, bins)
        self._seen = {key: np.zeros(3) for key in parts}  # offspring, late offspring, survivors

    def values(self) -> pd.DataFrame:
        """The trait in each bin."""
        rows = [
            (*key, k, *values)
            for key, members in self._members.items()
            for k, values in enumerate(members.values)
        ]
        columns = [*KEYS, "bin", "value", "value_low", "value_high"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3])

    def sums(self) -> Iterator[pd.DataFrame]:
        """By bin, those of the powers of x over the tagged (n) and over their offspring (y)."""
        columns = (self._trait, "amount", "multiplicity", "birth_time")
        for rows in self.pool.events(["tagged", "spawning"], *columns, whole=True):
            rows = self._prepared(rows)
            tags = rows["event"] == "tagged"
            # A Mesa model may change a trait later. An agent that was split off was never tagged.
            first = rows[self._trait].where(tags).groupby([rows[key] for key in _AGENT])
            rows[self._trait] = first.transform("first").fillna(rows[self._trait])
            for key, own in self._binned(rows):
                members, tags = self._members[key], own["event"] == "tagged"
                elapsed = (own["time"] - own["start"]).to_numpy()
                n, y = own["amount"] * tags, own["amount"] * own["multiplicity"] * ~tags
                y /= members.in_view(own["bin"].to_numpy(), elapsed)
                self._seen[key][:2] += y.sum(), y[elapsed > LATE * members.longest].sum()
                x = np.log(own[self._trait]) - members.centre
                terms = {f"n{power}": n * x**power for power in range(5)}
                terms |= {f"y{power}": y * x**power for power in range(3)}
                yield self.pool.sums(own, ["bin"], **terms, centre=n * members.centre, alive=0)
        ends = [("time", "in", self.pool.ends.unique().tolist())]
        for rows in self.pool.read("cohorts", [self._trait, "multiplicity", "birth_time"], ends):
            for key, own in self._binned(self._prepared(rows[rows["time"] == rows["end"]])):
                self._seen[key][2] += own["multiplicity"].sum()
                yield self.pool.sums(own, ["bin"], alive=own["multiplicity"])

    def warn_if_cut_short(self) -> None:
        """Once the sums are taken."""
        for (cohort, species), (offspring, late, alive) in self._seen.items():
            if alive and late >= TOO_MANY * offspring:
                warnings.warn(
                    f"The {species} of the cohort {cohort} had not finished breeding when the run "
                    "ended, so their offspring are too few, and most of all for those who breed "
                    "late. Tag them earlier, or raise run.duration.",
                    stacklevel=6,
                )

    def _prepared(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that have the trait, each with the `start` from which it was followed."""
        rows = rows[rows["cohort"].isin(self._logged) & rows[self._trait].notna()]
        rows = rows.assign(start=self.pool.starts(rows))
        return rows.assign(species=COMMUNITY) if self.pool.scenario.traits else rows

    def _binned(self, rows: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
        for key, own in rows.groupby(KEYS):
            yield (
                key,
                own.assign(bin=self._members[key].bin_of(np.log(own[self._trait].to_numpy()))),
            )
