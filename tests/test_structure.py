"""Imports go one way, and the public names are the documented ones."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import abm
import analysis

ROOT = Path(__file__).parents[1]
BEYOND_ABM = ["analysis", "experiments", "matplotlib", "typer"]
BEYOND_READERS = ["abm.biology", "abm.engine", "abm.store", "abm.ensemble", "numba", "mesa"]
FORBIDDEN = {
    "abm": BEYOND_ABM,
    "abm/scenario": [
        *BEYOND_READERS,
        "abm.readers",
        "abm.files",
        "pathlib",
        "tomllib",
        "importlib",
    ],
    "abm/readers": BEYOND_READERS,
    "abm/settings": [*BEYOND_READERS, "abm.processes", "abm.scenario"],
    "abm/processes": [*BEYOND_READERS, "abm.scenario"],
    "abm/biology": BEYOND_READERS[1:],
    "abm/engine": [
        "abm.store",
        "abm.ensemble",
        "abm.agents",
        "mesa",
        "pandas",
        "pyarrow",
        "pathlib",
    ],
    "abm/store": ["abm.engine", "abm.ensemble", "mesa"],
    "abm/ensemble": ["abm.agents", "mesa"],
    "analysis": ["experiments", "abm.engine", "mesa"],
}
# The one exception, made only when a scenario's steady start is asked for.
STEADY_START = ROOT / "abm/__init__.py", "analysis.reference.start.steady_snapshot"
# Inside the engine, each part imports only those after it.
PARTS = ["simulation", "setup", "leaping", "exact", "fields", "population", "numerics"]
FORBIDDEN |= {
    f"abm/engine/{part}": [f"abm.engine.{above}" for above in PARTS[:place]]
    for place, part in enumerate(PARTS[2:], 2)
}


def at_top(node):
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
            yield child
            yield from at_top(child)


def imports(path, walk=ast.walk):
    for node in walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_a_package_imports_only_those_above_it(folder):
    found = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    banned = tuple(f"{name}." for name in FORBIDDEN[folder])
    found = [(path, name) for path, name in found if f"{name}.".startswith(banned)]
    assert found == [STEADY_START] * (folder == "abm")


def test_no_modules_import_each_other_in_a_circle():
    """Imports under TYPE_CHECKING count too."""
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("abm", "analysis", "experiments")
        for path in (ROOT / package).rglob("*.py")
    }
    needs = {
        module: {n if n in modules else n.rpartition(".")[0] for n in imports(path, at_top)}
        for module, path in modules.items()
    }
    assert "abm.scenario.consistency" in needs["abm.scenario.scenario"]
    graphlib.TopologicalSorter(needs).prepare()  # its error names the circle


@pytest.mark.parametrize("package", [abm, analysis])
def test_the_api_page_lists_exactly_the_public_names(package):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(rf"^\| `{package.__name__}\.(\w+)", page, re.MULTILINE)
    assert sorted(listed) == package.__all__
    assert all(getattr(package, name) for name in listed)


def test_simulation_is_the_engines_only_door():
    outside = [
        path for path in (ROOT / "abm").rglob("*.py") if ROOT / "abm/engine" not in path.parents
    ]
    used = {name for path in outside for name in imports(path) if name.startswith("abm.engine")}
    assert {name.rpartition(".")[0] for name in used} == {"abm.engine.simulation"}


def test_engines_and_solvers_name_no_cause_of_death_but_being_eaten():
    paths = [*(ROOT / "abm/engine").rglob("*.py"), *(ROOT / "analysis/reference").glob("*.py")]
    named = re.compile(r"\b(FISHED|STARVED|DIED)\b|processes\.(fishing|death)")
    assert [path.name for path in paths if named.search(path.read_text("utf-8"))] == []
