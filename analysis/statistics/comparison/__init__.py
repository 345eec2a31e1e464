"""How far an ensemble is from a solver, and whether that is more than sampling error."""

from analysis.statistics.comparison.comparing import Comparison, compare
from analysis.statistics.comparison.verdict import Verdict

__all__ = ["Comparison", "Verdict", "compare"]
