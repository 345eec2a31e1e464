"""The model as a Mesa user meets it."""

import copy
import gc
import inspect
import math
import pickle
import subprocess
import sys
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest

from abm import InputError, Organism, SizeSpectrumModel, load_scenario
from abm.tables import BIOMASS_LEDGER, COUNT_LEDGER, TABLES
from tests.support.scenarios import busy_pond, scenario_of, shallow_ocean
from tests.support.statistics import assert_mean, realise


def pond(changes=None, model=SizeSpectrumModel):
    return model(
        busy_pond({"initial.count": 200, "volume": 100, "run.record_every": 0.25}).replace(changes)
    )


def assert_balanced(model):
    totals = model.table("totals").groupby("time").sum(numeric_only=True)
    for total, ledger in (("count", COUNT_LEDGER), ("biomass", BIOMASS_LEDGER)):
        change = (totals[total] - totals[ledger].sum(axis=1)).to_numpy()
        np.testing.assert_allclose(change, change[0])


@pytest.mark.parametrize("scenario", [busy_pond({"run.record_every": 0.3}), shallow_ocean()])
def test_a_model_that_is_only_watched_is_the_ensembles_realisation(scenario):
    model = SizeSpectrumModel(scenario, realisation=3)
    while model.running:
        model.agents.shuffle_do("step")
        model.step()
    assert model.simulated_time == 1
    assert list(model.table("totals")["biomass"]) == list(realise(scenario, 3)["totals"]["biomass"])


def test_agents_select_aggregate_and_group():
    model = SizeSpectrumModel("trait-community")
    model.step()
    assert isinstance(model, mesa.Model)
    assert len(model.agents) == model.count
    assert model.agents.agg("weight", sum) == pytest.approx(model.biomass)
    by_species = model.agents.groupby("species").count()
    assert by_species == model.spectrum().groupby("species")["count"].sum().to_dict()
    adults = model.agents.select(lambda fish: fish.is_mature)
    assert 0 < len(adults) < len(model.agents)
    assert all(fish.weight >= fish.maturity_weight for fish in adults)
    young = [fish for fish in model.agents if fish.parent is not None]
    assert young
    assert all(0 <= fish.age < model.simulated_time for fish in young)


def test_a_data_collector_sees_what_the_tables_hold():
    model = pond({"output.individuals": True})
    collector = mesa.DataCollector({"count": "count"}, {"weight": "weight"})
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert list(collector.get_model_vars_dataframe()["count"]) == list(
        model.table("totals")["count"][1:]
    )
    collected = collector.get_agent_vars_dataframe().loc[3, "weight"]
    recorded = model.table("individuals").query("time == 0.75").set_index("id")["weight"]
    assert collected.to_dict() == recorded.to_dict()


def test_an_agent_is_the_same_object_while_it_lives_and_then_leaves_every_set():
    model = pond()
    before = {fish.unique_id: fish for fish in model.agents}
    model.step()
    after = {fish.unique_id: fish for fish in model.agents}
    assert all(after[key] is before[key] for key in before.keys() & after.keys())
    gone = [before[key] for key in before.keys() - after.keys()]
    assert gone
    assert all(not fish.alive and math.isnan(fish.weight) for fish in gone)
    with pytest.raises(InputError, match="is gone"):
        gone[0].weight = 2


def test_nobody_pays_for_agents_that_are_not_asked_for():
    class Counted(Organism):
        made = 0

        def __init__(self, model, weight):
            super().__init__(model, weight)
            self.meals, Counted.made = 0, Counted.made + 1

    class Model(SizeSpectrumModel):
        organism_class = Counted

    model = pond(model=Model)
    model.run_model()
    assert model.count > 0
    assert Counted.made == 0
    assert set(model.agents.get("meals")) == {0}
    assert Counted.made == model.count


@pytest.mark.parametrize("changes", [{}, {"nursery": {"weights": [1, 2]}}])
def test_edits_between_steps_are_booked(changes):
    class Fishery(SizeSpectrumModel):
        def step(self):
            super().step()
            self.agents.select(lambda fish: fish.weight > 8).do("remove")
            Organism.create_agents(self, 300, 1.5)
            for fish in self.agents.select(at_most=30):
                if fish.alive:
                    fish.weight = 3.0
            assert len(self.agents) == self.count
            assert self.agents.agg("weight", max) <= 8

    model = pond(changes, Fishery)
    model.run_model()
    last = model.table("totals").iloc[-1]
    assert last["count_added"] == 1200
    assert last["count_removed"] < 0
    assert last["biomass_reweighed"] != 0
    assert_balanced(model)


@pytest.mark.parametrize("run", [{}, {"method": "tau-leap"}])
def test_the_engine_acts_on_edited_organisms_at_their_new_rates(run):
    model = SizeSpectrumModel(scenario_of(death={"rate": 0.01, "exponent": 1}, run=run))
    model.advance(0.5)
    fish = [Organism(model, 1.0) for _ in range(3000)]
    for one in fish:
        one.weight = 100.0
    model.advance(1)
    assert_mean([one.alive for one in fish], math.exp(-1))


