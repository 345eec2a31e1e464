"""The one way in to a yield curve, from a scenario or from results."""

import os
import warnings
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.store import Results
from analysis.statistics.limits import Limit
from analysis.statistics.series import Names
from analysis.statistics.sources import Folder, Period, Source, recorded
from analysis.statistics.yields.curve import YieldCurve
from analysis.statistics.yields.steady import of_scenario
from analysis.statistics.yields.swept import of_run


def yield_curve(
    source: ScenarioLike | Folder,
    species: Names = None,
    *,
    gear: str | None = None,
    efforts: ArrayLike | None = None,
    solver: str | None = None,
    setting: str | None = None,
    period: Period | None = None,
    limit: Limit | None = None,
    reference: Source | None = None,
    value: str | None = None,
) -> YieldCurve:
    """The yield of `species`, of a `gear`, or of all fishing, against effort, with its maximum.

    Given a scenario, `solver` finds the steady state at each of `efforts`, by default from 0 to
    beyond the maximum. Only the effort on those species, by that gear, is varied.

    Given the results of a run that swept an effort, or another `setting`, the yield is the mean
    over `period`, by default the second half. An ensemble's table also has the `probability` that
    any of the stocks is below `limit` in that period: see `risk` for `limit`, `reference` and
    `value`. By default that is 20% of the unfished spawning biomass.
    """
    stored = isinstance(source, str | os.PathLike) and Path(source).expanduser().is_dir()
    if isinstance(source, Results) or stored:
        _refuse("a scenario, not for results", efforts=efforts, solver=solver)
        results = cast(Results, recorded(cast(Folder, source)))
        curve = of_run(results, species, gear, setting, period, limit, reference, value)
    elif isinstance(source, Scenario | str | os.PathLike):
        given = {"period": period, "limit": limit, "reference": reference, "value": value}
        _refuse("the results of a run that swept the effort", setting=setting, **given)
        curve = of_scenario(load_scenario(source), species, gear, efforts, solver or "jump-growth")
    else:
        raise InputError(
            "yield_curve needs a scenario, or the results of a run that swept the effort, not a "
            f"{type(source).__name__}."
        )
    if len(edges := curve.maximum["effort"][curve.maximum["at_edge"]]):
        warnings.warn(
            f"The yield is greatest at {edges.iloc[0]:.4g}, the edge of the efforts tried, so that "
            "need not be the maximum sustainable yield. Try a wider range.",
            stacklevel=2,
        )
    return curve


def _refuse(use: str, **arguments: Any) -> None:
    for name, given in arguments.items():
        if given is not None:
            raise InputError(f"{name} is for {use}.")
