"""Survival curves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.tables import DEATHS, LOSSES
from analysis.statistics.cohorts.pooling import KEYS, Pool, estimated
from analysis.statistics.sources import Recorded, Run, at_each_point, recorded

LEAST_STEPS = 400  # in the life table, whose error falls as the square of the step
_COLUMNS = "elapsed followed survival survival_error"


def survival(results: Run) -> pd.DataFrame:
    """The chance of being alive at each time `elapsed` since tagging, which for births is age.

    Being eaten, dying, starving and being fished are deaths. Organisms that leave the range, are
    displaced or removed, or outlive the run are censored. `followed` is how many were still alive
    and in view, in all realisations together.

    With `run.agents` deaths are not logged one by one, so the curve comes from the multiplicities
    at the records. A row for a cohort of births then spans a record interval of ages, and `elapsed`
    is the age within it that has their mean survival.
    """

    def curves(point: Recorded) -> pd.DataFrame:
        pool = Pool(point)
        table = _from_records(pool) if pool.scenario.run.agents else _from_fates(pool)
        pool.warn_of_empty(table)
        return table.dropna(subset="survival").reset_index(drop=True)

    return at_each_point(recorded(results), curves)


def _from_fates(pool: Pool) -> pd.DataFrame:
    """A life table with steps much finer than the run: Kaplan-Meier, in bounded memory."""
    records = pool.scenario.run.record_times()
    fine = -(-LEAST_STEPS // (len(records) - 1))
    grid = np.interp(np.arange((len(records) - 1) * fine + 1) / fine, range(len(records)), records)

    def sums() -> Iterator[pd.DataFrame]:
        lives = ["realisation", "id", *KEYS]
        for rows in pool.events(["tagged", *DEATHS, *LOSSES], "amount", whole=True):
            tagged = rows["event"] == "tagged"
            fates = rows.loc[~tagged, [*lives, "time", "event"]]
            rows = rows[tagged].merge(fates, "left", lives, suffixes=("", "_last"))
            span = rows["time_last"].fillna(rows["end"]) - rows["time"]
            step = np.clip(np.searchsorted(grid, span * (1 - 1e-12)), 1, len(grid) - 1)
            died, n = rows["event_last"].isin(DEATHS), rows["amount"]
            # The censored were at risk for only a part of their last step.
            missed = np.clip((grid[step] - span) / (grid[step] - grid[step - 1]), 0, 1) * ~died
            yield pool.sums(
                rows.assign(step=step),
                ["step"],
                gone=n,
                died=n * died,
                missed=n * missed,
                lost=n * (missed > 1e-6),
            )

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        index, (gone, died, missed, lost) = _by_step(s, len(grid), "gone died missed lost")
        entered = np.cumsum(gone[:, ::-1], axis=1)[:, ::-1]
        alive = np.cumprod(1 - np.where(died > 0, died / (entered - missed), 0), axis=1)
        followed = entered - died - lost
        alive[(followed <= 0) & (alive > 0)] = np.nan
        columns = {"elapsed": grid + 0 * alive, "followed": followed, "survival": alive}
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table[index.get_level_values("step") % fine == 0]

    return estimated(pool, sums(), statistic, _COLUMNS)


def _from_records(pool: Pool) -> pd.DataFrame:
    """The summed multiplicity at each record after tagging, over the number that was tagged."""
    records = pool.scenario.run.record_times()
    # Records are evenly spaced, but for the last, which may come this much early.
    early = (len(records) - 1) * records[1] - records[-1]

    def stepped(rows: pd.DataFrame, time: str = "time") -> pd.DataFrame:
        """With the number of records from the first after tagging to the one at `time`."""
        start = pool.starts(rows)
        # A Mesa model that tags at a record's time may do so before or after the record is made.
        at, after = records.searchsorted(start, "left"), records.searchsorted(start, "right")
        first = np.where(pool.is_declared(rows), at, after)
        step = np.searchsorted(records, rows[time]) - first
        return rows.assign(start=start, first=first, step=step)

    def missed(lost: pd.DataFrame) -> Floats:
        """The share of their last interval for which those lost from view were not at risk."""
        place = np.minimum(lost["first"] + lost["step"], len(records) - 1)
        end, begin = records[place], np.maximum(records[np.maximum(place - 1, 0)], lost["start"])
        return np.clip((end - lost["time"]) / (end - begin), 0, 1).fillna(1)

    def sums() -> Iterator[pd.DataFrame]:
        for rows in pool.events(["tagged", *LOSSES], "amount", "birth_time"):
            lost = stepped(rows[rows["event"] != "tagged"])
            lost, n = lost.assign(step=lost["step"].clip(lower=0)), lost["amount"]
            yield pool.sums(lost, ["step"], lost=n, missed=n * missed(lost))
            tagged = stepped(rows[rows["event"] == "tagged"], "end")
            n, wait = tagged["amount"], tagged["first"] * records[1] - tagged["time"]
            short = early * (tagged["end"] == records[-1])
            yield pool.sums(tagged, ["step"], last=n, wait=n * wait, short=n * short)
        for rows in pool.read("cohorts", ["birth_time", "multiplicity"]):
            n, born = rows["multiplicity"], pool.is_of_births(rows)
            age = (rows["time"] - rows["birth_time"]) * born
            yield pool.sums(stepped(rows), ["step"], alive=n, born=n * born, age=n * age)

    def statistic(s: pd.DataFrame) -> pd.DataFrame:
        index, sums = _by_step(s, len(records), "last wait short alive born age lost missed")
        last, wait, short, alive, born, age, lost, unseen = sums
        tagged, wait = (np.cumsum(each[:, ::-1], axis=1)[:, ::-1] for each in (last, wait))
        elapsed = np.arange(len(records)) * records[1] + (wait - short) / tagged
        # Survival is convex in age, and the survivors are the younger. Under a steady mortality
        # the mean survival is that of the age midway between theirs and everybody's.
        elapsed = np.where(born > 0, (elapsed + age / born) / 2, elapsed)
        share, censored = alive / tagged, lost / tagged
        before = np.column_stack([np.ones(len(share)), share[:, :-1]])
        at_risk, spared = before - unseen / tagged, share + censored - unseen / tagged
        credit = np.where(censored > 0, spared / share * before / at_risk, 1.0)
        columns = {
            "elapsed": np.round(elapsed, 12 - int(np.ceil(np.log10(records[-1])))) + 0.0,
            "followed": alive,
            "survival": share * np.cumprod(credit, axis=1),
        }
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    return estimated(pool, sums(), statistic, _COLUMNS)


def _by_step(sums: pd.DataFrame, steps: int, names: str) -> tuple[pd.MultiIndex, Floats]:
    """Every step of every cohort and species, and each named sum as an array [curve, step]."""
    curves = sums.index.droplevel("step").unique()
    levels = [np.repeat(curves.get_level_values(key), steps) for key in KEYS]
    index = pd.MultiIndex.from_arrays(
        [*levels, np.tile(np.arange(steps), len(curves))], names=[*KEYS, "step"]
    )
    table = sums.reindex(index=index, columns=names.split(), fill_value=0.0)
    return index, table.to_numpy(float).T.reshape(-1, len(curves), steps)
