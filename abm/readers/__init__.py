"""Files in, a scenario out: text, spreadsheets, TOML, the presets and mizer's files."""

from abm.readers.files import load_scenario, presets
from abm.readers.mizer import (
    new_scenario,
    scenario_from_mizer,
    scenario_from_species,
    species_parameters,
)

__all__ = [
    "load_scenario",
    "new_scenario",
    "presets",
    "scenario_from_mizer",
    "scenario_from_species",
    "species_parameters",
]
