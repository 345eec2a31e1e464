"""Finds the recruitment and the fishing at which a steady state has given biomasses and yields.

With everyone's rates held, a species' steady spectrum is linear in its recruitment, so one banded
solve gives the spectrum that has the wanted biomass. The rates are then found again from the new
spectra, until nothing changes.
"""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.tables import Cause
from analysis.reference.conditions import steady_factors
from analysis.reference.equation import Equation, Flow
from analysis.reference.linear import Linearised
from analysis.reference.loops import COUNT, MASS

SETTLED = 1e-5  # the greatest relative change that a further round would make
# For each attempt, the share of that change that is made, and whether to start from an empty sea:
# among hungry fish, more recruits may only give less biomass.
ATTEMPTS = ((0.4, False), (0.3, True), (0.05, True))
PATIENCE = 60  # an attempt has this many rounds over its relaxation
STRIDE = 10.0  # the greatest factor by which one round would change recruitment or fishing
MOST_FISHING = 1e3  # in deaths of the most selected fish in unit time, times the run's duration


class Targets(NamedTuple):
    """By species, in unit volume. What was not observed is NaN."""

    biomass: Floats
    cutoff: Floats
    catch: Floats


class Fit(NamedTuple):
    """A state, what keeps it steady, and how far each species still is from that."""

    state: Floats
    recruits: Floats  # in unit volume and time
    fishing: Floats  # the factor on catchability
    unsettled: Floats


def counted(equation: Equation, cutoffs: Floats) -> Floats:
    """The weight with which one organism of each [species, cell] counts towards a biomass."""
    shares = [equation.grid.overlap(max(w, 1e-200), np.inf)[s] for s, w in enumerate(cutoffs)]
    return np.array(shares) * equation.w[: equation.count]


def recruits_of(flow: Flow) -> Floats:
    """Each species' births in unit volume and time."""
    return flow.ledger[:, COUNT, Cause.BORN]


def catch_of(flow: Flow) -> Floats:
    """Each species' yield in unit volume and time."""
    return 0.0 - flow.ledger[:, MASS, Cause.FISHED]


def fit(equation: Equation, start: Floats, recruits: Floats, targets: Targets) -> Fit:
    """The best of some attempts. A species with no target at all keeps its `recruits`.

    Recruitment is fitted to the biomass and catchability to the yield, or else recruitment to the
    yield. The equation is left with the fishing that was found.
    """
    attempts = []
    empty = np.zeros(start.shape)
    empty[equation.food] = equation.community.resources.capacity
    for relaxation, afresh in ATTEMPTS:
        attempts.append(
            _attempt(equation, empty if afresh else start, recruits, targets, relaxation)
        )
        if attempts[-1].unsettled.max() < SETTLED:
            break
    best = min(attempts, key=lambda attempt: np.minimum(attempt.unsettled, 1).sum())
    _set_fishing(equation, steady_factors(equation.community.climate, 0.0), best.fishing)
    return best


def _set_fishing(equation: Equation, factors: Factors, fishing: Floats) -> None:
    rates = factors.rates.copy()
    rates[equation.community.rates.kinds["cause"] == Cause.FISHED, : equation.count] *= fishing
    equation.force(factors._replace(rates=rates))


def _attempt(
    equation: Equation, state: Floats, recruits: Floats, targets: Targets, relaxation: float
) -> Fit:
    linear, count, free = Linearised(equation), equation.count, equation.free
    rates, weights = equation.community.rates, counted(equation, targets.cutoff)
    factors = steady_factors(equation.community.climate, 0.0)
    fished = rates.kinds["cause"] == Cause.FISHED
    duration = equation.community.scenario.run.duration
    deaths = (rates.curves * factors.rates[..., None])[fished].sum(axis=0)[:count].max(axis=1)
    most = np.maximum(MOST_FISHING / duration / deaths, 1)
    egg = np.zeros(state.shape)
    egg[:count] = equation.arrivals.egg
    by_catch = np.isnan(targets.biomass)
    amounts = np.where(by_catch, targets.catch, targets.biomass)
    fishing, unsettled = np.ones(count), np.full(count, np.inf)
    for _ in range(round(PATIENCE / relaxation)):
        _set_fishing(equation, factors, fishing)
        flow = equation.flow(state)
        solve = linear.implicit(flow, 1e-3 / duration)
        others, each = state.copy(), np.zeros(state.shape)
        others[free] += solve((flow.change - _by_row(recruits_of(flow), egg))[free])
        each[free] = solve(egg[free])

        caught = flow.life.deaths[Cause.FISHED - Cause.EATEN] * equation.w[:count]
        weights[by_catch] = caught[by_catch]
        lacking = amounts - np.vecdot(others[:count], weights)
        needed = np.maximum(lacking / np.vecdot(each[:count], weights), 0)
        wanted = np.where(np.isnan(amounts), recruits, needed)
        # A species that cannot grow to its cutoff for now would ask for endless recruits.
        new = np.fmin(wanted, np.where(recruits > 0, STRIDE * recruits, np.nan))
        goal = others + _by_row(new, each)
        share = np.nan_to_num(amounts / np.vecdot(state[:count], weights), nan=1.0)
        harder = np.nan_to_num(targets.catch / (catch_of(flow) * share), nan=1.0, posinf=STRIDE)
        harder[by_catch] = 1
        if not np.isfinite(goal).all():
            break
        moved = np.abs(goal - state)
        change = np.max(equation.totals(moved) / (equation.totals(np.abs(state)) + 1e-300), axis=1)
        unsettled = np.fmax(change[:count], np.fmax(np.abs(harder - 1), np.abs(share - 1)))
        recruits = new
        if max(unsettled.max(), change.max()) < SETTLED:
            break
        state = state + relaxation * (goal - state)
        fishing = np.fmin(fishing * harder.clip(1 / STRIDE, STRIDE) ** relaxation, most)
    return Fit(state, recruits, fishing, unsettled)


def _by_row(factors: Floats, rows: Floats) -> Floats:
    """Each species' row times its factor, and 0 for the rows of the plankton."""
    return np.pad(factors, (0, len(rows) - len(factors)))[:, None] * rows
