"""The sections of the report on traits: their course, selection on them, and what they yield."""

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from abm.errors import InputError
from abm.scenario.traits import MATURITY
from abm.store import Results
from analysis import plots
from analysis.cohorts import offspring_by_trait, selection_gradient
from analysis.plots.evolution import name_of
from analysis.plots.style import title
from analysis.report.page import Page, new_figure, share_legend
from analysis.report.subject import Subject
from analysis.statistics.evolution import selection
from analysis.statistics.evolution.course import cautions, courses
from analysis.statistics.series import second_half
from analysis.statistics.sources import one_point

MOST_TRAITS = 6  # that are drawn
MOST_ROWS = 40  # of a table


def traits(page: Page, subject: Subject, level: int) -> None:
    results = one_point(subject.results)
    course = _if_known(courses, results)
    if course is None:
        return
    page.heading("Evolution", level)
    solved = subject.solution and _if_known(courses, subject.solution)
    _draw(page, results, course, solved)


def across_sweep(page: Page, results: Results) -> None:
    """The same with a line for each point."""
    if (course := _if_known(courses, results)) is not None:
        page.heading("Evolution across the sweep")
        _draw(page, results, course, None)


def _draw(page: Page, results: Results, course: pd.DataFrame, solved: Any) -> None:
    names = list(course["trait"].unique())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        by_time = _if_known(selection, results, over_time=True)
        overall = _if_known(selection, results, period=second_half(course))
        lives = {
            name: [_if_known(f, results, name) for f in (offspring_by_trait, selection_gradient)]
            for name in names[:MOST_TRAITS]
        }
    doubts = [str(one.message) for one in caught if one.category is UserWarning]
    if doubts := [*cautions(course), *dict.fromkeys(doubts)]:
        page.note("Bear in mind", doubts, "warning")

    for name, (by_trait, _) in lives.items():
        _figure(page, name, course, solved, by_time, by_trait)
    if len(names) > MOST_TRAITS:
        page.paragraph(f"Only the first {MOST_TRAITS} of {len(names)} traits are drawn.")
    if overall is not None:
        for name in ("differential", "response"):
            overall[f"{name}_error"] = overall.pop(f"{name}_high") - overall[name]
            del overall[f"{name}_low"]
        _table(
            page,
            results,
            overall.drop(columns="realisations"),
            "Selection on each trait's logarithm in one generation, over the second half of the "
            "run, with 95% intervals. The heritability is the response over the differential.",
        )
    if gradients := [table for _, table in lives.values() if table is not None]:
        _table(
            page,
            results,
            pd.concat(gradients).drop(
                columns=["value", "sd", "differential", "differential_error"]
            ),
            "The lifetime offspring of tagged organisms. The gradient and the curvature are those "
            "of relative offspring against the trait's logarithm, with standard errors.",
        )


def _figure(
    page: Page, name: str, course: pd.DataFrame, solved: Any, by_time: Any, by_trait: Any
) -> None:
    count = 2 + (by_time is not None) + (by_trait is not None)
    figure, axes = new_figure(2, 2, 3.1) if count == 4 else new_figure(count)
    plots.evolution(course, name, solution=solved, ax=axes.pop(0))
    plots.evolution(course, name, solution=solved, spread=True, ax=axes.pop(0))
    caption = (
        f"The geometric mean of {name_of(name)} among the living, and its spread within a "
        "population, as a standard deviation. Intervals are across realisations."
    )
    if solved is not None and name == MATURITY:
        caption += " The solver knows the maturity weight only to within a class."
    if by_time is not None:
        plots.selection(by_time, name, ax=axes.pop(0))
        caption += (
            " The selection differential is how far mothers lie from the mean of their own "
            "generation at birth, and the response is how far their offspring do."
        )
    if course["time"][course["trait"] == name].duplicated().any():  # there are several lines
        share_legend(figure)
    if by_trait is not None:  # whose lines may be of other species, so it keeps its own legend
        plots.offspring_by_trait(by_trait, ax=axes[0])
        alone = [by_trait[key].iloc[0] for key in ("species", "cohort") if _alike(by_trait[key])]
        title(axes[0], ", ".join(alone))
        caption += " Lifetime offspring are those of tagged organisms, with two standard errors."
    page.figure(figure, caption)


def _table(page: Page, results: Results, table: pd.DataFrame, caption: str) -> None:
    keys = [key for key in results.points if key in table]
    keys += ["species"] * (len(results.scenario.all_species()) == 1)
    keys += ["cohort"] * ("cohort" in table)
    table = table.drop(columns=[key for key in keys if key == "point" or _alike(table[key])])
    table = table.assign(trait=table["trait"].map(name_of))
    table = table.rename(columns={"generation_time": "generation time"})
    caption += f" These are the first {MOST_ROWS} of {len(table)} rows." * (len(table) > MOST_ROWS)
    page.table(table[:MOST_ROWS], caption)


def _alike(column: pd.Series) -> bool:
    return bool(column.nunique(dropna=False) == 1)


def _if_known(statistic: Callable[..., pd.DataFrame], *given: Any, **named: Any) -> Any:
    """None if the run did not record what the statistic needs."""
    try:
        table = statistic(*given, **named)
    except InputError:
        return None
    return table if len(table) else None
