"""Which part of the scatter between realisations is demographic, and which is sampling."""

import numpy as np
import pandas as pd

from abm.store import Results
from analysis.statistics.sources import Folder, at_each_point, is_sampled, opened
from analysis.statistics.summary import summarise


def split_scatter(results: Folder) -> pd.DataFrame:
    """The scatter of each species' biomass at each time, as a share of its mean, in two parts.

    `demographic` is the Poisson scale of the true numbers: the scatter that independent organisms
    would give, from the count and biomass in each bin. `sampling` is the rest of the `scatter`
    (variances add), which comes from agents standing for many organisms. For a species that is
    resolved, without `run.agents` and in a solver's rows, all of the scatter is demographic.
    """

    def split(point: Results) -> pd.DataFrame:
        def mean(table: str, value: str) -> pd.DataFrame:
            return summarise(point, table, value, quantiles=())

        bins, totals = mean("spectra", "biomass"), mean("totals", "biomass")
        counts = mean("spectra", "count")["mean"]
        bins["poisson"] = bins["mean"] ** 2 / counts.where(counts > 0)
        poisson = bins.groupby(["time", "species"], sort=False)["poisson"].sum().to_numpy()
        real = pd.Series(True, totals.index)
        if is_sampled(point):
            real = totals["species"].map(point.resolution.set_index("species")["resolved"])
        poisson = totals["variance"].where(real).fillna(pd.Series(poisson))
        level = totals["mean"].where(totals["mean"] > 0)
        return totals[["time", "species"]].assign(
            organisms=mean("totals", "count")["mean"],
            agents=mean("totals", "agents")["mean"],
            scatter=np.sqrt(totals["variance"]) / level,
            demographic=np.sqrt(poisson) / level,
            sampling=np.sqrt((totals["variance"] - poisson).clip(lower=0)) / level,
        )

    return at_each_point(opened(results), split)
