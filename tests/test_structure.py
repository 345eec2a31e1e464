"""Imports go one way, and the public names are the documented ones."""

import ast
import re
from pathlib import Path

import pytest

import abm
import analysis

ROOT = Path(__file__).parents[1]
BEYOND_ABM = ["analysis", "experiments", "matplotlib", "typer"]
FORBIDDEN = {
    "abm": BEYOND_ABM,
    "abm/scenario": ["abm.processes", "abm.engine", "abm.store", "abm.ensemble", "numba", "mesa"],
    "abm/processes": ["abm.engine", "abm.store", "abm.ensemble", "mesa"],
    "abm/engine": [
        "abm.store",
        "abm.ensemble",
        "abm.model",
        "mesa",
        "pandas",
        "pyarrow",
        "pathlib",
    ],
    "abm/store": ["abm.engine", "abm.ensemble", "mesa"],
    "abm/ensemble": ["abm.model", "mesa"],
    "analysis": ["experiments", "abm.engine", "mesa"],
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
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


@pytest.mark.parametrize("package", [abm, analysis])
def test_the_api_page_lists_exactly_the_public_names(package):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(rf"^\| `{package.__name__}\.(\w+)", page, re.MULTILINE)
    assert sorted(listed) == package.__all__
    assert all(getattr(package, name) for name in listed)
