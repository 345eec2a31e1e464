"""Traits in both engines: what they multiply, and their inheritance against theory."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from abm import load_scenario
from abm.engine.simulation import Simulation
from abm.errors import InputError
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean, assert_same_mean, realise, sample

METHODS = {
    "exact": {"method": "exact"},
    "leaps": {"method": "tau-leap", "agents": 10**6},  # a budget that keeps everybody whole
    "budget": {"method": "tau-leap", "agents": 6000},
}
each_method = pytest.mark.parametrize("run", METHODS.values(), ids=METHODS)
whole = pytest.mark.parametrize("run", list(METHODS.values())[:2], ids=list(METHODS)[:2])


def trait(**settings):
    return {"name": "z", "heritability": 1} | settings


def dividing(run, count, **sections):
    """A birth-death process. A parent of weight w gives w/1000 to one offspring."""
    spawning = {"rate": 1, "parent_ratio": 1 / (1 - 1e-3), "offspring_ratio": 1e-3}
    settings = {
        "weights": [1e-120, 10],
        "output": {"bin_width": 1000},
        "spawning": spawning,
        "death": {"rate": 1},
        "initial": {"weight": 1, "count": count},
        "run": run,
    }
    return scenario_of(**settings | sections)


def layers(run, count, **sections):
    """Adults that cannot grow, and each lay one egg in unit time for each unit of food they meet.

    Eggs are too small to eat, so there is one generation.
    """
    settings = {
        "weights": [1e-6, 10],
        "species": {"name": "fish", "maturity_weight": 0.1},
        "maturation": {"shape": "step"},
        "predation": {
            "search_rate": 1 / 1.5,
            "efficiency": 0.5,
            "kernel": {"shape": "box"},
            "interaction": 0,
        },
        "plankton": {"weights": [0.1, 0.2], "density": 10},
        "reproduction": {"efficiency": 4e-5, "egg_weight": 1e-5},
        "initial": {"weight": 1, "count": count},
        "run": run,
    }
    return scenario_of(**settings | sections)


def lognormal_mean(function, sd):
    return integrate.quad(lambda x: function(math.exp(sd * x)) * stats.norm.pdf(x), -8, 8)[0]


@each_method
def test_frailty_gives_the_survival_of_a_mixture(run):
    frail = trait(sd=0.6, rates={"death.rate": 1})
    scenario = dividing(run, 3000, trait=frail, spawning=None, weights=[0.1, 10], duration=2.0)
    rows = sample(scenario, 24, "traits")[:, -1, 0]
    alive = lognormal_mean(lambda z: math.exp(-2 * z), 0.6)
    assert_mean(rows["count"], 3000 * alive, resolving=0.15)
    total = 3000 * lognormal_mean(lambda z: z * math.exp(-2 * z), 0.6)
    assert_mean(rows["count"] * rows["mean"], total, resolving=0.15)


def two_types(**rates):
    return {
        "trait": trait(values=[1], rates=rates),
        "output": {"bin_width": 1000, "individuals": True},
    }


def by_type(scenario, realisations, column="multiplicity"):
    """A sum over the last record of individuals, for z below and above 1."""
    found = []
    for number in range(realisations):
        rows = realise(scenario, number)["individuals"]
        rows = rows[rows["time"] == scenario.run.duration]
        amounts = rows["multiplicity"] * (rows[column] if column != "multiplicity" else 1)
        found.append([amounts[rows["z"] < 1].sum(), amounts[rows["z"] > 1].sum()])
    return np.array(found)


def of_types(count, **entry):
    return [{"weight": 1, "count": count, "traits": {"z": z}, **entry} for z in (0.5, 3)]


@each_method
def test_each_organism_has_its_own_satiation_and_surplus(run):
    sections = two_types(search=1, respiration=0.5, reproduction=-0.5)
    scenario = layers(
        run, 0, initial=of_types(1000), respiration={"rate": 0.1, "step": 0.001}, **sections
    ).replace({"predation.satiation": {"max_intake": 2, "exponent": 0}})
    z = np.array([0.5, 3])
    eggs = 2 * (0.5 * z / (1 + z / 2) - 0.1 * z**0.5) / z**0.5
    assert_mean(by_type(scenario, 24) - 1000, 1000 * eggs, allowing=2e-3, resolving=0.12)


@each_method
def test_density_dependence_counts_each_organisms_own_eggs(run):
    scenario = layers(run, 0, initial=of_types(1000), **two_types(search=1))
    scenario = scenario.replace({"reproduction.max_recruitment": 1000})
    expected = np.array([500, 3000]) / (1 + 3500 / 1000)
    assert_mean(by_type(scenario, 24) - 1000, expected, resolving=0.2)


@each_method
def test_an_organism_starves_of_its_own_deficit(run):
    scenario = layers(
        run,
        0,
        initial=of_types(1000),
        reproduction=None,
        respiration={"rate": 0.5, "exponent": 0, "step": 0.001},
        death={"starvation": {"reserve": 0.5, "exponent": 0}},
        **two_types(search=1),
    )
    assert_mean(by_type(scenario, 16), [1000 * math.exp(-0.5), 1000], resolving=0.1)


@each_method
def test_growth_follows_each_organisms_search_and_respiration(run):
    scenario = layers(
        run,
        0,
        initial=of_types(30),
        reproduction=None,
        maturation=None,
        respiration={"rate": 0.1, "exponent": 0, "step": 0.002},
        **two_types(search=1, respiration=-1),
    )
    gains = by_type(scenario, 48, "weight") / 30 - 1
    assert_mean(gains, [0.25 - 0.2, 1.5 - 0.1 / 3], allowing=0.005, resolving=0.6)


@each_method
def test_prey_meet_the_predators_search_and_their_own_vulnerability(run):
    predation = {"search_rate": 0.01, "efficiency": 1, "kernel": {"shape": "box", "min_ratio": 50}}
    scenario = scenario_of(
        weights=[1e-4, 100],
        predation=predation,
        initial=[*of_types(1000, weight=1e-3), *of_types(10)],
        run=run,
        **two_types(search=1, vulnerability=1),
    )
    left = 1000 * np.exp(-0.01 * 35 * np.array([0.5, 3]))
    assert_mean(by_type(scenario, 24) - 10, left, allowing=0.003, resolving=0.15)
    # The predators share what was eaten by their search rates.
    eaten = 1e-3 * (2000 - left.sum()) * np.array([0.5, 3]) / 3.5
    assert_mean(by_type(scenario, 24, "weight"), 10 + eaten + 1e-3 * left, allowing=0.001)


@each_method
def test_neutral_variance_grows_by_the_mutation_variance_each_generation(run):
    # A living organism's ancestors are a Poisson number, of mean birth × time.
    scenario = dividing(run, 3000, trait=trait(sd=0, mutation=0.1), duration=3.0, every=1.0)
    rows = sample(scenario, 16, "traits")[:, 1:, 0]
    assert_mean(rows["log_variance"] + rows["log_mean"] ** 2, [0.01, 0.02, 0.03], resolving=0.25)
    assert_mean(rows["log_mean"] + 1, 1)


@pytest.mark.parametrize("method", ["exact", pytest.param("leaps", marks=pytest.mark.validation)])
def test_a_neutral_type_fixes_with_the_probability_of_its_first_frequency(method):
    """Moran's model: each newborn displaces a random member of a nursery."""
    initial = [{"weight": 1, "count": count, "traits": {"z": z}} for z, count in ((2, 1), (1, 3))]
    scenario = dividing(
        METHODS[method] | {"accuracy": 0.5},  # neutrality holds for leaps of any length
        0,
        spawning={"rate": 1, "parent_ratio": 2, "offspring_ratio": 0.5},
        death=None,
        weights=[1e-40, 10],
        nursery={"weights": [1e-40, 10]},
        trait=trait(values=[1]),
        initial=initial,
        duration=30.0,
    )

    def fixed_value(realisation):
        simulation = Simulation(scenario, scenario.run.seed, realisation)
        for time in range(2, 31, 2):
            simulation.advance(time)
            values = simulation.trait("z", np.flatnonzero(simulation.state.population.weight))
            if np.ptp(values) == 0:
                return values[0]
        pytest.fail("neither type was lost")

    assert_mean([fixed_value(number) > 1.5 for number in range(1200)], 0.25, resolving=0.22)


