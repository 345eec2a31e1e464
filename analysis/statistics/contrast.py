"""The difference that a swept setting makes to an indicator, paired by realisation."""

from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from analysis.statistics.intervals import t_margin
from analysis.statistics.series import Names, late_means
from analysis.statistics.sources import Period, Source, at_each_point


def contrast(
    source: Source,
    value: str,
    *,
    against: int = 0,
    species: Names = None,
    community: bool = False,
    period: Period | None = None,
) -> pd.DataFrame:
    """An indicator's `mean` at each point of a sweep, and its `difference` from that `against`.

    Each realisation gives its mean over `period`, by default the second half of the run.
    Realisations with the same number are paired, so weather that they share does not blur the
    difference. `difference_low` and `difference_high` bound it with 95% confidence (Student's t),
    and `ratio` is of the two means.
    """
    each: list[pd.Series] = []  # for each row, the realisations' means

    def table(data: Any) -> pd.DataFrame:
        means = late_means(data, value, species, community, period)
        each.extend(means[name] for name in means)
        found = {"value": value, "realisations": len(means), "mean": means.mean()}
        return pd.DataFrame(found | {"mean_error": means.sem()}).reset_index(names="species")

    found = at_each_point(source, table)
    check_point(found, against)
    base = {name: each[row] for row, name in found["species"][found["point"] == against].items()}
    rows = []
    for name, means in zip(found["species"], each, strict=True):
        own, other = means.align(base.get(name, means[:0]), join="inner")
        gaps = own - other
        reach = t_margin(gaps)
        ratio = own.mean() / (other.mean() or np.nan)
        rows.append((gaps.mean(), gaps.mean() - reach, gaps.mean() + reach, ratio))
    columns = ["difference", "difference_low", "difference_high", "ratio"]
    return found.assign(**pd.DataFrame(rows, columns=columns))


def check_point(table: pd.DataFrame, against: Any) -> None:
    """Insist that the table is of a sweep that has the point."""
    if "point" not in table:
        raise InputError(
            "There is no sweep, so no point to compare with. For two runs, join their indicators "
            "in one table with a column `point`."
        )
    if against not in (points := table["point"].unique().tolist()):
        raise InputError(
            f"against must be the number of a point, from {min(points)} to {max(points)}, not "
            f"{against!r}. Points are numbered in the order of the swept values."
        )
