"""What the table `traits` says about evolution."""

from analysis.statistics.evolution.course import evolution
from analysis.statistics.evolution.differential import selection

__all__ = ["evolution", "selection"]
