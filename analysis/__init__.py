"""Reads results and holds them against theory."""

from abm.lazy import exports

_HOMES = {
    "bin_weights": "analysis.spectra",
    "cohorts": "analysis.cohorts",
    "compare": "analysis.comparison",
    "extinction": "analysis.risk",
    "fit_exponent": "analysis.spectra",
    "linear_noise": "analysis.reference.noise",
    "measure_waves": "analysis.waves",
    "plots": "analysis.plots",
    "rates": "analysis.reference.diagnosis",
    "solve": "analysis.reference.solving",
    "solve_to": "analysis.reference.solving",
    "split_scatter": "analysis.scatter",
    "steady_state": "analysis.reference.steady",
    "summarise": "analysis.summary",
    "theory": "analysis.theory",
    "write_report": "analysis.report",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
