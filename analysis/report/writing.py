"""Putting the page together."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from abm.errors import InputError
from abm.store import Results
from abm.store.info import describe_stopped
from analysis.reference.course import DETERMINISTIC, check_solver
from analysis.reference.solving import is_random
from analysis.report import environment, evolution, life_history, sections, stocks, verdicts
from analysis.report.page import Page
from analysis.report.subject import Subject, compared
from analysis.report.sweeps import sweep
from analysis.statistics.comparison.comparing import check_tolerance, with_spacing
from analysis.statistics.comparison.means import TOLERANCE
from analysis.statistics.sources import Folder, one_point, opened
from analysis.statistics.units import moment, suffix

LONGEST_SCENARIO = 30_000  # characters
_SECTIONS = (
    sections.spectrum,
    sections.heat_maps,
    sections.totals,
    sections.risk,
    environment.forcing,
    stocks.species,
    evolution.traits,
    stocks.spawning_biomass,
    stocks.fishing,
    stocks.deaths,
    stocks.diets,
    life_history.feeding_and_growth,
    environment.resources,
    sections.variances,
    sections.scatter,
    life_history.cohorts,
)


@dataclass(frozen=True)
class Report:
    """Where a report was written, and its findings as text."""

    path: Path
    summary: str


def write_report(
    folder: Folder,
    solvers: Sequence[str] = ("jump-growth",),
    *,
    tolerance: float = TOLERANCE,
    spacing: float | None = None,
) -> Report:
    """Compare a run with each of `solvers`, and write `report.html` in its folder.

    The means agree if they are shown to be within the share `tolerance` of a solver's.
    `spacing` replaces the run's `solver.spacing`.
    """
    check_tolerance(tolerance)
    solvers = list(dict.fromkeys([solvers] if isinstance(solvers, str) else solvers))
    for solver in solvers:
        check_solver(solver)
    results = opened(folder)
    with_spacing(results.scenario, spacing)  # an impossible one is refused before any work
    page = Page(results.scenario.description or results.folder.name, _subtitle(results))
    lines = []
    if not results.finished:
        lines.append("Its tables hold only the rows stored so far.")
        if stopped := results.info["stopped"]:
            lines = [describe_stopped(stopped, len(results.points) > 1)]
        page.note("This run is unfinished", lines, "warning")
        lines = [f"This run is unfinished. {lines[0]}"]

    page.paragraph(_units(results), faint=True)
    if len(results.points) > 1:
        lines += sweep(page, results, solvers, tolerance, spacing, _draw)
    else:
        subject = compared(one_point(results), solvers, tolerance, spacing)
        lines += verdicts.findings(subject)
        _draw(page, subject, level=1)
    _provenance(page, results)
    return Report(page.save(results.folder / "report.html"), "\n".join(lines))


def _draw(page: Page, subject: Subject, level: int) -> None:
    verdicts.verdicts(page, subject, level)
    tolerances = [one.means.tolerance for one in subject.comparisons if one.means.tolerance]
    if level == 1 and tolerances:
        verdicts.method(page, tolerances[0])
    refused: dict[str, tuple[list[str], str]] = {}
    for section in _SECTIONS if len(subject.times) else ():
        try:
            with _warnings_on(page):
                section(page, subject, level)
        except InputError as error:
            cause = str(error).partition(",")[0]  # one cause is given once
            refused.setdefault(cause, ([], str(error)))[0].append(section.__name__)
    if refused:
        page.heading("Not shown", level)
    for names, why in refused.values():
        page.paragraph(f"{', '.join(names).replace('_', ' ').capitalize()}. {why}")


@contextmanager
def _warnings_on(page: Page) -> Iterator[None]:
    """Whoever reads the page has not seen the terminal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning):
        page.paragraph(text, faint=True)
    for other in (one for one in caught if one.category is not UserWarning):
        warnings.warn(other.message, stacklevel=2)


def _units(results: Results) -> str:
    units = results.scenario.units.model_dump()
    named = [f"{unit} for {quantity}" for quantity, unit in units.items() if unit]
    text = f"Units: {', '.join(named)}. " * bool(named)
    if missing := [quantity for quantity in ("weight", "time") if not units[quantity]]:
        text += (
            f"The scenario names no unit of {' or '.join(missing)}, so none is shown. "
            "Name them in its section [units]. "
        )
    return f"{text}Counts, biomasses and yields are for the whole volume."


def _subtitle(results: Results) -> str:
    scenario, count = results.scenario, len(results.points)
    facts = [results.source + f" with {results.model}" * bool(results.model)]
    if results.source not in DETERMINISTIC or is_random(scenario, results.source):
        size = scenario.run.realisations
        facts += [f"{size:,} realisation{'s' * (size != 1)}", f"seed {scenario.run.seed}"]
    if count > 1:
        return " · ".join([*facts, f"a sweep of {count} points"])
    volume = f"volume {scenario.volume:,g}{suffix('volume', scenario.units)}"
    return " · ".join([*facts, volume, f"to {moment(scenario.run.duration, scenario.units)}"])


def _provenance(page: Page, results: Results) -> None:
    page.heading("What was run")
    versions = ", ".join(f"{name} {version}" for name, version in results.info["versions"].items())
    page.paragraph(f"Made with {versions}.")
    try:
        text = tomli_w.dumps(results.info["scenario"])
    except TypeError:  # a sweep may hold a null, which TOML cannot
        text = results.scenario.model_dump_json(indent=2, exclude_none=True)
    if len(text) > LONGEST_SCENARIO:
        text = text[:LONGEST_SCENARIO] + "\n… run.json holds the rest."
    page.listing("The scenario", text)
