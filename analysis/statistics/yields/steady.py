"""Yield curves from a solver's steady states."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from abm.arrays import Floats
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.cases import swept_settings
from abm.store.sweeps import points_table
from analysis.statistics.equilibria import Equilibria
from analysis.statistics.series import Names
from analysis.statistics.yields.curve import AMOUNTS, YieldCurve, caught_by, joined, whose

STEPS = 12  # between the default efforts
DOUBLINGS = 4  # of their range or of their closeness, at most


def of_scenario(
    scenario: Scenario, species: Names, gear: str | None, efforts: Any, solver: str
) -> YieldCurve:
    """A curve for each point of the scenario's sweep. See `yield_curve`."""
    if swept := [key for key in swept_settings(scenario.sweep) if key.endswith(".effort")]:
        raise InputError(
            f"The scenario sweeps {swept[0]}. Give the folder of its run, or remove that from the "
            "sweep and give its values as efforts."
        )
    if scenario.model or any(key.startswith("model.") for key in scenario.sweep):
        raise InputError(
            "The scenario has [model], and no solver knows a Mesa model's rules. Sweep the effort "
            "in a run of that model and give yield_curve its folder, or remove [model]."
        )
    if efforts is not None:
        efforts = np.unique(np.asarray(efforts, float))
        if len(efforts) < 2 or not (np.isfinite(efforts).all() and efforts[0] >= 0):
            raise InputError("efforts must hold two or more numbers, finite and not negative.")
    values = points_table(scenario).drop_columns("point").to_pylist() or [{}]
    tables, maxima, stocks = [], [], []
    for labels, (_, one) in zip(values, scenario.points(), strict=True):
        names = caught_by(one, species, gear)
        states = Equilibria(one, solver, names, gear)
        if not names or not states.catchability:
            raise InputError(f"There is no yield of {whose(species, gear)}: nothing is caught.")
        table, maximum = _steady_curve(states, names, efforts)
        tables.append((labels, table))
        maxima.append((labels, maximum))
        stocks += [(labels | {"effort": e}, states.at(e).reset_index()) for e in table["effort"]]
    varied = "effort" + f" of {gear}" * bool(gear) + f" on {whose(species, None)}" * bool(species)
    table, maximum, by_species = map(joined, (tables, maxima, stocks))
    return YieldCurve(table, maximum, by_species, varied, whose(species, gear), scenario)


def _steady_curve(
    states: Equilibria, names: list[str], efforts: Floats | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    def sums(effort: float) -> dict[str, float]:
        stocks = states.at(effort).loc[names]
        found = stocks[AMOUNTS].sum(min_count=1)
        fished = (stocks["fishing_mortality"] * stocks["biomass"]).sum()
        return {
            "effort": effort,
            **found,
            "fishing_mortality": fished / (found["biomass"] or np.nan),
        }

    def yields(at: Floats) -> Floats:
        return np.array([sums(effort)["yield_rate"] for effort in at])

    if efforts is None:
        efforts = _default_efforts(max(2 * states.present, 1 / states.catchability), yields)
    best = int(yields(efforts).argmax())
    near = efforts[max(best - 1, 0) : best + 2]
    found = minimize_scalar(
        lambda effort: -sums(effort)["yield_rate"],
        bounds=near[[0, -1]],
        options={"xatol": 1e-3 * np.ptp(near)},
    )
    effort = float(max(efforts[best], found.x, key=lambda one: sums(one)["yield_rate"]))
    if (stable := states.is_stable(effort)) is False:
        warnings.warn(
            f"The steady state at an effort of {effort:.4g} is unstable, so a run's mean yield may "
            "differ from it. Sweep the effort in a run, and give yield_curve its folder.",
            stacklevel=4,
        )
    maximum = sums(effort) | {"at_edge": effort in efforts[[0, -1]], "stable": stable}
    return pd.DataFrame(map(sums, efforts)), pd.DataFrame([maximum])


def _default_efforts(top: float, yields: Callable[[Floats], Floats]) -> Floats:
    """From 0 to `top`, then further while the yield rises, or closer if it peaks early."""
    efforts = np.linspace(0, top, STEPS + 1)
    for _ in range(DOUBLINGS):
        best = yields(efforts).argmax()
        if efforts[best] >= 0.75 * efforts[-1]:
            more = efforts[-1] * np.linspace(1, 2, STEPS // 2 + 1)[1:]
        elif best < 3:
            more = (efforts[: STEPS // 2] + efforts[1 : STEPS // 2 + 1]) / 2
        else:
            break
        efforts = np.union1d(efforts, more)
    return efforts
