"""The papers' experiments, and the page that they make."""

import ast
import inspect
from html import escape
from pathlib import Path

import pandas as pd
import pytest

import abm
import analysis
from experiments.reproduce import reproduce
from experiments.reproduce.findings import Findings
from experiments.reproduce.running import NAMES, experiment

MANUAL = Path(__file__).parents[2] / "docs" / "papers.md"
PUBLIC = {"abm": abm.__all__, "analysis": analysis.__all__}
QUICK = ["capitan-steady"]


def dotted_names(module):
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield f"{node.value.id}.{node.attr}"


@pytest.mark.parametrize("name", NAMES)
def test_an_experiment_uses_only_the_public_api_and_is_in_the_manual(name):
    used = [dotted.split(".")[:2] for dotted in dotted_names(experiment(name)) if "." in dotted]
    ours = [(package, member) for package, member in used if package in PUBLIC]
    assert ours
    assert [(package, member) for package, member in ours if member not in PUBLIC[package]] == []
    assert f"`{name}`" in MANUAL.read_text("utf-8")


def test_a_verdict_follows_from_the_numbers():
    found = Findings()
    found.value("The slope is", -1.42, -1.43, within=0.02)
    found.value("The slope is", -1.42, -1.46, within=0.02)
    found.value("The slope is", -1.42, float("nan"), within=0.02)
    assert [claim.verdict for claim in found.claims] == ["confirmed", *["contradicted"] * 2]


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.validation) for n in NAMES]
)
def test_an_experiment_gives_figures_data_and_the_verdicts_in_the_manual(name, tmp_path):
    page = reproduce(tmp_path, [name]).read_text("utf-8")
    claims = pd.read_parquet(tmp_path / "claims.parquet")
    assert all(escape(text) in page for text in [*claims["claim"], *claims["found"]])
    assert not claims["found"].str.contains(r"\bnan\b").any()
    assert page.count("<img") == len(list((tmp_path / name).glob("*.png"))) > 0
    assert min(len(pd.read_parquet(file)) for file in (tmp_path / name).glob("*.parquet")) > 0
    lines = MANUAL.read_text("utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| `{name}` |"))
    counts = claims["verdict"].value_counts().sort_index()
    assert row.endswith(f"| {', '.join(f'{n} {verdict}' for verdict, n in counts.items())} |")


def test_mistakes_are_named_before_any_work(tmp_path):
    with pytest.raises(abm.InputError, match="datta-fig2"):
        reproduce(tmp_path / "new", ["capitan-steady", "data-fig2"])
    assert not (tmp_path / "new").exists()
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(abm.InputError, match="--overwrite"):
        reproduce(tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"
    with pytest.raises(abm.InputError, match="cannot be written"):
        reproduce(tmp_path / "index.html" / "below")


def test_what_finished_before_an_interruption_is_on_the_page(tmp_path, monkeypatch):
    def interrupt(found):
        raise KeyboardInterrupt

    monkeypatch.setattr(experiment("datta-fig2"), "run", lambda found: found.claim("A", "B", True))
    monkeypatch.setattr(experiment("datta-fig3"), "run", interrupt)
    (tmp_path / "index.html").write_text("old")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, ["datta-fig3", "datta-fig2"], overwrite=True)
    assert "Only 1 of 2 experiments" in (tmp_path / "index.html").read_text("utf-8")
    assert pd.read_parquet(tmp_path / "claims.parquet")["verdict"].tolist() == ["confirmed"]
    assert (tmp_path / "notes.txt").read_text() == "mine"
