"""The steps of a calibration, and what to say when one fails."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.errors import InputError
from abm.readers import load_scenario
from abm.readers.formats import TableLike
from abm.readers.observed import OBSERVED, read_observed
from abm.scenario import Scenario, ScenarioLike
from abm.scenario.changes import changed
from abm.settings.section import brief
from abm.tables import Cause
from analysis.reference.calibration import settings
from analysis.reference.calibration.fitting import Fit, Targets, catch_of, counted, fit, recruits_of
from analysis.reference.calibration.result import Calibration
from analysis.reference.conditions import warn_of_holding
from analysis.reference.course import DETERMINISTIC, check_solver, equation_of
from analysis.reference.equation import Equation
from analysis.reference.linear import MOST_UNKNOWNS, Linearised
from analysis.reference.newton import newton
from analysis.reference.steady import rough_means, stability

TOLERANCE = 2e-3  # of each biomass and yield
SAME_SEA = 1.5  # a total biomass within this factor of the observed needs no scaling


def calibrate(
    scenario: ScenarioLike,
    observed: "TableLike | None" = None,
    solver: str = "jump-growth",
    *,
    reproduction_level: float | None = None,
    scale: float | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Calibration:
    """Retune reproduction and catchability so that the steady state is the observed one.

    `observed` is a table that replaces the species' own `biomass_observed`, `biomass_cutoff` and
    `yield_observed`. `reproduction_level` is recruitment over its limit, by default as it was.
    `scale` first multiplies every density, by default so that the total biomass is about right.
    `changes` are made before all that. Effort, forcing and traits are as for a steady start.
    """
    check_solver(solver, DETERMINISTIC)
    _check_options(reproduction_level, scale)
    given = load_scenario(scenario, changes)
    _check_scenario(given)
    made = {} if observed is None else _observations(given, observed)
    sea = _with(given, made)
    targets = _targets(sea)
    warn_of_holding(sea, 0.0)

    equation = equation_of(sea, solver, traced=False, nominal=True)
    state = _present_state(equation)
    levels = np.minimum(recruits_of(equation.flow(state)) / _limits(equation), 1 - 1e-12)
    if reproduction_level is not None:
        levels[:] = reproduction_level
    scale = settings.rounded(scale or _needed_scale(equation, state, targets))
    if scale != 1:
        made |= settings.scaled(sea, scale)
    # The solver's cells depend a little on the start, so the fit has the kind that the result has.
    sea = _with(given, made | settings.start(equation, state, scale))
    equation = equation_of(sea, solver, traced=False, nominal=True)
    state = equation.start()

    recruits = recruits_of(equation.flow(state))
    found = _fitted(
        equation, state, recruits, targets._replace(catch=np.nan * targets.catch), scale
    )
    if (targets.catch > 0).any():  # afterwards, so that a failure can be put down to the yields
        found = _fitted(equation, found.state, recruits, targets, scale)
    eggs = _eggs(equation, found.state)
    for s, one in enumerate(sea.species):
        if found.recruits[s] > 0:
            fixed = reproduction_level is not None
            # The scenario holds the limit as it is before any forcing.
            unforced = np.array([eggs[s], found.recruits[s]]) / equation.factors.max_recruitment[s]
            made |= settings.reproduction(sea, one, unforced[0], unforced[1], levels[s], fixed)
        if targets.catch[s] > 0 and targets.biomass[s] > 0:
            made |= settings.fishing(sea, one, found.fishing[s])
    made |= settings.start(equation, found.state)
    result = _with(given, made)
    table, eigenvalues, stable = _checked(
        equation_of(result, solver, traced=False, nominal=True), targets
    )
    table = _with_parameters(table, sea, result, found)
    if impossible := list(table.species[table.reproduction_efficiency > 1]):
        warnings.warn(
            f"The reproductive efficiency is above 1 for {', '.join(impossible)}: the eggs would "
            "weigh more than the energy spent on them. Look at growth, mortality and egg weight.",
            stacklevel=2,
        )
    history = scenario, dict(changes or {}), given
    return Calibration(result, solver, table, scale, stable, eigenvalues, made, *history)


def _with(scenario: Scenario, changes: settings.Changes) -> Scenario:
    """As `replace`, but with no warning of a change that a sweep or a species overrides."""
    return Scenario(**changed(dict(scenario), changes, Scenario))


def _check_options(level: Any, scale: Any) -> None:
    if level is not None and not (isinstance(level, numbers.Real) and 0 <= float(level) < 1):
        raise InputError(f"The reproduction level must be from 0 to below 1, not {brief(level)}.")
    if scale is not None and not (isinstance(scale, numbers.Real) and 0 < float(scale) < math.inf):
        raise InputError(f"The scale must be a positive number, not {brief(scale)}.")


def _check_scenario(scenario: Scenario) -> None:
    if not (scenario.species and scenario.reproduction):
        raise InputError(
            "Calibration retunes each species' eggs, so needs [[species]] and [reproduction]."
        )
    for key in ("nursery", "spawning"):
        if getattr(scenario, key):
            raise InputError(f"Calibration cannot go with [{key}], which makes young of its own.")


def _observations(scenario: Scenario, source: TableLike) -> settings.Changes:
    """The changes that put a table's observations in place of all the scenario's own."""
    table = read_observed(source, [one.name for one in scenario.species])
    for key in OBSERVED[1:]:
        had = any(getattr(one, key) for one in scenario.species)
        if had and not any(key in row for row in table.values()):
            message = f"The table of observations has no {key}, so the scenario's is dropped."
            warnings.warn(message, stacklevel=3)
    return {
        f"species.{one.name}.{key}": table.get(one.name, {}).get(key)
        for one in scenario.species
        for key in OBSERVED
    }


def _targets(scenario: Scenario) -> Targets:
    """As in mizer, an observation of 0 is none."""
    rows = [[getattr(one, key) or np.nan for one in scenario.species] for key in OBSERVED]
    biomass, cutoff, catch = np.array(rows)
    if np.isnan(biomass).all():
        raise InputError(
            "No species has a biomass_observed. Give a table of them with --observed "
            "(in Python, observed=)."
        )
    return Targets(biomass, np.nan_to_num(cutoff), catch)


def _present_state(equation: Equation) -> Floats:
    """The scenario's own steady state, or if that is hard to find, the mean of its course."""
    linear, duration = Linearised(equation), equation.community.scenario.run.duration
    guess = next(rough_means(linear, np.array([duration])), equation.start())
    state = newton(linear, guess, insist=False)
    return guess if state is None else np.maximum(state, 0)


