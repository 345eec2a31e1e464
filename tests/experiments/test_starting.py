"""A run imports nothing slow that it does not need."""

import subprocess
import sys

import pytest

import abm
from abm.engine import simulation

_RUN = """
import sys, abm
abm.run(abm.load_scenario({name!r}, {changes!r}), workers=1)
print(*sorted({{"pandas", "scipy.special", "scipy.linalg"}} & set(sys.modules)))
"""


@pytest.mark.parametrize("name", ["datta-fig2", "example-sea"])
def test_a_run_from_the_cache_imports_neither_pandas_nor_scipy(name):
    changes = {"run.duration": 0.1, "run.realisations": 1}
    abm.run(abm.load_scenario(name, changes), workers=1)  # which fills the cache
    command = [sys.executable, "-c", _RUN.format(name=name, changes=changes)]
    assert subprocess.check_output(command, text=True).split() == []


_UNUSED = """
import importlib, inspect, pkgutil, abm.engine
from experiments import compiling
compiling.use_exact_events(), compiling.use_leaps()
for found in pkgutil.walk_packages(abm.engine.__path__, "abm.engine."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if inspect.isfunction(value) and "compiled" in value.__code__.co_freevars:
            print(name, bool(inspect.getclosurevars(value).nonlocals["compiled"]))
"""


def test_compiling_ahead_leaves_nothing_to_compile():
    lines = subprocess.check_output([sys.executable, "-c", _UNUSED], text=True).splitlines()
    assert "_run_events True" in lines
    assert [line for line in lines if line.endswith("False")] == []


@pytest.mark.parametrize("traits", [False, True])
@pytest.mark.parametrize("fields", [False, True])
def test_warming_up_for_leaps_takes_some(fields, traits, monkeypatch):
    """Otherwise every worker would compile them for itself."""
    taken, leap = [], simulation.leap
    monkeypatch.setattr(simulation, "leap", lambda *arguments: taken.append(leap(*arguments)))
    simulation._rehearse.__wrapped__("tau-leap", False, fields, traits)
    assert 0 < len(taken) < 100
