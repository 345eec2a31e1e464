"""Gears, against the survival of fish that neither grow nor die otherwise."""

import json
import math
import re

import numpy as np
import pandas as pd
import pytest

import analysis
from abm import InputError, Scenario
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean, sample

NAMES = ["Cod", "N.pout", "Dab"]
EDGE = {"weight": 1}


def harbour(changes=None):
    """Cod meet 0.5 × 0.4 from the net and 2 × 0.3 from the line, pout 0.5 × 2, and dab nothing."""
    return scenario_of(
        duration=2,
        weights=[1, 100],
        species=[{"name": "Cod"}, {"name": "N.pout", "catchability": 2}, {"name": "Dab"}],
        initial=[{"species": name, "weights": [9, 11], "count": 1000} for name in NAMES],
        fishing={"effort": 0.5, "selectivity": EDGE},
        gear=[
            {"name": "Net", "species": {"Cod": {"catchability": 0.4}, "N.pout": {}}},
            {"name": "Line", "effort": 2, "species": {"Cod": {"catchability": 0.3}}},
        ],
    ).replace(changes)


def mortality(scenario):
    """The integral of each species' fishing mortality over the run."""
    end = analysis.solve(scenario.replace({"solver.tolerance": 1e-7})).totals.query("time == 2")
    return list(-np.log(end["count"] / 1000))


def test_the_rates_of_gears_add_up_in_the_solver():
    assert mortality(harbour()) == pytest.approx([1.6, 2, 0], abs=1e-4)


