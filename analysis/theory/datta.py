"""The exponent γ of the steady power law w^(−γ): Datta, Delius & Law (2010), section 2.6.

`efficiency` is K, `ratio` the preferred predator-prey weight ratio B, `width` the kernel's σ and
`search_exponent` α.
"""

import math

import numpy as np
from scipy.special import lambertw

from abm.errors import InputError, suggestion
from analysis.theory._numerics import first_root, normal_nodes, require

_EQUATIONS = ("jump-growth", "von-foerster", "diffusion")


def imbalance(
    exponent: float,
    efficiency: float,
    ratio: float,
    width: float = 0.0,
    search_exponent: float = 1.0,
    *,
    equation: str = "jump-growth",
    cut: bool = True,
) -> float:
    """f(γ) of (21), the net gain of organisms in a power law, for the kernel (29).

    `equation` may also be "von-foerster" or "diffusion", which keep one and two terms of the
    expansion (18). With `cut=False` a predator also eats organisms heavier than itself.
    """
    if equation not in _EQUATIONS:
        raise InputError(f"{equation} is not an equation. {suggestion(equation, _EQUATIONS)}")
    require(0, 1, efficiency=efficiency)
    require(0, strict=True, ratio=ratio)
    require(0, width=width)
    require(-math.inf, exponent=exponent, search_exponent=search_exponent)
    tilt = abs(exponent) + abs(search_exponent) + 3
    y, s = normal_nodes(math.log(ratio), width, cut=cut, tilt=tilt)
    power, gain = 2 * exponent - search_exponent - 2, efficiency * np.exp(-y)
    if equation == "jump-growth":
        # The first and third terms of (21) nearly cancel when meals are small.
        growth = np.expm1(power * np.log1p(gain))
    else:
        growth = power * gain + (equation == "diffusion") * power * (power - 1) / 2 * gain**2
    eaten = np.exp((search_exponent + 1 - exponent) * y)
    return float(s @ (np.exp((exponent - 1) * y) * growth - eaten))


def exponent(
    efficiency: float,
    ratio: float,
    width: float = 0.0,
    search_exponent: float = 1.0,
    *,
    equation: str = "jump-growth",
    cut: bool = True,
) -> float:
    """γ, the root of (21); with a width of 0, that of (22). See `imbalance` for the options."""
    require(-math.inf, search_exponent=search_exponent)
    return first_root(
        lambda gamma: imbalance(
            gamma, efficiency, ratio, width, search_exponent, equation=equation, cut=cut
        ),
        1 + search_exponent / 2 + np.arange(0, 20, 0.25),
        "steady power law",
    )


def lambert_exponent(efficiency: float, ratio: float, search_exponent: float = 1.0) -> float:
    """γ by (24), which is exact for the von Foerster equation with a width of 0."""
    log_ratio = _log_ratio(efficiency, ratio)
    return (2 + search_exponent + lambertw(ratio / efficiency * log_ratio).real / log_ratio) / 2


def metabolic_exponent(efficiency: float, ratio: float) -> float:
    """γ by (25), from metabolic scaling alone."""
    log_ratio = _log_ratio(efficiency, ratio)
    return 1.75 - math.log(efficiency) / log_ratio


def asymptotic_exponent(efficiency: float, ratio: float, search_exponent: float = 1.0) -> float:
    """γ by (27), the leading terms of (24) for a large ratio."""
    log_ratio = _log_ratio(efficiency, ratio)
    log_argument = math.log(ratio / efficiency * log_ratio)
    if log_argument <= 0:
        raise InputError(f"ratio is too near 1 for the expansion (27): {ratio:g}.")
    correction = math.log(efficiency) + math.log(log_argument) - math.log(log_ratio)
    return (3 + search_exponent - correction / log_ratio) / 2


def _log_ratio(efficiency: float, ratio: float) -> float:
    require(0, 1, strict=True, efficiency=efficiency)
    require(1, strict=True, ratio=ratio)
    return math.log(ratio)
