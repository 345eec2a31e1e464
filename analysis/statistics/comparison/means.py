"""Whether an ensemble's means agree with a solver's, or differ from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from abm.arrays import Floats
from abm.scenario import Scenario
from analysis.statistics.comparison.agreement import (
    FEWEST_REALISATIONS,
    LEVEL,
    MOST_LANGEVIN,
    Agreement,
)
from analysis.statistics.comparison.arrays import COUNT, Mask, between, weight_bands
from analysis.statistics.comparison.shape import ShapeTest
from analysis.statistics.comparison.verdict import Verdict, decide, listed, score, spans, too_few
from analysis.statistics.moments import Moments

ALLOWANCE = 0.003  # the solver's own relative error, which is no finding about the ensemble
TOLERANCE = 0.05  # within which means agree, unless another is asked for
MAIN_BAND = 0.1  # the share of the organisms that a band of weight holds, if it must agree
TAIL = 0.01  # in this much at each end of a spectrum, the solver's error is far over the allowance
WINDOWS = (1, 4, 16, 64)  # the run is divided into this many, in turn
BANDS = 12
SHAPE_LEVELS = 3  # of those divisions, the ones in which the shape is tested too
FEW = 2  # organisms, below which a band is left out of the shape
ENOUGH = 20  # organisms in one realisation, for an average to be near enough normal
ENOUGH_IN_ALL, ENOUGH_REALISATIONS = 100, 30  # or else this many, spread over so many realisations


class Averages:
    """Total count, total biomass and the count in bands of weight, averaged over windows of time.

    They are taken for each species and, if there are several, for the community.
    """

    def __init__(self, scenario: Scenario, times: Floats, expected: Floats) -> None:
        self.units, names = scenario.units, scenario.species_names()
        self._bands = weight_bands(expected[..., COUNT].sum(axis=1).max(axis=0), BANDS)
        owners = [f" of {name}" for name in names] + [""] if len(names) > 1 else [""]
        kinds = ["the total count{}", "the total biomass{}"] + [
            f"the count{{}} {between(scenario, band)}" for band in self._bands
        ]
        divisions = sorted({min(pieces, len(times)) for pieces in WINDOWS})
        self._windows = [span for pieces in divisions for span in spans(len(times), pieces)]
        levels = np.repeat(np.arange(len(divisions)), divisions)
        self.table = pd.DataFrame(
            [
                (
                    kind.replace("{}", owner, 1),
                    times[w][0],
                    times[w][-1],
                    len(times[w]),
                    2 * level + (k > 1),
                )
                for w, level in zip(self._windows, levels, strict=True)
                for owner in owners
                for k, kind in enumerate(kinds)
            ],
            columns=["what", "start", "end", "records", "family"],
        )
        self.whole = (len(owners) - 1) * len(kinds)  # the community's count over the whole run
        self._names, self._shape = names, (len(self._windows), len(owners), len(kinds))
        self._quarters = levels == 1

    def main(self, expected: Floats) -> tuple[Mask, list[str]]:
        """The averages that must agree, and the species that are at times too rare to be asked to.

        They are chosen by the theory alone, so that the choice cannot favour the ensemble.
        """
        values = expected.reshape(self._shape)
        present = values[..., :1] >= 1
        main = np.zeros(self._shape, bool)
        main[..., :2] = True
        main[:, -1, 2:] = values[:, -1, 2:] >= np.maximum(MAIN_BAND * values[:, -1, :1], 1)
        always = present[self._quarters].all(axis=(0, 2))
        rare = [name for name, there in zip(self._names, always, strict=False) if not there]
        return (main & present & self._quarters[:, None, None]).ravel(), rare

    def in_tails(self, spectra: Floats) -> Mask:
        """The bands that lie in their owner's lightest organisms, or in its heaviest biomass."""
        counts, masses = (
            self.of(one[None]).reshape(self._shape)[..., 2:]
            for one in (spectra, spectra[..., ::-1])
        )
        below, above = counts.cumsum(axis=2), masses[..., ::-1].cumsum(axis=2)[..., ::-1]
        tails = np.zeros(self._shape, bool)
        tails[..., 2:] = (below < TAIL * below[..., -1:]) | (above < TAIL * above[..., :1])
        return tails.ravel()

    def of(self, spectra: Floats) -> Floats:
        """From [realisation, time, species, bin, quantity] to [realisation, average]."""
        bands = np.add.reduceat(spectra[..., COUNT], [band.start for band in self._bands], axis=3)
        regions = np.concatenate([spectra.sum(axis=3), bands], axis=3)
        if regions.shape[2] > 1:
            regions = np.concatenate([regions, regions.sum(axis=2, keepdims=True)], axis=2)
        means = [regions[:, window].mean(axis=1) for window in self._windows]
        return np.stack(means, axis=1).reshape(len(spectra), -1)


