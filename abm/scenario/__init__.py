"""The validated, immutable description of a run; scenario files; presets."""

from abm.scenario.files import ScenarioLike, load_scenario, presets
from abm.scenario.mizer import new_scenario, scenario_from_species, species_parameters
from abm.scenario.scenario import Scenario

__all__ = [
    "Scenario",
    "ScenarioLike",
    "load_scenario",
    "new_scenario",
    "presets",
    "scenario_from_species",
    "species_parameters",
]
