"""The plots of stocks, chances and food webs show their tables' numbers."""

import numpy as np
import pandas as pd
import pytest

import abm
from analysis import plots
from analysis.report.page import new_figure
from analysis.statistics.yields import YieldCurve

CHANCES = {"value": "ssb", "probability": [0.1, 0.6], "low": [0, 0.4], "high": [0.3, 0.8]}


@pytest.fixture
def ax():
    return new_figure()[1][0]


def test_a_rate_is_a_mean_in_the_middle_of_its_interval(ax):
    rows = {"realisation": [0, 0, 1, 1], "time": [2, 3] * 2, "interval": [2, 1] * 2}
    table = pd.DataFrame(rows | {"species": "Cod", "yield_rate": [1, 2, 3, 8]})
    table.attrs["units"] = {"weight": "g", "time": "year"}
    plots.indicator(table, "yield_rate", ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 2], [2.5, 5]]
    assert ax.get_ylabel() == "yield (g/year)"


@pytest.mark.parametrize("resolved", [True, False])
def test_a_risk_stands_at_its_swept_value_and_says_if_it_is_unresolved(ax, resolved):
    rows = {"fishing.effort": [0.5, 1], "species": "Cod", "resolved": resolved}
    plots.risk(pd.DataFrame(rows | CHANCES), ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[0.5, 0.1], [1, 0.6]]
    assert ax.collections[0].get_segments()[1].tolist() == [[1, 0.4], [1, 0.8]]
    assert ("not resolved" in ax.get_title("right")) != resolved


def test_a_median_that_was_not_reached_is_not_drawn(ax):
    table = pd.DataFrame({"species": ["Cod"], "median_time": np.nan, "low": 3, "high": np.nan})
    assert [text.get_text() for text in plots.recovery(table, ax=ax).texts] == ["no estimate"]


def test_bars_of_a_diet_are_stacked(ax):
    rows = {"predator": "Cod", "prey": ["Cod", "plankton"], "share": [0.25, 0.75]}
    plots.diet(pd.DataFrame(rows), ax=ax)
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0, 0.25), (0.25, 0.75)]


def test_deaths_by_size_are_of_one_species(ax):
    rows = {"species": ["Cod"] * 4 + ["Ling"], "weight": [1, 1, 9, 9, 1], "rate": [1, 2, 3, 4, 50]}
    table = pd.DataFrame(rows | {"cause": ["eaten", "fished"] * 2 + ["eaten"]})
    with pytest.raises(abm.InputError, match="one of Cod, Ling"):
        plots.mortality(table, ax=ax)
    plots.mortality(table, "Cod", ax=ax)
    assert [layer.get_paths()[0].vertices[:, 1].max() for layer in ax.collections] == [3, 7]


def test_a_yield_curve_has_its_maximum_and_its_risk(ax):
    table = pd.DataFrame({"effort": [0.5, 1], "yield_rate": [4, 3], **CHANCES})
    top = pd.DataFrame({"effort": [0.6], "yield_rate": 4.2, "at_edge": False})
    lake = abm.load_scenario("fished-lake")
    curve = YieldCurve(table, top, table, "effort", "Cod", lake)
    plots.yield_curve(curve, ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[0.6, 4.2]]
    assert ax.figure.axes[-1].lines[0].get_xydata().tolist() == [[0.5, 0.1], [1, 0.6]]
    assert "the maximum is 4.2 g/year, at 0.6." in curve.summary
