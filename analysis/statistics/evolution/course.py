"""Traits over time, and whether their drift and their bounds can be trusted."""

import warnings

import numpy as np
import pandas as pd

from abm.biology.budget import RESOLVED
from abm.errors import InputError
from analysis.statistics.evolution.records import KEYS, over_points, with_interval
from analysis.statistics.series import Names
from analysis.statistics.sources import Recorded, Run, is_sampled

AMONG = {"living": "log_mean", "adults": "adult_log_mean", "newborn": "newborn_log_mean"}
PILED_UP = 0.2  # a share `at_bounds`: twice that of a trait spread evenly between them
REAL = 1 / (1 + RESOLVED)  # the least `real_drift` at which the budget is said to add none
MOST_NAMED = 3  # in a warning


def evolution(
    source: Run,
    trait: str | None = None,
    *,
    species: Names = None,
    community: bool | None = None,
    among: str = "living",
) -> pd.DataFrame:
    """Each trait over time: a row for each sweep point, time, species and trait.

    `source` is a folder, `Results`, a solution or a Mesa model. `community` pools the species, as
    is done by default for the classes of `[traits]`.

    `geometric_mean` is over the "living", the "adults", or the "newborn" since the last record,
    and then over the `realisations` that have any. `low` and `high` bound it with 95% confidence.
    `scatter` is the standard deviation of its logarithm between realisations.

    The other columns are always of the living. `sd` is that of the trait's logarithm within a
    population, and `genetic_sd` the part that can be inherited. `at_bounds` is the share that is
    within a twentieth of the range from a bound. `effective_count` is the number of equal parents
    that the adults amount to, and `effective_agents` the number of independent draws behind them.
    `real_drift` is the share of the drift so far that is not due to `run.agents`.

    It warns of drift that comes from the budget, and of a trait that piles up at its bounds.
    """
    found = courses(source, trait, species, community, among)
    for caution in cautions(found):
        warnings.warn(caution, stacklevel=2)
    return found


def courses(
    source: Run,
    trait: str | None = None,
    species: Names = None,
    community: bool | None = None,
    among: str = "living",
) -> pd.DataFrame:
    """The table of `evolution`, without its warnings."""
    if among not in AMONG:
        raise InputError(f'among must be "living", "adults" or "newborn", not {among!r}.')

    def course(data: Recorded, rows: pd.DataFrame) -> pd.DataFrame:
        if rows[AMONG[among]].isna().all() and rows["count"].any() and among == "adults":
            raise InputError("No adults were recorded, or their species cannot be pooled.")
        # Drift adds variance in proportion to 1/N, so it is harmonic means that count.
        rows = rows.assign(real=1 / rows["effective_count"], drawn=1 / rows["effective_agents"])
        each = rows.groupby(["time", *KEYS], sort=False)
        logs, means = each[AMONG[among]], each.mean()
        table = np.exp(with_interval(logs, "x")).set_axis(["geometric_mean", "low", "high"], axis=1)
        table.insert(0, "realisations", logs.count())
        so_far = means[["real", "drawn"]].fillna(0).groupby(KEYS).cumsum()
        table = table.assign(
            scatter=logs.std(),
            mean=means["mean"],
            sd=np.sqrt(means["log_variance"]),
            genetic_sd=np.sqrt(means["genetic_variance"]),
            at_bounds=means["at_bounds"],
            effective_count=1 / means["real"],
            effective_agents=1 / means["drawn"],
            real_drift=so_far["real"] / so_far["drawn"] if is_sampled(data) else 1.0,
        )
        return table.reset_index()

    return over_points(source, trait, species, community, course)


def cautions(table: pd.DataFrame) -> list[str]:
    """What would mislead in a table of `evolution`, in words."""
    sampled, piled = {}, []
    for _, rows in table.groupby([key for key in ("point", *KEYS) if key in table], sort=False):
        last = rows.iloc[-1]
        whose = last["species"] + (f" at point {last['point']}" if "point" in last else "")
        if last["real_drift"] < REAL:
            count, agents = (1 / (1 / rows[f"effective_{x}"]).mean() for x in ("count", "agents"))
            sampled[whose] = f"{whose} ({_rough(count)} parents, but {_rough(agents)} draws)"
        if len(times := rows["time"][rows["at_bounds"] > PILED_UP]):
            piled.append(
                f"{last['trait']} of {whose} (from time {times.iloc[0]:g}, and up to "
                f"{rows['at_bounds'].max():.0%} of them)"
            )
    found = []
    if sampled:
        found.append(
            f"Drift comes partly from run.agents for {_some(list(sampled.values()))}. It widens "
            "the scatter of a trait between realisations, and wears away its variance, which slows "
            "the response to selection. Raise run.agents, and see whether the result holds."
        )
    if piled:
        found.append(
            f"A trait piles up at its bounds: {_some(piled)}. There the bounds set its course, "
            "and not selection. Widen them, unless they are meant."
        )
    return found


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def _some(items: list[str]) -> str:
    more = len(items) - MOST_NAMED
    return ", ".join(items[:MOST_NAMED]) + f" and {more} more" * (more > 0)
