"""Solving a scenario over time, into the tables that the engines write."""

import logging
import numbers
import os
import secrets
from collections.abc import Container, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.arrays import Records
from abm.biology.environment import Environment
from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.tables import TABLES, recorded
from analysis.reference import records
from analysis.reference.conditions import noisy_series
from analysis.reference.course import check_cohorts, check_solver, follow, single
from analysis.reference.langevin import Langevin
from analysis.reference.mutation import check_classes
from analysis.reference.start import equation_at_start
from analysis.reference.stepping import Stepper
from analysis.reference.traits import check_followed

if TYPE_CHECKING:
    from abm.store import Results

Folder = str | os.PathLike[str]


class Solution:
    """A solver's answer. Counts are for the whole volume, as in an ensemble's tables."""

    def __init__(self, scenario: Scenario, solver: str, chunks: list[dict[str, Records]]) -> None:
        self.scenario, self.solver, self._chunks = scenario, solver, chunks

    def __repr__(self) -> str:
        return f"<Solution by {self.solver} to time {self.scenario.run.duration:g}>"

    def _table(self, name: str) -> pd.DataFrame:
        return records.frame(self.scenario, np.concatenate([c[name] for c in self._chunks]))

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Count, biomass and the ledger, by time and species."""
        return self._table("totals")

    @cached_property
    def spectra(self) -> pd.DataFrame:
        """Count and biomass, by time, species and bin."""
        return self._table("spectra")

    @cached_property
    def resources(self) -> pd.DataFrame:
        """Count and biomass of the resources that regrow, by time and bin."""
        return self._table("resources")

    @cached_property
    def forcing(self) -> pd.DataFrame:
        """The factors and the temperature that acted: a row at each change."""
        return self._table("forcing")

    @cached_property
    def traits(self) -> pd.DataFrame:
        """The maturity weights in each class of [traits], if they can evolve."""
        return self._table("traits")

    @cached_property
    def cohorts(self) -> pd.DataFrame:
        """Each cohort's count, mean_weight and weight_variance, while it has members."""
        return self._table("cohort_moments")

    @cached_property
    def cohort_spectra(self) -> pd.DataFrame:
        """Each cohort's count, by time and bin."""
        return self._table("cohort_spectra")

    def save(self, folder: Folder, overwrite: bool = False) -> "Results":
        """Write the tables as a result folder."""
        from abm.store import write_results

        chunks = ((0, _stored(chunk)) for chunk in self._chunks)
        return write_results(folder, self.scenario, self.solver, chunks, overwrite=overwrite)


def solve(
    scenario: ScenarioLike,
    solver: str = "jump-growth",
    *,
    realisations: Sequence[int] | None = None,
    replicate: int = 0,
) -> Solution:
    """Solve a scenario with `jump-growth`, `von-foerster`, `diffusion` or `langevin`.

    `langevin` gives `run.realisations` answers. So do the others if a forcing or the temperature
    has noise, each on the path that the engines' realisation of that seed and number meets.
    Otherwise they give realisation 0 alone.

    `realisations` are the numbers to solve instead. Another `replicate` gives `langevin` other
    demographic noise on the same paths.
    """
    check_solver(solver)
    chosen = [replicate, *(() if realisations is None else realisations)]
    if not all(isinstance(number, numbers.Integral) and number >= 0 for number in chosen):
        raise InputError("realisations and replicate must be whole numbers from 0 up.")
    if realisations is not None and not len(realisations):
        raise InputError("realisations is empty. Give their numbers, such as [0] or range(8).")
    scenario = _seeded(single(scenario), solver)
    chunks = each_realisation(scenario, solver, realisations, replicate)
    return Solution(scenario, solver, list(chunks))


def solve_to(
    scenario: ScenarioLike, folder: Folder, solver: str = "jump-growth", overwrite: bool = False
) -> "Results":
    """Solve every point of a sweep into a result folder, one realisation in memory at a time."""
    from abm.store import write_results

    check_solver(solver)
    scenario = _seeded(load_scenario(scenario), solver)
    points = [one for _, one in scenario.points()]
    for one in points:
        check_followed(one)
    # The first point may have no rows for a table that a later one fills.
    kept = {name for one in points for name in recorded(one)}
    chunks = (
        (point, _stored(chunk, kept))
        for point, one in enumerate(points)
        for chunk in each_realisation(one, solver)
    )
    return write_results(folder, scenario, solver, chunks, overwrite=overwrite)


def is_random(scenario: Scenario, solver: str) -> bool:
    """Whether a solver's realisations of a scenario differ from each other."""
    return solver == "langevin" or bool(noisy_series(scenario))


def _seeded(scenario: Scenario, solver: str) -> Scenario:
    if scenario.run.seed is None and any(is_random(one, solver) for _, one in scenario.points()):
        return scenario.replace({"run.seed": secrets.randbits(48)})
    return scenario


def _stored(chunk: dict[str, Records], kept: Container[str] = ()) -> dict[str, Records]:
    return {
        name: rows for name, rows in chunk.items() if name in kept or (name in TABLES and len(rows))
    }


def each_realisation(
    scenario: Scenario, solver: str, chosen: Sequence[int] | None = None, replicate: int = 0
) -> Iterator[dict[str, Records]]:
    """The tables of one realisation after another, of a scenario that has its seed."""
    noisy = solver == "langevin"
    equation = equation_at_start(scenario, solver, coarsening=2 if noisy else 1)
    langevin = Langevin(equation) if noisy else None
    if chosen is None:
        chosen = range(scenario.run.realisations if is_random(scenario, solver) else 1)
    if unrecorded := scenario.trait_names()[bool(scenario.traits) :]:
        logging.getLogger("jumpgrowth").info(
            "The solvers record nothing of %s, which changes no rate.", ", ".join(unrecorded)
        )
    if noisy_series(scenario):
        logging.getLogger("jumpgrowth").info(
            "Solving %d path(s) of the noise, with seed %s.", len(chosen), scenario.run.seed
        )
    for place, number in enumerate(map(int, chosen)):
        environment = Environment(equation.community.climate, scenario.run.seed or 0, number)
        equation.force(environment.at(0.0))
        equation.tagging[:] = 0
        path = langevin.realisation(number, replicate) if langevin else None
        stepper, course = path.stepper if path else Stepper(equation, equation.start()), []
        for _ in follow(stepper, (path or stepper).advance, environment):
            course.append((stepper.state.copy(), stepper.ledger.copy()))
            if path:
                path.record()
        states, ledgers = map(np.array, zip(*course, strict=True))
        logging.getLogger("jumpgrowth").debug(
            "%s took %d steps on cells of %g.", solver, stepper.steps, equation.grid.spacing
        )
        if langevin:
            langevin.check_numbers(states)
        cohorts = records.cohort_summaries(equation, states, number)
        if place == 0:
            check_cohorts(equation, cohorts["cohort_moments"])
            check_classes(scenario, states[-1, : equation.count].sum(axis=1))
        tables = records.tables(equation, states, ledgers, number) | cohorts
        tables["forcing"] = environment.rows(-1.0, scenario.run.duration)
        yield tables | {"spectra": path.spectra(number)} if path else tables
