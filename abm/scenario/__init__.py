"""The validated, immutable description of a run; scenario files; presets."""

from abm.scenario.files import ScenarioLike, load_scenario, presets
from abm.scenario.scenario import Scenario

__all__ = ["Scenario", "ScenarioLike", "load_scenario", "presets"]
