"""What a run that starts from another keeps of its traits, and of its place in time."""

import numpy as np
import pandas as pd
import pytest

from abm import SizeSpectrumModel, run
from tests.support.ensembles import changing_sea

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* temperature starts again")


@pytest.mark.parametrize("method", [{}, {"run.method": "tau-leap", "run.agents": 1000}])
def test_individuals_bring_their_traits(method):
    scenario = changing_sea(method | {"run.realisations": 2})
    old = run(scenario, workers=1)
    with pytest.warns(UserWarning, match="genetic values of its trait boldness were not stored"):
        model = SizeSpectrumModel(scenario.replace({"initial.results": old.folder}), realisation=1)
    last = "time == 1 and realisation == 1"
    columns = ["count", "mean", "variance", "log_mean"]
    np.testing.assert_allclose(model.table("traits")[columns], old.traits.query(last)[columns])
    if not method:
        columns = ["weight", "maturity_weight", "boldness"]
        before = old.individuals.query(last).reset_index()
        pd.testing.assert_frame_equal(model.table("individuals")[columns], before[columns])


def test_a_trait_that_only_one_species_has_is_carried_over():
    other = {"name": "other", "maturity_weight": 3}
    changes = {
        "species": [changing_sea().to_dict()["species"][0], other],
        "trait.0.species": "fish",
    }
    changes["initial"] = [{"species": name, "weight": 2, "count": 20} for name in ("fish", "other")]
    old = run(scenario := changing_sea(changes), workers=1)
    with pytest.warns(UserWarning, match="genetic values"):
        new = SizeSpectrumModel(scenario.replace({"initial.results": old.folder})).organisms()
    np.testing.assert_allclose(new.boldness, old.individuals.query("time == 1")["boldness"])
    assert np.isnan(new.boldness).any()


def test_a_start_from_spectra_says_that_traits_are_lost():
    old = run(scenario := changing_sea({"output.individuals": False}), workers=1)
    with pytest.warns(UserWarning, match="maturity_weight, boldness will be drawn afresh.*true"):
        scenario.replace({"initial.results": old.folder})


def test_a_start_from_the_middle_of_a_year_says_so():
    old = run(scenario := changing_sea(), workers=1)
    with pytest.warns(UserWarning, match="multiple of 1, or move the seasons 0.75 earlier"):
        scenario.replace({"initial.results": old.folder, "initial.time": 0.75})
