"""The offspring and the meals of tagged organisms."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.tables import DEATHS
from analysis.statistics.cohorts.pooling import KEYS, Pool, estimated, mean_and_sd
from analysis.statistics.sources import Recorded, Run, at_each_point, recorded


def lifetime_offspring(results: Run) -> pd.DataFrame:
    """Offspring per tagged organism: their mean, their spread, and the share that is `childless`.

    It covers the cohorts with `events = true`. The `unfinished` lives had not ended in death when
    the run did. They count with their offspring so far, which makes the mean a lower bound.
    """

    def sums(pool: Pool, logged: list[str]) -> Iterator[pd.DataFrame]:
        for rows in pool.events(["tagged", "spawning", *DEATHS], "amount", whole=True):
            rows = rows.assign(
                young=rows["amount"].where(rows["event"] == "spawning", 0),
                dead=rows["event"].isin(DEATHS),
            )[rows["cohort"].isin(logged)]
            lives = rows.groupby(["realisation", "id", *KEYS], as_index=False)
            lives = lives[["young", "dead"]].sum()
            yield pool.sums(
                lives,
                tagged=1,
                unfinished=lives["dead"] == 0,
                offspring=lives["young"],
                offspring2=lives["young"] ** 2,
                childless=lives["young"] == 0,
            )

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        childless = s["childless"] / s["tagged"]
        return s.assign(childless=childless, **mean_and_sd(s, "offspring", "tagged"))

    def offspring(point: Recorded) -> pd.DataFrame:
        pool = Pool(point)
        pool.need_individuals("Lifetime offspring")
        columns = "tagged unfinished offspring offspring_error offspring_sd childless"
        return estimated(
            pool, sums(pool, pool.need_events("Lifetime offspring")), statistic, columns
        )

    return at_each_point(recorded(results), offspring)


def mass_ratios(results: Run, *, role: str = "predator") -> pd.DataFrame:
    """Realised predator-prey mass ratios, with the tagged organisms as "predator" or as "prey".

    `ratio` is the geometric mean over meals and `width` the standard deviation of its logarithm,
    to set beside the kernel's. `ratio_by_mass` weights each meal by its prey's weight.
    """
    if role not in ("predator", "prey"):
        raise InputError(f'role must be "predator" or "prey", not {role!r}.')

    def sums(pool: Pool) -> Iterator[pd.DataFrame]:
        kinds = ["meal", "meals"] if role == "predator" else ["eaten"]
        for rows in pool.events(kinds, "weight", "other_weight"):
            if (rows["event"] == "meals").any():
                raise InputError(
                    "The predators' mass ratios cannot be known: leaps summed their small meals. "
                    'Use run.method = "exact", or role="prey".'
                )
            if rows["other_weight"].isna().any():
                warnings.warn("Meals whose predator was not logged are left out.", stacklevel=2)
                rows = rows.dropna(subset="other_weight")
            own, other = rows["weight"], rows["other_weight"]
            predator, prey = (own, other) if role == "predator" else (other, own)
            y = np.log(predator / prey)
            yield pool.sums(rows, n=1, y=y, y2=y**2, mass=prey, y_mass=prey * y)

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        logs, by_mass = mean_and_sd(s, "y"), np.exp(s["y_mass"] / s["mass"])
        return s.assign(
            meals=s["n"], ratio=np.exp(logs["y"]), width=logs["y_sd"], ratio_by_mass=by_mass
        )

    def ratios(point: Recorded) -> pd.DataFrame:
        pool = Pool(point)
        pool.need_individuals("Mass ratios")
        if role == "predator":
            pool.need_events("A predator's mass ratio")
        columns = "meals ratio ratio_error width ratio_by_mass ratio_by_mass_error"
        return estimated(pool, sums(pool), statistic, columns)

    return at_each_point(recorded(results), ratios)
