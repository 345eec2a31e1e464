"""The report on a sweep: plots against the swept values, the verdicts, and a few points."""

import logging
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.store import Results
from abm.store.info import ENSEMBLES
from analysis.plots.chances import against_sweep, risk
from analysis.plots.stocks import WIDE
from analysis.plots.tables import label_of, lines
from analysis.report import evolution, verdicts
from analysis.report.page import Page, new_figure, share_legend
from analysis.report.subject import Subject, compared
from analysis.statistics.comparison.agreement import LEVEL
from analysis.statistics.comparison.verdict import listed, percent
from analysis.statistics.extinction import extinction
from analysis.statistics.intervals import t_margin
from analysis.statistics.sources import points
from analysis.statistics.units import labelled

MOST_DRAWN = 4  # points; the others get their verdicts only
MOST_KEYS = 3  # that are plotted against
COMMUNITY = "the community"
_VALUES = ["biomass", "ssb", "yield_rate"]


def sweep(
    page: Page,
    results: Results,
    solvers: list[str],
    tolerance: float,
    spacing: float | None,
    draw: Callable[[Page, Subject, int], None],
) -> list[str]:
    """Fill the page, and return the findings at every point."""
    count = len(results.points)
    chosen = set(np.linspace(0, count - 1, MOST_DRAWN).round().astype(int))
    text, rows, means, drawn, unsettled, failures = [], [], [], [], [], []
    for labels, point in points(results):
        values = ", ".join(f"{key} = {value}" for key, value in labels.items() if key != "point")
        name = f"Point {labels['point']}: {values}"
        logging.getLogger("jumpgrowth").info("%s", name)
        subject = compared(point, solvers, tolerance, spacing)
        text += [name, *(f"  {line}" for line in verdicts.findings(subject))]
        rows += [labels | row for row in _verdicts(subject)]
        if len(subject.times) > 1:
            means.append(late_means(subject).assign(**labels))
        failures += subject.failures
        unsettled += [str(labels["point"])] * bool(subject.spin_up.drifting)
        if labels["point"] in chosen:
            drawn.append((name, subject))

    if results.model:
        page.note("Bear in mind", subject.notes[:1], "warning")
    if means:
        page.heading("Across the sweep")
        if unsettled:
            where = f"point{'s' * (len(unsettled) > 1)} {listed(unsettled)}"
            why = f"At {where}, a biomass still moves through the half of the run that is averaged."
            page.note("Not settled by the end", [why], "caution")
        _plots(page, results, pd.concat(means, ignore_index=True), solvers)
        _extinction(page, results)
        evolution.across_sweep(page, results)
    page.heading("Verdicts")
    page.table(
        pd.DataFrame(rows).drop(columns=["solver"] * (len(solvers) == 1), errors="ignore"),
        (f"Against {listed(solvers)}. " if solvers else "")
        + f"Each point is judged alone, so up to {percent(LEVEL)} of them may differ by chance."
        + f" {len(drawn)} of the {count} points are drawn below." * (len(drawn) < count),
        _tone,
    )
    if failures:
        page.note("No verdict", list(dict.fromkeys(failures))[:MOST_DRAWN])
    if any(row["means"] != "no verdict" for row in rows):
        verdicts.method(page, tolerance)
    page.listing("The findings at every point", "\n".join(text))
    for name, subject in drawn:
        page.heading(name)
        draw(page, subject, 2)
    return text


