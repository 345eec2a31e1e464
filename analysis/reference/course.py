"""The course of one run: its records, the changes in its rates and its tagging."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from abm.arrays import Records
from abm.biology.environment import Environment
from abm.errors import InputError, suggestion
from abm.processes import reproduction
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from analysis.reference.arrivals import starting_numbers
from analysis.reference.community import Community
from analysis.reference.equation import Equation
from analysis.reference.stepping import Stepper
from analysis.reference.traits import check_followed

DETERMINISTIC = ("jump-growth", "von-foerster", "diffusion")
SOLVERS = (*DETERMINISTIC, "langevin")
CLEAR_STEPS = 5


def check_solver(solver: str, choices: tuple[str, ...] = SOLVERS) -> None:
    """Refuse a name that is not among the solvers that can do the job."""
    if solver not in choices:
        fault = "cannot be used here" if solver in SOLVERS else "is not a solver"
        raise InputError(f"{solver} {fault}. {suggestion(str(solver), choices)}")


def single(source: ScenarioLike) -> Scenario:
    """The scenario, which must have no sweep."""
    scenario = load_scenario(source)
    if scenario.sweep:
        raise InputError(
            "sweep: this takes one scenario at a time. Loop over scenario.points(), "
            "or use solve_to, which writes every point to a folder."
        )
    return scenario


def equation_of(
    scenario: Scenario, solver: str, coarsening: int = 1, traced: bool = True, nominal: bool = False
) -> Equation:
    """A scenario's equation, with a warning of anything that the grid cannot resolve.

    Traits that it cannot follow are refused, unless their `nominal` values will do.
    """
    if not nominal:
        check_followed(scenario, cohorts=traced)
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow stops the first step
        equation = Equation(Community(scenario, coarsening), solver, traced)
    if equation.jumping and _loses_arrivals(scenario, equation):
        warnings.warn(
            f"Organisms arrive within {CLEAR_STEPS} times respiration.step of the lowest simulated "
            "weight. As individuals, some shrink out of the range at once, which the solver's "
            "cells are too wide to show. Lower the first of `weights` by a few steps.",
            stacklevel=3,
        )
    return equation


def _loses_arrivals(scenario: Scenario, equation: Equation) -> bool:
    """Whether over about a hundredth of them come so near the edge that respiration matters."""
    if not (scenario.respiration and scenario.respiration.rate):
        return False
    spans = [scenario.lookup(f"{key}.weights") for key in ("recruitment", "nursery")]
    points = [scenario.lookup("recruitment.weight")]
    if scenario.reproduction:
        species = equation.community.biology.species[:-1]
        points += [reproduction.egg_weight(one, one["log_maturity"]) for one in species]
    step = scenario.respiration.step
    points += [span[0] for span in spans if span and step > 0.01 * np.log(span[1] / span[0])]
    least = min((point for point in points if point), default=np.inf)
    return least * (1 - step) ** CLEAR_STEPS < scenario.weights[0] and step < equation.grid.spacing


def check_cohorts(equation: Equation, moments: Records) -> None:
    """Warn of a cohort that has moved across the cells and ended narrower than one."""
    spacing = equation.grid.spacing
    if equation.solver == "von-foerster":  # its cohorts are meant to stay spikes
        return
    for cohort, species, _ in equation.tracers:
        rows = moments[(moments["cohort"] == cohort) & (moments["species"] == species)]
        if not len(rows) or rows[-1]["count"] < min(1, 1e-3 * rows["count"].max()):
            continue
        first, last = rows["mean_weight"][[0, -1]]
        moved = abs(np.log(last / first)) > 2 * spacing
        if moved and rows[-1]["weight_variance"] < (spacing * last) ** 2:
            name = equation.community.scenario.cohort[cohort].name
            warnings.warn(
                f"The cohort {name!r} ends narrower than the solver's cells, so its spread is too "
                f"large. Set solver.spacing to {spacing / 2:.3g} or less.",
                stacklevel=4,
            )


def follow(
    stepper: Stepper, advance: Callable[[float], None], environment: Environment
) -> Iterator[float]:
    """Take `stepper` through the run with `advance`, pausing at each record time."""
    equation = stepper.equation
    scenario = equation.community.scenario
    records = set(scenario.run.record_times().tolist())
    turns = {*records, *environment.path.times.tolist()}
    for cohort in scenario.cohort:
        turns.update(cohort.born or (cohort.time or 0.0,))
    for time in sorted(turn for turn in turns if turn <= scenario.run.duration):
        advance(time)
        if (factors := environment.at(time)) is not equation.factors:
            equation.force(factors)
        equation.stores.empty(stepper.state, environment.closing(time))
        _tag(stepper, time)
        if time in records:
            yield time


def _tag(stepper: Stepper, time: float) -> None:
    equation, state = stepper.equation, stepper.state
    community = equation.community
    for position, cohort in enumerate(community.scenario.cohort):
        rows = np.flatnonzero([tracer.cohort == position for tracer in equation.tracers])
        share = cohort.fraction or 1.0
        if cohort.born:
            equation.tagging[rows] = share * (cohort.born[0] <= time < cohort.born[1])
        elif time == (cohort.time or 0.0) and rows.size:
            found = state[: equation.count]
            if cohort.weights and time == 0 and equation.solver != "langevin":
                found = starting_numbers(community, cohort.weights)
            elif cohort.weights:
                found = found * equation.grid.overlap(*cohort.weights)
            found = found[equation.kinds[equation.tagged][rows]]
            if cohort.count:
                share = cohort.count / max(found.sum() * community.scenario.volume, cohort.count)
            state[equation.tagged][rows] = share * found
