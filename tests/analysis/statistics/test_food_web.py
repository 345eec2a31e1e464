"""Diets and deaths against closed forms and the ledger."""

import math

import numpy as np
import pytest

import abm
import analysis
from tests.support.scenarios import scenario_of
from tests.support.seas import beds_biomass, fed_from_outside, grazed_beds, sea


def solved(scenario):
    return analysis.solve(scenario)


def simulated(scenario):
    return abm.run(scenario, workers=1)


@pytest.mark.parametrize("make", [solved, simulated])
def test_a_diet_follows_the_recorded_resources(make):
    """The worms start at five times their capacity, far from any balance."""
    run = make(grazed_beds({"solver.tolerance": 1e-6}))
    for time, (plankton, worms) in zip([0, 0.5], beds_biomass([0, 0.5]) / 100, strict=True):
        found = analysis.diet(run, time=time, by_size=False).set_index(["predator", "prey"])
        expected = [0, 0, 100 * 2 * 0.5 * plankton, 0, 0, 0, 200 * 2 * plankton, 100 * worms]
        np.testing.assert_allclose(found.consumption, expected, rtol=2e-3)
        assert found.share["B", "Worms"] == pytest.approx(worms / (worms + 4 * plankton), 2e-3)


def test_rates_follow_the_recorded_resources_if_there_are_any():
    scenario = grazed_beds({"predation.efficiency": 0.5, "run.duration": 1e-3})
    run = solved(scenario)
    spectra, resources = (rows.query("time == 0") for rows in (run.spectra, run.resources))

    def growth(rates):
        return rates.query("species == 'B' and weight > 1").growth_rate.iloc[0] / math.log(100)

    assert growth(analysis.rates(run, time=0)) == pytest.approx(1 + 0.25 * 5, 2e-3)
    assert growth(analysis.rates(scenario, spectra, resources)) == pytest.approx(2.25, 2e-3)
    assert growth(analysis.rates(scenario, spectra)) == pytest.approx(1 / 6 + 0.25 / 1.1, 2e-3)


def test_food_from_outside_is_in_the_diet():
    found = analysis.diet(solved(fed_from_outside({"run.duration": 0.01})))
    fed = found.query("predator == 'Fed' and prey == 'external'")
    np.testing.assert_allclose(fed.intake, 2 * fed.weight, rtol=1e-5)
    assert (fed.share == 1).all()
    assert found.query("predator == 'Unfed'").share.isna().all()


def hunted(changes=None):
    """Small fish with two predators, a reservoir of a third, and two gears."""
    edge = {"selectivity": {"weight": 0.5}}
    return scenario_of(
        duration=1e-3,
        volume=10,
        predation={
            "search_rate": 0.1,
            "efficiency": 0,
            "interaction": 0,
            "kernel": {"shape": "box"},
        },
        species=[
            {"name": "Small"},
            {"name": "Pike", "interaction": {"Small": 0.5}},
            {"name": "Zander", "interaction": {"Small": 1}, "search_rate": 0.3},
        ],
        reservoir={"weights": [2000, 3000], "count": 70, "roles": ["predator"]},
        death={"rate": 0.25},
        fishing={},
        gear=[
            {"name": "Line", "effort": 2, "species": {"Pike": edge}},
            {"name": "Net", "effort": 3, "species": {"Small": edge, "Pike": edge}},
        ],
        initial=[
            {"species": "Small", "weight": 1, "count": 1000},
            {"species": "Pike", "weight": 100, "count": 20},
            {"species": "Zander", "weight": 50, "count": 40},
        ],
        output={"bin_width": 0.25},
    ).replace(changes)


