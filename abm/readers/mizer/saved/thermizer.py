"""The temperatures and the plankton of the extension therMizer, as a scenario's series.

Its functions are known only by their names, which authors also give to their own. So they are
followed only where the scales that it stores with each species are those of its formulas.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats
from abm.readers import cells
from abm.readers.mizer.saved import shapes
from abm.readers.mizer.saved.model import Model, Resource

PLANKTON_FORCING = "plankton_forcing"
_ENCOUNTERS = {"Encounter": "therMizerEncounter", "PredRate": "therMizerPredRate"}
_METABOLISM = {"EReproAndGrowth": "therMizerEReproAndGrowth"}
_KELVIN = 273.0  # as therMizer rounds it


class Series(NamedTuple):
    """A section's heading, its keys, and its value in each of the years."""

    heading: str
    keys: dict[str, Any]
    values: Floats


class Climate(NamedTuple):
    """What is carried over: the names of the `functions`, and the `series` that stand for them."""

    functions: set[str]
    series: list[Series]
    years: Floats
    first_year: float
    plankton: Resource

    @property
    def holds_ranges(self) -> bool:
        """Whether the species' thermal ranges are already in the factors of the series."""
        return any("species" in one.keys for one in self.series)


def climate_of(model: Model) -> Climate:
    """As much of it as a scenario can follow. For a model without therMizer that is nothing."""
    stored = model.params["other_params"]["other"]["ocean_temp"]
    temperatures = stored.numbers()
    years = np.array([cells.number(label) for label in stored.labels(0)], float)
    sound = temperatures.ndim == 2 and len(years) == len(temperatures) and _has_its_scales(model)
    if not (sound and np.isfinite([*years, *temperatures.flat]).all() and all(np.diff(years) > 0)):
        return Climate(set(), [], np.zeros(0), 0.0, model.plankton)
    functions, series = _responses(model, temperatures)
    plankton = model.plankton
    if plankton.dynamics == PLANKTON_FORCING and (forced := _plankton(model, len(years))):
        plankton = plankton._replace(dynamics="resource_constant", start=forced[0])
        series.append(Series("[[forcing]]", {"setting": "plankton.capacity"}, forced[1]))
        functions.add(PLANKTON_FORCING)
    return Climate(functions, series, years, _first_year(model, float(years[0])), plankton)


def _first_year(model: Model, first: float) -> float:
    """A simulation goes on from its last time, which may count from the first year or from 0."""
    times = [] if model.sim is None else model.sim["n"].labels(0)[-1:]
    last = cells.number("".join(times)) or 0.0
    return first if not times else last if last >= first else first + last


def _performance(celsius: Floats, low: Any, high: Any) -> Floats:
    return (celsius + _KELVIN) * (celsius - low) * np.sqrt(np.maximum(high - celsius, 0))


def _arrhenius(celsius: Floats) -> Floats:
    return np.exp(25.22 - 0.63 / (8.62e-5 * (celsius + _KELVIN)))


def _has_its_scales(model: Model) -> bool:
    low, high = model.column("temp_min"), model.column("temp_max")
    if not np.all((low > -100) & (low < high) & (high < 100)):
        return False
    tried = low + 0.1 * np.arange(math.ceil(10 * max(high - low)) + 1)[:, None]
    scales = {
        "encounterpred_scale": _performance(tried, low, high).max(axis=0),
        "metab_min": _arrhenius(low),
        "metab_range": _arrhenius(high) - _arrhenius(low),
    }
    return all(shapes.agree(model.column(key), scale) for key, scale in scales.items())


def _responses(model: Model, temperatures: Floats) -> tuple[set[str], list[Series]]:
    """The rate functions that can be followed, from the temperatures by year and realm."""
    if (shares := _shares(model, temperatures.shape[1])) is None:
        return set(), []
    low, high = model.column("temp_min"), model.column("temp_max")
    celsius = temperatures[:, :, None]
    within = shares * ((celsius >= low) & (celsius <= high))
    rates, factors = model.params["rates_funcs"], {}
    functions: set[str] = set()
    # Versions of therMizer differ in whether temperature scales external encounters.
    uses = {rate: "".join(function.words()) for rate, function in rates.parts().items()}.items()
    if _ENCOUNTERS.items() <= uses and not model.by_size("ext_encounter").any():
        factors["search"] = _performance(celsius, low, high) / model.column("encounterpred_scale")
        functions.update(_ENCOUNTERS.values())
    if _METABOLISM.items() <= uses:
        cost = _arrhenius(celsius) - model.column("metab_min")
        factors["respiration"] = cost / model.column("metab_range")
        functions.update(_METABOLISM.values())
    felt = temperatures[:, shares.any(axis=1)]
    if len(factors) == 2 and shapes.agree(1.0, shares.sum(axis=0)) and np.all(felt == felt[:, :1]):
        return functions, [Series("[temperature]", {"ranges": "thermizer"}, felt[:, 0])]
    return functions, [
        Series("[[forcing]]", {"setting": setting, "species": name}, np.maximum(own, 0))
        for setting, factor in factors.items()
        for name, own in zip(model.names, (factor * within).sum(axis=1).T, strict=True)
    ]


def _shares(model: Model, realms: int) -> Floats | None:
    """How much each realm counts for each species, unless that changes as it grows."""
    other, shape = model.params["other_params"]["other"], (realms, len(model.names))
    exposure, stays = other["exposure"].numbers(), other["vertical_migration"].numbers()
    if exposure.shape != shape or stays.shape != (*shape, len(model.w)):
        return None
    shares = exposure[:, :, None] * stays
    at_first = shares[:, range(len(model.names)), model.eggs]
    reached = (np.arange(len(model.w)) >= np.c_[model.eggs]) & ~(
        model.w > np.c_[model.column("w_max")]
    )
    alike = np.all((abs(shares - at_first[:, :, None]) < 1e-9) | ~reached)
    return at_first if alike and np.all((at_first >= 0) & (at_first <= 1)) else None


def _plankton(model: Model, years: int) -> tuple[Floats, Floats] | None:
    """The first year's density and a factor for each year, if the spectrum keeps its shape."""
    logs = model.params["other_params"]["other"]["n_pp_array"].numbers()
    widths = model.params["dw_full"].numbers()
    cutoff = model.params["resource_params"]["w_pp_cutoff"].numbers().ravel()
    if (
        logs.shape != (years, len(model.w_full))
        or widths.shape != logs[0].shape
        or len(cutoff) != 1
    ):
        return None
    densities = np.where(model.w_full < cutoff, 10**logs / widths, 0)
    peak = np.argmax(densities[0])
    factors = densities[:, peak] / densities[0, peak]
    kept = np.isfinite(densities).all() and shapes.agree(np.outer(factors, densities[0]), densities)
    return (densities[0], factors) if kept else None
