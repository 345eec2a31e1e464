"""Whether an ensemble's variances agree with those of a theory of fluctuations, or differ."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from abm.arrays import Floats
from abm.scenario import Scenario
from analysis.statistics.comparison.agreement import MOST_LANGEVIN, Agreement
from analysis.statistics.comparison.arrays import COUNT, Mask, between, weight_bands
from analysis.statistics.comparison.means import ENOUGH, Sample
from analysis.statistics.comparison.verdict import Verdict, decide, percent, score, spans
from analysis.statistics.moments import Moments
from analysis.statistics.units import moment

ALLOWANCE = 0.05  # the theories' own relative error, on their coarser grids
TOLERANCE = 0.25  # within which variances agree, which is 12% in a standard deviation
PIECES = 4  # of the run, and of the range of weights


def judge_variances(
    scenario: Scenario,
    times: Floats,
    ensemble: tuple[Sample, Iterable[Floats]],
    theory: Floats | tuple[Sample, Iterable[Floats]],
    name: str,
    most: float = np.inf,
) -> Verdict:
    """The verdict on the variances of the counts in well-filled bins.

    An ensemble is its sample and a second reading of its realisations. The theory is another, or
    the variance[time, species, bin], which is NaN at the times that it does not reach. No more than
    `most` realisations are ever compared.
    """
    sample = ensemble[0]
    counts = sample.mean[..., COUNT]
    if isinstance(theory, tuple):
        # A scale from both sides favours neither.
        scale = (sample.variance + theory[0].variance)[..., COUNT] / 2
    else:
        scale = theory
    # A count that is held fixed, as the nursery's is, has no variance to compare.
    usable = (counts >= ENOUGH) & (scale > 0.02 * counts)
    usable[0] = False
    if not usable.any():
        return Verdict(
            None, f"Variances were not compared: no bin has {ENOUGH} organisms and varies."
        )
    table, groups = _groups(scenario, times, usable, counts)
    found, error = _ratios(*ensemble, scale, usable, groups)
    expected, freedom = np.ones(len(groups)), sample.size - 1
    own, other, noisy = error[0], 0.0, isinstance(theory, tuple)
    if isinstance(theory, tuple):
        level, theirs = _ratios(*theory, scale, usable, groups)
        level = np.maximum(level, 1e-12)
        found, error, theirs = found / level, error / level, theirs * found / level**2
        own, other, error = error[0], theirs[0] ** 2 * theory[0].size, np.hypot(error, theirs)
        freedom = min(freedom, theory[0].size - 1)

    # No sample of normal values gives a variance more closely than independent ones do.
    least = np.sqrt(2 / freedom / groups.sum(axis=1))
    scores = score(found, error, expected, least, ALLOWANCE)
    tests = table.assign(found=found, error=error, expected=expected)
    tests["p_value"] = 2 * stats.t.sf(scores, freedom)
    tests["difference"], tests["within"] = found - 1, np.nan

    def errors(sizes: Floats) -> Floats:
        each = max(own, least[0]) ** 2 * sample.size
        return np.sqrt(each / sizes + other / np.minimum(sizes, MOST_LANGEVIN))[:, None]

    what = "they are on average"
    agreement = Agreement(what, TOLERANCE, ALLOWANCE, sample.size, errors, noisy, most=most)
    tests.loc[0, "within"] = agreement.bounds(found, np.maximum(error, least), expected)[0]
    verdict = decide(tests, "variances", f"those of {name}", agreement, scenario.units)
    overall = (
        f" Over the bins with {ENOUGH} or more organisms, the ensemble's are on average "
        f"{found[0]:.0%} ± {percent(error[0])} of the theory's."
    )
    if np.isnan(scale[-1]).all():
        end = times[~np.isnan(scale).all(axis=(1, 2))][-1]
        overall += f" To save time they were compared only up to {moment(end, scenario.units)}."
    return replace(verdict, text=verdict.text + overall)


def _groups(
    scenario: Scenario, times: Floats, usable: Mask, counts: Floats
) -> tuple[pd.DataFrame, Floats]:
    """All the usable cells, those of each window and those of each band: [group, cell]."""
    when, _, where = np.nonzero(usable)
    what = "the ratio of variances"
    chosen = [(what, 0, when >= 0)]
    chosen += [(what, 1, (when >= s.start) & (when < s.stop)) for s in spans(when[-1] + 1, PIECES)]
    for band in weight_bands((counts * usable).max(axis=(0, 1)), PIECES):
        label = f"{what} {between(scenario, band)}"
        chosen.append((label, 1, (where >= band.start) & (where < band.stop)))
    chosen = [group for group in chosen if group[2].any()]
    rows = [(label, *times[when[cells][[0, -1]]], family) for label, family, cells in chosen]
    table = pd.DataFrame(rows, columns=["what", "start", "end", "family"])
    return table, np.array([cells for _, _, cells in chosen], float)


def _ratios(
    sample: Sample, realisations: Iterable[Floats], scale: Floats, usable: Mask, groups: Floats
) -> tuple[Floats, Floats]:
    """Each group's mean of variance over scale, and its jackknife error across realisations."""
    n, moments, mean = sample.size, Moments(), sample.mean[..., COUNT][usable]
    for spectra in realisations:
        squares = (spectra[..., COUNT][:, usable] - mean) ** 2 / scale[usable] * n / (n - 1)
        moments.add_rows(squares @ groups.T / groups.sum(axis=1))
    return moments.mean, moments.mean_error * (n - 1) / (n - 2)
