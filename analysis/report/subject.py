"""One point of a run, and what was found about it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.arrays import Floats
from abm.errors import InputError
from abm.store import Results
from analysis.reference.solving import Solution
from analysis.report.spin_up import SpinUp, spin_up
from analysis.statistics.comparison import Comparison, compare
from analysis.statistics.comparison.comparing import common_records, model_notes
from analysis.statistics.indicators import stocks
from analysis.statistics.sources import last_times, recorded
from analysis.statistics.summary import summarise
from analysis.statistics.units import Units, dimension_of, labelled, moment


@dataclass
class Subject:
    """What the sections of the report draw on."""

    results: Results
    ends: pd.Series  # each realisation's last record
    times: Floats  # the records that are compared
    comparisons: list[Comparison] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # why there is no comparison
    with_variances: list[Comparison] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        notes = (note for one in self.comparisons for note in one.notes)
        return list(dict.fromkeys([*model_notes(self.results), *notes]))

    @property
    def solutions(self) -> list[Solution]:
        return [one.solution for one in self.comparisons]

    @property
    def solution(self) -> Solution | None:
        return self.solutions[0] if self.solutions else None

    @property
    def units(self) -> Units:
        return self.results.scenario.units

    @cached_property
    def stocks(self) -> pd.DataFrame:
        """Each species' biomass, spawning biomass and yield, by realisation and time."""
        return _stocks(self.results)

    @cached_property
    def solved_stocks(self) -> pd.DataFrame | None:
        return _stocks(self.solution) if self.solution else None

    @cached_property
    def spin_up(self) -> SpinUp:
        if not len(self.times):
            return SpinUp(None, [], [])
        compared = [("time", "<=", self.times[-1])]
        return spin_up(summarise(self.results, "totals", "biomass", quantiles=(), filters=compared))

    @property
    def starts_steady(self) -> bool:
        return any(entry.steady for entry in self.results.scenario.initial)

    def check_rules(self) -> None:
        """Refuse to work out rates from a scenario whose rules a Mesa model may have changed."""
        if self.results.model:
            raise InputError(f"{self.results.model} may have changed the scenario's rates.")

    def shade_spin_up(self, ax: Axes) -> None:
        """Mark the spin-up on a plot against time."""
        if self.shading and ax.has_data():
            ax.axvspan(0, self.spin_up.end or 0, color="#f0ece2", lw=0, zorder=0)

    @property
    def shading(self) -> str:
        """The words for that mark, if there is one."""
        return " The spin-up is shaded." if self.spin_up.end and not self.starts_steady else ""

    @property
    def dots_and_lines(self) -> str:
        """The words for a plot in which the lines are the first solver's."""
        return f" Dots are this run and lines {self.solution.solver}." if self.solution else ""

    def at(self, time: float) -> str:
        return moment(time, self.units)

    def readable(self, table: pd.DataFrame) -> pd.DataFrame:
        """A statistic's table without the swept columns, and with words and units for headings."""
        table = table.drop(columns=list(self.results.points), errors="ignore")

        def heading(column: str) -> str:
            name = column.removesuffix("_error")
            words = name.replace("_", " ")
            return labelled(words, dimension_of(name), self.units) + column.removeprefix(name)

        return table.rename(columns=heading)


def compared(
    results: Results, solvers: list[str], tolerance: float, spacing: float | None = None
) -> Subject:
    """One point, held against each solver that can solve it."""
    ends = last_times(results)
    try:
        times = common_records(results)[0]
    except InputError as error:
        return Subject(results, ends, np.zeros(min(len(ends), 1)), failures=[str(error)])
    subject, approximated = Subject(results, ends, times), False
    for solver in solvers:
        # The deterministic solvers all share the one linear-noise approximation.
        wanted = solver == "langevin" or not approximated
        try:
            one = compare(
                results,
                solver,
                variances=None if wanted else False,
                tolerance=tolerance,
                spacing=spacing,
            )
        except InputError as error:
            subject.failures.append(f"The {solver} solver gave no solution: {error}")
            continue
        subject.comparisons.append(one)
        subject.with_variances += [one] * wanted
        approximated |= solver != "langevin"
    return subject


def _stocks(source: Results | Solution) -> pd.DataFrame:
    return stocks(recorded(source), source.scenario.species_names())
