"""Respiration: small losses of weight, each the fraction `respiration_step` of it."""

import numpy as np

from abm.arrays import Real, Record
from abm.jit import kernel


@kernel
def upkeep(species: Record, x: Real) -> Real:
    """The mean loss in unit time as a share of weight: k w^p / w, plus the cost of activity."""
    exponent = species["respiration_exponent"] - 1
    return species["respiration_rate"] * np.exp(exponent * x) + species["activity"]


def share_paid(assimilated: Real, needed: Real) -> Real:
    """The share of upkeep that is paid when there is [maturation]: no more than food brings in."""
    return np.where(assimilated < needed, assimilated / np.maximum(needed, 1e-300), 1.0)
