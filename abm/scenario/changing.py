"""Checks on what changes with time: forcing, temperature and spawning seasons."""

from collections.abc import Iterator

from abm.errors import InputError
from abm.scenario.forcing import Noise
from abm.scenario.sections import TEMPERATURE, Sections
from abm.scenario.targets import Target, target_of, why_idle

MOST_CHANGES = 10**7
CALENDAR = 1000  # a series that begins later than this, and than the run ends, is in years A.D.


def faults(scenario: Sections) -> Iterator[str]:
    """What does not fit with the rest of the scenario."""
    paths: dict[str, tuple[str, Noise]] = {}
    for name, series in scenario.all_series().items():
        where = name if series is scenario.temperature else f"forcing {name!r}"
        values = getattr(series, "values" if name == TEMPERATURE else "factors") or ()
        changes = scenario.run.duration * len(values) / (series.period or float("inf"))
        if noise := series.noise:
            changes += scenario.run.duration / noise.interval()
            other, shared = paths.setdefault(noise.path or name, (where, noise))
            if (shared.correlation_time, shared.interval()) != (
                noise.correlation_time,
                noise.interval(),
            ):
                yield (
                    f"{where} shares its noise.path with {other}, so needs the same "
                    "correlation_time and step"
                )
        if changes > MOST_CHANGES:
            yield f"{where} changes over {MOST_CHANGES:,} times: lengthen its period or noise.step"
        if (
            series.times
            and not series.period
            and series.times[0] > max(scenario.run.duration, CALENDAR)
        ):
            yield (
                f"{where} begins at time {series.times[0]:g}, when the run has ended. "
                "Its times count from the start of the run, which is 0"
            )
    for position, forcing in enumerate(scenario.forcing):
        if forcing.name == TEMPERATURE:
            yield f"forcing.{position}.name is {TEMPERATURE!r}, which is the name of [temperature]"
        try:
            what = target_of(scenario, forcing.setting, forcing.species).what
        except InputError as error:
            yield f"forcing.{position}.setting: {error}"
        if what in ("intake", "max_recruitment") and 0 in (forcing.factors or ()):
            yield f"forcing.{position}.factors must be above 0, as {forcing.setting} must"
    yield from _temperature(scenario)
    yield from _seasons(scenario)


def _temperature(scenario: Sections) -> Iterator[str]:
    temperature, ranged = scenario.temperature, False
    for one in scenario.species:
        low, high, where = one.temp_min, one.temp_max, f"species.{one.name}"
        if (low is None) != (high is None):
            yield f"{where} needs both temp_min and temp_max, or neither"
        if low is None or high is None:
            continue
        ranged = True
        if low >= high:
            yield f"{where}.temp_min is not below its temp_max"
        reference = scenario.lookup("temperature.reference")
        if scenario.lookup("temperature.ranges") == "relative" and not low < reference < high:
            yield (
                f"temperature.reference is {reference:g}, outside the thermal range of "
                f'{one.name}, {low:g} to {high:g}. Change it, or set ranges = "thermizer"'
            )
    if temperature is None:
        return
    if not ranged and not temperature.responses():
        yield (
            "temperature has no effect: give a response, such as respiration = { q10 = 2 }, "
            "or give species a temp_min and a temp_max"
        )
    if temperature.ranges == "thermizer" and not ranged:
        yield "temperature.ranges has no effect: no species has a temp_min and a temp_max"
    for what in temperature.responses():
        if reason := why_idle(scenario, Target(what)):
            yield f"temperature.{what} has nothing to multiply: {reason}"


def _seasons(scenario: Sections) -> Iterator[str]:
    if not (eggs := scenario.reproduction):
        return
    seasons = {one.name: scenario.setting(one, "season") for one in scenario.all_species()}
    for name, season in seasons.items():
        where = "reproduction.season" if season == eggs.season else f"species.{name}.season"
        if season and max(season) > eggs.period:
            yield f"{where} reaches {max(season):g}, beyond reproduction.period = {eggs.period:g}"
        if season and not (season[1] - season[0]) % eggs.period:
            yield f"{where} must begin and end at different times of the period"
    if any(seasons.values()) and 2 * scenario.run.duration / eggs.period > MOST_CHANGES:
        yield f"reproduction.period makes over {MOST_CHANGES:,} seasons: lengthen it"
