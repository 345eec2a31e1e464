"""What the plots take: a statistic's table, and solutions in memory or in a folder."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, Protocol, TypeAlias

import pandas as pd
from matplotlib.axes import Axes

from abm.errors import InputError
from abm.scenario import Scenario
from abm.store.info import ENSEMBLES
from analysis.statistics.in_memory import Solved
from analysis.statistics.sources import Folder, one_point, opened

_P = ParamSpec("_P")
Theory: TypeAlias = Solved | Folder
Theories: TypeAlias = Theory | Sequence[Theory] | None


class Drawn(Protocol):
    """The part of a `Solution` that plots use."""

    scenario: Scenario
    solver: str
    totals: pd.DataFrame
    spectra: pd.DataFrame
    resources: pd.DataFrame
    cohorts: pd.DataFrame


class _Stored:
    """A solver's folder, read as a `Solution`."""

    def __init__(self, folder: Folder) -> None:
        self._results = results = one_point(opened(folder))
        self.scenario, self.solver = results.scenario, results.source
        if self.solver in ENSEMBLES:
            raise InputError(
                f"{results.folder} is a run of individuals, where a solution is wanted. To draw "
                "two runs together, give both plots the same ax."
            )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._results, name)

    @functools.cached_property
    def cohorts(self) -> pd.DataFrame:
        """Each cell of the grid, as a part of its cohort that has one weight."""
        names = {"multiplicity": "count", "weight": "mean_weight"}
        return self._results.cohorts.rename(columns=names).assign(weight_variance=0.0)


def solutions_in(given: Theories) -> list[Drawn]:
    """None, one or several, each from `solve` or a solver's folder."""
    several = isinstance(given, Sequence) and not isinstance(given, str)
    listed: Any = given if several else [] if given is None else [given]
    return [one if isinstance(one, Solved) else _Stored(one) for one in listed]  # type: ignore[misc]


def solution_in(given: Theories) -> Drawn | None:
    """For a plot that has room for only one."""
    if len(found := solutions_in(given)) > 1:
        raise InputError(f"This plot draws one solution, not {len(found)}.")
    return found[0] if found else None


def draws(statistic: str) -> Callable[[Callable[_P, Axes]], Callable[_P, Axes]]:
    """Marks a plot of the table from `analysis.<statistic>`, which says so if given a run."""

    def decorate(plot: Callable[_P, Axes]) -> Callable[_P, Axes]:
        signature = inspect.signature(plot)
        first = next(iter(signature.parameters))

        @functools.wraps(plot)
        def checked(*arguments: _P.args, **options: _P.kwargs) -> Axes:
            given = signature.bind(*arguments, **options).arguments
            for name in (first, *["solution"] * (given.get("solution") is not None)):
                if not isinstance(given[name], pd.DataFrame):
                    raise InputError(
                        f"plots.{plot.__name__} takes as its {name} what analysis.{statistic}(...) "
                        f"returns, not a {type(given[name]).__name__}."
                    )
            return plot(*arguments, **options)

        return checked

    return decorate
