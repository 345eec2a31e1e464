"""Diets, spawning biomass and yield of published models, against what mizer computes from them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import analysis

SAVED = Path(__file__).parents[4] / "shared" / "reference" / "mizer" / "saved"
pytestmark = [
    pytest.mark.skipif(not SAVED.exists(), reason="the published models are not at hand"),
    pytest.mark.filterwarnings("ignore:The results will differ"),
]
FIRST, LAST = 6, 10
DECADE = {"run.duration": LAST, "run.record_every": 1, "run.seed": 1}


def diet_errors(run):
    """Each prey's share at the start, less mizer's."""
    found = analysis.diet(run, time=0).set_index(["predator", "prey"]).sort_index()
    theirs = pd.read_csv(SAVED / "north_sea_diet.csv").replace({"Resource": "plankton"})
    for row in theirs.itertuples():
        ours = found.loc[row.predator, row.prey].sort_values("weight")
        yield np.interp(np.log(row.w), np.log(ours.weight), ours.share) - row.share


def mean_of_years(rows, year, column, keys):
    """By the trapezium rule, since mizer's values are those of an instant."""
    rows = rows[rows[year] >= FIRST]
    weights = np.where(rows[year].isin([FIRST, LAST]), 0.5, 1) / (LAST - FIRST)
    return (rows[column] * weights).groupby([rows[key] for key in keys]).sum()


def mizers(name, column):
    """In the limit of its scheme, which is of first order."""
    rows = pd.read_csv(SAVED / f"{Path(name).stem}_projection.csv")
    means = mean_of_years(rows, "year", column, ["species", "sizes"]).unstack()
    return 2 * means.iloc[:, -1] - means.iloc[:, -2]


def ours(run):
    """Spawning biomass and yield, each as [species, realisation]."""
    rows, keys = analysis.indicators(run), ["species", "realisation"]
    caught = rows[rows.time > FIRST].groupby(keys).yield_rate.mean()
    return {"ssb": mean_of_years(rows, "time", "ssb", keys).unstack(), "yield": caught.unstack()}


@pytest.mark.parametrize("engine", [False, True])
def test_the_north_seas_diets_are_mizers(engine):
    brief = {"run.duration": 1e-3, "run.record_every": 1e-3, "run.realisations": 1, "run.seed": 1}
    scenario = abm.scenario_from_mizer(SAVED / "north_sea.rds", changes=brief)
    run = abm.run(scenario, workers=1) if engine else analysis.solve(scenario, "von-foerster")
    assert np.abs(list(diet_errors(run))).max() < 0.002


@pytest.mark.parametrize(
    "name",
    [
        "baltic.RData",
        *(
            pytest.param(name, marks=pytest.mark.validation)
            for name in ["north_sea.rds", "celtic.rds", "benguela.RData", "north_sea_2017.RData"]
        ),
    ],
)
def test_a_solvers_spawning_biomass_and_yield_are_mizers(name):
    solution = analysis.solve(abm.scenario_from_mizer(SAVED / name, changes=DECADE), "von-foerster")
    for column, found in ours(solution).items():
        np.testing.assert_allclose(found[0], mizers(name, column), rtol=0.02)


@pytest.mark.validation
def test_an_engines_are_those_of_the_equation_that_keeps_the_size_of_meals():
    """Meals spread growth, which puts both up to 13% from mizer."""
    sea = abm.scenario_from_mizer(SAVED / "north_sea.rds", changes=DECADE | {"run.realisations": 4})
    solved = ours(analysis.solve(sea, "jump-growth"))
    for column, found in ours(abm.run(sea, workers=1)).items():
        expected, error = solved[column][0], found.sem(axis=1)
        assert (error <= 0.02 * expected).all()
        assert (abs(found.mean(axis=1) - expected) <= 4 * error + 0.005 * expected).all()
