"""What changes with time whatever the organisms do: effort, forcing, temperature and seasons.

All of it is constant between the times at which something changes.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.biology import temperature as thermal
from abm.biology.factors import Factors, place_of, unforced
from abm.biology.parameters import Biology
from abm.biology.series import Steps, held, lognormal, repeated, standard_noise, stepped
from abm.scenario import Scenario
from abm.scenario.forcing import Forcing, Series, Temperature
from abm.scenario.targets import Target, target_of
from abm.tables import TABLES

DEGREES = 5.0  # a linear temperature is stepped as if this were its level


class Path(NamedTuple):
    """One realisation's times of change up to `until`, the first of which is 0."""

    times: Floats
    values: Floats  # [time, series], in the order of `Scenario.all_series`
    until: float


class Climate:
    """What all the realisations of a scenario have in common.

    `accuracy` is how finely a linear series is stepped: by default, `run.accuracy`.
    """

    def __init__(self, scenario: Scenario, biology: Biology, accuracy: float | None = None) -> None:
        self.scenario, self.biology, self.series = scenario, biology, scenario.all_series()
        self.is_noisy = any(one.noise and one.noise.sd for one in self.series.values())
        self._accuracy = accuracy or scenario.run.accuracy
        self._resources = len(scenario.all_resources())
        self._places = [
            place_of(scenario, biology, target_of(scenario, one.setting, one.species))
            for one in scenario.forcing
        ]
        responses = scenario.temperature.responses() if scenario.temperature else {}
        self._responses = {
            what: place_of(scenario, biology, Target(what))
            for what in {*responses, "predation", "respiration"}
            if scenario.temperature
        }
        everyone = scenario.all_species()
        seasons = [scenario.setting(one, "season") or (math.nan,) * 2 for one in everyone]
        self._opens, self._closes = np.array([*seasons, (math.nan,) * 2]).T
        self._period = scenario.lookup("reproduction.period") or 1.0
        self._lengths = (self._closes - self._opens) % self._period
        self.has_seasons = scenario.has_seasons()
        self._calm = self._without_noise(scenario.run.duration)

    def path(self, seed: int | None, realisation: int, until: float) -> Path:
        """The path of one realisation, or without a seed the one that has no noise."""
        calm = self._calm if until <= self._calm.until else self._without_noise(until)
        if seed is None or not self.is_noisy:
            return calm
        noises = {
            column: standard_noise(one.noise, one.noise.path or name, seed, realisation, calm.until)
            for column, (name, one) in enumerate(self.series.items())
            if one.noise and one.noise.sd
        }
        times = np.unique(np.concatenate([calm.times, *(steps[0] for steps in noises.values())]))
        times = times[times <= calm.until]
        values = held(calm[:2], times)
        for column, one in enumerate(self.series.values()):
            if one.noise and column in noises:
                if isinstance(one, Temperature):
                    values[:, column] += one.noise.sd * held(noises[column], times)
                else:
                    values[:, column] *= lognormal(held(noises[column], times), one.noise.sd)
        return Path(times, values, calm.until)

    def _without_noise(self, until: float) -> Path:
        steps = [self._steps(one, until) for one in self.series.values()]
        edges = np.unique(np.concatenate([self._opens, self._closes]) % self._period)
        edges = edges[~np.isnan(edges)]
        seasons = repeated(edges, self._period, until) if len(edges) else edges
        times = np.unique(np.concatenate([self.biology.times, seasons, *(s[0] for s in steps)]))
        times = times[(times >= 0) & (times <= until)]
        values = np.reshape([held(own, times) for own in steps], (len(steps), len(times)))
        return Path(times, values.T, until)

    def _steps(self, series: Series, until: float) -> Steps:
        fineness = self._accuracy, self.scenario.run.record_times()
        if isinstance(series, Forcing):
            return stepped(series, series.factors or [1.0], 1.0, until, None, *fineness)
        assert isinstance(series, Temperature)
        values = series.values or [series.reference or 0.0]
        times, found = stepped(series, values, values[0], until, DEGREES, *fineness)
        return times, found + series.warming

    def factors(self, time: float, values: Floats, efforts: Floats | None = None) -> Factors:
        """Those that hold from a time at which the series have these values.

        Wherever `efforts` [rate, species] is not NaN, it takes the place of the scenario's.
        """
        history = held((self.biology.times, self.biology.history), np.array(time))
        if efforts is not None:
            history = np.where(np.isnan(efforts), history, efforts)
        factors = unforced(history, self._resources)
        for (field, mask), value in zip(self._places, values, strict=False):
            getattr(factors, field)[mask] *= value
        if temperature := self.scenario.temperature:
            self._warm(factors, temperature, float(values[-1]))
        if self.has_seasons:
            seasonal = ~np.isnan(self._lengths)
            is_open = self.since_closing(time) >= self._period - self._lengths
            factors.storing[seasonal & ~is_open] = 1
            factors.release[is_open] = 1 / self._lengths[is_open]
            # A season can bring as many recruits as the whole period would have.
            factors.max_recruitment[seasonal] *= self._period / self._lengths[seasonal]
        factors.max_recruitment[:] += 1e-300  # lest a factor of 0 meet the absence of a limit
        return factors

    def since_closing(self, time: float) -> Floats:
        """How long ago each species' season last ended, or NaN if it has none."""
        return (time + 1e-11 * (time + self._period) - self._closes) % self._period

    def stored_at_first(self) -> Floats:
        """For how long each species has been storing eggs at time 0."""
        return np.nan_to_num(np.minimum(self.since_closing(0.0), self._period - self._lengths))

    def _warm(self, factors: Factors, temperature: Temperature, now: float) -> None:
        reference = temperature.reference or 0.0
        for what, response in temperature.responses().items():
            field, mask = self._responses[what]
            getattr(factors, field)[mask] *= thermal.response_at(response, now, reference)
        external, respiration = (self._responses[key][1] for key in ("predation", "respiration"))
        if temperature.search:
            factors.rates[external] *= thermal.response_at(temperature.search, now, reference)
        for which, one in enumerate(self.scenario.species):
            if one.temp_min is None or one.temp_max is None:
                continue
            span = one.temp_min, one.temp_max
            encounters = thermal.performance(now, *span)
            if temperature.ranges == "relative":
                encounters /= thermal.performance(reference, *span)
            else:
                factors.rates[respiration[:, which], which] *= thermal.metabolism(now, *span)
            factors.search[which] *= encounters
            factors.rates[external[:, which], which] *= encounters