def _needed_scale(equation: Equation, state: Floats, targets: Targets) -> float:
    biomass = np.vecdot(state[: equation.count], counted(equation, targets.cutoff))
    present = biomass[targets.biomass > 0].sum()
    ratio = float(np.nansum(targets.biomass) / present) if present > 1e-200 else 1.0
    return 1.0 if 1 / SAME_SEA < ratio < SAME_SEA else ratio


def _limits(equation: Equation) -> Floats:
    return equation.community.limits(equation.factors)


def _eggs(equation: Equation, state: Floats) -> Floats:
    """What each species lays in unit volume and time, before Beverton-Holt."""
    kept = equation.factors
    equation.force(kept._replace(max_recruitment=kept.max_recruitment + np.inf))
    try:
        return recruits_of(equation.flow(state))
    finally:
        equation.force(kept)


def _fitted(
    equation: Equation, state: Floats, recruits: Floats, targets: Targets, scale: float
) -> Fit:
    """The fit, or an error with a line for each species that cannot be fitted."""
    with np.errstate(all="ignore"):
        found = fit(equation, state, recruits, targets)
        failures = list(_failures(equation, found, targets))
    if failures:
        scaled = f" at a scale of {scale:.3g}" * (scale != 1)
        raise InputError("\n".join([f"The calibration failed{scaled}.", *failures]))
    return found


