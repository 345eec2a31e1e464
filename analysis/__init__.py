"""Reads results and holds them against theory."""

from abm.lazy import exports

_HOMES = {
    "bin_weights": "analysis.statistics.spectra",
    "calibrate": "analysis.reference.calibration",
    "cohorts": "analysis.cohorts",
    "compare": "analysis.statistics.comparison",
    "contrast": "analysis.statistics.contrast",
    "diet": "analysis.statistics.food_web",
    "evolution": "analysis.statistics.evolution",
    "extinction": "analysis.statistics.extinction",
    "fit_exponent": "analysis.statistics.spectra",
    "indicators": "analysis.statistics.indicators",
    "linear_noise": "analysis.reference.noise",
    "measure_waves": "analysis.statistics.waves",
    "mortality": "analysis.statistics.food_web",
    "plots": "analysis.plots",
    "rates": "analysis.statistics.rates",
    "recovery": "analysis.statistics.risk",
    "risk": "analysis.statistics.risk",
    "selection": "analysis.statistics.evolution",
    "solve": "analysis.reference.solving",
    "solve_to": "analysis.reference.solving",
    "split_scatter": "analysis.statistics.scatter",
    "steady_state": "analysis.reference.steady",
    "summarise": "analysis.statistics.summary",
    "theory": "analysis.theory",
    "write_report": "analysis.report",
    "yield_curve": "analysis.statistics.yields",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
