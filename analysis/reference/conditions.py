"""The unchanging world that stands for a changing one, wherever a steady state is wanted."""

import copy
import warnings

import numpy as np

from abm.biology.environment import Climate
from abm.biology.factors import Factors
from abm.biology.series import held
from abm.scenario import Scenario
from abm.scenario.forcing import Forcing, Series, Temperature
from analysis.reference.traits import unfollowed


def year_round(climate: Climate) -> Climate:
    """The same climate, but with eggs laid as they are made."""
    climate = copy.copy(climate)
    climate.has_seasons = False
    return climate


def steady_factors(climate: Climate, time: float) -> Factors:
    """The factors of a time, without noise or spawning seasons.

    A series that repeats counts with its mean over a period, since one moment of it may have no
    food or no recruits at all. For a temperature, that is the mean of each response.
    """
    climate, series = year_round(climate), list(climate.series.values())
    path = climate.path(None, 0, max([time, *(one.period or 0 for one in series)]))
    values = held(path[:2], np.array([time]))
    shares = np.ones(1)
    for column, one in enumerate(series):
        if not one.period:
            values[:, column] = _on_its_line(one, time, values[0, column])
            continue
        spans = np.diff(path.times.clip(max=one.period), append=one.period) / one.period
        if isinstance(one, Temperature):  # which is the last
            shares = spans[spans > 0]
            values = values.repeat(len(shares), axis=0)
            values[:, column] = path.values[spans > 0, column]
        else:
            values[:, column] = spans @ path.values[:, column]
    each = zip(*(climate.factors(time, row) for row in values), strict=True)
    return Factors._make(np.tensordot(shares, np.array(field), 1) for field in each)


def _on_its_line(series: Series, time: float, stepped: float) -> float:
    """The value of a linear series itself, which its steps have only on average."""
    if series.interpolation != "linear" or not series.times or time < series.times[0]:
        return stepped
    if isinstance(series, Forcing):
        return float(np.interp(time, series.times, series.factors or ()))
    assert isinstance(series, Temperature)
    return float(np.interp(time, series.times, series.values or ())) + series.warming


def noisy_series(scenario: Scenario) -> list[str]:
    """The names of the forcings, and of the temperature, that differ between realisations."""
    return [name for name, one in scenario.all_series().items() if one.noise and one.noise.sd]


def what_is_held(scenario: Scenario, time: float) -> str:
    """How the world of a steady state differs from the scenario's, in words, if it does."""
    series = scenario.all_series()
    trends = [name for name, one in series.items() if one.times and not one.period]
    cycles = [name for name, one in series.items() if one.period]
    traits = unfollowed(scenario, cohorts=False)
    parts = {
        f"{', '.join(trends)} as at time {time:g}": trends,
        f"the mean of {', '.join(cycles)} over its period": cycles,
        f"no noise in {', '.join(noisy_series(scenario))}": noisy_series(scenario),
        "eggs laid all the year round": scenario.has_seasons(),
        f"everybody at the founders' median, whatever {', '.join(traits)}": traits,
    }
    return "; ".join(words for words, applies in parts.items() if applies)


def warn_of_holding(scenario: Scenario, time: float) -> None:
    """Tell the caller of a public function what its steady state leaves out, if anything."""
    if words := what_is_held(scenario, time):
        warnings.warn(
            f"A steady state needs a world that does not change, so this one has {words}.",
            stacklevel=3,
        )
