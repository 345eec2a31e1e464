"""Statistics of stored results and of DataFrames. `analysis` exports the public ones."""
