"""The parts of the scatter between realisations: environmental, demographic and sampling."""

import warnings

import numpy as np
import pandas as pd

from abm.store import Results
from analysis.reference import records
from analysis.reference.conditions import noisy_series
from analysis.reference.course import DETERMINISTIC
from analysis.reference.solving import each_realisation
from analysis.reference.traits import unfollowed
from analysis.statistics.sources import Folder, at_each_point, is_sampled, opened
from analysis.statistics.summary import summarise

_KEYS = ["time", "species"]


def split_scatter(results: Folder) -> pd.DataFrame:
    """The scatter of each species' biomass at each time, as a share of its mean, in its parts.

    `demographic` is the Poisson scale of the true numbers: the scatter that independent organisms
    would give, from the count and biomass in each bin. `sampling` is the rest of the `scatter`
    (variances add), which comes from agents standing for many organisms. For a species that is
    resolved, without `run.agents` and in a solver's rows, all of the scatter is demographic.

    If a forcing or the temperature has noise, there is also `environmental`: the scatter of the
    `jump-growth` solver over the realisations' own paths. The other two then divide the scatter
    about the solver, and the three variances add up to that of `scatter` within sampling error.
    """
    results = opened(results)
    noisy = any(noisy_series(results.at(point).scenario) for point in results.points["point"])
    table = at_each_point(results, _split)
    return table if noisy else table.drop(columns="environmental")


def _split(point: Results) -> pd.DataFrame:
    def mean(table: str, value: str) -> pd.DataFrame:
        return summarise(point, table, value, quantiles=())

    bins, totals = mean("spectra", "biomass"), mean("totals", "biomass")
    counts = mean("spectra", "count")["mean"]
    bins["poisson"] = bins["mean"] ** 2 / counts.where(counts > 0)
    poisson = pd.Series(bins.groupby(_KEYS, sort=False)["poisson"].sum().to_numpy())
    real = pd.Series(True, totals.index)
    if is_sampled(point):
        real = totals["species"].map(point.resolution.set_index("species")["resolved"])
    shared, own = _variances(point, totals)
    # One realisation has no scatter, but still has a Poisson scale.
    poisson = own.where(real & totals["variance"].notna(), poisson)
    level = totals["mean"].where(totals["mean"] > 0)
    return totals[_KEYS].assign(
        organisms=mean("totals", "count")["mean"],
        agents=mean("totals", "agents")["mean"],
        scatter=np.sqrt(totals["variance"]) / level,
        demographic=np.sqrt(poisson) / level,
        sampling=np.sqrt((own - poisson).clip(lower=0)) / level,
        environmental=np.sqrt(shared) / level,
    )


def _variances(point: Results, totals: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """For the rows of a summary of biomass, the variance by the environment, and the rest."""
    scenario, variance = point.scenario, totals["variance"]
    if not noisy_series(scenario) or variance.isna().all():
        return 0 * variance, variance
    if point.source in DETERMINISTIC:
        return variance, 0 * variance
    causes = unfollowed(scenario, cohorts=False)
    if causes := causes + [f"the Mesa model {point.model}"] * bool(point.model):
        warnings.warn(
            f"Environmental scatter cannot be told from the rest, since no solver follows "
            f"{', '.join(causes)}. Compare a run that has noise.sd = 0.",
            stacklevel=5,
        )
        return np.nan * variance, np.nan * variance
    found = point.table("totals", ["realisation", *_KEYS, "biomass"])
    numbers = found["realisation"].unique().tolist()
    paths = each_realisation(scenario.replace(cohort=None), "jump-growth", numbers)
    solved = (records.frame(scenario, path["totals"])[list(found)] for path in paths)
    pairs = found.merge(pd.concat(solved), on=["realisation", *_KEYS], suffixes=("", "_solved"))
    # A small sea's mean is not quite the solver's, so the solver's is scaled to it.
    means = pairs.groupby(_KEYS)[["biomass", "biomass_solved"]].transform("mean")
    shared = pairs["biomass_solved"] * (means["biomass"] / means["biomass_solved"])
    parts = pairs[_KEYS].assign(shared=shared.fillna(0), own=pairs["biomass"] - shared.fillna(0))
    joined = totals[_KEYS].join(parts.groupby(_KEYS).var(), on=_KEYS)
    return joined["shared"], joined["own"]
