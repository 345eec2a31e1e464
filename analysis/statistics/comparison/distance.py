"""How far apart an ensemble and a solver are, whatever the verdict."""

import numpy as np
import pandas as pd
from scipy.special import poch

from abm.arrays import Floats
from analysis.statistics.comparison.arrays import BIOMASS, COUNT
from analysis.statistics.comparison.means import MeansTest, Sample
from analysis.statistics.comparison.verdict import percent
from analysis.statistics.units import Units, moment


def distances(times: Floats, test: MeansTest, theory: Sample) -> pd.DataFrame:
    """By time: the `distance` between the mean spectra, and the `noise` of sampling alone."""
    sample = test.sample
    found, expected = sample.mean[..., BIOMASS], theory.mean[..., BIOMASS]
    total = np.maximum(found.sum(axis=(1, 2)), expected.sum(axis=(1, 2)))
    # A solver's count never quite reaches 0, which is no difference from an extinct ensemble.
    organisms = np.maximum(sample.mean, theory.mean)[..., COUNT].sum(axis=(1, 2))
    total[organisms * sample.size < 1] = np.nan
    apart = np.abs(found - expected).sum(axis=(1, 2))
    # The mean size of a normal error, given that a few realisations understate its deviation.
    half = max(sample.size - 1, 1) / 2
    noise = test.bin_error[..., BIOMASS].sum(axis=(1, 2)) * np.sqrt(2 / np.pi * half)
    noise /= poch(half, 0.5)
    return pd.DataFrame({"time": times, "distance": apart / total, "noise": noise / total})


def divergence(distance: pd.DataFrame, units: Units) -> str:
    """When the spectra part for good, which may be well before a test can be sure of it."""
    apart = (distance["distance"] > 2 * distance["noise"]).to_numpy()
    lasting = distance["time"][np.logical_and.accumulate(apart[::-1])[::-1]]
    if len(lasting) < 2:
        return ""
    return f" They are over twice that far apart from {moment(lasting.iloc[0], units)} on."


def in_words(test: MeansTest, theory: Sample, distance: pd.DataFrame) -> str:
    """How large the differences are, in words."""
    sample, gaps = test.sample, []
    for quantity, name in ((COUNT, "count"), (BIOMASS, "biomass")):
        whole = sample.averages.whole + quantity
        if (expected := theory.moments.mean[whole]) > 0:
            gap = percent(sample.moments.mean[whole] / expected - 1, "+")
            error = percent(test.error[whole] / expected)
            gaps.append(f"{name} {gap}" + f" ± {error}" * (sample.size > 1))
    if distance["distance"].isna().all():
        return "Neither has any organisms."
    worst = distance.loc[distance["distance"].idxmax()]
    text = f"Totals over the run, relative to the solver's: {', '.join(gaps)}. " * bool(gaps)
    text += (
        f"The spectra are {percent(distance['distance'].mean())} apart on average, and at most "
        f"{percent(worst['distance'])} ({moment(worst['time'], sample.averages.units)})"
    )
    if sample.size > 1:
        text += f"; sampling alone would give about {percent(distance['noise'].mean())}"
    return text + "."
