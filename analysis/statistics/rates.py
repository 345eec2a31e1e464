"""One organism's rates in the seas that a run recorded."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.biology import steering
from abm.biology.environment import Environment
from abm.errors import InputError
from abm.scenario import Scenario, ScenarioLike
from analysis.reference import diagnosis
from analysis.reference.community import Community
from analysis.reference.diagnosis import State, check_traits, environment_of, own_rates, state_of
from analysis.statistics.sources import (
    Period,
    Recorded,
    Run,
    at_each_point,
    has_table,
    parts,
    record_times,
    recorded,
    times_within,
)

_COLUMNS = ["realisation", "time", "weight_low", "weight_high", "count", "biomass"]
PHASES = 4  # records spread over a cycle, at least, for their mean to stand for it


def rates(
    scenario: ScenarioLike | Run,
    spectra: pd.DataFrame | None = None,
    resources: pd.DataFrame | None = None,
    *,
    time: float | Period | None = None,
) -> pd.DataFrame:
    """One organism's rates, by species and weight.

    `rates(results)` takes a folder, `Results`, a solution or a Mesa model. It gives the mean over
    realisations at the record `time`, by default the last, or over a period (from, to).

    `rates(scenario, spectra, resources)` takes rows of those tables at one time, and averages
    their realisations first. Without `resources`, they are taken to be in balance with the grazing.

    The columns are `feeding_level`; `growth_rate`, the mean change of weight in unit time;
    `diffusion`, its variance in unit time; `eggs` that live; and `mortality`, with a `mortality_`
    column for each cause of death in the ledger.
    """

    def of_run(data: Recorded) -> pd.DataFrame:
        check_traits(data.scenario)
        community = Community(data.scenario)
        means = mean_over(data, community, time, lambda state: own_rates(state.life))
        return diagnosis.by_weight(community, means)

    if spectra is None:
        if resources is not None or isinstance(scenario, Scenario):
            raise InputError("rates needs results, or else a scenario and rows of spectra.")
        return at_each_point(recorded(scenario), of_run)
    if time is not None:
        raise InputError("time is for results: choose the rows of spectra yourself.")
    return diagnosis.rates(cast(ScenarioLike, scenario), spectra, resources)


def mean_over(
    data: Recorded,
    community: Community,
    time: float | Period | None,
    quantities: Callable[[State], dict[str, Floats]],
) -> dict[str, Floats]:
    """The mean of some quantities over the realisations and the chosen records.

    Each record is worked out alone, since the rates in the mean sea are not the mean rates.
    """
    sums: dict[str, Any] = {}
    count = 0
    for state in _states(data, community, time):
        count += 1
        for name, values in quantities(state).items():
            sums[name] = sums.get(name, 0) + values
    return {name: values / count for name, values in sums.items()}


def missed_cycles(scenario: Scenario, times: Floats) -> list[str]:
    """The series and seasons that repeat, and of which records at these times miss a long part."""
    periods = {name: one.period for name, one in scenario.all_series().items() if one.period}
    if scenario.has_seasons():
        periods["the spawning season"] = scenario.lookup("reproduction.period") or 1.0

    def longest_gap(period: float) -> float:
        phases = np.sort(times / period % 1)
        return float(np.diff(phases, append=phases[0] + 1).max())

    return [name for name, period in periods.items() if longest_gap(period) > 1 / PHASES + 1e-9]


def _states(data: Recorded, community: Community, time: float | Period | None) -> Iterator[State]:
    times = record_times(data)
    times = times[-1:] if time is None else times_within(times, time)
    if len(times) > 1 and (missed := missed_cycles(data.scenario, times)):
        warnings.warn(
            f"These records miss much of the cycle of {', '.join(missed)}, so their mean is not "
            f"the mean over time. That takes whole cycles, with {PHASES} or more records in each.",
            stacklevel=6,
        )
    window = [("time", ">=", times[0]), ("time", "<=", times[-1])]

    def records(table: str, owner: str) -> Iterator[tuple[Any, pd.DataFrame]]:
        for part in parts(data, table, [owner, *_COLUMNS], window):
            yield from part.groupby(["realisation", "time"], sort=False)

    regrows = any(one.regrowth for one in data.scenario.all_resources().values())
    foods = (
        records("resources", "resource") if regrows and has_table(data, "resources") else iter(())
    )
    at, food = next(foods, (None, None))
    realisation, changes = None, _changes(data)
    for key, spectra in records("spectra", "species"):
        if regrows and at != key:
            warnings.warn(
                "The version of jumpgrowth that made this run did not record its resources, so "
                "they are taken to be in balance with the grazing.",
                stacklevel=6,
            )
        if key[0] != realisation:
            realisation, environment = key[0], environment_of(community, int(key[0]))
            waiting = deque(changes.get(realisation, ()))
        while waiting and waiting[0]["time"] <= key[1]:
            _replay(environment, waiting.popleft())
        yield state_of(community, spectra, food if at == key else None, environment.at(key[1]))
        if at == key:
            at, food = next(foods, (None, None))


def _changes(data: Recorded) -> dict[int, list[dict[str, Any]]]:
    """The settings that a Mesa model changed in each realisation, in order."""
    if not has_table(data, "changes"):
        return {}
    each = data.table("changes").groupby("realisation")
    return {realisation: rows.to_dict("records") for realisation, rows in each}


def _replay(environment: Environment, row: dict[str, Any]) -> None:
    species = None if pd.isna(row["species"]) else row["species"]
    if pd.isna(row["value"]):
        steering.scale(environment, row["setting"], row["factor"], species)
    else:
        steering.change(environment, row["setting"], row["value"], species)
