"""Simulates size spectra one organism at a time."""

from abm.lazy import exports

_HOMES = {
    "InputError": "abm.errors",
    "Organism": "abm.organism",
    "Results": "abm.store",
    "SizeSpectrumModel": "abm.model",
    "new_scenario": "abm.scenario",
    "run": "abm.ensemble",
    "scenario_from_species": "abm.scenario",
    "species_parameters": "abm.scenario",
    "Scenario": "abm.scenario",
    "load_scenario": "abm.scenario",
    "presets": "abm.scenario",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
