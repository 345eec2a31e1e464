"""Settings that change between steps, and edits of many organisms at once."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

from abm import InputError, Organism, SizeSpectrumModel, load_scenario, run
from abm.scenario.targets import forceable
from tests.support.scenarios import busy_pond, scenario_of
from tests.support.statistics import assert_mean

METHODS = [{}, {"method": "tau-leap"}, {"method": "tau-leap", "agents": 100_000}]
NET = {"shape": "knife-edge", "weight": 1}


def two_species(run=None, **sections):
    return scenario_of(
        species=[{"name": name, "maturity_weight": 5} for name in ("Cod", "Ling")],
        initial=[{"species": name, "weights": [2, 8], "count": 10_000} for name in ("Cod", "Ling")],
        fishing={"effort": 0, "catchability": 0.5, "selectivity": NET},
        run=run or {},
        **sections,
    )


@pytest.mark.parametrize("method", METHODS)
def test_effort_that_began_at_0_acts_from_its_change_until_the_next(method):
    model = SizeSpectrumModel(two_species(method))
    cod, ling = model.organisms("Cod"), model.organisms("Ling")
    model.advance(0.3)
    assert model.count == 20_000
    model.change({"fishing.effort": 2})
    model.advance(0.2)
    model.change({"fishing.effort": 0}, species="Ling")
    model.advance(0.5)
    assert_mean(cod.alive, math.exp(-0.7))
    assert_mean(ling.alive, math.exp(-0.2))


def test_one_gears_effort_and_a_scaled_rate_change_alone():
    gears = [{"name": "trawl", "species": ["Cod"]}, {"name": "line", "species": ["Ling"]}]
    model = SizeSpectrumModel(two_species(gear=gears, death={"rate": 0.1, "exponent": 0}))
    cod, ling = model.organisms("Cod"), model.organisms("Ling")
    model.change({"gear.trawl.effort": 1})
    model.scale({"death.rate": 5})
    model.scale({"death.rate": 3})
    model.advance(1)
    assert_mean(cod.alive, math.exp(-0.5 - 0.3))
    assert_mean(ling.alive, math.exp(-0.3))
    expected = {"setting": ["gear.trawl.effort", "death.rate", "death.rate"]}
    expected |= {"value": [1, None, None], "factor": [None, 5, 3]}
    pd.testing.assert_frame_equal(model.table("changes")[list(expected)], pd.DataFrame(expected))


def series(table):
    return {
        name: rows[["time", "factor"]].values.tolist() for name, rows in table.groupby("forcing")
    }


def test_changes_are_series_of_the_forcing_table_beside_the_scenarios():
    storm = {"name": "storm", "setting": "death.rate", "times": [0, 0.6], "factors": [1, 2]}
    gears = [{"name": "trawl", "species": ["Cod", "Ling"]}, {"name": "line", "species": ["Ling"]}]
    scenario = two_species(death={"rate": 0.125}, forcing=storm, gear=gears)
    model = SizeSpectrumModel(scenario.replace({"initial.*.count": 10}))
    model.advance(0.25)
    model.change({"death.rate": 0.5, "gear.trawl.effort": 3})
    model.scale({"gear.line.effort": 7})
    model.advance(0.25)
    model.scale({"death.rate": 2}, species="Ling")
    model.change({"gear.trawl.effort": 3})
    model.advance(0.25)
    model.scale({"death.rate": 1})
    model.scale({"fishing.catchability": 5}, species="Cod")
    assert model.table("forcing")["time"].is_monotonic_increasing
    assert series(model.table("forcing")) == {
        "storm": [[0, 1], [0.6, 2]],
        "model: death (Cod)": [[0, 1], [0.25, 4], [0.75, 1]],
        "model: death (Ling)": [[0, 1], [0.25, 4], [0.5, 2], [0.75, 1]],
        "model: effort (trawl)": [[0.25, 3]],
        "model: fishing (line)": [[0, 1], [0.25, 7]],
        "model: fishing (trawl on Cod)": [[0, 1], [0.75, 5]],
    }


@pytest.mark.parametrize(
    "scenario", [busy_pond(), load_scenario("example-sea", {"run.agents": 1000})]
)
def test_whatever_can_be_forced_can_be_scaled_and_is_recorded(scenario):
    model, keys = SizeSpectrumModel(scenario), forceable(scenario)
    for factor, key in enumerate(keys, 2):
        model.scale({key: factor})
        assert factor in set(model.table("forcing")["factor"]), key
    assert len(keys) > 5


def test_a_pickle_keeps_an_effort_that_was_set():
    model = SizeSpectrumModel(two_species())
    model.change({"fishing.effort": 1})
    model.advance(0.1)
    twin = pickle.loads(pickle.dumps(model))
    for one in (model, twin):
        one.advance(0.5)
    assert twin.count == model.count < 16_000
    assert twin.table("changes").equals(model.table("changes"))


@pytest.mark.parametrize(
    ("settings", "species", "message"),
    [
        ({"volume": 2}, None, "volume cannot change in mid-run"),
        ({"death.rate": 2}, None, r"there is no death\.rate|there is no \[death\]"),
        ({"species.Cod.catchability": -1}, None, "at least 0"),
        ({}, "Cdo", "Did you mean Cod"),
    ],
)
def test_a_refused_change_leaves_all_as_it_was(settings, species, message):
    model = SizeSpectrumModel(two_species())
    with pytest.raises(InputError, match=message):
        model.change({"fishing.effort": 5, **settings}, species)
    model.advance(1)
    assert (model.count, len(model.table("changes"))) == (20_000, 0)


def test_an_ensemble_stores_the_effort_that_a_rule_set():
    class Rule(SizeSpectrumModel):
        def step(self):
            self.change({"fishing.effort": self.totals().loc["Cod", "ssb"] / 30_000})
            super().step()

    scenario = two_species({"realisations": 2, "record_every": 0.5})
    results = run(scenario, model=Rule, workers=1)
    stock = results.totals.query("species == 'Cod' and time < 1")
    changes = results.table("changes")
    assert changes[["realisation", "time"]].values.tolist() == [[0, 0], [0, 0.5], [1, 0], [1, 0.5]]
    np.testing.assert_allclose(changes["value"], stock["ssb"] / 30_000)
    forcing = results.table("forcing").query("forcing == 'model: effort'")
    assert forcing[["realisation", "time", "factor"]].values.tolist() == (
        changes[["realisation", "time", "value"]].values.tolist()
    )


def test_arrays_agree_with_the_tables_and_make_no_agents():
    class Unmade(SizeSpectrumModel):
        organism_class = None

    model = Unmade(load_scenario("example-sea", {"run.agents": 2000, "output.individuals": True}))
    model.step()
    frame, listed = model.organisms().to_frame(), model.table("individuals").query("time > 0")
    pd.testing.assert_frame_equal(frame, listed[list(frame)].reset_index(drop=True))
    totals = model.totals()
    assert totals.reset_index()[list(model.table("totals"))].equals(
        model.table("totals").query("time > 0").reset_index(drop=True)
    )
    for name, row in totals.iterrows():
        fish = model.organisms(name)
        assert (fish.count, fish.biomass) == pytest.approx((row["count"], row["biomass"]))


@pytest.mark.parametrize("changes", [{}, {"nursery": {"weights": [1, 2]}}])
def test_editing_arrays_is_editing_each_agent(changes):
    by_array, by_agent = (SizeSpectrumModel(busy_pond(changes)) for _ in range(2))
    watched = by_array.agents.select(lambda fish: fish.weight > 8)
    fish = by_array.organisms()
    fish[fish.weight > 8].remove()
    fish = fish[fish.weight > 2.5]
    fish.weight = fish.weight / 2
    by_agent.agents.select(lambda fish: fish.weight > 8).do("remove")
    for one in list(by_agent.agents.select(lambda fish: fish.weight > 2.5)):
        one.weight /= 2
    assert not len(watched)
    assert by_array.agents.get("unique_id") == by_agent.agents.get("unique_id")
    for model in (by_array, by_agent):
        model.run_model()
    assert by_array.table("totals")["biomass_reweighed"].iloc[-1] < 0
    pd.testing.assert_frame_equal(by_array.table("totals"), by_agent.table("totals"))


def test_a_selection_does_not_mistake_a_newcomer_for_one_that_has_gone():
    model = SizeSpectrumModel(two_species())
    fish = model.organisms()[:3]
    fish[1].remove()
    Organism(model, 3.0, "Ling")
    assert list(fish.alive) == [True, False, True]
    assert (list(fish.species), fish.count, math.isnan(fish.weight[1])) == (["Cod"] * 3, 2, True)
    with pytest.raises(InputError, match="1 of these organisms are gone"):
        fish.weight = 4
    model.tag(fish, "few")
    fish.remove()
    assert model.count == 19_998


def test_bad_edits_of_arrays_change_nothing():
    model = SizeSpectrumModel(two_species())
    fish, biomass = model.organisms()[:3], model.biomass
    for weights, message in [([3, 3, 1e9], "outside"), ([3, 3], "each of the 3"), ("3", "number")]:
        with pytest.raises(InputError, match=message):
            fish.weight = weights
    with pytest.raises(ValueError, match="read-only"):
        fish.weight[0] = 3
    with pytest.raises(AttributeError, match="Did you mean weight"):
        fish.weights = 3
    assert model.biomass == biomass
