"""The sections of the report on what the organisms live in: forcing, and resources that regrow."""

from matplotlib.axes import Axes

from analysis import plots
from analysis.plots.environment import MOST_PATHS
from analysis.report.page import Page, new_figure, panels, share_legend
from analysis.report.subject import Subject
from analysis.statistics.sources import has_table

MOST_FORCINGS = 12  # that are drawn


def forcing(page: Page, subject: Subject, level: int) -> None:
    results = subject.results
    if not has_table(results, "forcing"):
        return
    first = subject.ends.index[subject.ends >= subject.times[-1]][:MOST_PATHS]
    table = results.table("forcing", filters=[("realisation", "in", first.tolist())])
    if not (names := list(table["forcing"].unique())):
        return
    page.heading("Forcing", level)

    def draw(ax: Axes, name: str) -> None:
        plots.forcing(table, name, until=subject.times[-1], units=subject.units, ax=ax)

    figure = panels(names[:MOST_FORCINGS], draw, most_columns=3)
    share_legend(figure)
    page.figure(
        figure,
        "What acted in this run. A factor multiplies its setting."
        + " An effort is the one that the model set." * any("model: effort" in n for n in names)
        + f" Only the first {MOST_FORCINGS} of {len(names)} are drawn."
        * (len(names) > MOST_FORCINGS),
    )


def resources(page: Page, subject: Subject, level: int) -> None:
    results = subject.results
    if not any(one.regrowth for one in results.scenario.all_resources().values()):
        return
    page.heading("Resources", level)
    if not has_table(results, "resources"):
        page.paragraph("The version of jumpgrowth that made this run did not record them.")
        return
    figure, (left, right) = new_figure(2)
    plots.resource_totals(results, subject.solution, ax=left)
    subject.shade_spin_up(left)
    plots.resource_spectra(results, subject.solution, time=subject.times[-1], ax=right)
    share_legend(figure)
    page.figure(
        figure,
        "The resources that are grazed and regrow: their mean biomass, and their spectrum, which "
        f"is dashed as it was at the start.{subject.dots_and_lines}{subject.shading}",
    )