@each_method
@pytest.mark.parametrize("inheritance", ["clonal", "sexual"])
def test_one_generations_response_obeys_the_breeders_equation(run, inheritance):
    fecund = trait(sd=0.5, heritability=0.4, rates={"reproduction": 1})
    scenario = layers(run, 4000, trait=fecund, inheritance=inheritance)
    rows = sample(scenario, 24, "traits")[:, :, 0]
    first, last = rows[:, 0], rows[:, 1]
    # Weighting a normal ln z by z moves its mean by its variance.
    assert_mean(last["parent_log_mean"] - first["log_mean"], 0.25, resolving=0.3)
    assert_mean(last["newborn_log_mean"] - first["genetic_mean"], 0.4 * 0.25, resolving=0.6)
    assert_mean(last["parent_age"], 0.5, resolving=0.1)


@whole
def test_two_parents_blend_and_segregate(run):
    sections = {"trait": trait(sd=0.2), "output": {"bin_width": 1000, "individuals": True}}
    initial = [{"weight": 1, "count": 500, "traits": {"z": z}} for z in (1, math.e**4)]
    scenario = layers(run, 0, initial=initial, inheritance="sexual", duration=8.0, **sections)
    rows = realise(scenario)["individuals"]
    logs = np.log(rows["z"][rows["parent"] >= 0])
    midparent = 2 * np.round(logs / 2)
    assert_mean(np.equal.outer(midparent, [0, 2, 4]), [0.25, 0.5, 0.25], resolving=0.1)
    assert_mean((logs - midparent) ** 2, 0.2**2 / 2, resolving=0.07)


