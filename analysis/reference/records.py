"""From numbers in cells to the rows of the result tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.arrays import Floats, Records
from abm.biology.quadrature import Quadrature
from abm.scenario import Scenario
from abm.tables import EDGE, NOBODY, TABLES, Cause, fill_ledger, labels_of, to_arrow
from analysis.reference.community import Community
from analysis.reference.equation import EVENTS, OFFSPRING, Equation
from analysis.reference.grid import share_below
from analysis.reference.loops import COUNT

_KEYS = [("realisation", "i8"), ("time", "f8"), ("cohort", "i8")]
COHORTS = np.dtype(
    [*_KEYS, ("species", "i8"), *((n, "f8") for n in ("count", "mean_weight", "weight_variance"))]
)
COHORT_SPECTRA = np.dtype([*_KEYS, *((n, "f8") for n in ("weight_low", "weight_high", "count"))])


def frame(scenario: Scenario, rows: Records) -> pd.DataFrame:
    """Rows as a stored table reads back."""
    return to_arrow(rows, labels_of(scenario)).to_pandas()


def binned(community: Community, species: int, numbers: Floats) -> Floats:
    """The count and the biomass [2, ..., bin] of one species' numbers [..., cell].

    A cell that straddles two bins is divided along the lesser of the slopes to its neighbours.
    """
    grid, edges = community.grid, np.log(community.scenario.bin_edges())
    cells = slice(grid.first, grid.stop[species])
    lows, highs = grid.lows[species, cells], grid.highs[species, cells]
    numbers, widths = numbers[..., cells], highs - lows
    density = np.log(numbers.clip(min=1e-300) / np.diff(grid.own_edges[species])[cells])
    slopes = np.diff(density) / np.diff(grid.own_x[species, cells])
    tilt = np.zeros(numbers.shape)
    tilt[..., 1:-1] = np.median([slopes[..., :-1], slopes[..., 1:], 0 * slopes[..., 1:]], axis=0)

    below = share_below(edges[:, None], lows, highs)
    share, bow = np.diff(below, axis=0).T, np.diff(below * (below - 1) / 2, axis=0).T
    masses = numbers * grid.own_w[species, cells]
    found = [
        amount @ share + amount * (slope * widths).clip(-2, 2) @ bow
        for amount, slope in ((numbers, tilt), (masses, tilt + 1))
    ]
    return np.maximum(found, 0)


def _rows(kind: np.dtype, shape: Sequence[int], times: Floats, realisation: int) -> Records:
    rows = np.zeros(shape, kind)
    rows["realisation"] = realisation
    rows["time"] = np.reshape(times, (-1,) + (1,) * (len(shape) - 1))
    return rows


def spectra(community: Community, times: Floats, numbers: Floats, realisation: int = 0) -> Records:
    """The spectra table, from numbers in unit volume as [time, species, cell]."""
    edges = community.scenario.bin_edges()
    counts = numbers * community.scenario.volume
    rows = _rows(TABLES["spectra"], (*counts.shape[:2], len(edges) - 1), times, realisation)
    rows["species"] = np.arange(community.count)[:, None]
    rows["maturity_weight"] = community.biology.species["maturity_weight"][:-1, None]
    rows["weight_low"], rows["weight_high"] = edges[:-1], edges[1:]
    for s in range(community.count):
        rows["count"][:, s], rows["biomass"][:, s] = binned(community, s, counts[:, s])
    return rows.ravel()


def tables(
    equation: Equation, states: Floats, ledgers: Floats, realisation: int
) -> dict[str, Records]:
    """One realisation's stored tables, from its state and ledger at each record time."""
    community, count, w = equation.community, equation.count, equation.w
    times, volume = community.scenario.run.record_times(), community.scenario.volume
    counts, ledgers = states[:, :count] * volume, ledgers * volume
    totals = _rows(TABLES["totals"], counts.shape[:2], times, realisation)
    totals["species"] = np.arange(count)
    totals["count"], totals["biomass"] = counts.sum(axis=2), np.vecdot(counts, w[:count])
    totals["ssb"] = np.vecdot(counts, w[:count] * community.mature)
    totals["events"] = ledgers[:, :, *EVENTS]
    fill_ledger(totals, ledgers.swapaxes(2, 3))
    totals["consumed"] = np.nan
    found = {
        "totals": totals.ravel(),
        "spectra": spectra(community, times, states[:, :count], realisation),
        "resources": community.resources.rows(times, states[:, equation.food], realisation),
        "traits": traits(community, times, counts, ledgers, realisation),
    }
    if equation.tracers:
        tagged = states[:, equation.tagged] * volume
        when, tracer, cell = np.nonzero(tagged > 1e-14 * tagged.sum(axis=2, keepdims=True))
        rows = found["cohorts"] = _rows(TABLES["cohorts"], when.shape, times[when], realisation)
        rows["cohort"], rows["species"] = np.array([t[:2] for t in equation.tracers])[tracer].T
        rows["id"], rows["birth_time"] = NOBODY, np.nan
        rows["maturity_weight"] = community.biology.species["maturity_weight"][rows["species"]]
        rows["weight"], rows["multiplicity"] = (
            w[equation.tagged][tracer, cell],
            tagged[when, tracer, cell],
        )
    return found