@pytest.mark.parametrize("make", [solved, simulated])
def test_deaths_are_divided_among_predators_and_gears(make):
    run = make(hunted())
    found = analysis.mortality(run, time=0, by_size=False, detail=True).fillna({"by": ""})
    found = found.set_index(["species", "by"])
    small = {
        "Small": 0,
        "Pike": 0.1,
        "Zander": 1.2,
        "reservoir": 0.7,
        "": 0.25,
        "Line": 0,
        "Net": 3,
    }
    assert found.rate["Small"].to_dict() == pytest.approx(small, 1e-3)
    assert found.rate["Pike"][["Line", "Net"]].tolist() == pytest.approx([2, 3])
    assert found.loss["Small", "Zander"] == pytest.approx(1200, 0.02)
    by_size = analysis.mortality(run, time=0).query("species == 'Small'")
    by_size = by_size.pivot(index="weight", columns="cause", values="rate")
    np.testing.assert_allclose(by_size.fished[:0.4], 0)
    np.testing.assert_allclose(by_size[0.6:40], [[0.25, 2, 3]] * len(by_size[0.6:40]), rtol=1e-3)


def test_fishing_is_at_the_effort_of_each_record():
    effort = {"years": [0, 1], "values": [1, 5]}
    run = solved(hunted({"gear.Net.effort": effort, "run.duration": 1.5, "run.record_every": 0.5}))
    for time, expected in ((0.5, 1), (1, 5), (None, 5), ((0, None), 3)):
        found = analysis.mortality(run, time=time).query("cause == 'fished' and weight > 1")
        np.testing.assert_allclose(found.query("species == 'Small'").rate, expected)
    with pytest.raises(abm.InputError, match=r"no record at time 0\.7\. The nearest is at 0\.5"):
        analysis.mortality(run, time=0.7)


def test_what_is_eaten_and_lost_is_what_the_ledger_books():
    hungry = {
        "death.starvation": {"reserve": 0.5},
        "respiration.rate": 3.5,
        "switching": {"strength": 0.2},
    }
    run = solved(sea({"run.duration": 0.02, "run.record_every": 0.01, **hungry}))
    booked = -run.totals.query("time == 0.02").set_index("species").filter(like="biomass_") / 0.02
    lost = analysis.mortality(run, time=0.01, by_size=False).set_index(["cause", "species"]).loss
    for cause in ("eaten", "died", "starved"):
        assert booked[f"biomass_{cause}"].max() > 0
        np.testing.assert_allclose(lost[cause], booked[f"biomass_{cause}"], rtol=0.01)
    eaten = analysis.diet(run, time=0.01, by_size=False).groupby("prey").consumption.sum()
    np.testing.assert_allclose(eaten[booked.index], booked.biomass_eaten, rtol=0.01)


WEATHER = [
    {"setting": "predation.search_rate", "noise": {"sd": 0.5, "correlation_time": 1}},
    {"setting": "death.rate", "times": [0, 0.01], "factors": [1, 3]},
    {"setting": "plankton.coefficient", "factors": [2], "times": [0]},
]


@pytest.mark.parametrize("make", [solved, simulated])
def test_rates_are_at_the_factors_that_acted(make):
    food = {"weights": [1e-3, 0.1], "exponent": 2, "coefficient": 1}
    brief = {"run.duration": 0.02, "run.record_every": 0.01, "run.realisations": 3}
    run = make(hunted({"forcing": WEATHER, "plankton": food, **brief}))
    forcing = run.forcing if make is solved else run.table("forcing")
    search = forcing.query("time == 0").groupby("realisation").factor.first().mean()
    assert abs(search - 1) > 0.02
    lost = analysis.mortality(run, time=0, by_size=False, detail=True).set_index(["species", "by"])
    assert lost.rate["Small", "Zander"] == pytest.approx(1.2 * search, 1e-3)
    eaten = analysis.diet(run, time=0, by_size=False).set_index(["predator", "prey"]).consumption
    assert eaten["Zander", "plankton"] == pytest.approx(12 * 2 * math.log(100) * search, 1e-3)
    np.testing.assert_allclose(analysis.rates(run).mortality_died, 0.75)
    with pytest.raises(abm.InputError, match="has noise"):
        analysis.rates(run.scenario, run.spectra.query("time == 0"))


class Closing(abm.SizeSpectrumModel):
    def step(self):
        if self.simulated_time > 0:
            self.change({"gear.Net.effort": 0.5})
            self.scale({"death.rate": 2}, species="Small")
        super().step()