@each_method
def test_maturity_weights_mutate_and_are_reflected_at_their_bounds(run):
    species = {"maturity_weight": 0.1, "maturity_weights": [0.1, 0.2], "mutation": 0.1}
    scenario = layers(run, 3000, species={"name": "fish", **species})
    rows = sample(scenario, 12, "traits")[:, -1, 0]
    assert_mean(
        rows["newborn_log_mean"] - math.log(0.1), 0.1 * math.sqrt(2 / math.pi), resolving=0.2
    )


@each_method
def test_mutants_join_the_class_of_their_own_maturity_weight(run):
    traits = {"maturity_weights": [0.01, 0.16], "classes": 4, "mutation": 0.5}
    organisms = {"weight": [1], "maturity_weight": [0.03], "multiplicity": [2000]}
    scenario = layers(run, 0, species=None, traits=traits, initial={"organisms": organisms})
    born = sample(scenario, 12)["count_born"][:, -1]
    edges = np.log(np.geomspace(0.01, 0.16, 5) / 0.03)
    images = 0, 2 * edges[0], 2 * edges[-1]
    shares = sum(np.diff(stats.norm.cdf(edges, image, 0.5)) for image in images)
    assert_mean(born, 2000 * shares)


@whole
def test_each_organism_matures_at_its_own_weight_but_meets_one_gear(run):
    species = {"name": "fish", "maturity_weight": 0.5, "maturity_weights": [0.1, 2]}
    organisms = {"weight": [1, 1], "maturity_weight": [0.2, 2], "multiplicity": [1000, 1000]}
    scenario = layers(
        run, 0, species=species, initial={"organisms": organisms}, fishing={"effort": 1}
    ).replace({"predation.search_rate": 1e-9})
    totals = sample(scenario, 12)[:, :, 0]
    assert totals["ssb"][:, 0] == pytest.approx(1000)
    assert_mean(totals["count"][:, 1], 2000 / math.e, resolving=0.1)


def test_merging_keeps_the_mean_and_tells_when_drift_is_the_budgets():
    def rows(run, count, realisations):
        scenario = dividing(run, count, trait=trait(sd=0.5), duration=2.0)
        return sample(scenario, realisations, "traits")[:, :, 0]

    merged = rows({"method": "tau-leap", "agents": 2000}, 10**9, 30)
    assert_same_mean(merged["log_mean"][:, 1], merged["log_mean"][:, 0])
    assert (merged["effective_agents"] < 1e-5 * merged["effective_count"]).all()
    real = rows(METHODS["leaps"], 100, 2)
    assert real["effective_agents"] == pytest.approx(real["effective_count"])


@each_method
def test_cohorts_are_tagged_by_trait_at_a_time_and_at_birth(run):
    cohorts = [
        {"name": "bold", "traits": {"z": [2, 10]}},
        {"name": "young", "born": [0, 1], "traits": {"z": [0.5, 1]}},
    ]
    scenario = layers(run, 0, initial=of_types(50), cohort=cohorts, **two_types())
    tables = realise(scenario)
    tagged = tables["cohorts"]
    assert set(tagged["z"][tagged["cohort"] == 0]) == {3}
    assert set(tagged["z"][tagged["cohort"] == 1]) == {0.5}
    young = tables["individuals"][tables["individuals"]["birth_time"] > 0]
    assert (
        tagged["multiplicity"][tagged["cohort"] == 1].sum()
        == young["multiplicity"][young["z"] < 1].sum()
    )


def test_recruits_are_founders_and_the_moments_are_those_of_the_individuals():
    scenario = scenario_of(
        recruitment={"rate": 4000, "weight": 1},
        trait=[
            trait(median=2, sd=0.3, heritability=0.25),
            trait(name="y", values=[1, 5], shares=[3, 1]),
        ],
        output={"bin_width": 20, "individuals": True},
    )
    tables = realise(scenario)
    organisms, (z, y) = tables["individuals"], tables["traits"][-2:]
    assert_mean(np.log(organisms["z"]), math.log(2), resolving=0.05)
    assert_mean(organisms["y"] == 5, 0.25, resolving=0.15)
    assert (z["mean"], z["variance"]) == pytest.approx(
        (organisms["z"].mean(), organisms["z"].var())
    )
    assert y["log_variance"] == pytest.approx(np.log(organisms["y"]).var())
    assert z["genetic_variance"] == pytest.approx(0.25 * 0.09, rel=0.1)


