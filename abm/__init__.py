"""Simulates size spectra one organism at a time."""

from collections.abc import Mapping
from typing import Any

from abm.lazy import exports

_HOMES = {
    "InputError": "abm.errors",
    "Organism": "abm.agents.organism",
    "Results": "abm.store",
    "SizeSpectrumModel": "abm.agents.model",
    "new_scenario": "abm.readers",
    "run": "abm.ensemble",
    "scenario_from_mizer": "abm.readers",
    "scenario_from_species": "abm.readers",
    "species_parameters": "abm.readers",
    "Scenario": "abm.scenario",
    "load_scenario": "abm.readers",
    "presets": "abm.readers",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)


def _read_inputs(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Where a `Scenario` has its files and DataFrames read, without knowing of the readers."""
    from abm.readers.inputs import read_inputs

    return read_inputs(settings, read_run=_read_run)


def _read_run(folder: str, **chosen: Any) -> Any:
    from abm.store.restart import read_start

    return read_start(folder, **chosen)


def _solve_steady(scenario: Any) -> Any:
    """Where a `Scenario` gets its steady state: the one call from this package to the solvers."""
    from analysis.reference.start import steady_snapshot

    return steady_snapshot(scenario)
