"""The lives of tagged organisms, from the `cohorts` and `events` tables.

Every answer has a row for each sweep point, cohort and species. Organisms are pooled over the
realisations, and errors are taken across them. A single realisation's errors are taken across its
organisms, and leave out what they have in common. With `run.agents` it has none.
"""

from analysis.statistics.cohorts.fitness import offspring_by_trait, selection_gradient
from analysis.statistics.cohorts.growth import size_at_age
from analysis.statistics.cohorts.life_history import lifetime_offspring, mass_ratios
from analysis.statistics.cohorts.maturity import age_at_maturity
from analysis.statistics.cohorts.mortality import survival

__all__ = [
    "age_at_maturity",
    "lifetime_offspring",
    "mass_ratios",
    "offspring_by_trait",
    "selection_gradient",
    "size_at_age",
    "survival",
]
