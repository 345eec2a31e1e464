import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from abm.ensemble import run
from abm.errors import InputError
from abm.readers import load_scenario
from analysis.reference import solve
from analysis.report import subject, sweeps, write_report, writing
from analysis.report.page import Page
from tests.support.made_up import dying, scenario_of, stored, tables_of

NAMES = ["<b>", r"$\x$", "_a"]


def drawn_text(html):
    drawings = re.findall(r'base64,([^"]*)"', html)
    trees = [ElementTree.fromstring(base64.b64decode(drawing)) for drawing in drawings]
    return {text for tree in trees for text in tree.itertext()}


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    species = [{"name": name, "maturity_weight": 2 + k} for k, name in enumerate(NAMES)]
    results = dying(tmp_path / "out", 8, 1.3, species=species, description="<script>x</script>")
    report = write_report(results.folder)
    html = report.path.read_text(encoding="utf-8")
    assert report.path == results.folder / "report.html"
    assert "The means differ from the jump-growth" in report.summary
    assert "Means against jump-growth: differ" in html
    assert not re.search(r'<b>|<script|(src|href)="(?!data:|#)', html)
    assert {*NAMES, "realisation 0", "linear noise", "maturity weight"} <= drawn_text(html)


def test_every_point_of_a_sweep_gets_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "MOST_DRAWN", 0)
    results = dying(tmp_path / "out", 6, sweep={"death.rate": [1, 2]})
    _, first, second = write_report(results).summary.split("Point ")
    assert first.startswith("0: death.rate = 1")
    assert "means do not differ" in first
    assert "means differ" in second


def test_an_extinct_run_is_reported_though_its_solver_fails(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise InputError("it is too stiff.")

    monkeypatch.setattr(subject, "compare", fail)
    scenario, counts = scenario_of(2), np.zeros((2, 5, 1, 4))
    counts[:, 0, 0, 0] = 10
    report = write_report(stored(tmp_path / "out", scenario, tables_of(scenario, counts)))
    html = report.path.read_text(encoding="utf-8")
    assert report.summary == "The jump-growth solver gave no solution: it is too stiff."
    assert "Extinction by the end" in html
    assert "no organisms" in drawn_text(html)


def test_a_run_with_no_records_yet_gets_a_page_that_says_so(tmp_path):
    report = write_report(stored(tmp_path / "out", scenario_of(2)))
    assert "nothing to compare" in report.summary
    assert "nothing to compare" in report.path.read_text(encoding="utf-8")


def test_an_unknown_solver_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Did you mean von-foerster"):
        write_report(tmp_path, ["von-forster"])


def test_a_table_shows_errors_beside_values_and_escapes_names():
    page = Page("t")
    page.table(pd.DataFrame({"<i>": ["<b>", "c"], "x": [1.23456, np.nan], "x_error": 0.012}))
    cells = re.findall(r"<t[dh][^>]*>([^<]*)<", page.html())
    assert cells == ["&lt;i&gt;", "x", "&lt;b&gt;", "1.235 ± 0.012", "c", "–"]


@pytest.mark.validation
def test_a_solvers_own_folder_gets_a_report(tmp_path):
    results = solve(load_scenario("datta-fig3", {"run.duration": 0.1})).save(tmp_path / "out")
    assert "no sampling error" in write_report(results, ["diffusion"]).summary


@pytest.mark.validation
def test_figure_3_agrees_with_jump_growth_and_not_with_von_foerster(tmp_path):
    results = run("datta-fig3", tmp_path / "out", workers=1)
    report = write_report(results, ["jump-growth", "von-foerster"])
    assert "means do not differ from the jump-growth" in report.summary
    assert "means differ from the von-foerster" in report.summary
    assert "members alive" in drawn_text(report.path.read_text(encoding="utf-8"))


def test_the_table_of_extinction_says_what_it_cannot_be_trusted_for(tmp_path, monkeypatch):
    monkeypatch.setattr(
        writing, "_SECTIONS", [s for s in writing._SECTIONS if s.__name__ in ("totals", "risk")]
    )
    scenario, counts = (
        scenario_of(3, run={"method": "tau-leap", "agents": 100}),
        np.ones((3, 5, 1, 4)),
    )
    counts[0, 1:] = 0
    tables = tables_of(scenario, counts)
    tables["totals"]["agents"] /= 2
    tables = {n: t[(t["realisation"] < 2) | (t["time"] < 0.6)] for n, t in tables.items()}
    html = write_report(stored(tmp_path / "out", scenario, tables), []).path.read_text("utf-8")
    assert "not be the risk of extinction in the sea" in html
    assert ">cut short<" in html
