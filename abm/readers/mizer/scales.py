"""Warns of a species table that was made for a sea of another size."""

import logging
import math
import statistics
import warnings

from abm.readers.mizer.defaults import Parameters, Sea, usual_gamma

SEARCH_SLACK = 100.0  # the factor by which gamma may differ from the one that gives f0
# The greatest R_max, over the flux of eggs that would make a species as dense as the plankton.
RECRUITMENT_RANGE = (1e-10, 100.0)


def warn_of_other_scale(everyone: list[Parameters], sea: Sea) -> None:
    """Say if the given gamma or R_max cannot belong with kappa: all go by one unit of space."""
    kappa = sea["kappa"]
    advice = "Set the kappa and lambda that the table was made for, as with --set kappa=VALUE."
    given = [one for one in everyone if one.origins["gamma"] == "given"]
    food = {one.name: _food(one, sea) for one in given}
    usual = statistics.median([ratio for ratio in food.values() if ratio] or [1.0])
    if not 1 / SEARCH_SLACK < usual < SEARCH_SLACK:
        warnings.warn(
            f"The table's gamma cannot belong with kappa = {kappa:g}: in that plankton the fish "
            f"would {'starve' if usual < 1 else 'always be sated'}. They reach the feeding level "
            f"f0 at a kappa of about {kappa / usual:.1g}. {advice}",
            stacklevel=2,
        )
    elif hungry := [one.name for one in given if 0 < food[one.name] < _least_food(one)]:
        message = "At kappa = %g, plankton alone gives a feeding level below the critical fc to %s."
        logging.getLogger("jumpgrowth").info(message, kappa, ", ".join(hungry))
    limits = [one["R_max"] / _egg_flux(one, sea) for one in everyone if one["R_max"] < math.inf]
    least, most = RECRUITMENT_RANGE
    if limits and not least < max(limits) < most:
        warnings.warn(
            f"The table's R_max cannot belong with kappa = {kappa:g}: it allows far too "
            f"{'few' if max(limits) <= least else 'many'} fish for that much plankton. {advice}",
            stacklevel=2,
        )


def _food(one: Parameters, sea: Sea) -> float:
    """What a fish at maturity finds in ungrazed plankton, over what it needs to reach f0."""
    tilt = one["q"] - one["n"] + 2 - sea["lambda"]
    found = one["gamma"] * one["interaction_resource"] * one["w_mat"] ** tilt
    return float(found / usual_gamma(one, sea))


def _least_food(one: Parameters) -> float:
    return float(one["fc"] * (1 - one["f0"]) / max(one["f0"] * (1 - one["fc"]), 1e-300))


def _egg_flux(one: Parameters, sea: Sea) -> float:
    growth = one["alpha"] * one["f0"] * one["h"] * one["w_min"] ** one["n"]
    return float(sea["kappa"] * one["w_min"] ** -sea["lambda"] * growth)