def late_means(subject: Subject) -> pd.DataFrame:
    """For each `value`, by species and for the community: its `mean` over the run's second half.

    `low` and `high` bound it with 95% confidence, and `theory` is the first solver's.
    """
    start, end = subject.times[(len(subject.times) - 1) // 2], subject.times[-1]

    def averages(table: pd.DataFrame) -> Any:
        late = table[(table["time"] > start) & (table["time"] <= end)]
        late = late[late.groupby("realisation")["time"].transform("max") == end]
        parts = late[_VALUES].mul(late["interval"] / (end - start), axis=0)
        each = parts.groupby([late["realisation"], late["species"]], sort=False).sum(min_count=1)
        whole = each.groupby("realisation").sum(min_count=1).assign(species=COMMUNITY)
        both = pd.concat([each.reset_index("species"), whole])
        return both.melt("species", var_name="value", value_name="x").groupby(
            ["species", "value"], sort=False
        )["x"]

    found = averages(subject.stocks)
    table = pd.DataFrame({"mean": found.mean()})
    reach = t_margin(found).fillna(0)
    table = table.assign(low=(table["mean"] - reach).clip(lower=0), high=table["mean"] + reach)
    solved = subject.solved_stocks
    return table.assign(theory=np.nan if solved is None else averages(solved).mean()).reset_index()


def _verdicts(subject: Subject) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{"means": "no verdict"}]
    rows *= bool(subject.failures or not subject.comparisons)
    for one in subject.comparisons:
        apart = one.distance[["distance", "noise"]].mean().dropna().map(percent)
        rows.append(
            {
                "solver": one.solver,
                "means": one.means.headline,
                "variances": one.variances.headline if one in subject.with_variances else None,
                "distance": apart.get("distance"),
                "sampling alone": apart.get("noise"),
            }
        )
    end = labelled("settled from", "time", subject.units)
    settled = "never" if subject.spin_up.drifting else f"{subject.spin_up.end or 0:g}"
    return [row | {end: settled} for row in rows]


def _tone(column: str, text: str) -> str | None:
    return verdicts.TONES.get(text.partition(" ")[0]) if column in ("means", "variances") else None


def _plots(page: Page, results: Results, table: pd.DataFrame, solvers: list[str]) -> None:
    """A figure for each swept key. With several keys, the others take the place of species."""
    keys = [key for key in results.points if key != "point" and table[key].map(str).nunique() > 1]
    keys = sorted(keys, key=lambda key: -table[key].map(str).nunique()) or ["point"]
    by_species = len(keys) == 1 or table["species"].nunique() == 2  # one, and the community
    table = table[(table["species"] == COMMUNITY) != by_species]
    held = table.groupby("value")["mean"].max() > 0
    values = [value for value in _VALUES if value == "biomass" or held[value]]
    for key in keys[:MOST_KEYS]:
        others = [other for other in keys if other != key]
        columns = [key, *others, "species", "mean", "low", "high", "theory"]
        figure, axes = new_figure(len(values), height=4)
        for ax, value in zip(axes, values, strict=True):
            label = label_of(value, results.scenario.units)
            _against(table.loc[table["value"] == value, columns], [*others, "species"], label, ax)
        share_legend(figure)
        page.figure(
            figure,
            f"{'Each stock' if by_species else 'The community'} against {key}, averaged over the "
            "second half of the run. Bars are 95% intervals of the mean"
            + (f", and dashes are {solvers[0]}." if table["theory"].notna().any() else "."),
        )


def _against(table: pd.DataFrame, others: list[str], label: str, ax: Axes) -> None:
    """The means and the solver's, against the table's first column."""
    table = table.copy()
    against_sweep(table, ["mean", "low", "high"], label, ax)
    x = table.iloc[:, 0]
    numeric = x.dtype.kind in "if" and x.notna().all()
    table["x"] = x if numeric else pd.factorize(x.astype(str), use_na_sentinel=False)[0]
    for _, colour, rows in lines(table, others):
        rows = rows.sort_values("x")
        ax.plot(rows["x"], rows["theory"], "--" if numeric else "_", c=colour, lw=1.1, ms=24)
    if numeric and 0 < WIDE * x.min() < x.max():
        ax.set_xscale("log")
    heights = table.loc[table["mean"] > 0, "mean"]
    if heights.max() > WIDE * heights.min():
        ax.set_yscale("log")
        ax.set_ylim(max(heights.min(), 1e-7 * heights.max()) / 2, 2 * heights.max())
    else:
        ax.set_ylim(bottom=0)


def _extinction(page: Page, results: Results) -> None:
    if results.source not in ENSEMBLES:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the caption says it
        table = extinction(results)
    if not table["extinct"].any():
        return
    table = table[table.groupby("species")["extinct"].transform("any")]
    figure, (ax,) = new_figure()
    risk(table, ax=ax)
    caption = "The chance of dying out by the end of the run, with its 95% interval."
    if unresolved := list(table.loc[~table["resolved"].astype(bool), "species"].unique()):
        caption += f" run.agents did not resolve {listed(unresolved)}, whose risk may not be real."
    page.figure(figure, caption)