def test_an_agent_set_can_be_tagged():
    model, untouched = pond(), pond()
    large = model.agents.select(lambda fish: fish.weight > 5)
    wanted = set(large.get("unique_id"))
    model.tag(large, "<large>", events=True)
    assert next(iter(large)).cohorts == ("<large>",)
    model.run_model()
    untouched.run_model()
    assert model.biomass == untouched.biomass
    assert set(model.table("cohorts").query("time == 0")["id"]) == wanted
    assert {"tagged", "meal", "spawning", "died"} <= set(model.table("events")["event"])


def test_other_agents_live_beside_the_organisms():
    model = pond()
    boat = mesa.Agent(model)
    assert len(model.agents_by_type[Organism]) == 200
    assert len(set(model.agents.get("unique_id"))) == 201
    model.remove_all_agents()
    assert boat not in model.agents
    assert model.count == 0


def test_bad_edits_say_what_is_wrong_and_change_nothing():
    model = SizeSpectrumModel(load_scenario("example-sea"))
    count = model.count
    with pytest.raises(InputError, match="which species"):
        Organism(model, 1.0)
    with pytest.raises(InputError, match="is no species"):
        Organism(model, 1.0, species="kraken")
    with pytest.raises(InputError, match="outside the simulated weights"):
        model.agents[0].weight = math.nan
    assert model.count == count


def test_a_model_is_freed():
    model = pond()
    assert len(model.agents) == 200
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_ensembles_do_not_import_mesa():
    script = (
        "import sys, abm; "
        "abm.run(abm.load_scenario('datta-fig2', {'run.duration': 0.01}), workers=1); "
        "sys.exit('mesa' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_other_settings_are_refused():
    model = pond()
    with pytest.raises(InputError, match="make a new model"):
        model.settings = model.settings.replace({"death.rate": 9})
    assert model.settings.death.rate == 0.3


class Netted(SizeSpectrumModel):
    def step(self):
        super().step()
        self.random.choice(list(self.agents_by_type[Organism])).remove()


COHORTS = [{"name": "a", "count": 9, "events": True}, {"name": "b", "time": 0.7, "count": 9}]
COPIED = {
    "exact": lambda: busy_pond({"initial.count": 2000, "volume": 1000}),
    "leaping": lambda: shallow_ocean({"run.method": "tau-leap"}),
    "shared": lambda: load_scenario("example-sea", {"run.duration": 1, "run.agents": 1000}),
}


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", COPIED)
def test_a_copy_is_independent_and_goes_on_identically(kind, duplicate):
    scenario = COPIED[kind]().replace({"run.record_every": 0.25}, cohort=COHORTS)
    model, never_copied = Netted(scenario), Netted(scenario)
    for one in (model, never_copied):
        one.step()
        one.advance(0.1)
        one.tag(one.agents.select(at_most=5), "mine")
        one.favourite, one.boat = one.agents[0], mesa.Agent(one)
        one.agents[1].remove()
    twin, spoilt = duplicate(model), duplicate(model)
    assert twin.favourite.model is twin
    assert twin.favourite.weight == model.favourite.weight
    spoilt.remove_all_agents()
    twin.run_model()
    assert (model.simulated_time, model.steps, spoilt.count) == (0.35, 1, 0)
    never_copied.run_model()
    model.run_model()
    for one in (twin, model):
        assert one.steps == never_copied.steps
        assert one.agents.get("unique_id") == never_copied.agents.get("unique_id")
        assert mesa.Agent(one).unique_id == -2
        for name in TABLES:
            pd.testing.assert_frame_equal(
                one.table(name), never_copied.table(name), check_exact=True
            )


class Collected(SizeSpectrumModel):
    def __init__(self, **arguments):
        super().__init__(busy_pond(), **arguments)
        self.datacollector = mesa.DataCollector({"biomass": "biomass"})

    def step(self):
        super().step()
        self.datacollector.collect(self)


def batch(parameters, **options):
    rows = mesa.batch_run(Collected, parameters, display_progress=False, **options)
    return [row["biomass"] for row in rows]


@pytest.mark.filterwarnings("ignore:The `iterations` keyword")
def test_the_iterations_of_a_batch_run_are_the_ensembles_realisations():
    expected = [realise(busy_pond(), k)["totals"]["biomass"][-1] for k in range(3)]
    assert batch({}, iterations=3) == pytest.approx(expected)
    assert batch({"realisation": range(3)}) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="Leave realisation out"):
        batch({"realisation": 1}, iterations=2)


def test_a_batch_run_may_give_the_seeds():
    expected = [realise(busy_pond({"run.seed": s}), 0)["totals"]["biomass"][-1] for s in (7, 8)]
    dealt = "rng" in inspect.signature(mesa.batch_run).parameters
    found = batch({}, rng=[7, 8]) if dealt else batch({"seed": [7, 8]})
    assert found == pytest.approx(expected)
