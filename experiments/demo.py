"""The demo: one fishery in a lake, where an equation will do, and in ponds, where it will not."""

import io
import logging
import os
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abm
import analysis
from abm.files import write_files
from analysis.plots import style
from analysis.statistics.comparison import Comparison
from analysis.statistics.units import labelled, moment

PONDS = {"volume": 100, "run.realisations": 100, "run.record_every": 0.5}
LOST, KEPT = "#b3202c", "#9fb4c7"
EQUATION: dict[str, Any] = {"color": style.INK, "linewidth": 1.6}

log = logging.getLogger("jumpgrowth")


def demo(
    folder: str | os.PathLike[str],
    overwrite: bool = False,
    scenario: abm.Scenario | str = "fished-lake",
) -> str:
    """Write the runs `lakes` and `ponds` and the picture `demo.png`; return the findings."""
    folder, lake = Path(folder).expanduser(), abm.load_scenario(scenario)
    picture = folder / "demo.png"
    if picture.exists() and not overwrite:
        raise abm.InputError(
            f"{picture} already exists. Choose another folder, or add --overwrite."
        )
    log.info("Simulating every birth, meal and death, in lakes and then in ponds.")
    lakes = abm.run(lake, folder / "lakes", overwrite=overwrite)
    ponds = abm.run(lake.replace(PONDS), folder / "ponds", overwrite=overwrite)
    comparison = analysis.compare(lakes, variances=False)
    risk = analysis.extinction(ponds).iloc[0]

    with io.BytesIO() as file:
        _draw(lakes, ponds, comparison, int(risk.extinct)).savefig(file, format="png", dpi=130)
        write_files({picture: file.getvalue()})
    fewest = comparison.solution.totals["count"].min() * ponds.scenario.volume / lake.volume
    return (
        f"{_sizes(lakes, 'lakes')}\n"
        f"  Their mean, against the jump-growth equation: {comparison.means.headline}.\n"
        f"{_sizes(ponds, 'ponds')}\n"
        f"  By the equation, a pond never has fewer than {fewest:.0f} fish.\n"
        f"  As individuals, the fish of {risk.extinct} have died out by "
        f"{moment(lake.run.duration, lake.units)}: a risk of {risk.low:.0%} to {risk.high:.0%}, "
        "with 95% confidence.\n"
        f"The picture is {picture}. For a full report: jumpgrowth compare {folder / 'lakes'}"
    )


def _sizes(results: abm.Results, name: str) -> str:
    scenario, totals = results.scenario, results.totals
    fish = totals.loc[totals["time"] == 0, "count"].mean()
    events = totals.groupby("realisation")["events"].max().sum()
    return (
        f"{scenario.run.realisations} {name} of {scenario.volume:,g} {scenario.units.volume}, "
        f"each with {fish:,.0f} fish at the start ({events / 1e6:.2g} million events in all):"
    )


def _draw(lakes: abm.Results, ponds: abm.Results, comparison: Comparison, lost: int) -> Figure:
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    halves: Any = figure.subfigures(1, 2, width_ratios=[2, 1.12], wspace=0.03)
    left, right = halves
    heading = {"x": 0.01, "ha": "left", "fontsize": 13, "fontweight": "bold", "color": style.INK}
    verdict = comparison.means.headline
    left.suptitle(f"Individuals against theory: their mean {verdict}", **heading)
    right.suptitle("What only individuals can tell", **heading)
    (sizes, large), small = left.subplots(1, 2), right.subplots()
    _spectra(sizes, lakes, comparison)
    theory = comparison.solution.totals.set_index("time")["biomass"] / lakes.scenario.volume
    for ax, results, name in ((large, lakes, "lakes"), (small, ponds, "ponds")):
        _courses(ax, results, theory, name)
    style.title(large, f"Lakes of {lakes.totals['count'].iloc[0]:,.0f} fish follow the equation")
    count, fish = ponds.scenario.run.realisations, ponds.totals["count"].iloc[0]
    style.title(small, f"In ponds of {fish:.0f} fish, {lost} stocks in {count} die out")
    return figure


def _spectra(ax: Axes, lakes: abm.Results, comparison: Comparison) -> None:
    units, end = lakes.scenario.units, lakes.scenario.run.duration
    style.axes(ax, labelled("weight", "weight", units), "fish per unit of log weight", log="xy")
    style.title(ax, "Fishing thins the large sizes")
    entries: list[tuple[Any, str]] = []
    for time, colour, state in (
        (_opening(lakes), "#2a8a5c", "unfished"),
        (end, style.ENSEMBLE, "fished"),
    ):
        bins = comparison.bins.query("time == @time and theory_mean >= 0.5")
        weight, width = style.centres(bins)
        (line,) = ax.plot(weight, bins["theory_mean"] / width, **EQUATION)
        (dots,) = ax.plot(weight, bins["mean"] / width, "o", ms=5, color=colour)
        entries.append((dots, f"individuals, {moment(time, units)} ({state})"))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_major_formatter("{x:,g}")
    style.legend(ax, [*entries, (line, "jump-growth equation")])


def _courses(ax: Axes, results: abm.Results, theory: pd.Series, name: str) -> None:
    scenario = results.scenario
    units, opening = scenario.units, _opening(results)
    style.axes(ax, labelled("time", "time", units), labelled("biomass", "weight/volume", units))
    each = results.totals.pivot(index="time", columns="realisation", values="biomass")
    each /= scenario.volume
    gone = each.iloc[-1] == 0
    entries: list[tuple[Any, str]] = []
    for chosen, colour, label in (
        (~gone, KEPT, name),
        (gone, LOST, f"{name} that lose their fish"),
    ):
        if chosen.any():
            lines = ax.plot(each.loc[:, chosen], color=colour, lw=0.6, alpha=0.65)
            entries.append((lines[0], f"{chosen.sum()} {label}"))
    if gone.any():
        ends = (each.loc[:, gone] == 0).idxmax()
        (crosses,) = ax.plot(ends, 0 * ends, "x", color=LOST, clip_on=False, zorder=4)
        entries[-1] = ((entries[-1][0], crosses), entries[-1][1])
    entries.append((ax.plot(theory, **EQUATION)[0], "jump-growth equation"))
    ax.set(xlim=(0, scenario.run.duration), ylim=(0, 2 * theory.max()))
    ax.axvline(opening, color=style.INK, lw=0.8, ls=":")
    ax.annotate("unfished", (opening, 0), (-3, 3), textcoords="offset points", size=8, ha="right")
    ax.locator_params(axis="x", integer=True, nbins=5)
    style.legend(ax, entries)


def _opening(results: abm.Results) -> float:
    """When fishing starts."""
    return float(results.info["scenario"]["fishing"]["effort"]["years"][-1])
