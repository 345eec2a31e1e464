"""The condition for a steady power law: Sheard (2016), appendix A.

The density per unit of log weight is v_0 e^(γx), so this γ is 1 minus that of Datta et al. The
kernel is a whole normal density about `log_ratio` β with sd `width` σ, `efficiency` is K, `death`
is the extra death rate δ and `level` is v_0.
"""

import math

import numpy as np

from analysis.theory import datta
from analysis.theory._numerics import first_root, require


def net_loss(
    slope: float,
    search_exponent: float,
    efficiency: float,
    log_ratio: float,
    width: float,
    *,
    death: float = 0.0,
    level: float = 1.0,
    x: float = 0.0,
    equation: str = "diffusion",
) -> float:
    """The rate at which the power law of `slope` γ falls at log weight `x`; 0 at a steady state."""
    require(0, death=death, level=level)
    gain = datta.imbalance(
        1 - slope,
        efficiency,
        math.exp(log_ratio),
        width,
        search_exponent,
        equation=equation,
        cut=False,
    )
    return death - level * math.exp((search_exponent + slope) * x) * gain


def steady_search_exponent(
    efficiency: float,
    log_ratio: float,
    width: float,
    *,
    death: float = 0.0,
    level: float = 1.0,
    equation: str = "diffusion",
) -> float:
    """The α for which e^(−αx) is steady. Only with γ = −α are the rates the same at every size."""
    return first_root(
        lambda alpha: net_loss(
            -alpha, alpha, efficiency, log_ratio, width, death=death, level=level, equation=equation
        ),
        np.arange(0, 20, 0.25),
        "steady power law",
    )
