"""Holding stored results against the solution of their own scenario."""

import logging
import numbers
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.biology.parameters import biology_of
from abm.errors import InputError
from abm.scenario import Scenario
from abm.store import Results
from analysis.reference.conditions import noisy_series
from analysis.reference.course import DETERMINISTIC, check_solver
from analysis.reference.grid import WIDEST, Grid, default_spacing
from analysis.reference.noise import DRIFT, linear_noise
from analysis.reference.solving import Solution, solve
from analysis.statistics.comparison.agreement import FEWEST_REALISATIONS, MOST_LANGEVIN
from analysis.statistics.comparison.arrays import COUNT, realisations
from analysis.statistics.comparison.distance import distances, divergence, in_words
from analysis.statistics.comparison.means import ALLOWANCE, TOLERANCE, Averages, MeansTest, Sample
from analysis.statistics.comparison.variances import judge_variances
from analysis.statistics.comparison.verdict import Verdict, listed, too_few
from analysis.statistics.sources import Folder, is_sampled, last_times, one_point, opened
from analysis.statistics.summary import summarise
from analysis.statistics.units import moment

MOST_WORK = 4e6  # for linear noise, in linearisations × cells², which is a matter of seconds
MOST_KEPT = 30_000_000  # of its covariances
MOST_PATHS = 200  # of environmental noise, each of which takes a solution
MOST_ROWS, FEWEST_PATHS = 5_000_000, 32  # fewer paths are solved if their spectra have more rows


@dataclass(frozen=True, eq=False)
class Comparison:
    """How an ensemble stands to a solver. Printing it gives the findings in words.

    `distance` has, for each time, the absolute differences in biomass summed over species and bins
    as a share of the total, and the `noise` that sampling alone would give; both are NaN
    where there are no organisms. `bins` has each bin's mean count and its variance, beside the
    theory's. `notes` say what was left out, and repeat the solver's warnings.
    """

    solver: str
    realisations: int
    means: Verdict
    variances: Verdict
    size: str
    notes: tuple[str, ...]
    distance: pd.DataFrame = field(repr=False)
    bins: pd.DataFrame = field(repr=False)
    solution: Solution = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([*self.notes, *self.findings()])

    def findings(self, variances: bool = True) -> list[str]:
        """Lines of text: each verdict in a few words, with its grounds under it."""
        lines = [f"Means: {self.means.headline}.", f"  {self.means}", f"  {self.size}"]
        if variances:
            lines += [f"Variances: {self.variances.headline}.", f"  {self.variances}"]
        return lines


def check_tolerance(tolerance: float) -> None:
    """Insist on a share that the solvers are accurate enough to be held to."""
    if not (isinstance(tolerance, numbers.Real) and ALLOWANCE < tolerance < 1):
        raise InputError(
            f"tolerance must be a share below 1 and above the {ALLOWANCE} that is allowed for the "
            f"solver's grid, not {tolerance!r}. For 5%, give 0.05."
        )


def with_spacing(scenario: Scenario, spacing: float | None) -> Scenario:
    """The scenario on another grid, if one is asked for."""
    return scenario if spacing is None else scenario.replace({"solver.spacing": spacing})


