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
BEYOND_READERS = ["abm.processes", "abm.engine", "abm.store", "abm.ensemble", "numba", "mesa"]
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
    "abm/processes": ["abm.engine", "abm.store", "abm.ensemble", "mesa"],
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
    assert [(path, name) for path, name in found if f"{name}.".startswith(banned)] == []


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
