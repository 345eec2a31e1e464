"""Yield against effort, and its maximum: from steady states, or from a run with a sweep."""

from analysis.statistics.yields.curve import YieldCurve
from analysis.statistics.yields.finding import yield_curve

__all__ = ["YieldCurve", "yield_curve"]
