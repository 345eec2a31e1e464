"""Reads a model's tables together, so that one message lists all that must be changed."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from abm.errors import InputError
from abm.readers.formats import TableLike
from abm.readers.mizer.columns import EXPONENT
from abm.readers.mizer.defaults import SMALLEST_PLANKTON, USUAL_SEA, Parameters, Sea
from abm.readers.mizer.gears import read_gears
from abm.readers.mizer.interaction import read_interaction
from abm.readers.mizer.scales import warn_of_other_scale
from abm.readers.mizer.species import gather_species
from abm.readers.sheets import NON_NEGATIVE, Faults, Rule
from abm.scenario.scenario import Scenario
from abm.settings.section import brief, read_number

_RULES = {
    "kappa": Rule(lambda value: 1e-100 <= value <= 1e100, "from 1e-100 to 1e100"),
    "lambda": EXPONENT,
    "r_pp": NON_NEGATIVE,
    "w_pp_cutoff": Rule(lambda value: SMALLEST_PLANKTON < value <= 1e12, "from 1e-12 to 1e12"),
    "n": EXPONENT,
}
_ALIASES = {"resource_rate": "r_pp"}


class Tables(NamedTuple):
    """A model of mizer's. `gears` has the rows of a gear table, if there is one."""

    species: list[Parameters]
    interaction: dict[str, dict[str, float]] | None
    gears: list[Parameters] | None
    given: Sea  # those of mizer's arguments that were set


def split_changes(changes: Mapping[str, Any] | None) -> tuple[Sea, dict[str, Any]]:
    """mizer's arguments among some changes, and the rest, which are the scenario's own keys."""
    given, rest = {}, {}
    for key, value in (changes or {}).items():
        name = str(key).casefold()
        if (name := _ALIASES.get(name, name)) not in _RULES:
            rest[key] = value
            continue
        try:
            given[name] = read_number(value)
        except ValueError:
            raise InputError(f"{key} must be a number, not {brief(value)}.") from None
        if not _RULES[name].holds(given[name]):
            raise InputError(f"{key} must be {_RULES[name].wording}, not {given[name]:g}.")
    return given, rest


def warn_of_idle_ranges(scenario: Scenario) -> None:
    """Say if a table's thermal ranges have no temperature to act with."""
    if scenario.temperature is None and any(one.temp_min is not None for one in scenario.species):
        warnings.warn(
            "temp_min and temp_max have no effect until the scenario has a [temperature]. For "
            'therMizer\'s responses, give it a file or values, and ranges = "thermizer".',
            stacklevel=2,
        )


def read_tables(
    species: TableLike, interaction: "TableLike | None", gears: "TableLike | None", given: Sea
) -> Tables:
    """The tables, filled in for a sea with the `given` arguments."""
    sea, matrix, caught = {**USUAL_SEA, **given}, None, None
    with Faults() as faults:
        everyone = gather_species(species, sea, faults)
        if interaction is not None:
            with faults.noted():
                matrix = read_interaction(interaction, [one.name for one in everyone])
        if gears is not None:
            caught = read_gears(gears, everyone)
    try:
        warn_of_other_scale(everyone, sea)
    except ArithmeticError:
        raise InputError("The species table's values are too extreme to work with.") from None
    return Tables(everyone, matrix, caught, given)
