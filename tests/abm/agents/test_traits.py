"""Traits as attributes of agents and as arrays."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest

from abm import InputError, Organism, SizeSpectrumModel, run
from tests.support.ensembles import changing_sea
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean

METHODS = {
    "exact": {},
    "leaps": {"method": "tau-leap"},
    "budget": {"method": "tau-leap", "agents": 1000},
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
FRAIL = {"name": "frailty", "sd": 0.2, "heritability": 1, "bounds": [0.1, 4], "rates": {"death": 1}}


def two_species(count=5, **sections):
    """Only Cod differ. Nothing happens but death, at the rate 1 × frailty."""
    cod = {"name": "Cod", "maturity_weight": 5, "maturity_weights": [2, 20], "maturity_sd": 0.3}
    return scenario_of(
        species=[cod, {"name": "Ling", "maturity_weight": 5}],
        trait=FRAIL | {"species": "Cod"},
        initial=[{"species": name, "weights": [2, 8], "count": count} for name in ("Cod", "Ling")],
        death={"rate": 1, "exponent": 0},
        **sections,
    )


@each_method
def test_traits_that_are_set_as_arrays_act_on_the_rates(method):
    model = SizeSpectrumModel(two_species(4000, run=method))
    model.advance(0.1)
    cod = model.organisms("Cod")
    cod.frailty = np.where(np.arange(len(cod)) % 2, 3, 0.25)
    before = {z: cod[cod.frailty == z].count for z in (0.25, 3)}
    model.advance(0.5)
    cod = model.organisms("Cod")
    for z, count in before.items():
        alive = math.exp(-0.5 * z)
        agents = 400 if "agents" in method else count  # whose fates are drawn
        error = math.sqrt(alive * (1 - alive) / agents)
        assert abs(cod[cod.frailty == z].count / count - alive) < 4 * error


def test_a_trait_that_is_given_or_set_on_an_agent_acts_on_its_rates():
    model = SizeSpectrumModel(two_species(0))
    given = list(Organism.create_agents(model, 400, 3.0, "Cod", frailty=[0.25, 3] * 200))
    assert [fish.frailty for fish in given[:2]] == [0.25, 3]
    for fish in given[::4]:
        fish.frailty = 1.5
    model.advance(0.5)
    for group, z in ((given[::4], 1.5), (given[2::4], 0.25), (given[1::2], 3)):
        assert_mean(np.array([fish.alive for fish in group]), math.exp(-0.5 * z), resolving=1)


def test_what_is_not_given_is_drawn_as_a_founders_is():
    model = SizeSpectrumModel(two_species(0))
    Organism.create_agents(model, 500, 3.0, "Cod")
    cod = model.organisms()
    assert_mean(np.log(cod.frailty) ** 2, 0.2**2, resolving=0.5)
    assert_mean(np.log(cod.maturity_weight / 5) ** 2, 0.3**2, resolving=0.5)
    assert Organism(model, 3.0, "Cod", maturity_weight=2.5).is_mature
    assert math.isnan(Organism(model, 3.0, "Ling").frailty)


@each_method
def test_agents_arrays_and_tables_agree(method):
    model = SizeSpectrumModel(changing_sea({f"run.{key}": value for key, value in method.items()}))
    first = list(model.agents)
    model.step()
    fish = model.organisms()
    fish[::2].maturity_weight = 3
    next(one for one in first if one.alive).boldness = 1.25
    model.tag(fish[fish.boldness > 1.1], "bold", events=True)
    frame, now = fish.to_frame(), f"time == {model.simulated_time}"
    listed = model.table("individuals").query(now).reset_index()
    pd.testing.assert_frame_equal(frame, listed[list(frame)])
    agents = sorted(model.agents.get(["unique_id", "maturity_weight", "boldness"]))
    assert agents == frame[["id", "maturity_weight", "boldness"]].values.tolist()
    assert 1.25 in fish.boldness and (fish.maturity_weight[::2] == 3).all()
    bold = frame.query("boldness > 1.1")[["id", "boldness"]].values.tolist()
    for name in ("cohorts", "events"):
        tagged = model.table(name).query(f"{now} and cohort == 'bold'")
        assert sorted(tagged[["id", "boldness"]].values.tolist()) == bold
    means = model.table("traits").query(now).set_index("trait")["mean"]
    for name in ("boldness", "maturity_weight"):
        assert means[name] == pytest.approx(np.average(frame[name], weights=frame["multiplicity"]))


def test_offspring_inherit_what_was_set():
    model = SizeSpectrumModel(changing_sea({"inheritance": "clonal", "trait.0.heritability": 1}))
    model.organisms().boldness = 1.75
    model.run_model()
    fish = model.organisms()
    assert set(fish[fish.birth_time > 0].boldness) == {1.75}


def test_under_a_continuous_trait_the_maturity_weight_decides_the_class():
    traits = {"maturity_weights": [1, 16], "classes": 2}
    model = SizeSpectrumModel(scenario_of(traits=traits, trait=FRAIL, death={"rate": 1}))
    with pytest.warns(UserWarning, match=r"species='w\*=2' has no effect"):
        fish = Organism(model, 3.0, "w*=2", 9)
    fish.maturity_weight = 5
    assert (fish.species, model.organisms("w*=8").maturity_weight.tolist()) == ("w*=8", [5])
    with pytest.raises(InputError, match="from 4 to 16, not 3"):
        fish.maturity_weight = 3


def test_one_that_has_gone_has_no_traits_but_keeps_its_maturity_weight():
    model = SizeSpectrumModel(two_species())
    fish, selection = model.agents[0], model.organisms()[:2]
    selection.maturity_weight = 7
    fish.remove()
    Organism(model, 3.0, "Cod", 9, frailty=2)  # in the same row
    assert (math.isnan(fish.frailty), fish.maturity_weight) == (True, 7)
    assert list(np.isnan(selection.frailty)) == [True, False]
    with pytest.raises(InputError, match="is gone, so its frailty"):
        fish.frailty = 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: setattr(m.organisms("Cod"), "frailty", [1, 1, 1, 1, 5]), "0.1 to 4, not 5"),
        (lambda m: setattr(m.organisms("Cod"), "frailty", math.nan), "above 0"),
        (lambda m: setattr(m.organisms("Cod"), "frailty", [1, 2]), "each of the 5"),
        (lambda m: setattr(m.organisms(), "frailty", 2), "of Ling cannot be set"),
        (lambda m: setattr(m.organisms(), "maturity_weight", 6), "Ling.*needs maturity_weights"),
        (lambda m: setattr(m.agents[0], "maturity_weight", 30), "2 to 20, not 30"),
        (lambda m: setattr(m.agents[0], "frailty", "high"), "must be a number"),
        (lambda m: Organism(m, 3.0, "Cod", frailty=5), r"must lie in \[0.1, 4\]"),
        (lambda m: Organism(m, 3.0, "Cod", frailty=None), "a number above 0"),
        (lambda m: Organism(m, 3.0, "Cod", fraility=1), "Did you mean frailty"),
        (lambda m: Organism(m, 3.0, "Ling", frailty=1), "Ling has no frailty"),
        (lambda m: Organism(m, 3.0, "Cod", 30), r"must lie in \[2, 20\]"),
        (lambda m: Organism(m, 3.0, "Ling", 6), "set by the species"),
        (lambda m: type("Own", (Organism,), {"frailty": 1})(m, 3.0, "Cod"), "hide the trait"),
    ],
)
def test_a_bad_value_is_explained_and_changes_nothing(edit, message):
    model = SizeSpectrumModel(two_species())
    before = model.organisms().to_frame(), model.totals()
    with pytest.raises(InputError, match=message):
        edit(model)
    assert model.organisms().to_frame().equals(before[0]) and model.totals().equals(before[1])


def test_a_name_that_is_no_trait_is_an_attribute_error():
    class Fish(Organism):
        @property
        def condition(self):
            return self.lenght

    model = SizeSpectrumModel(two_species())
    with pytest.raises(AttributeError, match="Did you mean frailty"):
        model.organisms().fraility  # noqa: B018
    with pytest.raises(AttributeError, match="lenght"):
        Fish(model, 3.0, "Cod").condition  # noqa: B018


@each_method
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_keeps_traits_weather_stores_and_changes(method, duplicate):
    model = SizeSpectrumModel(changing_sea({f"run.{key}": value for key, value in method.items()}))
    model.advance(0.3)
    model.fish, model.few = Organism(model, 4.0, boldness=1.5), model.organisms()[:9]
    model.few.boldness = 0.75
    model.scale({"death.rate": 2})
    twin = duplicate(model)
    assert (twin.fish.boldness, set(twin.few.boldness)) == (1.5, {0.75})
    for one in (model, twin):
        one.fish.boldness = 0.5
        one.run_model()
    for name in ("totals", "individuals", "traits", "forcing", "cohorts", "events", "changes"):
        assert len(model.table(name))
        pd.testing.assert_frame_equal(twin.table(name), model.table(name), check_exact=True)


def test_a_subclass_that_changes_nothing_meets_the_ensembles_weather_and_evolution():
    scenario = changing_sea({"run.realisations": 2})
    found, plain = run(scenario, model=SizeSpectrumModel, workers=1), run(scenario, workers=1)
    assert {"traits", "forcing"} < set(plain.tables) and found.tables == plain.tables
    for name in plain.tables:
        pd.testing.assert_frame_equal(found.table(name), plain.table(name), check_exact=True)