class Environment:
    """The factors that one realisation meets. Without a seed there is no noise."""

    def __init__(self, climate: Climate, seed: int | None = None, realisation: int = 0) -> None:
        self.climate, self._draw = climate, (seed, realisation)
        self.path = climate.path(*self._draw, climate.scenario.run.duration)
        self._latest: tuple[int, Factors] | None = None
        # What a Mesa model has changed: see `abm.biology.steering`.
        self.efforts: Floats | None = None
        self.scales: Factors | None = None

    def _place(self, time: float) -> int:
        if time > self.path.until:  # a Mesa model may step on beyond run.duration
            self.path = self.climate.path(*self._draw, 2 * time)
        return int(self.path.times.searchsorted(time, "right")) - 1

    def at(self, time: float) -> Factors:
        """The factors that hold from a time until `next_change`. Do not alter them."""
        place = self._place(time)
        if self._latest is None or self._latest[0] != place:
            begun, values = self.path.times[place], self.path.values[place]
            factors = self.climate.factors(float(begun), values, self.efforts)
            if self.scales is not None:
                factors = Factors._make(map(np.multiply, factors, self.scales))
            self._latest = place, factors
        return self._latest[1]

    def forget(self) -> None:
        """Take note that `efforts` or `scales` have changed."""
        self._latest = None

    def next_change(self, time: float) -> float:
        """A later time before which nothing changes."""
        climate = self.climate
        if not (climate.series or climate.has_seasons):
            later = climate.biology.times
            return float(later[later > time].min(initial=math.inf))
        place = self._place(math.nextafter(time, math.inf) if time >= self.path.until else time)
        times = self.path.times
        place -= times[place] > time
        return float(times[place + 1]) if place + 1 < len(times) else self.path.until

    def closing(self, time: float) -> Integers:
        """The species whose season ends at this very time, so that their stores are empty."""
        place = self._place(time)
        if not place or self.path.times[place] != time:
            return np.zeros(0, int)
        since = self.climate.since_closing
        return np.flatnonzero(since(time) < since(float(self.path.times[place - 1])))

    def rows(self, after: float, until: float) -> Records:
        """Rows of the table `forcing`, for the changes after one time and up to another."""
        stop = self._place(until) + 1
        times, values = self.path.times, self.path.values
        start = int(times.searchsorted(after, "right"))
        earlier = values[np.maximum(np.arange(start, stop) - 1, 0)]
        is_new = (values[start:stop] != earlier) | (times[start:stop, None] == 0)
        places, columns = np.nonzero(is_new)
        rows = np.zeros(len(places), TABLES["forcing"])
        rows["realisation"], rows["time"] = self._draw[1], times[start + places]
        found, is_factor = (
            values[start + places, columns],
            columns < len(self.climate.scenario.forcing),
        )
        rows["forcing"], rows["factor"] = columns, np.where(is_factor, found, np.nan)
        rows["temperature"] = np.where(is_factor, np.nan, found)
        return rows
