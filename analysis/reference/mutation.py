"""Mutation in the maturity weight, as moves of newborns between the classes of [traits]."""

import math
import warnings

import numpy as np
from scipy.optimize import brentq

from abm.arrays import Floats
from abm.scenario import Scenario

RESOLVED = 0.75  # the least standard deviation of ln w* that classes resolve, in their widths


def class_width(scenario: Scenario) -> float:
    """In ln w*."""
    assert scenario.traits is not None
    low, high = scenario.traits.maturity_weights
    return math.log(high / low) / scenario.traits.classes


def mutation_of(scenario: Scenario) -> Floats | None:
    """The chance [parent, offspring] that a parent of one class has an offspring of another.

    Steps of whole classes have a bell shape, whose width is chosen to give just the variance of
    the mutation, however small. They are reflected at the bounds.
    """
    traits = scenario.traits
    if traits is None or not traits.mutation or traits.classes == 1:
        return None
    count = traits.classes
    # Beyond three times the range, reflection has left no trace of the parent.
    sd = min(max(traits.mutation / class_width(scenario), 1e-100), 3 * count)
    reach = math.ceil(7 * sd)
    steps = np.arange(-reach, reach + 1)

    def bell(width: float) -> Floats:
        heights = np.exp(-0.5 * (steps / width) ** 2)
        return heights / heights.sum()

    width = brentq(lambda width: bell(width) @ steps**2 / sd**2 - 1, 0.01, 2 * sd + 1)
    parents, found = np.arange(count)[:, None], np.zeros((count, count))
    landing = (parents + steps) % (2 * count)
    np.add.at(found, (parents, np.minimum(landing, 2 * count - 1 - landing)), bell(width))
    return found


def check_classes(scenario: Scenario, numbers: Floats) -> None:
    """Warn if a mutating population, of these `numbers` by class, is in too few of them."""
    traits = scenario.traits
    if traits is None or not traits.mutation or not numbers.sum() > 0:
        return
    places, shares = np.arange(len(numbers)), numbers / numbers.sum()
    if shares @ (places - shares @ places) ** 2 < RESOLVED**2:
        warnings.warn(
            f"The maturity weights end up within about one class of [traits], "
            f"{class_width(scenario):.2g} wide in ln w*. The solver has no selection within a "
            "class, so their mean and variance are rough. Raise traits.classes, or narrow "
            "traits.maturity_weights.",
            stacklevel=3,
        )
