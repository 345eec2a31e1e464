import base64
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm import SizeSpectrumModel
from abm.ensemble import run
from abm.errors import InputError
from abm.readers import load_scenario
from analysis.reference import solve
from analysis.report import subject, sweeps, write_report, writing
from analysis.report.page import Page
from analysis.report.spin_up import spin_up
from tests.support.made_up import dying, scenario_of, stored, tables_of

NAMES = ["<b>", r"$\x$", "_a"]


def drawn_text(html):
    drawings = re.findall(r'base64,([^"]*)"', html)
    trees = [ElementTree.fromstring(base64.b64decode(drawing)) for drawing in drawings]
    return {text for tree in trees for text in tree.itertext()}


def only(monkeypatch, *names):
    """Draw no other sections, to save time."""
    monkeypatch.setattr(writing, "_SECTIONS", [s for s in writing._SECTIONS if s.__name__ in names])


def page_of(report):
    return report.path.read_text(encoding="utf-8")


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
    assert {"death.rate", "biomass"} <= drawn_text(
        (results.folder / "report.html").read_text("utf-8")
    )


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
    only(monkeypatch, "totals", "risk")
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


@pytest.mark.parametrize(
    ("realisations", "rate", "tone", "words"),
    [(32, 1, "good", "agrees within"), (32, 1.2, "warning", "differs by"), (3, 1, "plain", "cann")],
)
def test_only_agreement_is_green(tmp_path, monkeypatch, realisations, rate, tone, words):
    only(monkeypatch)
    html = page_of(write_report(dying(tmp_path / "out", realisations, rate)))
    assert f'"note {tone}"><strong>Means against jump-growth: {words}' in html
    assert "the 0.3% allowed for the solver" in html


def test_the_stocks_and_the_forcing_are_drawn_in_the_scenarios_units(tmp_path, monkeypatch):
    only(monkeypatch, "forcing", "spawning_biomass", "fishing", "deaths", "diets")
    changes = {"volume": 100, "run.realisations": 1, "run.duration": 1, "fishing.effort": 1}
    warm = {"reference": 10, "values": 12, "death": {"q10": 2}}
    scenario = load_scenario("fished-lake", changes).replace(
        initial={"weights": [1, 100], "count": 50},
        forcing={"setting": "death.rate", "factors": [1, 2], "period": 1},
        temperature=warm,
    )
    drawn = drawn_text(page_of(write_report(run(scenario, tmp_path / "out", workers=1), [])))
    assert {"spawning biomass (g)", "yield (g/year)", "death rate (1/year)"} <= drawn
    assert {"share of diet", "death.rate", "temperature (°C)"} <= drawn


def test_a_sweep_is_plotted_by_its_means_over_the_second_half(tmp_path):
    results = dying(tmp_path / "out", 16)
    means = sweeps.late_means(subject.compared(results, ["jump-growth"], 0.05))
    row = means.query("value == 'biomass'").iloc[0]
    expected = 1000 * (np.exp(4) - 1) * np.exp([-0.75, -1]).mean()
    assert row["theory"] == approx(expected, rel=0.003)
    assert row["low"] < row["mean"] < row["high"] < 1.05 * row["low"]
    assert row["mean"] == approx(expected, rel=0.025)


TIMES = np.arange(41.0)


@pytest.mark.parametrize(
    ("mean", "error", "expected"),
    [
        (1 + np.exp(-TIMES / 2), 0, (5, ["a"], [])),  # within 10% from 2 ln 10 = 4.6 on
        (1 + np.exp(-TIMES / 2), 0.3, (None, [], [])),
        (1 + 0.5 * np.sin(TIMES), 0, (None, [], [])),
        (1 + TIMES / 40, 0, (None, [], ["a"])),
    ],
    ids=["settles", "within its error", "waves", "drifts"],
)
def test_a_spin_up_is_told_from_waves_noise_and_drift(mean, error, expected):
    biomass = pd.DataFrame({"species": "a", "time": TIMES, "mean": mean, "mean_error": error})
    assert spin_up(biomass) == expected