def _failures(equation: Equation, found: Fit, targets: Targets) -> Iterator[str]:
    community, flow = equation.community, equation.flow(found.state)
    biomass = np.vecdot(found.state[: equation.count], counted(equation, targets.cutoff))
    catch, growth, eggs = catch_of(flow), flow.life.growth.sum(axis=0), _eggs(equation, found.state)
    fished = flow.life.deaths[Cause.FISHED - Cause.EATEN].any(axis=1)
    for s, one in enumerate(community.scenario.species):
        barren = found.recruits[s] > 0 and not eggs[s] > 1e-30 * found.recruits[s]
        if found.unsettled[s] < TOLERANCE / 2 and not barren:
            continue
        w, top = equation.w[s], community.biology.species["max_weight"][s]
        young = (np.cumsum(equation.arrivals.egg[s]) > 0) & (w < (one.maturity_weight or 0))
        stalled = w[young & (growth[s] <= 0)]
        if targets.catch[s] > 0 and not fished[s]:
            problem = "it has a yield_observed, but is not fished at time 0."
        elif targets.catch[s] > 0:
            means = "catchability" if targets.biomass[s] > 0 else "recruitment"
            problem = (
                f"no {means} gives its yield of {targets.catch[s]:.3g}. The "
                f"last try gave {catch[s]:.3g}. Check the units and the selectivity, or leave "
                "yield_observed out."
            )
        elif (targets.catch > 0).any():
            problem = "its biomass can be fitted, but not beside the yields of the others."
        elif targets.cutoff[s] >= top:
            problem = f"its biomass_cutoff is not below its largest weight, {top:g}."
        elif stalled.size:
            problem = (
                f"it stops growing at a weight of {stalled[0]:.2g}, for want of food. Give it "
                "more, as with a greater --scale."
            )
        elif barren:
            problem = "it lays no eggs, so nothing can keep up its recruitment."
        elif community.scenario.recruitment and not found.recruits[s] > 0:
            problem = "[recruitment] alone gives it more than the observed biomass."
        else:
            problem = (
                f"its spectrum does not settle. The last try had a biomass of {biomass[s]:.3g}."
            )
        yield f"{one.name}: {problem}"


def _checked(equation: Equation, targets: Targets) -> tuple[pd.DataFrame, Any, bool | None]:
    """Find the steady state of the new scenario afresh, and hold it against the observations."""
    linear, count = Linearised(equation), equation.count
    names = np.array([one.name for one in equation.community.scenario.species])
    small = linear.size <= MOST_UNKNOWNS
    state = newton(linear, equation.start(), insist=small)
    if state is None:
        raise InputError(
            "The calibration failed: the fitted state is too fragile for Newton's method to find "
            f"it again, for {', '.join(names)} together. Try a greater --reproduction-level."
        )
    flow = equation.flow(state)
    biomass, catch = np.vecdot(state[:count], counted(equation, targets.cutoff)), catch_of(flow)
    errors = np.fmax(np.abs(biomass / targets.biomass - 1), np.abs(catch / targets.catch - 1))
    if (errors > TOLERANCE).any():
        raise InputError(
            f"The calibration failed: {', '.join(names[errors > TOLERANCE])} miss the observations "
            f"by up to {np.nanmax(errors):.1%}. Try a greater --reproduction-level."
        )
    columns = {
        "species": names,
        "biomass_observed": targets.biomass,
        "biomass_cutoff": targets.cutoff,
        "biomass": biomass,
        "yield_observed": targets.catch,
        "yield": catch,
        "reproduction_level": recruits_of(flow) / _limits(equation),
    }
    eigenvalues, stable = stability(linear, state, 6) if small else (np.zeros(0, complex), None)
    return pd.DataFrame(columns), eigenvalues, stable


def _with_parameters(
    table: pd.DataFrame, before: Scenario, after: Scenario, found: Fit
) -> pd.DataFrame:
    for key in ("reproduction_efficiency", "max_recruitment"):
        for name, scenario in ((f"{key}_before", before), (key, after)):
            values = [scenario.setting(one, key) for one in scenario.species]
            table[name] = [np.inf if value is None else value for value in values]
    return table.assign(catchability_factor=found.fishing)