class Sample:
    """What is kept of a stream of realisations: moments of the spectra and of their averages."""

    def __init__(self, averages: Averages) -> None:
        self.size, self.averages = 0, averages
        self.moments, self.occupied = Moments(), np.zeros(len(averages.table))
        self._spectra = Moments()
        self._shape: tuple[int, ...] = ()

    def add(self, spectra: Floats) -> Floats:
        """Take in an array [realisation, time, species, bin, quantity]; return its averages."""
        values = self.averages.of(spectra)
        self.moments.add_rows(values)
        self._spectra.add_rows(spectra)
        self.occupied += np.sum(values > 0, axis=0)
        self.size, self._shape = self.size + len(spectra), spectra.shape[1:]
        return values

    @property
    def mean(self) -> Floats:
        return self._spectra.mean.reshape(self._shape)

    @property
    def variance(self) -> Floats:
        return self._spectra.variance.reshape(self._shape)


class MeansTest:
    """Takes in an ensemble, and judges its means against the `theory`'s.

    `agents[time, species]` is given if each stands for many organisms. `paths` is given if the
    environment is noisy, and is the most that are ever solved. The tests are then paired: each
    realisation is held against the theory on its own path, so that good and bad years cancel.
    """

    def __init__(self, theory: Sample, agents: Floats | None = None, paths: float = np.inf) -> None:
        self.sample, self._theory, self._agents = Sample(theory.averages), theory, agents
        self._paths, paired = paths, bool(np.isfinite(paths))
        self._departures = Sample(theory.averages) if paired else self.sample
        self._noisy = theory.size > 1 and not paired
        table, expected = theory.averages.table, theory.moments.mean
        counting = self._counting(theory.mean)
        # A Langevin mean has an error of its own, which every realisation would seem to share.
        finest = (table["family"] == table["family"].max()) & (not self._noisy)
        self._tails = theory.averages.in_tails(theory.mean)
        self._cells = np.flatnonzero(finest & ~self._tails & (expected**2 > FEW * counting))
        cells, windows = table.iloc[self._cells], table.drop_duplicates(["start", "end"])
        windows = windows[windows["family"] < 2 * SHAPE_LEVELS]
        ends = cells["end"].to_numpy()
        groups = (ends >= windows[["start"]].to_numpy()) & (ends <= windows[["end"]].to_numpy())
        self._windows, groups = windows[groups.any(axis=1)], groups[groups.any(axis=1)]
        self._groups = groups
        self._shape_test = ShapeTest(
            expected[self._cells], counting[self._cells], 1.0 * groups, ALLOWANCE
        )

    def add(self, spectra: Floats, same_paths: Floats | None = None) -> None:
        """Take in an array [realisation, time, species, bin, quantity], and any paired theory."""
        averages = self.sample.add(spectra)
        if same_paths is not None:
            averages = self._departures.add(spectra - same_paths) + self._theory.moments.mean
        for values in averages[:, self._cells]:
            self._shape_test.add(values)

    @property
    def error(self) -> Floats:
        """The standard error of each average's difference from the theory."""
        theirs = self._theory.moments.mean_error if self._noisy else 0.0
        return np.hypot(self._departures.moments.mean_error, theirs)

    @property
    def bin_error(self) -> Floats:
        """The same for each bin: [time, species, bin, quantity]."""
        theirs = self._theory.variance / self._theory.size if self._noisy else 0.0
        return np.sqrt(self._departures.variance / self.sample.size + theirs)

    def verdict(self, solver: str, tolerance: float = TOLERANCE) -> Verdict:
        sample, theory, n = self.sample, self._theory, self.sample.size
        if n < 2:
            text = f"One realisation has no scatter to judge by: it takes {FEWEST_REALISATIONS}."
            return too_few(n, FEWEST_REALISATIONS, text)
        table, found, expected = sample.averages.table, sample.moments.mean, theory.moments.mean
        error, freedom = self.error, (min(n, theory.size) if self._noisy else n) - 1

        counting = self._counting(np.maximum(sample.mean, theory.mean))
        organisms = np.maximum(found, expected) ** 2 / np.maximum(counting, 1e-300)
        plenty = organisms >= ENOUGH
        widespread = (n * organisms >= ENOUGH_IN_ALL) & (sample.occupied >= ENOUGH_REALISATIONS)
        testable = (plenty | widespread) & ~(self._tails & sample.averages.in_tails(sample.mean))
        main, rare = sample.averages.main(expected)
        if not (testable | main).any():
            return Verdict(None, "There are too few organisms for a verdict on the means.")
        # With plenty of organisms the floor only guards against a sample that happens not to vary.
        least = np.sqrt(counting / n / np.where(plenty, 4 * table["records"], 1))
        scores = score(found, error, expected, least, ALLOWANCE)
        agreement = self._agreement(main, n * least**2, tolerance, testable[main].all())
        within = np.full(len(table), np.nan)
        within[main] = agreement.bounds(found[main], np.maximum(error, least)[main], expected[main])
        tests = table.drop(columns="records").assign(
            found=found,
            error=error,
            expected=expected,
            p_value=np.where(testable, 2 * stats.t.sf(scores, freedom), 1),
            difference=(found - expected) / np.maximum(expected, 1e-300 * (1 + found)),
            within=within,
        )
        tests = pd.concat([tests[testable | main], *self._shapes(error, organisms)])

        verdict = decide(tests, "means", f"the {solver} solver's", agreement, sample.averages.units)
        if rare and verdict.outcome == "agrees":
            text = f"That leaves out {listed(rare)} while the solver has less than one organism."
            verdict = replace(verdict, text=f"{verdict.text} {text}")
        if not verdict.differs and (not testable.any() or self._blind(tests, error, least)):
            return replace(verdict, differs=None)
        return verdict

    def _agreement(self, main: Mask, floor: Floats, tolerance: float, normal: bool) -> Agreement:
        """`floor` is the least variance of a realisation, and `normal` says that t tests hold."""
        n, noisy = self.sample.size, self._noisy
        expected = self._theory.moments.mean[main]
        own = np.maximum(self._departures.moments.variance, floor)[main]
        other = self._theory.moments.variance[main] if noisy else 0.0

        def errors(sizes: Floats) -> Floats:
            sizes = sizes[:, None]
            return np.sqrt(own / sizes + other / np.minimum(sizes, MOST_LANGEVIN)) / expected

        what = (
            "in every quarter of the run each species' count and biomass, and the count in each "
            "well-filled band of weight, are"
        )
        fewest = FEWEST_REALISATIONS if normal else max(ENOUGH_REALISATIONS, n + 1)
        return Agreement(what, tolerance, ALLOWANCE, n, errors, noisy, fewest, self._paths)

    def _shapes(self, error: Floats, organisms: Floats) -> list[pd.DataFrame]:
        """The tests of shape, if there are any.

        Their `difference` is the root mean square of the relative ones, weighted by organisms and
        less what sampling adds.
        """
        t_values = self._shape_test.t_values()
        if t_values is None or not len(t_values):
            return []
        cells, expected = self._cells, self._theory.moments.mean[self._cells]
        weights = self._groups * organisms[cells]
        weights /= weights.sum(axis=1, keepdims=True)
        squares = weights @ (self.sample.moments.mean[cells] / expected - 1) ** 2
        beyond = squares - weights @ (error[cells] / expected) ** 2
        shapes = self._windows.drop(columns="records").assign(
            what="the shape of the spectrum",
            family=-1 - self._windows["family"],
            p_value=stats.t.sf(t_values, self.sample.size - 2),
            difference=np.sqrt(np.where(beyond > 0, beyond, squares)),
        )
        return [shapes]

    def _blind(self, tests: pd.DataFrame, error: Floats, least: Floats) -> bool:
        """Whether even twice the total count might not show as a difference."""
        whole, sizes = self.sample.averages.whole, tests["family"].value_counts()
        if 0 not in sizes or not (expected := self._theory.moments.mean[whole]) > 0:
            return False
        reach = stats.t.isf(LEVEL / len(sizes) / sizes[0] / 2, self.sample.size - 1)
        return bool(reach * max(error[whole], least[whole]) > expected)

    def _counting(self, spectra: Floats) -> Floats:
        """The variance of each average at one record, if bins held Poisson numbers of agents."""
        units = spectra[..., COUNT]
        if self._agents is not None:
            occupied = np.maximum(np.sum(units >= 1, axis=2), 1)
            units = np.minimum(units, np.maximum(self._agents / occupied, 1)[..., None])
        variance = spectra**2 / np.maximum(units, 1e-300)[..., None]
        return self.sample.averages.of(variance[None])[0]
