"""What a run will cost, judged before it starts."""

import math

import psutil

from abm.engine import pace
from abm.engine.beginning import check_limit, initial_agents
from abm.engine.plan import plan_for
from abm.engine.simulation import Simulation
from abm.errors import InputError
from abm.scenario import Scenario
from abm.tables import TABLES

BYTES_PER_ORGANISM = 110
EVENTS_A_SECOND = 7e6  # on one core of a recent processor; only the order matters
LONG_SECONDS = 60


def check_memory(scenario: Scenario, workers: int = 1) -> None:
    """Refuse a run whose initial population is over its limit or cannot fit in memory."""
    organisms, each = initial_agents(plan_for(scenario)), BYTES_PER_ORGANISM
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
    check_limit(scenario, organisms)


def advice(scenario: Scenario, workers: int = 1) -> str | None:
    """The likely cost of a long exact run, from the rates at time 0. None if it is short."""
    run = scenario.run
    if run.method != "exact":
        return None
    plan = plan_for(scenario)
    simulation = Simulation(plan, seed=0, realisation=0)
    state = simulation.state
    outlook = plan.fields.refresh(state.fields, plan.fields.number(state, simulation.blocks))
    rate = pace.total_rate(plan, outlook, outlook.events)
    rate += (scenario.lookup("recruitment.rate") or 0.0) * scenario.volume
    events = rate * run.duration * run.realisations
    seconds = events / EVENTS_A_SECOND / min(workers, run.realisations)
    if seconds < LONG_SECONDS:
        return None
    message = f"At its first rates this run is {events:.1e} events: roughly {_span(seconds)}."
    leap = pace.COST_PER_ORGANISM * state.clock[0]["alive"] + pace.COST_PER_LEAP
    leaping = rate - pace.total_rate(plan, outlook, outlook.trifles)
    leaping += leap / pace.step_length(plan, state, outlook)
    if rate > 5 * leaping:
        gain = float(f"{rate / leaping:.1g}")
        message += f' With run.method = "tau-leap" it would be about {gain:,.0f} times as fast.'
    return message


def _span(seconds: float) -> str:
    for unit, length in (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{math.ceil(seconds / 60)} minutes"
