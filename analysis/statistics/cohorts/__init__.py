"""Statistics of tagged organisms, which `analysis.cohorts` exports."""
