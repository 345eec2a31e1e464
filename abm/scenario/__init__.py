"""The validated, immutable description of a run. It reads no file: `abm.readers` does."""

from abm.scenario.scenario import Scenario, ScenarioLike

__all__ = ["Scenario", "ScenarioLike"]
