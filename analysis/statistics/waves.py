"""The period and the speed of waves that travel along the spectrum."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.signal import detrend

from abm.arrays import Floats
from abm.errors import InputError
from analysis.statistics.sources import Source, at_each_point, bins_within, parts

_COLUMNS = ["realisation", "time", "weight_low", "weight_high", "count"]
_MEASURES = ["period", "speed", "share"]


def measure_waves(
    source: Source, *, after: float = 0.0, weights: tuple[float, float] | None = None
) -> pd.DataFrame:
    """The strongest oscillation of the community's spectrum, from time `after` on.

    It is fitted in each realisation, since their phases drift apart; errors are taken across them.
    `speed` is in log weight per unit time, and positive towards large weights. `share` is the part
    of the variation that the oscillation explains: near 0 there is no wave to speak of. Where the
    records hold fewer than two cycles, the period and the speed are NaN. A realisation that dies
    out counts while it lasted.
    """

    def measure(data: Any) -> pd.DataFrame:
        found = []
        for part in parts(data, "spectra", _COLUMNS, [("time", ">=", after)], ["realisation"]):
            rows = bins_within(part[part["time"] >= after], weights)
            rows = rows.assign(x=np.log(rows["weight_low"] * rows["weight_high"]) / 2)
            for _, one in rows.groupby("realisation"):
                counts = one.groupby(["time", "x"])["count"].sum().unstack(fill_value=0)
                if counts.shape[0] >= 8 and counts.shape[1] >= 2:
                    counts = counts[counts.any(axis=1)[::-1].cummax()[::-1]]  # until extinction
                    arrays = (a.to_numpy(float) for a in (*counts.axes, counts))
                    found.append(_wave(*arrays) if len(counts) >= 8 else (math.nan,) * 3)
        if not found:
            raise InputError("Waves need at least 8 records and 2 bins: widen after or weights.")
        each = pd.DataFrame(found, columns=_MEASURES)
        answer = {"realisations": each["period"].count()}
        for name in _MEASURES:
            answer |= {name: each[name].mean(), f"{name}_error": each[name].sem()}
        return pd.DataFrame([answer])

    return at_each_point(source, measure)


def _wave(times: Floats, x: Floats, counts: Floats) -> tuple[float, float, float]:
    """Period, speed and share for one realisation's counts[time, bin]."""
    # Square roots give every bin the same counting noise.
    roots, span = np.sqrt(np.maximum(counts, 0)), times[-1] - times[0]
    trend = np.column_stack([np.ones(len(times)), (times - times[0]) / span])
    # The taper keeps harmonics and transients from pulling at the frequency.
    taper = np.sin(np.pi * (0.01 + 0.98 * trend[:, 1:]))

    def fit(columns: Floats) -> tuple[Floats, float]:
        coefficients = np.linalg.lstsq(columns * taper, roots * taper)[0]
        return coefficients, float(np.sum(((roots - columns @ coefficients) * taper) ** 2))

    def fit_wave(frequency: float) -> tuple[Floats, float]:
        angle = 2 * np.pi * frequency * times
        return fit(np.column_stack([np.cos(angle), np.sin(angle), trend]))

    variation = fit(trend)[1]
    if variation <= 1e-16 * np.sum(roots**2):
        return math.nan, math.nan, 0.0
    even = np.linspace(times[0], times[-1], len(times))
    resampled = detrend([np.interp(even, times, column) for column in roots.T])
    power = np.sum(np.abs(np.fft.rfft(resampled * taper.T**2, 4 * len(times))) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(4 * len(times), even[1] - even[0])
    peak, step = frequencies[1 + np.argmax(power[1:])], frequencies[1]
    frequency = minimize_scalar(
        lambda f: fit_wave(f)[1],
        bounds=(max(peak - 2 * step, step), min(peak + 2 * step, frequencies[-1])),
        options={"xatol": 1e-6 * step},
    ).x
    if frequency * span < 2:
        return math.nan, math.nan, 0.0
    (cosine, sine, *_), left = fit_wave(frequency)
    # The phase advances from each bin to the next; the bins with the strongest wave count most.
    amplitude = cosine + 1j * sine
    advance, gaps = amplitude[1:] * amplitude[:-1].conj(), np.diff(x)
    distance = np.abs(advance) @ gaps
    wavenumber = np.abs(advance) @ np.angle(advance) / distance if distance else 0.0
    speed = 2 * np.pi * frequency / wavenumber if wavenumber else math.nan
    return 1 / frequency, speed, 1 - left / variation