def compare(
    results: Folder,
    solver: str = "jump-growth",
    *,
    variances: bool | None = None,
    tolerance: float = TOLERANCE,
    spacing: float | None = None,
) -> Comparison:
    """Solve the results' own scenario, and say how far apart the two are.

    The means agree if they are shown to be within the share `tolerance` of the solver's.
    Variances are held against the realisations of `langevin` if that is the solver, and otherwise
    against the linear-noise approximation, for as much of the run as it can cover in seconds.
    `variances=True` covers it all, and False none. For a sweep, compare `results.at(point)`.
    If a forcing or the temperature has noise, the solver follows each realisation's own path.
    `spacing` replaces the run's `solver.spacing`, to show whether a difference is the grid's.
    """
    check_solver(solver)
    check_tolerance(tolerance)
    results = one_point(opened(results))
    times, reached, notes = common_records(results)
    notes, scenario = model_notes(results) + notes, _until(results.scenario, times)
    if untraced := [one.name for one in scenario.cohort if one.traits]:
        notes += (f"The solver leaves out {listed(untraced)}: it cannot tag a cohort by trait.",)
        scenario = scenario.replace(cohort=[one for one in scenario.cohort if not one.traits])
    notes += _spacing_notes(scenario, spacing)
    gridded = with_spacing(scenario, spacing)
    solved, paths = None, np.inf
    if noisy_series(scenario):
        rows = len(times) * len(scenario.all_species()) * len(scenario.bin_edges())
        paths = MOST_LANGEVIN if solver == "langevin" else MOST_PATHS
        paths = min(paths, max(MOST_ROWS // rows, FEWEST_PATHS))
        notes += (_paths_note(len(reached), int(paths)),)
        solved = reached = reached[: int(paths)]
    elif solver == "langevin":
        wanted = max(scenario.run.realisations, FEWEST_REALISATIONS)
        solved = list(range(min(wanted, MOST_LANGEVIN)))
    logging.getLogger("jumpgrowth").info("Solving with %s.", solver)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # Another replicate, so that a Langevin run is not held against itself.
        solution = solve(gridded, solver, realisations=solved, replicate=1)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    notes += tuple(dict.fromkeys(str(d.message) for d in caught if d.category is UserWarning))

    def ensemble() -> Iterator[tuple[list[int], Floats]]:
        return realisations(results, scenario, times, reached[-1] + 1)

    numbers_solved, answers = next(realisations(solution.spectra, scenario, times))
    theory = Sample(Averages(scenario, times, answers.mean(axis=0)))
    theory.add(answers)
    test = MeansTest(theory, _agents(results, theory.mean.shape[:2]), paths)
    for found, spectra in ensemble():
        paired = np.isfinite(paths)
        test.add(spectra, answers[np.searchsorted(numbers_solved, found)] if paired else None)
    sample = test.sample

    if results.source in DETERMINISTIC:
        means = Verdict(None, f"{results.source} has no sampling error, so there is no verdict.")
    elif results.model:
        means = Verdict(None, f"The solver does not know {results.model}, so there is no verdict.")
    else:
        means = _doubting_the_grid(test.verdict(solver, tolerance), gridded)
    expected = np.full(sample.mean.shape[:3], np.nan)
    reason = "that was not asked for." if variances is False else _why_not(results, solver)
    few = reason is None and sample.size < FEWEST_REALISATIONS
    if few:
        reason = f"that takes at least {FEWEST_REALISATIONS} realisations."
    if reason is None and solver == "langevin":
        expected, name = theory.variance[..., COUNT], "the Langevin equation"
        reference: Any = (theory, [answers])
    elif reason is None:
        try:
            expected = reference = _linear_noise(
                scenario, times, theory.mean, insist=bool(variances)
            )
            name = "the linear-noise approximation"
        except InputError as error:
            reason = str(error)
    if reason is None:
        again = (spectra for _, spectra in ensemble())
        spread = judge_variances(scenario, times, (sample, again), reference, name, paths)
    else:
        text = f"Variances were not compared: {reason}"
        spread = too_few(sample.size, FEWEST_REALISATIONS, text) if few else Verdict(None, text)

    bins = solution.spectra[["time", "species", "weight_low", "weight_high"]][: expected.size]
    bins = bins.assign(
        mean=sample.mean[..., COUNT].ravel(),
        variance=sample.variance[..., COUNT].ravel(),
        theory_mean=theory.mean[..., COUNT].ravel(),
        theory_variance=expected.ravel(),
    )
    distance = distances(times, test, theory)
    size = in_words(test, theory, distance)
    size += divergence(distance, scenario.units) if means.differs else ""
    return Comparison(solver, sample.size, means, spread, size, notes, distance, bins, solution)


def _spacing_notes(scenario: Scenario, spacing: float | None) -> tuple[str, ...]:
    if spacing is None:
        return ()
    note = f"The solver's cells are {spacing} wide in log weight."
    if any(entry.steady for entry in scenario.initial):
        note += " It starts from the steady state of those cells, and the run from that of its own."
    return (note,)


def _doubting_the_grid(means: Verdict, scenario: Scenario) -> Verdict:
    """Add how to check a difference that is small in all that must agree, or on a coarse grid."""
    if not means.differs:
        return means
    spacing = scenario.solver.spacing or default_spacing(scenario, biology_of(scenario))
    if spacing <= WIDEST and (means.within or np.inf) > (means.tolerance or 0):
        return means
    advice = (
        f"To see whether it is the solver's grid, compare again with --spacing {spacing / 2:.3g}."
    )
    if scenario.run.method == "tau-leap":
        advice += " If it stays, try a smaller run.accuracy."
    return replace(means, text=f"{means.text} {advice}")


def model_notes(results: Results) -> tuple[str, ...]:
    """The warning that a run with a Mesa model of the user's own needs, if this is one."""
    note = (
        f"This run was made with the Mesa model {results.model}, whose rules no solver knows. A "
        "solver has the scenario alone, so it shows the sea without those rules."
    )
    return (note,) if results.model else ()


def _paths_note(realisations: int, most: int) -> str:
    return (
        "The environment is noisy, so each realisation is held against the solver on its own path "
        "of the noise, and good and bad years cancel."
        + f" Only the first {most} of {realisations:,} are compared."
        * (realisations > most)
    )


def common_records(results: Results) -> tuple[Floats, list[int], tuple[str, ...]]:
    """The times that can be compared, the realisations that reach them, and what is left out."""
    ends, run = last_times(results), results.scenario.run
    point = int(results.points["point"].iloc[0])
    stopped = [one["realisation"] for one in results.info["stopped"] if one["point"] == point]
    # Going on without the realisations that exploded would bias the mean of the rest.
    horizon = min([ends.max(), *ends[ends.index.isin(stopped)]]) if len(ends) else 0.0
    times = run.record_times()
    times = times[times <= horizon]
    if len(times) < 2:
        why = "a realisation stopped before" if stopped else "no realisation has reached"
        raise InputError(f"{results.folder} has nothing to compare: {why} its second record.")
    reached, notes = ends.index[ends >= times[-1]], []
    if times[-1] < run.duration:
        why = "a realisation passed run.max_organisms" if stopped else "the run is unfinished"
        why = "a realisation stopped there" if stopped and results.model else why
        end = moment(times[-1], results.scenario.units)
        notes.append(f"The comparison ends at {end} of {run.duration:g}: {why}.")
    if len(reached) < run.realisations and results.source not in DETERMINISTIC:
        notes.append(f"The run is unfinished: {len(reached)} of {run.realisations} realisations.")
    return times, reached.tolist(), tuple(notes)


def _until(scenario: Scenario, times: Floats) -> Scenario:
    """The scenario, ending at the last of its records `times`."""
    run, end = scenario.run, float(times[-1])
    if end == run.duration:
        return scenario
    begun = [c for c in scenario.cohort if (c.born[0] if c.born else c.time or 0) <= end]
    every = run.record_every or run.duration / 100
    return scenario.replace({"run.duration": end, "run.record_every": every}, cohort=begun)


def _agents(results: Results, shape: tuple[int, ...]) -> Floats | None:
    if not is_sampled(results):
        return None
    mean = summarise(results, "totals", "agents", quantiles=())["mean"].to_numpy()
    return mean.reshape(-1, shape[1])[: shape[0]]


def _why_not(results: Results, solver: str) -> str | None:
    """Why the ensemble's variances cannot be judged, if they cannot."""
    if results.source in DETERMINISTIC:
        return "a deterministic solution has none."
    if results.model:
        return f"the theory does not know {results.model}."
    if is_sampled(results):
        return "with run.agents the scatter comes from sampling agents, which no theory describes."
    if solver != "langevin" and noisy_series(results.scenario):
        return "only the solver langevin has both environmental and demographic noise."
    return None


def _linear_noise(scenario: Scenario, times: Floats, mean: Floats, insist: bool) -> Floats:
    """The variance[time, species, bin], and NaN from where going on would cost too much.

    The cost is judged beforehand, from how far the solver's `mean` moves between records.
    """
    scenario = scenario.replace(cohort=None)
    cells = int(Grid(scenario, biology_of(scenario), coarsening=2).inside.sum())
    moved = np.abs(np.diff(mean, axis=0)).sum(axis=2)
    moved /= np.maximum(mean[1:], mean[:-1]).sum(axis=2) + 1e-300
    work = np.cumsum(1 + moved.max(axis=(1, 2)) / DRIFT) * cells**2 * (1 + cells / 500)
    affordable = min(np.sum(work <= MOST_WORK), MOST_KEPT // mean[0, ..., COUNT].size ** 2)
    records = len(times) if insist else 1 + int(affordable)
    if records < 2:
        raise InputError(
            f"the linear-noise approximation would take minutes with {cells:,} cells. "
            "Raise solver.spacing, or call compare with variances=True."
        )
    logging.getLogger("jumpgrowth").info("Solving the linear-noise approximation.")
    found = linear_noise(_until(scenario, times[:records])).spectra["count_variance"]
    variance = np.full(mean.shape[:3], np.nan)
    variance[:records] = found.to_numpy().reshape(variance[:records].shape)
    return variance
