"""Whether a run starts far from where it settles, and whether it settles at all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

CHANGE = 0.1  # the share of its later mean by which a biomass must change to count
FEWEST_RECORDS = 9


class SpinUp(NamedTuple):
    """When the species that settle have done so, those that had to, and those that never do."""

    end: float | None
    moved: list[str]
    drifting: list[str]


def spin_up(biomass: pd.DataFrame) -> SpinUp:
    """Judge each species by its `mean` biomass and its `mean_error`, by `time`.

    It has settled once it stays near the range of the second half of the run, so that waves and
    noise do not count. It drifts if it rises or falls through all four parts of that half.
    """
    ends, drifting = {}, []
    for name, rows in biomass.groupby("species", sort=False):
        if len(rows) < FEWEST_RECORDS:
            continue
        times, mean = rows["time"].to_numpy(), rows["mean"].to_numpy()
        late = times >= times[-1] / 2
        level, low, high = mean[late].mean(), mean[late].min(), mean[late].max()
        parts = np.array([part.mean() for part in np.array_split(mean[late], 4)])
        noise = 3 * np.sqrt(2) * rows["mean_error"][late].fillna(0).mean()
        one_way = abs(np.sign(np.diff(parts)).sum()) == 3
        if one_way and abs(parts[-1] - parts[0]) > max(CHANGE * level, noise):
            drifting.append(str(name))
            continue
        margin = max(CHANGE * level, (high - low) / 2, noise)
        outside = np.flatnonzero((mean < low - margin) | (mean > high + margin))
        if outside.size:
            ends[str(name)] = float(times[outside[-1] + 1])
    return SpinUp(max(ends.values(), default=None), list(ends), drifting)
