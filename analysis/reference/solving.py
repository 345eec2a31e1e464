"""Solving a scenario over time, into the tables that the engines write."""

import logging
import os
import secrets
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.arrays import Records
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.tables import TABLES
from analysis.reference import records
from analysis.reference.course import check_cohorts, check_solver, follow, single
from analysis.reference.langevin import Langevin
from analysis.reference.start import equation_at_start
from analysis.reference.stepping import Stepper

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


def solve(scenario: ScenarioLike, solver: str = "jump-growth") -> Solution:
    """Solve a scenario with `jump-growth`, `von-foerster`, `diffusion` or `langevin`.

    The first three give realisation 0 alone; `langevin` gives `run.realisations` of them.
    """
    check_solver(solver)
    scenario = _seeded(single(scenario), solver)
    return Solution(scenario, solver, list(_realisations(scenario, solver)))


def solve_to(
    scenario: ScenarioLike, folder: Folder, solver: str = "jump-growth", overwrite: bool = False
) -> "Results":
    """Solve every point of a sweep into a result folder, one realisation in memory at a time."""
    from abm.store import write_results

    check_solver(solver)
    scenario = _seeded(load_scenario(scenario), solver)
    chunks = (
        (point, _stored(chunk))
        for point, (_, one) in enumerate(scenario.points())
        for chunk in _realisations(one, solver)
    )
    return write_results(folder, scenario, solver, chunks, overwrite=overwrite)


def _seeded(scenario: Scenario, solver: str) -> Scenario:
    if solver == "langevin" and scenario.run.seed is None:
        return scenario.replace({"run.seed": secrets.randbits(48)})
    return scenario


def _stored(chunk: dict[str, Records]) -> dict[str, Records]:
    return {name: rows for name, rows in chunk.items() if name in TABLES and len(rows)}


def _realisations(scenario: Scenario, solver: str) -> Iterator[dict[str, Records]]:
    noisy = solver == "langevin"
    equation = equation_at_start(scenario, solver, coarsening=2 if noisy else 1)
    langevin = Langevin(equation) if noisy else None
    for number in range(scenario.run.realisations if noisy else 1):
        path = langevin.realisation(number) if langevin else None
        stepper, course = path.stepper if path else Stepper(equation, equation.start()), []
        for _ in follow(stepper, (path or stepper).advance):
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
        if number == 0:
            check_cohorts(equation, cohorts["cohort_moments"])
        tables = records.tables(equation, states, ledgers, number) | cohorts
        yield tables | {"spectra": path.spectra(number)} if path else tables
