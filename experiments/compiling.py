"""Compiling the engine ahead of the first run."""

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import abm
from abm.realisation import prepare

# Between them these use all of the compiled code that an ensemble can. The two groups share little.
_TRAIT = {"name": "z", "sd": 0.1, "heritability": 1, "rates": {"search": 1}}
_GROUPS = (("fished-lake",), ("ocean", "example-sea"))


def compile_engine() -> None:
    """Fill the cache for both methods, side by side."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(_GROUPS), context) as pool:
        list(pool.map(_compile, _GROUPS))


def _compile(presets: tuple[str, ...]) -> None:
    logging.getLogger("jumpgrowth").setLevel(logging.ERROR)  # the caller tells of the wait
    for name in presets:
        for changes in ({}, {"trait": _TRAIT}):
            prepare(abm.load_scenario(name, changes))
