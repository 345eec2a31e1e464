"""The sections of the report on the community. Each adds itself to the page where it applies."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.arrays import Floats
from abm.errors import InputError
from abm.store.info import ENSEMBLES
from analysis import plots
from analysis.plots.style import plain_ticks, title
from analysis.reference.conditions import noisy_series
from analysis.reference.course import DETERMINISTIC
from analysis.report.page import Page, new_figure, share_legend
from analysis.report.subject import Subject
from analysis.statistics.comparison.comparing import MOST_PATHS
from analysis.statistics.comparison.verdict import percent
from analysis.statistics.extinction import extinction
from analysis.statistics.scatter import split_scatter
from analysis.statistics.sources import is_sampled
from analysis.statistics.waves import measure_waves

CLEAR_WAVE = 0.3  # the share of the variation that an oscillation must explain to be reported


def _snapshots(plot: Callable[..., object], times: Floats, sharey: bool = False) -> Figure:
    """A plot at an early record, the middle one and the last."""
    chosen = np.unique(np.ceil(np.array([0.1, 0.5, 1]) * (len(times) - 1)).astype(int))
    figure, axes = new_figure(len(chosen), sharey=sharey)
    for ax, time in zip(axes, times[chosen].tolist(), strict=True):
        plot(time=time, ax=ax)
        ax.set_ylabel(ax.get_ylabel() * (ax is axes[0]))
    share_legend(figure)
    return figure


def spectrum(page: Page, subject: Subject, level: int) -> None:
    page.heading("Spectrum", level)
    figure = _snapshots(partial(plots.spectrum, subject.results, subject.solutions), subject.times)
    drawn = [ax for ax in figure.axes if ax.has_data()]
    limits = [limit for ax in drawn for limit in ax.get_ylim()]
    for ax in drawn:
        ax.set(yscale="log", ylim=(min(limits), max(limits)))
        plain_ticks(ax.yaxis)
    page.figure(figure, "The number of organisms by weight, in the whole volume.")


def heat_maps(page: Page, subject: Subject, level: int) -> None:
    if len(subject.times) < 2:
        return
    page.heading("Spectrum over time", level)
    results, number = subject.results, int(subject.ends.index[0])
    own = results.source if results.source in DETERMINISTIC else f"realisation {number}"
    shown = [("realisation", "==", number), ("time", "<=", subject.times[-1])]
    maps = [(own, results.table("spectra", filters=shown), number)]
    for solution in subject.solutions:
        same_path = number in solution.totals["realisation"].to_numpy()
        maps.append((solution.solver, solution.spectra, number if same_path else 0))
    baseline = maps[min(1, len(maps) - 1)][1]
    figure, axes = new_figure(len(maps), height=4.6, sharey=True)
    for ax, (name, table, realisation) in zip(axes, maps, strict=True):
        last = ax is axes[-1]
        plots.heat_map(
            table,
            realisation=realisation,
            baseline=baseline,
            colour_bar=last,
            units=subject.units,
            ax=ax,
        )
        title(ax, name)
        ax.set_ylabel(ax.get_ylabel() * (ax is axes[0]))
    usual = f"its mean over time in {maps[1][0]}" if len(maps) > 1 else "its mean over time"
    page.figure(
        figure,
        f"Each bin's count relative to {usual}. "
        "Stripes that lean to the right are waves that travel towards larger weights.",
    )

    sources = [(results.source, results), *((s.solver, s.spectra) for s in subject.solutions)]
    after = subject.times[-1] / 5
    try:
        waves = pd.concat(
            [measure_waves(data, after=after).assign(source=n) for n, data in sources]
        )
    except InputError:  # too few records
        return
    if (waves["share"] - 2 * waves["share_error"].fillna(0) > CLEAR_WAVE).any():
        columns = [f"{x}{e}" for x in ("period", "speed", "share") for e in ("", "_error")]
        page.table(
            subject.readable(waves[["source", *columns]]),
            f"The strongest wave from {subject.at(after)} on. Speed is in log weight per unit "
            "time; share is the part of the variation that the wave explains.",
        )


def totals(page: Page, subject: Subject, level: int) -> None:
    page.heading("Totals", level)
    figure, axes = new_figure(2)
    for ax, value in zip(axes, ("count", "biomass"), strict=True):
        plots.totals(subject.results, subject.solutions, value=value, ax=ax)
        subject.shade_spin_up(ax)
    share_legend(figure)
    page.figure(
        figure,
        "The whole community over time. Plankton and reservoirs are in no total."
        + subject.shading
        + " A realisation that ended early counts only while it lasted."
        * (subject.ends.nunique() > 1),
    )
    if subject.comparisons:
        figure, (ax,) = new_figure(height=3)
        plots.distance(subject.comparisons, ax=ax)
        share_legend(figure)
        page.figure(
            figure,
            "The distance from each solver over time. It is the absolute difference in mean "
            "biomass, summed over species and bins, as a share of the total.",
        )


def risk(page: Page, subject: Subject, level: int) -> None:
    results = subject.results
    if results.source not in ENSEMBLES:
        return
    if (subject.stocks.groupby(["realisation", "species"])["biomass"].last() > 0).all():
        return
    table = extinction(results)
    if table["extinct"].any():
        caption = ["Extinction by the end of the run. Low and high bound it with 95% confidence."]
        if table["cut_short"].any():
            caption.append("Realisations that were cut short count as they stood.")
        else:
            table = table.drop(columns="cut_short")
        table = table.drop(columns=["resolved", "agents_needed"], errors="ignore")
        page.table(subject.readable(table), " ".join(caption))


def variances(page: Page, subject: Subject, level: int) -> None:
    judged = [one for one in subject.with_variances if one.variances.differs is not None]
    if judged:
        page.heading("Variances", level)
    for one in judged:
        times = one.bins.dropna(subset="theory_variance")["time"].unique()
        figure = _snapshots(partial(plots.variances, one), times, sharey=True)
        page.figure(
            figure,
            f"The variance of each bin's count across realisations. From {one.realisations:,} of "
            f"them, each dot is uncertain by about {percent((2 / (one.realisations - 1)) ** 0.5)}.",
        )


def scatter(page: Page, subject: Subject, level: int) -> None:
    results, size = subject.results, len(subject.ends)
    sampled, noisy = is_sampled(results), bool(noisy_series(results.scenario)) and size > 1
    if not (sampled or noisy):
        return
    if noisy and size > MOST_PATHS:
        raise InputError(
            f"It takes {size:,} solutions, one for each path: call analysis.split_scatter."
        )
    table = split_scatter(results)
    page.heading("Sources of scatter", level)
    if noisy:
        page.paragraph(
            "The environmental part is the jump-growth solver's scatter over the same paths of "
            "the noise. Unlike the demographic part, it does not shrink in a larger sea."
        )
    if sampled:
        page.paragraph(
            "An agent may stand for many organisms. Where the budget resolves a species, its "
            "scatter is real. Elsewhere the demographic part is the Poisson scale of the true "
            "numbers, which clutches and feedback can raise a few times. The rest is sampling: it "
            "shrinks with more run.agents, and says nothing about risk in the sea."
            + " It cannot be measured from one realisation."
            * (size < 2)
        )
    late = table[table["time"].between(subject.times[-1] / 2, subject.times[-1])]
    shown = late.groupby("species", sort=False)[["organisms", *["agents"] * sampled]].mean().round()
    for part in ("scatter", *["environmental"] * noisy, "demographic", *["sampling"] * sampled):
        typical = np.sqrt((late[part] ** 2).groupby(late["species"]).mean())
        shown[part] = typical.map(percent)
    if sampled:
        known = results.resolution.set_index("species")
        shown["scatter is real"] = known["resolved"].map({True: "yes", False: "no"})
        shown["run.agents to make it so"] = known["agents_needed"]
    page.table(
        shown.reset_index(),
        "The standard deviation of biomass across realisations, as a share of its mean, over the "
        "second half of the run. The squares of the parts add up, within sampling error.",
    )
