"""What an experiment hands in: figures, their data, and claims with verdicts."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from analysis.plots import style
from analysis.report.page import new_figure

SOLVERS = ("jump-growth", "von-foerster", "diffusion")


class Claim(NamedTuple):
    """A statement or a question, what we measure, and the verdict that follows from it."""

    claim: str
    found: str
    verdict: str


class Findings:
    """An experiment fills this in as it goes."""

    def __init__(self) -> None:
        self.figures: dict[str, tuple[Figure, str]] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.claims: list[Claim] = []

    def figure(
        self, name: str, caption: str, columns: int = 1, rows: int = 1, **shared: Any
    ) -> Any:
        """The axes of a new figure, as a flat list."""
        figure, axes = new_figure(columns, rows, height=3.6 if rows == 1 else 2.9, **shared)
        self.figures[name] = figure, caption
        return [style.axes(ax, "", "") for ax in axes]

    def tidy(self) -> None:
        """Give short logarithmic axes ticks that can be read."""
        for figure, _ in self.figures.values():
            for ax in figure.axes:
                for axis in (ax.xaxis, ax.yaxis):
                    if axis.get_scale() == "log" and ax.get_label() != "<colorbar>":
                        style.plain_ticks(axis)

    def claim(self, text: str, found: str, holds: Any) -> None:
        """Something that a paper states."""
        self.claims.append(Claim(text, found, "confirmed" if holds else "contradicted"))

    def value(self, text: str, printed: float, found: float, within: float) -> None:
        """A number that a paper prints. It is confirmed if ours is no further off than `within`."""
        self.claim(f"{text} {printed:.7g}.", f"{found:.7g}", abs(found - printed) <= within)

    def question(self, text: str, found: str, yes: Any) -> None:
        """Something that the papers leave open."""
        self.claims.append(Claim(text, found, "yes" if yes else "no"))


def look(name: str) -> dict[str, Any]:
    """How the line of a solver, or of the "individuals", is drawn and labelled."""
    if name == "individuals":
        return {"label": name, "color": style.ENSEMBLE, "marker": "o", "markersize": 3, "ls": ""}
    return {"label": name, **style.solver_line(name)}
