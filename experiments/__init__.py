"""Drives the simulation and the analysis: the command line, the papers, benchmarks."""
