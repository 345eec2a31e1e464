"""A made-up `MizerParams` with what the extension therMizer adds to one."""

import math

import numpy as np

from tests.support.mizer_objects import grids, params, slots
from tests.support.r_files import labelled

LOW, HIGH = [2.0, 6.0], [14.0, 24.0]
YEARS = ["1990", "1991", "1993"]
RATES = {rate: f"therMizer{rate}" for rate in ("Encounter", "PredRate", "EReproAndGrowth")}


def _scales():
    """As therMizer stores them: the peak is the best of steps of 0.1 degrees."""
    cost = [[math.exp(25.22 - 0.63 / 8.62e-5 / (273 + t)) for t in ts] for ts in (LOW, HIGH)]
    peaks = [
        max((t + 273) * (t - low) * math.sqrt(high - t) for t in np.arange(low, high, 0.1))
        for low, high in zip(LOW, HIGH, strict=True)
    ]
    return {
        "encounterpred_scale": peaks,
        "metab_min": cost[0],
        "metab_range": np.subtract(*cost[::-1]),
    }


def model(temperatures, stays, table=None, plankton=None, rates=RATES, per_decade=10, **changed):
    """`stays` is each species' share of time in each realm, and perhaps at each size."""
    w, w_full = grids(per_decade)
    stays = np.atleast_3d(stays) * np.ones(len(w))
    other = {
        "ocean_temp": labelled(np.array(temperatures, float), YEARS, None),
        "vertical_migration": stays,
        "exposure": np.ones(stays.shape[:2]),
    }
    if plankton is not None:
        widths = w_full * (10 ** (1 / per_decade) - 1)
        other["n_pp_array"] = np.log10(plankton * widths)
        changed |= {
            "resource_dynamics": "plankton_forcing",
            "dw_full": widths,
            "resource_params": {"w_pp_cutoff": 0.11},
        }
    return params(
        per_decade,
        table={"temp_min": LOW, "temp_max": HIGH} | _scales() | (table or {}),
        rates_funcs=slots()["rates_funcs"] | rates,
        other_params={"other": other},
        **changed,
    )