@pytest.mark.parametrize("run", [{}, {"method": "tau-leap"}, {"method": "tau-leap", "agents": 300}])
def test_the_rates_of_gears_add_up_in_the_engines(run):
    history = {"years": [0, 1], "gears": {"Net": [0, 1]}}
    changes = {f"run.{key}": value for key, value in run.items()} | {"fishing.effort": history}
    rows = sample(harbour(changes), 40)
    for species, total in enumerate([1.6, 2, 0]):
        left = np.reshape(rows["count"], (40, 2, 3))[:, -1, species]
        assert_mean(left, 1000 * math.exp(-total), allowing=1e-9)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"gear.Net.effort": 1}, [2, 4, 0]),
        ({"gear.*.effort": 1}, [1.4, 4, 0]),
        ({"gear.Line": None}, [0.4, 2, 0]),
        ({"gear.Net.species.N.pout.catchability": 1}, [1.6, 1, 0]),
        ({"gear.Net.species.N.pout": None}, [1.6, 0, 0]),
        ({"gear.Line.species.Dab.catchability": 0.1}, [1.6, 2, 0.4]),
        ({"gear.*.species.*.catchability": 0.1}, [0.5, 0.1, 0]),
        ({"gear.Line.species.Cod.selectivity.weight": 50}, [0.4, 2, 0]),
        ({"gear.Line.species.Cod.selectivity": lambda w: 0.5}, [1, 2, 0]),
        ({"gear.Line.species.Cod.selectivity": {"at": [2, 3], "values": [1, 0.5]}}, [1, 2, 0]),
        ({"gear.Line.effort": {"years": [1990, 1991], "values": [1, 0]}}, [0.7, 2, 0]),
        ({"gear.Line.effort": pd.DataFrame({"effort": [1, 0]}, [1990, 1991])}, [0.7, 2, 0]),
        ({"gear.*.effort": pd.DataFrame({"line": [1, 0], "net": [0, 1]}, [3, 4])}, [0.7, 2, 0]),
        ({"fishing.effort": pd.DataFrame({"Cod": [1, 0], "N.pout": [0, 2]}, [3, 4])}, [1.6, 4, 0]),
    ],
)
def test_each_setting_of_a_gear_acts(changes, expected):
    scenario = harbour(changes)
    assert Scenario(**json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert mortality(scenario) == pytest.approx(expected, abs=1e-4)


def test_a_selectivity_is_read_from_a_file(tmp_path):
    (tmp_path / "s.csv").write_text("selectivity,weight\n0.5,1\n0.5,100\n")
    scenario = harbour({"gear.Line.species.Cod.selectivity.file": tmp_path / "s.csv"})
    assert mortality(scenario) == pytest.approx([1, 2, 0], abs=1e-4)


@pytest.mark.parametrize(("length", "share"), [(6, 0.25), (6.5, 0.5), (15, 0.5), (16, 0.25)])
def test_the_double_sigmoid_passes_through_its_four_lengths(length, share):
    dome = {"shape": "double-sigmoid-length", "l25": 6, "l50": 6.5, "l50_right": 15}
    weights = [0.01 * length**3 * end for end in (0.999, 1.001)]
    scenario = scenario_of(
        duration=2,
        weights=weights,
        initial={"weights": weights, "count": 1000},
        fishing={"effort": 1, "selectivity": dome | {"l25_right": 16}},
    )
    assert mortality(scenario) == pytest.approx([2 * share], rel=1e-3)


def test_a_gears_effort_can_be_swept():
    points = harbour({"sweep.gear.Line.effort": [0, 1]}).points()
    assert [mortality(point)[0] for _, point in points] == pytest.approx([0.4, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fishing": None, "species.*.catchability": None}, "gear needs a [fishing] section"),
        ({"fishing.effort": None}, "gear.Net needs an effort"),
        ({"fishing.effort": None, "gear": None}, "fishing.effort is missing"),
        ({"gear.Line.name": "Net"}, "gear has 2 entries named 'Net'"),
        ({"gear.Net.species": ["Codd"]}, "which is no species. Did you mean Cod?"),
        ({"gear.Net.species.Cod.catchabilty": 1}, "Cod.catchability?"),
        ({"gear.Net.species.Dab": None}, "does not catch Dab"),
        ({"fishing.selectivity": {}}, "needs a weight, since Cod has no maturity_weight"),
        ({"fishing.effort": {"years": [1], "gears": {"Line": [1]}}}, "no column for Net"),
        ({"fishing.effort": {"years": [1], "gears": {"Nett": [1]}}}, "Did you mean Net?"),
        ({"fishing.effort": {"years": [1], "species": {"Cod": [1]}}}, "no column for N.pout"),
        ({"gear.Net.effort": {"years": [1], "values": [1, 2]}}, "has 1 years but 2 values"),
        (
            {f"gear.{k}.effort": {"years": [k], "values": [1]} for k in (0, 1)},
            "fishing.first_year is needed",
        ),
        (
            {"gear.Net.effort": {"years": [5], "values": [1]}, "fishing.first_year": 4},
            "before the first year of gear.Net.effort",
        ),
    ],
)
def test_a_gear_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        harbour(changes)


@pytest.mark.parametrize(
    ("before", "change", "reason"),
    [
        ({"gear.Net.effort": 1}, "fishing.effort", "every gear has its own effort"),
        ({}, "species.Cod.catchability", "each gear has its own catchability"),
        ({}, "species.Dab.catchability", "no gear catches"),
        ({}, "fishing.catchability", "every species has its own catchability"),
        ({"gear.Line.effort": 0}, "gear.Line.species.Cod.catchability", "the effort that goes"),
    ],
)
def test_a_change_that_no_gear_feels_is_warned_of(before, change, reason):
    with pytest.warns(UserWarning, match=f"{change} has no effect: {reason}"):
        harbour(before).replace({change: 3})


@pytest.mark.filterwarnings("error")
def test_a_gear_with_its_own_effort_feels_a_change_when_the_shared_effort_is_0():
    idle = harbour({"fishing.effort": 0, "gear.Line.species.Cod.catchability": None})
    assert mortality(idle.replace({"species.Cod.catchability": 0.1}))[0] == pytest.approx(0.4, 1e-4)
