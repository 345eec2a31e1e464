"""A scenario with every feature is the same after each way of writing it."""

import json

import pandas as pd
import pytest
import tomli_w

import abm
import analysis
from abm.readers.rewriting import write_changed
from tests.support.random_seas import COHORTS, MODES, full_sea, random_sea

pytestmark = pytest.mark.filterwarnings("error:.*without its comments")

FEATURES = {
    "trait": [{"name": "bold", "sd": 0.2, "heritability": 0.5, "rates": {"death.rate": 1}}],
    "inheritance": "sexual",
    "forcing": [
        {"setting": "plankton.capacity", "noise": {"sd": 0.3, "correlation_time": 1}},
        {"setting": "death.rate", "factors": [0.5, 1.5], "period": 1, "interpolation": "linear"},
    ],
    "temperature": {"reference": 10, "warming": 1 / 3, "respiration": {"q10": 2}},
    "reproduction.season": [0.9, 0.2],
    "units.weight": "kg",
}
ARGUMENTS = {"model": {"limit": 0.4, "rule": {"years": [1, 2], "name.with.dots": "a"}}}


@pytest.mark.parametrize("seed", range(12))
def test_a_random_sea_is_the_same_as_json_as_toml_and_as_changes_to_a_file(seed, tmp_path):
    sea = random_sea(seed, MODES["budget"]).replace(ARGUMENTS | {"cohort": COHORTS})
    assert abm.Scenario(**json.loads(json.dumps(sea.to_dict()))) == sea
    assert abm.load_scenario(write_changed(sea, [], tmp_path / "whole.toml", False)) == sea
    (tmp_path / "old.toml").write_text(tomli_w.dumps(full_sea().to_dict()))
    changes = dict.fromkeys(full_sea().to_dict()) | sea.to_dict()
    new = write_changed(tmp_path / "old.toml", [(changes, sea, "")], tmp_path / "new.toml", False)
    assert abm.load_scenario(new) == sea


def test_new_writes_every_feature_that_is_set(tmp_path):
    series = pd.DataFrame({"year": [1990, 1991], "sst": [9, 11]})
    changes = FEATURES | ARGUMENTS | {"temperature.file": series, "trait.bold.rates.search": 0.5}
    file = abm.new_scenario(tmp_path / "sea.toml", "example-sea", changes=changes)
    assert abm.load_scenario(file) == abm.load_scenario("example-sea", changes)


def test_calibrating_keeps_every_feature(tmp_path):
    sea = full_sea(FEATURES | ARGUMENTS | dict.fromkeys(["spawning", "recruitment"]))
    observed = pd.DataFrame({"species": ["a", "b"], "biomass_observed": [2, 3]})
    with pytest.warns(UserWarning):
        found = analysis.calibrate(sea, observed, "von-foerster", scale=1)
    written = abm.load_scenario(found.write(tmp_path / "sea.toml"))
    assert written.species == found.scenario.species != sea.species
    for key in [*FEATURES, *ARGUMENTS]:
        assert written.lookup(key) == sea.lookup(key)


@pytest.mark.filterwarnings("ignore:.*holds the organisms of a run")
def test_a_stored_run_keeps_its_scenario_and_hands_on_its_traits(tmp_path):
    varying = {"species.a.maturity_weights": [1, 4], "species.a.maturity_sd": 0.3}
    only_b = {"trait.bold.species": "b", "output.individuals": True}
    sea = full_sea(FEATURES | MODES["exact"] | varying | only_b)
    abm.run(sea, tmp_path / "first", workers=1)
    first = abm.Results(tmp_path / "first")
    assert first.scenario == sea
    last = first.individuals.query("time == 1")
    last.to_csv(tmp_path / "fish.csv")

    def organisms(rows):
        columns = ["species", "weight", "maturity_weight", "bold"]
        return rows[columns].sort_values(columns).reset_index(drop=True)

    starts = [{"file": tmp_path / "fish.csv"}, {"file": last}, {"results": tmp_path / "first"}]
    for number, start in enumerate(starts):
        again = abm.run(sea.replace(initial=start), tmp_path / str(number), workers=1)
        found = again.individuals.query("time == 0")
        pd.testing.assert_frame_equal(organisms(found), organisms(last), rtol=1e-6)
