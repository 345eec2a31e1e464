"""The spectra table as arrays [realisation, time, species, bin, quantity]."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.arrays import Floats
from abm.scenario import Scenario
from abm.store import Results
from analysis.statistics.comparison.verdict import figures, spans
from analysis.statistics.sources import parts
from analysis.statistics.units import suffix

COUNT, BIOMASS = range(2)

Mask = NDArray[np.bool_]


def realisations(
    source: pd.DataFrame | Results, scenario: Scenario, times: Floats, below: float = np.inf
) -> Iterator[tuple[list[int], Floats]]:
    """A few realisations at a time, after their numbers: those `below` that have all `times`."""
    shape = (len(times), len(scenario.all_species()), len(scenario.bin_edges()) - 1, 2)
    columns = ["realisation", "time", "count", "biomass"]
    for part in parts(source, "spectra", columns, whole=["realisation"]):
        part = part[(part["time"] <= times[-1]) & (part["realisation"] < below)]
        rows = part.groupby("realisation")["time"].transform("size")
        if len(part := part[rows == np.prod(shape[:3])]):
            values = part[["count", "biomass"]].to_numpy(float).reshape(-1, *shape)
            yield part["realisation"].unique().tolist(), values


def between(scenario: Scenario, band: slice) -> str:
    """A band of bins in words."""
    low, high = scenario.bin_edges()[[band.start, band.stop]]
    unit = suffix("weight", scenario.units)
    return f"between weights {figures(low, 3)} and {figures(high, 3)}{unit}"


def weight_bands(counts: Floats, pieces: int) -> list[slice]:
    """The bins in bands, even over those that hold an organism; the outer ones reach the ends."""
    held = np.flatnonzero(counts >= 1)
    first, last = (held[0], held[-1]) if held.size else (0, len(counts) - 1)
    starts = [0, *(int(first) + span.start for span in spans(last - first + 1, pieces)[1:])]
    return [slice(*pair) for pair in zip(starts, [*starts[1:], len(counts)], strict=True)]
