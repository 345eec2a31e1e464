"""Mesa's model and organism. Nothing else in `abm` imports Mesa."""
