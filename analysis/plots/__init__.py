"""Plots. Each draws on the axes `ax` and returns them; only without any does it use pyplot."""

from analysis.plots.chances import recovery, risk
from analysis.plots.environment import forcing, resource_spectra, resource_totals
from analysis.plots.evolution import evolution, offspring_by_trait, selection
from analysis.plots.fluctuations import distance, variances
from analysis.plots.food_web import diet, mortality
from analysis.plots.physiology import feeding_level, growth_curves
from analysis.plots.spectra import heat_map, species_spectra, spectrum, trait_surface
from analysis.plots.stocks import contrast, indicator, yield_curve
from analysis.plots.time_series import (
    cohort_count,
    cohort_growth,
    species_totals,
    survival_curve,
    totals,
)

__all__ = [
    "cohort_count",
    "cohort_growth",
    "contrast",
    "diet",
    "distance",
    "evolution",
    "feeding_level",
    "forcing",
    "growth_curves",
    "heat_map",
    "indicator",
    "mortality",
    "offspring_by_trait",
    "recovery",
    "resource_spectra",
    "resource_totals",
    "risk",
    "selection",
    "species_spectra",
    "species_totals",
    "spectrum",
    "survival_curve",
    "totals",
    "trait_surface",
    "variances",
    "yield_curve",
]
