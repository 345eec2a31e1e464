"""Growth, maturity, offspring and meals of tagged organisms."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.processes.biology import LENGTH_COEFFICIENT, LENGTH_EXPONENT
from abm.store import Results
from analysis.cohorts.pooling import DEATHS, KEYS, Pool, estimated, mean_and_sd
from analysis.sources import Folder, at_each_point, opened


def size_at_age(results: Folder, *, by: str = "age") -> pd.DataFrame:
    """The mean and the standard deviation of the survivors' weight and length, at each age.

    Ages are gathered to the nearest record interval, and `age` is their mean. With `by="time"`
    there is a row for each record instead. `organisms` is the number in one realisation. Length
    follows from w = a l^b, with the species' `length_coefficient` and `length_exponent`.
    """
    if by not in ("age", "time"):
        raise InputError(f'by must be "age" or "time", not {by!r}.')

    def sums(pool: Pool) -> Iterator[pd.DataFrame]:
        everyone, step = pool.scenario.all_species(), pool.scenario.run.record_times()[1]
        a = {one.name: one.length_coefficient or LENGTH_COEFFICIENT for one in everyone}
        b = {one.name: one.length_exponent or LENGTH_EXPONENT for one in everyone}
        for rows in pool.read("cohorts", ["weight", "birth_time", "multiplicity"]):
            n, weight, age = rows["multiplicity"], rows["weight"], rows["time"] - rows["birth_time"]
            length = (weight / rows["species"].map(a)) ** (1 / rows["species"].map(b))
            yield pool.sums(
                rows.assign(cell=rows["time"] if by == "time" else np.floor(age / step + 0.5)),
                ["cell"],
                n=n,
                age=n * age,
                weight=n * weight,
                weight2=n * weight**2,
                length=n * length,
                length2=n * length**2,
            )

    def sizes(point: Results) -> pd.DataFrame:
        pool = Pool(point)

        def statistic(s: pd.DataFrame) -> pd.DataFrame:
            cells, ends = s.index.get_level_values("cell"), np.sort(pool.ends)
            present = len(ends) - (np.searchsorted(ends, cells) if by == "time" else 0)
            return pd.DataFrame(
                {
                    by: cells if by == "time" else s["age"] / s["n"],
                    "organisms": s["n"] / present,
                    **mean_and_sd(s, "weight"),
                    **mean_and_sd(s, "length"),
                }
            )

        spreads = " ".join(f"{x} {x}_error {x}_sd {x}_sd_error" for x in ("weight", "length"))
        return estimated(pool, sums(pool), statistic, f"{by} organisms {spreads}")

    return at_each_point(opened(results), sizes)


def age_at_maturity(results: Folder) -> pd.DataFrame:
    """The mean and the standard deviation of the age at which the maturity weight is first passed.

    `tagged`, `matured` and `immature` count organisms in all realisations together. The immature
    were still growing towards it when the run ended: if they are many, the age is too low.
    """

    def sums(pool: Pool) -> Iterator[pd.DataFrame]:
        for rows in pool.events(["tagged", "matured"], "birth_time", "amount", "multiplicity"):
            n = rows["multiplicity"].where(rows["event"] == "matured", 0)
            tagged = rows["amount"].where(rows["event"] == "tagged", 0)
            age = rows["time"] - rows["birth_time"]
            yield pool.sums(
                rows, tagged=tagged, matured=n, immature=0, age=n * age, age2=n * age**2
            )
        last = [("time", "in", pool.ends.unique().tolist())] if len(pool.ends) else None
        for rows in pool.read("cohorts", ["weight", "maturity_weight", "multiplicity"], last):
            waiting = (rows["time"] == rows["end"]) & (rows["weight"] < rows["maturity_weight"])
            yield pool.sums(rows, immature=rows["multiplicity"] * waiting)

    def ages(point: Results) -> pd.DataFrame:
        pool = Pool(point)
        if not any(one.maturity_weight for one in pool.scenario.all_species()):
            raise InputError("Nothing matures: no species has a maturity_weight.")
        return estimated(
            pool,
            sums(pool),
            lambda s: s.assign(**mean_and_sd(s, "age", "matured")),
            "tagged matured immature age age_error age_sd",
        )

    return at_each_point(opened(results), ages)


def lifetime_offspring(results: Folder) -> pd.DataFrame:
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

    def offspring(point: Results) -> pd.DataFrame:
        pool = Pool(point)
        pool.need_individuals("Lifetime offspring")
        columns = "tagged unfinished offspring offspring_error offspring_sd childless"
        return estimated(
            pool, sums(pool, pool.need_events("Lifetime offspring")), statistic, columns
        )

    return at_each_point(opened(results), offspring)


def mass_ratios(results: Folder, *, role: str = "predator") -> pd.DataFrame:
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

    def ratios(point: Results) -> pd.DataFrame:
        pool = Pool(point)
        pool.need_individuals("Mass ratios")
        if role == "predator":
            pool.need_events("A predator's mass ratio")
        columns = "meals ratio ratio_error width ratio_by_mass ratio_by_mass_error"
        return estimated(pool, sums(pool), statistic, columns)

    return at_each_point(opened(results), ratios)
