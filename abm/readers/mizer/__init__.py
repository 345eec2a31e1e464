"""Scenarios from the species, interaction and gear tables, and the saved models, of mizer."""

import os
import tomllib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from abm.errors import InputError
from abm.readers.formats import TableLike
from abm.readers.mizer.defaults import USUAL_SEA
from abm.readers.mizer.new import new_scenario
from abm.readers.mizer.species import read_species
from abm.readers.mizer.tables import read_tables, split_changes, warn_of_idle_ranges
from abm.readers.mizer.writing import scenario_text
from abm.scenario.scenario import Scenario, with_changes

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["new_scenario", "scenario_from_mizer", "scenario_from_species", "species_parameters"]


def scenario_from_species(
    species: TableLike,
    interaction: "TableLike | None" = None,
    gears: "TableLike | None" = None,
    changes: Mapping[str, Any] | None = None,
) -> Scenario:
    """The sea that mizer makes of a species table, an interaction matrix and gears, at effort 1.

    Each is a CSV or xlsx file or a DataFrame. Without a matrix, every interaction is 1. `changes`
    may have mizer's `kappa`, `lambda`, `r_pp`, `w_pp_cutoff` and `n`, which act before anything is
    derived, and dotted keys as in `Scenario.replace`.
    """
    given, rest = split_changes(changes)
    text = scenario_text(read_tables(species, interaction, gears, given))
    scenario = with_changes(tomllib.loads(text), rest)
    warn_of_idle_ranges(scenario)
    return scenario


def scenario_from_mizer(
    model: str | os.PathLike[str],
    volume: float = 1,
    *,
    name: str | None = None,
    skip_unsupported: bool = False,
    changes: Mapping[str, Any] | None = None,
) -> Scenario:
    """The sea of a `MizerParams` or a `MizerSim` in an `.rds`, `.rda` or `.RData` file.

    `volume` is in the model's own unit of space, and `name` picks one of several models. Parts that
    are R code are refused, or with `skip_unsupported` left out with a warning. `changes` are dotted
    keys, as in `Scenario.replace`.
    """
    from abm.readers.mizer.saved import SavedModel  # rdata takes a second to import

    saved = SavedModel(model, volume, name, skip_unsupported)
    scenario = saved.scenario(changes)
    saved.explain(scenario)
    return scenario


def species_parameters(
    species: TableLike, changes: Mapping[str, Any] | None = None
) -> "pd.DataFrame":
    """A species table filled in by mizer's defaults, indexed by species, under mizer's names.

    The columns `given` and `derived` list, for each species, the parameters that came from the
    table and those that were worked out from others. The rest are defaults. `changes` may have
    mizer's arguments, as for `scenario_from_species`.
    """
    import pandas as pd

    given, rest = split_changes(changes)
    if rest:
        raise InputError(f"{next(iter(rest))} is none of mizer's {', '.join(USUAL_SEA)}.")
    rows = []
    everyone = read_species(species, {**USUAL_SEA, **given})
    for one in everyone:
        origins = {
            origin: ", ".join(key for key in one.values if one.origins[key].startswith(origin))
            for origin in ("given", "derived")
        }
        rows.append(one.values | origins)
    frame = pd.DataFrame(rows, index=pd.Index([one.name for one in everyone], name="species"))
    return frame[[*frame.columns.drop(["given", "derived"]), "given", "derived"]]
