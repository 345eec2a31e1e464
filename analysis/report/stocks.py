"""The sections of the report on each species: its biomass, yield, deaths and diet."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis import plots
from analysis.report.page import Page, new_figure, panels, share_legend
from analysis.report.subject import Subject
from analysis.statistics.food_web import diet, mortality

MOST_PANELS = 24  # species that get a panel each; more share one
MOST_BY_SIZE = 4  # species whose diet and deaths are drawn by weight


def species(page: Page, subject: Subject, level: int) -> None:
    results, time = subject.results, subject.times[-1]
    everyone = results.scenario.all_species()
    if len(everyone) < 2:
        return
    page.heading("Species", level)
    figure, (ax,) = new_figure(height=4.6)
    plots.species_spectra(results, subject.solution, time=time, ax=ax)
    page.figure(figure, f"Each species under the community's spectrum.{subject.dots_and_lines}")
    _over_time(page, subject, "biomass", "The biomass of each species.")
    if len({one.maturity_weight for one in everyone} - {None}) > 2:
        figure, (ax,) = new_figure(height=4)
        plots.trait_surface(results, time=time, ax=ax)
        page.figure(figure, "Biomass by weight and maturity weight. The dashes mark maturity.")


def spawning_biomass(page: Page, subject: Subject, level: int) -> None:
    scenario = subject.results.scenario
    if not (scenario.traits or any(one.maturity_weight for one in scenario.species)):
        return
    page.heading("Spawning biomass", level)
    if subject.stocks["ssb"].isna().all():
        page.paragraph("The version of jumpgrowth that made this run did not record it.")
        return
    _over_time(page, subject, "ssb", "The sum of each organism's weight times its maturity.")


def fishing(page: Page, subject: Subject, level: int) -> None:
    if subject.results.scenario.fishing is None or len(subject.times) < 2:
        return
    page.heading("Yield", level)
    if not subject.stocks["yield_rate"].max() > 0:
        page.paragraph("Nothing was caught.")
        return
    _over_time(page, subject, "yield_rate", "The biomass caught in unit time, between records.")


def deaths(page: Page, subject: Subject, level: int) -> None:
    captions = (
        "The rate at which each species loses biomass, by cause",
        "The death rate of one organism, by its weight and the cause",
    )
    _food_web(page, subject, level, "Mortality", mortality, plots.mortality, captions)


def diets(page: Page, subject: Subject, level: int) -> None:
    if subject.results.scenario.predation:
        captions = (
            "Each prey's share of the mass that a species eats",
            "Each prey's share of the mass that one predator eats, by the predator's weight",
        )
        _food_web(page, subject, level, "Diet", diet, plots.diet, captions)


def _over_time(page: Page, subject: Subject, value: str, caption: str) -> None:
    """An indicator of the species that have any, in a panel each if they are few enough."""
    table, theory = subject.stocks, subject.solved_stocks
    greatest = table.groupby("species", sort=False)[value].max()
    names = list(greatest.index[greatest > 0])
    apart = 1 < len(names) <= MOST_PANELS

    def draw(ax: Axes, name: Any) -> None:
        plots.indicator(table, value, solution=theory, species=name, units=subject.units, ax=ax)
        subject.shade_spin_up(ax)
        if ax.get_yscale() == "linear" and ax.dataLim.ymax > 0:
            ax.set_ylim(top=1.15 * ax.dataLim.ymax)

    if apart:
        figure = panels(names, draw, most_columns=4 + (len(names) > 12))
    else:
        figure, (ax,) = new_figure(height=4.6 if len(names) > 1 else 3.2)
        draw(ax, names or None)
    if apart or len(names) == 1:
        share_legend(figure)
    if subject.solution:
        caption += f" The solver is {subject.solution.solver}."
    if 0 < len(names) < len(greatest):
        caption += " Species with none are left out."
    page.figure(figure, caption + subject.shading)


def _food_web(
    page: Page,
    subject: Subject,
    level: int,
    heading: str,
    statistic: Callable[..., pd.DataFrame],
    plot: Callable[..., Axes],
    captions: tuple[str, str],
) -> None:
    results, time = subject.results, subject.times[-1]
    subject.check_rules()
    names = results.scenario.species_names()
    several = len(names) > 1
    by_size = statistic(results, time=time)
    whole = statistic(results, time=time, by_size=False) if several else None
    if by_size.empty:
        return
    page.heading(heading, level)
    when = f", at {subject.at(time)}."
    if whole is not None and len(names) <= MOST_PANELS:
        figure, (ax,) = new_figure(height=max(1.6 + 0.2 * len(names), 2.6))
        plot(whole, units=subject.units, ax=ax)
        page.figure(figure, captions[0] + when)
    largest = by_size.groupby("predator" if "predator" in by_size else "species")["weight"].max()
    names = [name for name in names if name in largest]
    if len(names) > MOST_BY_SIZE:
        names.sort(key=lambda name: largest[name])
        names = [names[round(k)] for k in np.linspace(0, len(names) - 1, MOST_BY_SIZE)]
        when += f" These {MOST_BY_SIZE} species range from the smallest to the largest."

    def draw(ax: Axes, name: str) -> None:
        plot(by_size, name, units=subject.units, ax=ax)

    figure = panels(names, draw, height=3)
    share_legend(figure)
    page.figure(figure, captions[1] + when)
