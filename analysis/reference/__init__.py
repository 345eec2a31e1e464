"""The reference solvers: the equations that the individuals follow as the volume grows."""

from abm.lazy import exports

_HOMES = {
    "SOLVERS": "analysis.reference.course",
    "Solution": "analysis.reference.solving",
    "Fluctuations": "analysis.reference.noise",
    "SteadyState": "analysis.reference.steady",
    "linear_noise": "analysis.reference.noise",
    "rates": "analysis.reference.diagnosis",
    "steady_state": "analysis.reference.steady",
    "solve": "analysis.reference.solving",
    "solve_to": "analysis.reference.solving",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