def test_rates_follow_what_a_mesa_model_changed():
    scenario = hunted({"run.duration": 0.02, "run.record_every": 0.01})
    model = Closing(scenario)
    model.run_model()
    for run in (model, abm.run(scenario, model=Closing, workers=1)):
        for time, expected in ((0, [0.25, 3]), (0.01, [0.5, 0.5])):
            found = analysis.mortality(run, time=time, by_size=False).query("species == 'Small'")
            assert found.rate.tolist()[1:] == pytest.approx(expected)


def with_trait(rate):
    trait = {"name": "bold", "sd": 0.2, "heritability": 0, "rates": {rate: 1}}
    return abm.SizeSpectrumModel(hunted({"trait": [trait]}))


def test_traits_are_refused_by_name_wherever_they_change_the_answer():
    for statistic in (analysis.diet, analysis.mortality, analysis.rates):
        for rate in ("predation.search_rate", "vulnerability"):
            with pytest.raises(abm.InputError, match="the trait bold"):
                statistic(with_trait(rate))
    with pytest.raises(abm.InputError, match="the trait bold"):
        analysis.mortality(with_trait("fishing"))
    eaten = analysis.diet(with_trait("fishing"), by_size=False).set_index(["predator", "prey"])
    assert eaten.consumption["Zander", "Small"] == pytest.approx(1200, 0.02)


def test_fish_that_outgrow_their_species_nominal_size_still_eat_and_die():
    """Their w* is up to three times the species', at which growth would stop at 360."""
    varying = {"species.fish.maturity_weights": [20, 160], "species.fish.maturity_sd": 0.5}
    large = [{"weight": 800, "count": 50}, {"weight": 130, "count": 500}]
    lake = abm.load_scenario("fished-lake", {**varying, "initial": large, "fishing.effort": 0.6})
    model = abm.SizeSpectrumModel(lake)
    lost = analysis.mortality(model, by_size=False).set_index("cause").loss
    assert lost.fished == pytest.approx(0.6 * (50 * 800 + 500 * 130), 0.01)
    assert lost.died == pytest.approx(50 * 800**0.75 + 500 * 130**0.75, 0.01)
    with pytest.raises(abm.InputError, match="fish's maturity_weights"):
        analysis.rates(model)
    with pytest.raises(abm.InputError, match="fish's maturity_weights"):
        analysis.mortality(abm.SizeSpectrumModel(lake.replace({"death.maturity_exponent": -0.2})))


def test_rates_are_at_the_temperature_of_each_record():
    warming = {"times": [0, 0.01], "values": [10, 20], "reference": 10, "death": {"q10": 3}}
    run = solved(hunted({"temperature": warming, "run.duration": 0.02, "run.record_every": 0.01}))
    for time, expected in ((0, 0.25), (0.02, 0.75)):
        died = analysis.mortality(run, time=time).query("cause == 'died'")
        np.testing.assert_allclose(died.rate, expected)


def test_a_mean_over_records_that_miss_a_season_is_flagged():
    summer = {"setting": "gear.Net.effort", "factors": [0, 2], "period": 0.02}
    seasonal = hunted({"forcing": [summer], "run.duration": 0.04, "run.record_every": 0.02})
    with pytest.warns(UserWarning, match="miss much of the cycle of gear.Net.effort"):
        analysis.mortality(solved(seasonal), time=(0, None))
    found = analysis.mortality(
        solved(seasonal.replace({"run.record_every": 0.005})), time=(0, 0.035)
    )
    caught = found.query("species == 'Small' and cause == 'fished' and weight > 1")
    np.testing.assert_allclose(caught.rate, 3)


def test_what_a_mesa_model_removes_is_said_to_be_left_out():
    model = abm.SizeSpectrumModel(hunted())
    next(iter(model.agents)).remove()
    model.step()
    with pytest.warns(UserWarning, match="removed organisms itself, and mortality"):
        analysis.mortality(model)
    with pytest.warns(UserWarning, match="removed organisms itself, and yield_rate"):
        analysis.risk(model, 1, value="yield_rate")
