"""Compiling the engine ahead of the first run, by brief runs that use all of it."""

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import abm
from abm.realisation import prepare

_EVERYTHING = {
    "trait": {"name": "z", "sd": 0.1, "heritability": 1, "rates": {"search": 1}},
    "inheritance": "sexual",
    "cohort": {"name": "some", "count": 100, "events": True},
    "run.duration": 0.05,
    "run.record_every": 0.05,
}


def compile_engine() -> None:
    """Fill the cache. The two methods share little, so each gets a process."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _hush) as pool:
        for job in [pool.submit(use_exact_events), pool.submit(use_leaps)]:
            job.result()


def use_exact_events() -> None:
    """With the edits of a Mesa model, and the solver that finds the start."""
    model = _briefly("fished-lake")
    abm.Organism(model, weight=2)
    model.organisms()[0].remove()


def use_leaps() -> None:
    """First under a budget, where every step is a leap and none waits for the other method."""
    _briefly("example-sea")
    prepare(abm.load_scenario("ocean"))  # whole organisms in a nursery


def _briefly(preset: str) -> "abm.SizeSpectrumModel":
    prepare(scenario := abm.load_scenario(preset, _EVERYTHING))
    model = abm.SizeSpectrumModel(scenario)
    model.run_model()
    return model


def _hush() -> None:
    logging.getLogger("jumpgrowth").setLevel(logging.ERROR)  # the caller tells of the wait
