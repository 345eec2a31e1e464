"""What a run will cost, judged before it starts."""

import math

import psutil

from abm.engine.simulation import Simulation, initial_agents
from abm.errors import InputError
from abm.scenario import Scenario
from abm.tables import TABLES

BYTES_PER_ORGANISM = 110
EVENTS_A_SECOND = 7e6  # on one core of a recent processor; only the order matters
LONG_SECONDS = 60


def check_memory(scenario: Scenario, workers: int = 1) -> None:
    """Refuse a run whose initial population is over its limit or cannot fit in memory."""
    organisms, each = initial_agents(scenario), BYTES_PER_ORGANISM
    if scenario.output.individuals:
        each += 3 * TABLES["individuals"].itemsize
    needed, present = organisms * each * workers, psutil.virtual_memory().total
    if needed > present:
        raise InputError(
            f"initial has {organisms:.3g} organisms in this volume, which need "
            f"{needed / 2**30:.3g} GiB with {workers} at work at once; this machine has "
            f"{present / 2**30:.3g} GiB. Lower volume, use fewer workers, or let one agent stand "
            "for many with run.agents."
        )
    if organisms > scenario.run.max_organisms:
        raise InputError(
            f"initial has {organisms:.3g} organisms, and run.max_organisms is "
            f"{scenario.run.max_organisms:,}. Lower volume, raise the limit, or let one agent "
            "stand for many with run.agents."
        )


def advice(scenario: Scenario, workers: int = 1) -> str | None:
    """The likely cost of a long exact run, from the rates at time 0. None if it is short."""
    run = scenario.run
    if run.method != "exact":
        return None
    rate, leaping = Simulation(scenario, seed=0, realisation=0).costs()
    events = rate * run.duration * run.realisations
    seconds = events / EVENTS_A_SECOND / min(workers, run.realisations)
    if seconds < LONG_SECONDS:
        return None
    message = f"At its first rates this run is {events:.1e} events: roughly {_span(seconds)}."
    if rate > 5 * leaping:
        gain = float(f"{rate / leaping:.1g}")
        message += f' With run.method = "tau-leap" it would be about {gain:,.0f} times as fast.'
    return message


def _span(seconds: float) -> str:
    for unit, length in (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds / 60)} minutes"
