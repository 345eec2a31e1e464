"""The steady start: each solver's own, and that of `jump-growth` for the engines."""

import contextlib
import functools
import itertools
import json
import logging
import warnings

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.initial import Snapshot
from analysis.reference.conditions import what_is_held
from analysis.reference.course import equation_of
from analysis.reference.equation import Equation
from analysis.reference.guess import guessing
from analysis.reference.linear import MOST_UNKNOWNS, Linearised
from analysis.reference.loops import MASS
from analysis.reference.mutation import check_classes
from analysis.reference.steady import settle, stability

SEARCHES = (1, 10, 100)  # their lengths, in runs: a short run says little of the time to settle
TRACE = 1e-15  # a species with less than this share of the biomass has died out


def equation_at_start(
    scenario: Scenario, solver: str, coarsening: int = 1, traced: bool = True, nominal: bool = False
) -> Equation:
    """A scenario's equation, whose `start` is the steady state if the scenario asks for that."""
    equation = equation_of(scenario, solver, coarsening, traced, nominal)
    if any(entry.steady for entry in scenario.initial):
        community = equation.community
        community.opening = guessing(scenario, alone=True)
        drift = Equation(community, "jump-growth" if solver == "langevin" else solver, False)
        state = _settled(Linearised(drift))
        community.opening, community.steady = scenario, state[: drift.count]
        community.resources.start = state[drift.food]
    return equation


def _settled(linear: Linearised) -> Floats:
    """The steady state at the factors of time 0, with a warning if it will not last."""
    equation, state = linear.equation, None
    scenario, count = equation.community.scenario, equation.count
    guessed = equation.totals(equation.start())[:count, MASS].sum()
    if words := what_is_held(scenario, 0.0):
        logging.getLogger("jumpgrowth").info("The steady start is for a world with %s.", words)
    # Classes that only mutation keeps up may be as rare as they like.
    lacks = np.any if equation.community.mutation is None else np.all
    for quick, runs in itertools.product((True, False), SEARCHES):
        with contextlib.suppress(InputError):
            state = settle(linear, 0.0, runs * scenario.run.duration, quick)
        if state is not None:
            biomass = equation.totals(state)[:count, MASS]
            gone = biomass <= TRACE * max(biomass.sum(), guessed)
            state[:count][gone] = 0
            if not lacks(gone):
                break
    if state is None:
        raise InputError(
            f"initial asks for the steady state, but {equation.solver} finds none. There may be "
            "none, as when a population grows without bound. Otherwise give [initial] a guess "
            "that is near it, and add steady = true to that."
        )
    if lacks(gone):
        absent = [one.name for one, lost in zip(scenario.all_species(), gone, strict=True) if lost]
        warnings.warn(f"The steady start has no {', '.join(absent)}.", stacklevel=2)
    check_classes(scenario, state[:count].sum(axis=1))
    if linear.size > MOST_UNKNOWNS:
        logging.getLogger("jumpgrowth").info("The steady start is too large to test for stability.")
    elif (growth := stability(linear, state, 1)[0][0].real) * scenario.run.duration > 1e-3:
        warnings.warn(
            f"The steady start is not stable: a disturbance grows at the rate {growth:.3g}, so "
            "the run will leave it.",
            stacklevel=2,
        )
    return np.maximum(state, 0)


def steady_snapshot(scenario: Scenario) -> Snapshot:
    """What the engines draw from. Scenarios that differ only in how they are run share it."""
    settings = {key: part for key, part in scenario.to_dict().items() if key != "cohort"}
    settings["run"] = {"duration": scenario.run.duration}
    settings["output"] = {}
    return _snapshot(json.dumps(settings))


@functools.lru_cache(maxsize=4)
def _snapshot(settings: str) -> Snapshot:
    scenario = Scenario(**json.loads(settings))
    community = equation_at_start(scenario, "jump-growth", traced=False, nominal=True).community
    grid, numbers = community.grid, community.steady
    assert numbers is not None
    held = numbers * scenario.volume > 1e-30
    weight, names = grid.own_w[:-1][held], scenario.species_names()
    spread = np.minimum(weight - np.exp(grid.lows[held]), np.exp(grid.highs[held]) - weight)
    return Snapshot(
        species=[names[row] for row in np.nonzero(held)[0]],
        weight=weight.tolist(),
        count=(numbers[held] * scenario.volume).tolist(),
        spread=spread.clip(min=0).tolist(),
        resources=community.resources.curves(community.resources.start),
    )
