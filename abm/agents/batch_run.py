"""Gives each iteration of `mesa.batch_run` its own realisation."""

import inspect
import warnings

import mesa


def realisation_number(given: int | None, seed: int | None) -> int:
    """`given`, else the iteration that `mesa.batch_run` is making a model for, else 0."""
    # Mesa passes every iteration the same arguments, so only its own frame knows which this is.
    frame = inspect.currentframe()
    while frame and not (
        frame.f_globals.get("__name__") == "mesa.batchrunner" and "iteration" in frame.f_locals
    ):
        frame = frame.f_back
    if frame is None:
        return given or 0
    iteration, arguments = frame.f_locals["iteration"], frame.f_locals.get("kwargs", {})
    deals_seeds = "rng" in inspect.signature(mesa.batch_run).parameters  # as Mesa 3.5 does
    if deals_seeds and seed is not None and seed in (arguments.get("seed"), arguments.get("rng")):
        return given or 0
    if given is not None and iteration:
        warnings.warn(
            f"Every iteration of batch_run is realisation {given}, so with one seed they are "
            "identical. Leave realisation out, and each gets its own.",
            stacklevel=3,
        )
    return iteration if given is None else given
