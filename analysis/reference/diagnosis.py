"""The rates that organisms have in a given spectrum."""

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.errors import InputError, suggestion
from abm.scenario import ScenarioLike
from abm.tables import DEATHS
from analysis.reference.community import Community
from analysis.reference.course import single


def rates(scenario: ScenarioLike, spectra: pd.DataFrame) -> pd.DataFrame:
    """One organism's rates, by species and weight, among the `spectra` of one time.

    Several realisations are averaged first. Grazed resources are taken to be in balance with the
    grazing. The columns are `feeding_level`; `growth_rate`, the mean change of weight in unit
    time; `diffusion`, its variance in unit time; `eggs` that live; and `mortality`, with a
    `mortality_` column for each cause of death in the ledger.
    """
    community = Community(single(scenario))
    numbers, grid = _numbers(community, spectra), community.grid
    time = spectra["time"].iloc[0] if "time" in spectra else community.scenario.run.duration
    resources, history = community.resources, community.rates.history_at(time)
    food = resources.capacity
    # Less food means hungrier grazers and less food still, so this falls to its limit.
    for _ in range(200):
        life = community.life(numbers, food, history)
        pace = (resources.regrowth + life.grazing) * resources.free
        left = np.divide(resources.supply, pace, out=resources.capacity.copy(), where=pace > 0)
        if np.allclose(left, food, rtol=1e-9, atol=0):
            break
        food = left

    species, cell = np.nonzero(grid.inside)
    columns = {
        "feeding_level": 1 - life.hunger,
        "growth_rate": life.growth.sum(axis=0),
        "diffusion": life.variance.sum(axis=0),
        "eggs": life.eggs,
        "mortality": life.deaths.sum(axis=0),
        **{f"mortality_{c}": d for c, d in zip(DEATHS, life.deaths, strict=True)},
    }
    names = np.array([one.name for one in community.scenario.all_species()])
    found = {name: values[species, cell] for name, values in columns.items()}
    return pd.DataFrame({"species": names[species], "weight": grid.own_w[species, cell], **found})


def _numbers(community: Community, spectra: pd.DataFrame) -> Floats:
    """Each bin's count spread over its cells, along the slope that its neighbours suggest."""
    keys = ["species", "weight_low", "weight_high"]
    if missing := [name for name in (*keys, "count") if name not in spectra]:
        raise InputError(f"spectra has no column {missing[0]}: give rows of a spectra table.")
    if spectra.empty or any(
        spectra[key].nunique() > 1 for key in ("time", "point") if key in spectra
    ):
        raise InputError(
            "spectra must hold one time and one point, as in spectra.query('time == 1')."
        )
    if not (np.isfinite(spectra["count"]) & (spectra["count"] >= 0)).all():
        raise InputError("spectra has a count that is negative or not finite.")
    grid, names = community.grid, [one.name for one in community.scenario.all_species()]
    numbers = np.zeros(grid.inside.shape)
    means = spectra.groupby(keys, observed=True)["count"].mean().reset_index()
    for name, bins in means.groupby("species", observed=True):
        if name not in names:
            raise InputError(f"spectra has the species {name!r}. {suggestion(str(name), names)}")
        low, high, count = bins[["weight_low", "weight_high", "count"]].to_numpy(float).T
        s, centres, slope = names.index(name), np.log(low * high) / 2, np.zeros(len(low))
        if len(low) > 1:
            with np.errstate(all="ignore"):
                slope = np.gradient(np.log(count / np.log(high / low)), centres)
        tilt = np.where(np.isfinite(slope), slope, 0)[:, None] * (grid.own_x[s] - centres[:, None])
        widths = np.diff(grid.own_edges[s]) * grid.inside[s]
        shares = grid.overlap(low, high, s) * widths * np.exp(tilt.clip(-5, 5))
        numbers[s] = count / (shares.sum(axis=1) + 1e-300) * shares.any(axis=1) @ shares
    return numbers / community.scenario.volume
