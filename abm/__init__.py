"""Simulates size spectra one organism at a time."""

from abm.lazy import exports

_HOMES = {
    "InputError": "abm.errors",
    "Scenario": "abm.scenario",
    "load_scenario": "abm.scenario",
    "presets": "abm.scenario",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