def test_a_spin_up_is_flagged_and_shaded(tmp_path, monkeypatch):
    only(monkeypatch, "totals")
    scenario, counts = scenario_of(1, 10, 1), np.full((1, 11, 1, 4), 100.0)
    counts[:, :3] = 10
    report = write_report(stored(tmp_path / "out", scenario, tables_of(scenario, counts)), [])
    assert report.summary.startswith("Spin-up until time 3.")
    assert "The spin-up is shaded" in page_of(report)


class Culled(SizeSpectrumModel):
    def step(self):
        super().step()
        self.scale({"death.rate": 2})


def test_a_model_of_ones_own_gets_no_verdict_and_no_rates(tmp_path, monkeypatch):
    only(monkeypatch, "deaths", "forcing")
    scenario = scenario_of(8, death={"rate": 0.01})
    report = write_report(run(scenario, tmp_path / "out", model=Culled, workers=1))
    assert "Means: no verdict" in report.summary
    assert "Culled, whose rules no solver knows" in page_of(report)
    assert re.search("Deaths. [^<]*Culled may have changed", page_of(report))
    assert "model: death" in drawn_text(page_of(report))


def test_a_scenario_that_the_solvers_refuse_still_gets_its_report(tmp_path):
    frail = {"name": "frail", "heritability": 1, "sd": 0.2, "rates": {"death.rate": 1}}
    results = run(scenario_of(2, death={"rate": 1}, trait=frail), tmp_path / "out", workers=1)
    html = page_of(write_report(results))
    assert re.search("No verdict</strong><p>[^<]*trait.frail.rates", html)
    assert "90% of realisations" in drawn_text(html)
    assert html.count("Organisms of one weight differ by the trait frail") == 1


def test_a_noisy_runs_scatter_is_split(tmp_path, monkeypatch):
    only(monkeypatch, "scatter")
    noise = {"sd": 0.6, "correlation_time": 0, "step": 0.5}
    scenario = scenario_of(
        4,
        death={"rate": 1},
        initial={"weights": [1, 2], "count": 20000},
        forcing={"setting": "death.rate", "noise": noise},
    )
    html = page_of(write_report(run(scenario, tmp_path / "out", workers=1), []))
    whole, environmental, demographic = map(float, re.findall(r"<td>([\d.]+)%<", html))
    assert environmental == approx(whole, rel=0.15)
    assert demographic < 2  # binomial survivors have about 0.8%


def test_a_cohort_tagged_by_trait_does_not_cost_the_verdict(tmp_path, monkeypatch):
    only(monkeypatch, "cohorts")
    scenario = scenario_of(
        2,
        death={"rate": 1},
        trait={"name": "hue", "heritability": 1, "sd": 0.2},
        cohort={"name": "pale", "time": 0, "traits": {"hue": [0.01, 1]}},
    )
    report = write_report(run(scenario, tmp_path / "out", workers=1))
    assert "The solver leaves out pale" in report.summary
    assert "Against jump-growth" in report.summary
    assert "jump-growth" not in drawn_text(page_of(report))


def of_first_release(name, tmp_path):
    return shutil.copytree(Path(__file__).parents[2] / "fixtures/format-1" / name, tmp_path / name)


def test_the_page_says_what_the_first_release_did_not_record(tmp_path, monkeypatch):
    only(monkeypatch, "spawning_biomass", "deaths", "resources")
    monkeypatch.setattr(sweeps, "MOST_DRAWN", 1)
    html = page_of(write_report(of_first_release("result", tmp_path), []))
    assert "did not record it." in html
    assert "did not record them." in html
    assert html.count("taken to be in balance with the grazing") == 1


@pytest.mark.validation
@pytest.mark.parametrize("name", ["result", "unfinished"])
def test_a_folder_of_the_first_release_gets_a_whole_report(tmp_path, name):
    report = write_report(of_first_release(name, tmp_path))
    assert "Against jump-growth" in report.summary
    assert "count per unit of log weight" in drawn_text(page_of(report))


def test_a_cohort_that_a_model_tagged_is_shown(tmp_path, monkeypatch):
    class Tagging(SizeSpectrumModel):
        def step(self):
            self.tag(self.organisms(), "marked")
            self.advance(1)

    only(monkeypatch, "cohorts")
    scenario = scenario_of(2, death={"rate": 1}, initial={"weights": [1, 2], "count": 100})
    html = page_of(write_report(run(scenario, tmp_path / "out", model=Tagging, workers=1)))
    assert "the living members of marked" in html