def traits(
    community: Community, times: Floats, counts: Floats, ledgers: Floats, realisation: int = 0
) -> Records:
    """The table `traits`. Within a class, maturity weights are spread as the founders' are."""
    scenario, species = community.scenario, community.biology.species[:-1]
    if not (scenario.traits and scenario.trait_names()):
        return np.zeros(0, TABLES["traits"])
    ends = np.array([species["log_maturity_low"], species["log_maturity_high"]])
    margin = EDGE * (ends[1, -1] - ends[0, 0])
    bounds = ends[0, 0] + margin, ends[1, -1] - margin
    rule = Quadrature(ends[0], ends[1], np.array(bounds))
    density = np.exp((1 - scenario.traits.exponent) * (rule.x - ends.mean()))

    def mean(values: Floats) -> Floats:
        return rule.integral(density * values) / rule.integral(density)

    rows = _rows(TABLES["traits"], counts.shape[:2], times, realisation)
    rows["species"], rows["count"] = np.arange(len(species)), counts.sum(axis=2)
    alive = np.where(rows["count"] > 0, 1.0, np.nan)
    for prefix, values in (("", np.exp(rule.x)), ("log_", rule.x), ("genetic_", rule.x)):
        rows[f"{prefix}mean"] = alive * mean(values)
        rows[f"{prefix}variance"] = alive * np.maximum(mean(values**2) - mean(values) ** 2, 0)
    rows["at_bounds"] = alive * mean((rule.x < bounds[0]) | (rule.x > bounds[1]))

    since = np.diff(ledgers, axis=0, prepend=ledgers[:1])
    rows["births"], offspring = since[:, :, COUNT, Cause.BORN], since[:, :, *OFFSPRING].T
    logs, w = mean(rule.x), community.grid.own_w[:-1]
    rows["adults"] = np.vecdot(counts, community.mature)
    adults = np.vecdot(counts, community.mature * w)
    with np.errstate(all="ignore"):
        parents = community.inherited(offspring * logs[:, None]) / community.inherited(offspring)
        rows["effective_count"] = adults**2 / np.vecdot(counts, (community.mature * w) ** 2)
    rows["adult_log_mean"] = np.where(adults > 0, logs, np.nan)
    rows["newborn_log_mean"] = np.where(rows["births"] > 0, logs, np.nan)
    rows["parent_log_mean"] = np.where(rows["births"] > 0, parents.T, np.nan)
    rows["parent_age"] = rows["effective_agents"] = np.nan
    return rows.ravel()


def cohort_summaries(equation: Equation, states: Floats, realisation: int) -> dict[str, Records]:
    """The moments and the spectrum of each cohort, from the time at which its tagging starts."""
    community, w = equation.community, equation.w[equation.tagged]
    scenario = community.scenario
    times, edges = scenario.run.record_times(), scenario.bin_edges()
    tagged = states[:, equation.tagged] * scenario.volume
    moments = _rows(COHORTS, tagged.shape[:2], times, realisation)
    owners = np.array([tracer.cohort for tracer in equation.tracers], dtype=int)
    moments["cohort"], moments["species"] = owners, [t.species for t in equation.tracers]
    moments["count"] = count = tagged.sum(axis=2)
    with np.errstate(invalid="ignore"):  # a cohort with no members has no mean
        moments["mean_weight"] = mean = np.vecdot(tagged, w) / count
        moments["weight_variance"] = (tagged * (w - mean[..., None]) ** 2).sum(axis=2) / count

    cohorts = np.arange(len(scenario.cohort))
    bins = _rows(COHORT_SPECTRA, (len(times), len(cohorts), len(edges) - 1), times, realisation)
    bins["cohort"] = cohorts[:, None]
    bins["weight_low"], bins["weight_high"] = edges[:-1], edges[1:]
    for row, (cohort, species, _) in enumerate(equation.tracers):
        bins["count"][:, cohort] += binned(community, species, tagged[:, row])[COUNT]
    starts = np.array([c.born[0] if c.born else c.time or 0.0 for c in scenario.cohort])
    begun = times[:, None] >= starts
    return {
        "cohort_moments": moments[begun[:, owners] & (count > 0)],
        "cohort_spectra": bins[begun].ravel(),
    }
