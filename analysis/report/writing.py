"""Comparing every point of a run, and putting the page together."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from abm.errors import InputError
from abm.store import Results
from abm.store.info import describe_stopped
from analysis.reference.course import DETERMINISTIC, check_solver
from analysis.report import life_history, sections
from analysis.report.page import Page
from analysis.report.sections import Subject
from analysis.statistics.comparison import Verdict, compare
from analysis.statistics.comparison.agreement import LEVEL
from analysis.statistics.comparison.comparing import check_tolerance, common_records
from analysis.statistics.comparison.means import TOLERANCE
from analysis.statistics.comparison.verdict import percent
from analysis.statistics.sources import Folder, last_times, one_point, opened, points

MOST_DRAWN = 4  # points of a sweep; the others get their verdicts only
LONGEST_SCENARIO = 30_000  # characters
_TONES = {"agrees": "good", "differs": "warning"}
_SECTIONS = (
    sections.spectrum,
    sections.heat_maps,
    sections.totals,
    sections.risk,
    sections.variances,
    sections.species,
    life_history.feeding_and_growth,
    sections.fishing,
    sections.scatter,
    life_history.cohorts,
)


@dataclass(frozen=True)
class Report:
    """Where a report was written, and its findings as text."""

    path: Path
    summary: str


def write_report(
    folder: Folder, solvers: Sequence[str] = ("jump-growth",), *, tolerance: float = TOLERANCE
) -> Report:
    """Compare a run with each of `solvers`, and write `report.html` in its folder.

    The means agree if they are shown to be within the share `tolerance` of a solver's.
    """
    check_tolerance(tolerance)
    solvers = list(dict.fromkeys([solvers] if isinstance(solvers, str) else solvers))
    for solver in solvers:
        check_solver(solver)
    results = opened(folder)
    page = Page(results.scenario.description or results.folder.name, _subtitle(results))
    lines = []
    if not results.finished:
        lines.append("Its tables hold only the rows stored so far.")
        if stopped := results.info["stopped"]:
            lines = [describe_stopped(stopped, len(results.points) > 1)]
        page.note("This run is unfinished", lines, "warning")
        lines = [f"This run is unfinished. {lines[0]}"]

    if len(results.points) > 1:
        lines += _sweep(page, results, solvers, tolerance)
    else:
        subject = _compared(one_point(results), solvers, tolerance)
        lines += _findings(subject)
        _draw(page, subject, level=1)
    _provenance(page, results)
    return Report(page.save(results.folder / "report.html"), "\n".join(lines))


def _compared(results: Results, solvers: list[str], tolerance: float) -> Subject:
    ends = last_times(results)
    try:
        times = common_records(results)[0]
    except InputError as error:
        return Subject(results, ends, np.zeros(min(len(ends), 1)), [], [str(error)])
    subject, approximated = Subject(results, ends, times, [], []), False
    for solver in solvers:
        try:
            # The deterministic solvers all share the one linear-noise approximation.
            wanted = solver == "langevin" or not approximated
            subject.comparisons.append(
                compare(results, solver, variances=None if wanted else False, tolerance=tolerance)
            )
            if wanted:
                subject.with_variances.append(subject.comparisons[-1])
            approximated |= solver != "langevin"
        except InputError as error:
            subject.failures.append(f"The {solver} solver gave no solution: {error}")
    return subject


def _findings(subject: Subject) -> list[str]:
    lines = subject.notes
    for one in subject.comparisons:
        found = one.findings(variances=one in subject.with_variances)
        lines += [f"Against {one.solver}:", *(f"  {line}" for line in found)]
    return lines + subject.failures


def _draw(page: Page, subject: Subject, level: int) -> None:
    page.heading("Verdict", level)
    if subject.notes:
        page.note("Bear in mind", subject.notes)
    for one in subject.comparisons:
        _verdict(page, f"Means against {one.solver}", one.means, one.size)
    for one in subject.with_variances:
        _verdict(
            page, "Variances" + " against langevin" * (one.solver == "langevin"), one.variances
        )
    for failure in subject.failures:
        page.note("No comparison", [failure], "warning")
    if any(one.means.differs is not None for one in subject.comparisons):
        page.paragraph(
            f"A verdict allows for every time and weight tested, at a false-alarm rate of "
            f"{percent(LEVEL)}. A solver describes an infinite volume, so a real difference need "
            "not be a fault: in a finite one, waves drift out of phase and rare organisms die out."
        )
    if len(subject.times):
        for section in _SECTIONS:
            section(page, subject, level)


def _verdict(page: Page, what: str, verdict: Verdict, *more: str) -> None:
    tone = _TONES.get(verdict.outcome, "plain")
    page.note(f"{what}: {verdict.headline}", [verdict.text, *more], tone)


def _sweep(page: Page, results: Results, solvers: list[str], tolerance: float) -> list[str]:
    count = len(results.points)
    chosen = set(np.linspace(0, count - 1, MOST_DRAWN).round().astype(int))
    lines, rows, drawn = [], [], []
    for labels, point in points(results):
        values = ", ".join(f"{key} = {value}" for key, value in labels.items() if key != "point")
        name = f"Point {labels['point']}: {values}"
        logging.getLogger("jumpgrowth").info("%s", name)
        subject = _compared(point, solvers, tolerance)
        lines += [name, *(f"  {line}" for line in _findings(subject))]
        rows += [labels | {"means": "not compared"}] * bool(subject.failures or not solvers)
        for one in subject.comparisons:
            found = {
                "solver": one.solver,
                "means": one.means.headline,
                "by time": one.means.since,
                "distance": percent(one.distance["distance"].mean()),
                "sampling alone": percent(one.distance["noise"].mean()),
                "variances": one.variances.headline,
            }
            rows.append(labels | found)
        if labels["point"] in chosen:
            drawn.append((name, subject))
    page.heading("Sweep")
    page.table(
        pd.DataFrame(rows),
        f"Each point is judged alone, so up to {percent(LEVEL)} of them may differ by chance."
        + f" {len(drawn)} of the {count} points are drawn below." * (len(drawn) < count),
    )
    page.listing("The findings at every point", "\n".join(lines))
    for name, subject in drawn:
        page.heading(name)
        _draw(page, subject, level=2)
    return lines


def _subtitle(results: Results) -> str:
    scenario, count = results.scenario, len(results.points)
    facts = [results.source]
    if results.source not in DETERMINISTIC:
        size = scenario.run.realisations
        facts += [f"{size:,} realisation{'s' * (size != 1)}", f"seed {scenario.run.seed}"]
    if count > 1:
        return " · ".join([*facts, f"a sweep of {count} points"])
    return " · ".join([*facts, f"volume {scenario.volume:g}", f"to time {scenario.run.duration:g}"])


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
