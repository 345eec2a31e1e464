"""Scenarios from the species and interaction tables of the R package mizer."""

import tomllib
from typing import TYPE_CHECKING

from abm.readers.formats import TableLike
from abm.readers.mizer.new import new_scenario
from abm.readers.mizer.species import read_species
from abm.readers.mizer.writing import scenario_text
from abm.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["new_scenario", "scenario_from_species", "species_parameters"]


def scenario_from_species(species: TableLike, interaction: "TableLike | None" = None) -> Scenario:
    """The sea that mizer makes of a species table and an interaction matrix, at effort 1.

    Each is a CSV or xlsx file or a DataFrame. Without a matrix, every interaction is 1.
    """
    return Scenario(**tomllib.loads(scenario_text(species, interaction)))


def species_parameters(species: TableLike) -> "pd.DataFrame":
    """A species table filled in by mizer's defaults, indexed by species, under mizer's names.

    The columns `given` and `derived` list, for each species, the parameters that came from the
    table and those that were worked out from others. The rest are defaults.
    """
    import pandas as pd

    rows = []
    everyone = read_species(species)
    for one in everyone:
        origins = {
            origin: ", ".join(key for key in one.values if one.origins[key].startswith(origin))
            for origin in ("given", "derived")
        }
        rows.append(one.values | origins)
    frame = pd.DataFrame(rows, index=pd.Index([one.name for one in everyone], name="species"))
    return frame[[*frame.columns.drop(["given", "derived"]), "given", "derived"]]
