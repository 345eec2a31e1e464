"""Cohorts. A tag is a bit that no rate looks at, so tagging never changes a run."""

import math

import numpy as np

from abm.arrays import Integers
from abm.engine.population import draw_lots
from abm.engine.simulation import Simulation
from abm.engine.state import LOG_ENTRY
from abm.scenario.running import Cohort
from abm.tables import NOBODY, Cause


def open_cohort(simulation: Simulation, bit: int, events: bool) -> None:
    """Start logging for a cohort: fates always, and with `events` every meal and spawning."""
    simulation.clock["reported_tags"] |= 1 << bit
    simulation.clock["detailed_tags"] |= events << bit


def tag(simulation: Simulation, bit: int, rows: Integers) -> None:
    """Add living organisms to a cohort."""
    population = simulation.state.population
    rows = rows[population.tags[rows] & (1 << bit) == 0]
    population.tags[rows] |= 1 << bit
    entries = np.zeros(len(rows), LOG_ENTRY)
    entries["time"], entries["tags"], entries["event"] = simulation.time, 1 << bit, Cause.TAGGED
    entries["id"], entries["species"] = population.identity[rows], population.species[rows]
    entries["weight"] = population.weight[rows]
    entries["birth_time"] = population.origin["birth_time"][rows]
    entries["amount"] = entries["multiplicity"] = population.multiplicity[rows]
    entries["other"], entries["other_weight"] = NOBODY, np.nan
    simulation.log = [simulation.take_log(), entries]


def chosen(simulation: Simulation, bit: int, cohort: Cohort) -> Integers:
    """The rows of those present that a cohort asks for."""
    state = simulation.state
    population, (low, high) = state.population, cohort.weights or (0, math.inf)
    wanted = (population.weight > 0) & (population.weight >= low) & (population.weight < high)
    if cohort.species is not None:
        wanted &= population.species == simulation.plan.species_names.index(cohort.species)
    rows = np.flatnonzero(wanted)
    if cohort.count is None and cohort.fraction is None:
        return rows
    lots = np.empty(len(rows))
    draw_lots(int(state.rules[0]["salt"]), bit, population.identity[rows], lots)
    if cohort.fraction is not None:
        return rows[lots < cohort.fraction]
    return np.sort(rows[np.argsort(lots)[: cohort.count]])


class Tagger:
    """Tags the scenario's cohorts as their times come."""

    def __init__(self, simulation: Simulation, done_until: float = -math.inf) -> None:
        self._simulation = simulation
        cohorts = simulation.plan.scenario.cohort
        for bit, cohort in enumerate(cohorts):
            open_cohort(simulation, bit, cohort.events)
        timed = [(c.time or 0.0, bit) for bit, c in enumerate(cohorts) if c.born is None]
        self._waiting = sorted((entry for entry in timed if entry[0] > done_until), reverse=True)
        self.done_until = done_until

    def proceed(self, until: float) -> None:
        """`Simulation.proceed`, with tagging."""
        self._simulation.proceed(until, self._waiting[-1][0] if self._waiting else math.inf)
        self.catch_up()

    def catch_up(self) -> None:
        """Tag the cohorts that are due. Inside a leap they wait for its end."""
        simulation = self._simulation
        while self._waiting and self._waiting[-1][0] <= simulation.time:
            if simulation.clock["leaping"] and simulation.time < simulation.clock["step_end"]:
                return
            self.done_until, bit = self._waiting.pop()
            tag(simulation, bit, chosen(simulation, bit, simulation.plan.scenario.cohort[bit]))
