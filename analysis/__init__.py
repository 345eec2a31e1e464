"""Reads results and holds them against theory."""

from abm.lazy import exports

_HOMES = {
    "theory": "analysis.theory",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = exports(__name__, _HOMES)
