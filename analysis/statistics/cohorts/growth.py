"""Size at age.

Organisms born at different times have different ages at a record. Those within half a record
interval of each other share a row, and each is first moved along the row's growth trend to its
mean age. Otherwise the growth within that interval would pass for a spread of sizes.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from abm.biology.parameters import LENGTH_COEFFICIENT, LENGTH_EXPONENT
from abm.errors import InputError
from analysis.statistics.cohorts.pooling import KEYS, Pool, estimated, mean_and_sd
from analysis.statistics.moments import added
from analysis.statistics.sources import Run, at_each_point, recorded

DEGREE = 3  # at most, of the trend of log weight with age
AGENTS_PER_TERM = 5  # that a trend needs for each term after the first two
_TREND = [f"trend{k}" for k in range(DEGREE + 1)]
_LEVERAGE = [f"leverage{k}" for k in range(DEGREE + 1)]
_SIZES = " ".join(f"{x} {x}_error {x}_sd {x}_sd_error" for x in ("weight", "length"))


def size_at_age(results: Run, *, by: str = "age") -> pd.DataFrame:
    """The mean and the standard deviation of the survivors' weight and length, at each age.

    There is a row for each record interval of age, with the sizes at its mean `age`. With
    `by="time"` there is a row for each record instead, whatever the ages. Length follows from
    w = a l^b, with the species' `length_coefficient` and `length_exponent`.

    `organisms` is the number in one realisation. `agents` is how many stand behind the row, in all
    realisations together, and `effective_agents` how many of equal multiplicity they are worth.
    """
    if by not in ("age", "time"):
        raise InputError(f'by must be "age" or "time", not {by!r}.')
    return at_each_point(recorded(results), lambda point: _sizes(Pool(point), by))


def _sizes(pool: Pool, by: str) -> pd.DataFrame:
    everyone, ends = pool.scenario.all_species(), np.sort(pool.ends)
    a = {one.name: one.length_coefficient or LENGTH_COEFFICIENT for one in everyone}
    b = {one.name: one.length_exponent or LENGTH_EXPONENT for one in everyone}
    trends = _trends(pool) if by == "age" else None

    def sums() -> Iterator[pd.DataFrame]:
        for rows in _members(pool, by):
            rows = rows.assign(shift=0.0, fitted=0) if trends is None else _moved(rows, trends)
            n, weight = rows["multiplicity"], rows["weight"]
            length = (weight / rows["species"].map(a)) ** (1 / rows["species"].map(b))
            terms = {name: rows[name] for name in ("age", "time", "shift", "fitted")}
            terms |= {"weight": weight, "weight2": weight**2}
            terms |= {"length": length, "length2": length**2}
            weighted = {name: n * term for name, term in terms.items()}
            yield pool.sums(rows, ["cell"], agents=1, n=n, n2=n**2, **weighted)

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        effective = s["n"] ** 2 / s["n2"]
        # Each term of a trend takes up a degree of freedom of the spread.
        free = effective - 1 - s["fitted"] / s["n"]
        widen = np.sqrt((effective - 1) / free.where(free > 1e-9))
        lasted = len(ends) - np.searchsorted(ends, s["time"] / s["n"] * (1 - 1e-9))
        table = s[["agents"]].assign(
            age=s["age"] / s["n"],
            time=s.index.get_level_values("cell"),
            organisms=s["n"] / lasted,
            effective_agents=effective,
        )
        for name, power in (("weight", 1), ("length", 1 / s.index.get_level_values(1).map(b))):
            mean, sd = mean_and_sd(s, name).values()
            factor = np.exp(s["shift"] / s["n"] * np.asarray(power))
            table[name], table[f"{name}_sd"] = mean * factor, sd * factor * widen
        return table

    found = estimated(pool, sums(), statistic, f"{by} organisms {_SIZES} agents effective_agents")
    pool.warn_of_empty(found)
    if by == "age":
        pool.warn_of_founders()
    return found


def _members(pool: Pool, by: str) -> Iterator[pd.DataFrame]:
    """The cohorts' records, each with its `cell` and its `offset` from it in record intervals.

    A short last interval may leave an organism in the cell that it was in before. That record goes
    to a cell of its own, half a number higher.
    """
    times = pool.scenario.run.record_times()
    for rows in pool.read("cohorts", ["weight", "birth_time", "multiplicity"]):
        age = rows["time"] - rows["birth_time"]
        cell = np.floor(age / times[1] + 0.5 + 1e-9)
        before = np.floor((times[-2] - rows["birth_time"]) / times[1] + 0.5 + 1e-9)
        again = (rows["time"] == times[-1]) & (rows["birth_time"] <= times[-2]) & (before == cell)
        cells = cell + again / 2 if by == "age" else rows["time"]
        yield rows.assign(age=age, cell=cells, offset=age / times[1] - cell)


def _trends(pool: Pool) -> pd.DataFrame | None:
    """For each cell, the polynomial in `offset` that fits log weight by least squares."""

    def sums(rows: pd.DataFrame) -> pd.DataFrame:
        n, x, y = rows["multiplicity"], rows["offset"], np.log(rows["weight"])
        terms = {f"x{k}": n * x**k for k in range(2 * DEGREE + 1)}
        terms |= {f"y{k}": n * x**k * y for k in range(DEGREE + 1)}
        return rows.assign(n2=n**2, **terms).groupby([*KEYS, "cell"])[["n2", *terms]].sum()

    s = added(map(sums, _members(pool, "age")))
    if s is None:
        return None
    x, y = (s.filter(regex=f"^{name}").to_numpy() / s[["x0"]].to_numpy() for name in "xy")
    powers = np.arange(DEGREE + 1)
    gram, centre = x[:, powers[:, None] + powers], x[:, [1]] ** powers
    most = np.clip((s["x0"] ** 2 / s["n2"]).to_numpy() // AGENTS_PER_TERM, 1, DEGREE)
    inverse, fitted = np.zeros(gram.shape), np.zeros(len(s))
    for degree in powers:
        block = gram[:, : degree + 1, : degree + 1]
        usable = (degree <= most) & (np.linalg.eigvalsh(block)[:, 0] > 1e-11)
        inverse[usable, : degree + 1, : degree + 1] = np.linalg.inv(block[usable])
        fitted[usable] = degree
    trend, leverage = (np.einsum("cij,cj->ci", inverse, side) for side in (y, centre))
    table = pd.DataFrame(np.hstack([trend, leverage]), s.index, [*_TREND, *_LEVERAGE])
    table = table.assign(fitted=fitted, level=np.sum(trend * centre, axis=1))

    # The last record keeps its own cell only if its ages are clear of those of the one before.
    times = pool.scenario.run.record_times()
    span = pd.Series(np.sqrt(12 * np.maximum(x[:, 2] - x[:, 1] ** 2, 0)) * times[1], s.index)
    earlier = span.reindex([(*keys, cell // 1) for *keys, cell in s.index]).to_numpy()
    return table[(s.index.get_level_values("cell") % 1 == 0) | (earlier < times[-1] - times[-2])]


def _moved(rows: pd.DataFrame, trends: pd.DataFrame) -> pd.DataFrame:
    """The rows with their weights at the mean age of their cell.

    `shift` is a row's pull on the trend at that age. It sums to 0, but not with a realisation left
    out, and so brings the trend's own uncertainty into the errors.
    """
    rows = rows.join(trends, on=[*KEYS, "cell"], how="inner")
    trend, leverage = (
        polyval(rows["offset"].to_numpy(), rows[terms].to_numpy().T, tensor=False)
        for terms in (_TREND, _LEVERAGE)
    )
    return rows.assign(
        weight=rows["weight"] * np.exp(rows["level"] - trend),
        shift=(leverage - 1) * (np.log(rows["weight"]) - trend),
    )