@each_method
def test_a_trait_that_is_set_acts_at_once(run):
    simulation = Simulation(
        dividing(run, 2000, spawning=None, weights=[0.1, 10], **two_types(death=1)), 1, 0
    )
    simulation.advance(0.1)
    rows = np.flatnonzero(simulation.state.population.weight)
    before = simulation.census()[..., 0].sum()
    simulation.set_trait("z", rows, 4.0)
    simulation.advance(0.35)
    assert simulation.census()[..., 0].sum() == pytest.approx(before / math.e, abs=4 * 21)
    with pytest.raises(InputError, match="must be a number above 0"):
        simulation.set_trait("z", np.flatnonzero(simulation.state.population.weight), -1.0)


@each_method
@pytest.mark.parametrize("limit", [None, 500])
def test_stored_eggs_die_with_their_parents_and_come_out_in_season(run, limit):
    scenario = layers(run, 2000, duration=2.0, every=0.25, death={"rate": 0.4}).replace(
        {"reproduction.season": [0.25, 0.75], "reproduction.max_recruitment": limit}
    )

    def recruiting(t):
        # Half a year's eggs are released over half a year, on top of those that are being made.
        eggs = 2000 * math.exp(-0.4 * t) * 2 * (0.25 <= t % 1 < 0.75)
        return eggs / (1 + eggs / (2 * (limit or math.inf)))

    edges = np.arange(9) / 4
    expected = [integrate.quad(recruiting, *span)[0] for span in pairwise(edges)]
    born = np.diff(sample(scenario, 16)["count_born"][:, :, 0])
    assert_mean(born, expected, allowing=0.002, resolving=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trait.z.rates.fishing": 1}, r"there is no \[fishing\]"),
        ({"trait.z.rates.growth": 1}, "no rate that a trait multiplies"),
        ({"trait.z.name": "weight"}, "taken by a column"),
        ({"trait.z.heritability": 1.5}, "heritability"),
        ({"species.fish.mutation": 0.1}, "needs maturity_weights"),
        ({"species.fish.maturity_weights": [0.05, 5]}, "would select against it"),
        ({"initial.traits.y": 2}, r"no \[\[trait\]\]"),
        ({"trait": None, "inheritance": "sexual"}, "inheritance has no effect"),
        ({"reproduction.season": [0.5, 1.5]}, "beyond reproduction.period"),
    ],
)
def test_bad_traits_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        layers({}, 1, trait=trait(sd=0.1)).replace(changes)


@each_method
def test_each_member_of_a_listed_row_has_its_own_draw(run):
    listed = {"organisms": {"weight": [1, 2], "multiplicity": [1500, 501]}}
    scenario = scenario_of(trait=trait(sd=1), initial=listed, run=run | {"duration": 1e-6})
    first = realise(scenario)["traits"][0]
    assert first["count"] == 2001
    assert first["log_variance"] == pytest.approx(1, abs=4 * math.sqrt(2 / 1000))


@each_method
def test_growth_that_stops_at_maturity_reaches_it(run):
    """Each grows as e^(t/2) until it has its own w*."""
    fish = {"name": "fish", "maturity_weight": 2, "maturity_weights": [1.5, 3], "maturity_sd": 0.2}
    changes = {"predation.search_exponent": 1, "maturation.asymptotic_ratio": 1, "species": fish}
    changes |= {"plankton": {"weights": [1e-4, 2e-4], "density": 1e4}, "output.individuals": True}
    scenario = layers(run | {"duration": 3, "record_every": 1}, 60).replace(changes)
    rows = realise(scenario)["individuals"]
    last = rows[(rows["time"] == 3) & (rows["birth_time"] == 0)]
    assert len(last) == 60
    assert (last["weight"] >= last["maturity_weight"]).all()
    assert last["weight"] == pytest.approx(last["maturity_weight"], rel=0.005)
    young = rows[(rows["time"] == 1) & (rows["birth_time"] == 0)]
    expected = np.minimum(math.exp(0.5), young["maturity_weight"])
    assert np.mean(young["weight"] / expected) == pytest.approx(1, abs=0.005)


def test_every_limit_below_the_largest_asymptotic_weight_is_named_at_once():
    lake = load_scenario("evolving-lake", {"sweep": None})
    changes = {"species.0.max_weight": lake.weights[1], "species.0.maturity_weights": [20, 1e6]}
    with pytest.raises(InputError, match=r"Raise species\.\w+\.max_weight and the top of weights"):
        lake.replace(changes)
