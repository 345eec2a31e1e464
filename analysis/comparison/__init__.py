"""How far an ensemble is from a solver, and whether that is more than sampling error."""

from analysis.comparison.comparing import Comparison, compare
from analysis.comparison.verdict import Verdict

__all__ = ["Comparison", "Verdict", "compare"]
