"""Traits in plots, in the report and on the command line."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import abm
import analysis
from abm.errors import InputError
from analysis import plots
from analysis.report import evolution
from analysis.report.page import Page
from experiments.cli import main
from tests.abm.engine.test_traits import layers, trait
from tests.analysis.statistics.test_evolution import AGENTS, TIMES, made_up

CASES = {"case": [{"name": "small"}, {"name": "large", "volume": 2}]}
RISING = 0.1 * TIMES[:, None] + 0.01 * np.arange(6)[:, None, None]


@pytest.fixture
def swept(tmp_path):
    first = {"log_mean": RISING, "log_variance": 0.04, "parent_log_mean": 0.3}
    second = {"log_mean": -RISING, "at_bounds": 0.5, "effective_agents": 5}
    return made_up(tmp_path, first, second, sweep=CASES, run=AGENTS)


def drawn(plot, *given, **named):
    return plot(*given, **named, ax=Figure().subplots())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_case_has_a_line_under_its_name(swept):
    course = analysis.evolution(swept)
    ax = drawn(plots.evolution, course)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["small", "large", "95% interval"]
    assert ax.lines[1].get_ydata() == approx(np.exp(-0.1 * TIMES - 0.025))
    assert drawn(plots.evolution, course, spread=True).lines[0].get_ydata() == approx(0.2)
    line = drawn(plots.selection, analysis.selection(swept, over_time=True)).lines[0]
    assert line.get_xdata() == approx(TIMES[1:] - 0.5)
    assert line.get_ydata() == approx(0.3)
    with pytest.raises(InputError, match="over_time=True"):
        drawn(plots.selection, analysis.selection(swept))


def test_a_sweeps_report_names_the_points_that_would_mislead(swept):
    evolution.across_sweep(page := Page("x"), swept)
    assert "run.agents for consumer at point 1" in page.html()
    assert "z of consumer at point 1" in page.html()
    assert "point 0" not in page.html()


def test_the_report_draws_a_trait_with_its_selection_and_its_offspring(tmp_path):
    cohort = {"name": "c", "events": True}
    scenario = layers({}, 50, trait=trait(sd=0.3, rates={"reproduction": 1}), cohort=cohort)
    text = analysis.write_report(abm.run(scenario, tmp_path / "a", workers=1), []).path.read_text()
    for words in ("geometric mean of z", "The selection differential is", "had not finished"):
        assert words in text
    assert "curvature" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_commands_write_the_tables(swept, capsys):
    def table(*arguments):
        with pytest.raises(SystemExit, match=r"^0$"):
            main([arguments[0], str(swept.folder), *arguments[1:]])
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    assert table("evolution", "--trait", "z")["geometric_mean"][20] == approx(math.exp(2.025))
    found = table("selection", "--from", "10", "--over-time").query("case == 'small'")
    assert found["differential"].tolist() == approx([0.3] * 10)


def test_a_solvers_classes_give_the_mean_of_its_mutants():
    # Each parent has one offspring, whose ln w* is a normal step away from its own.
    traits = {"maturity_weights": [0.001, 0.25], "classes": 25, "mutation": 0.5}
    start = {"organisms": {"weight": [1], "maturity_weight": [0.0158], "multiplicity": [100]}}
    solution = analysis.solve(layers({}, 0, species=None, traits=traits, initial=start))
    course = analysis.evolution(solution)
    assert course["geometric_mean"].tolist() == approx([0.0158] * 2, rel=0.01)
    assert course["sd"][1] ** 2 - course["sd"][0] ** 2 == approx(0.5**2 / 2, rel=0.1)
    assert len(drawn(plots.evolution, course, solution=course).lines) == 2
    with pytest.raises(InputError, match="needs the ages of parents"):
        analysis.selection(solution)
