"""Forcing and temperature in both engines, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate

from abm.engine.simulation import Simulation
from abm.errors import InputError
from abm.realisation import Realisation
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean, realise, sample, squares

METHODS = {
    "exact": {"method": "exact"},
    "leaps": {"method": "tau-leap", "agents": 10**5},  # a budget that keeps everybody whole
    "budget": {"method": "tau-leap", "agents": 300},
}
each_method = pytest.mark.parametrize("run", METHODS.values(), ids=METHODS)


def dying(run, count=2000, **forcing):
    return scenario_of(
        2.0,
        0.5,
        death={"rate": 0.5},
        initial={"weight": 1, "count": count},
        forcing={"setting": "death.rate", **forcing},
        run=run,
    )


@each_method
@pytest.mark.parametrize(
    ("forcing", "exposures"),
    [
        ({"times": [0.3, 1.2], "factors": [3, 0]}, [0.9, 2.4, 3.0, 3.0]),
        ({"factors": [0, 4], "period": 0.8}, [0.4, 1.6, 2.8, 3.2]),
        ({"times": [0, 2], "factors": [0, 4], "interpolation": "linear"}, [0.25, 1, 2.25, 4]),
    ],
    ids=["stepped", "periodic", "linear"],
)
def test_survivors_of_a_changing_death_rate_are_binomial(run, forcing, exposures):
    counts = sample(dying(run, **forcing), 40)["count"][:, 1:, 0]
    chance = np.exp(-0.5 * np.array(exposures))
    assert_mean(counts, 2000 * chance, resolving=0.05)
    assert_mean(squares(counts), 2000 * chance * (1 - chance))


@each_method
def test_seasonal_recruits_are_a_poisson_count(run):
    scenario = scenario_of(
        2.0,
        0.5,
        recruitment={"rate": 100, "weight": 1},
        species=[{"name": "a"}, {"name": "b"}],
        forcing={
            "setting": "recruitment.rate",
            "species": "b",
            "times": [0.25, 0.75],
            "factors": [6, 0],
            "period": 1,
        },
        run=run,
    )
    counts = sample(scenario, 150)["count"][:, 1:]
    expected = np.column_stack([[25, 50, 75, 100], [75, 150, 225, 300]])
    assert_mean(counts, expected, resolving=0.08)
    assert_mean(squares(counts), expected)


def test_log_survival_under_noise_has_the_moments_of_the_lognormal_process():
    sd, memory = 0.6, 0.5
    noise = {"sd": sd, "correlation_time": memory}
    counts = sample(dying(METHODS["budget"], 10**12, noise=noise), 250)["count"][:, -1, 0]
    logs = np.log(counts / 1e12)

    def covariance(lag):
        return math.expm1(math.log1p(sd**2) * math.exp(-lag / memory))

    variance = 0.5**2 * 2 * integrate.quad(lambda lag: (2 - lag) * covariance(lag), 0, 2)[0]
    assert_mean(logs, -1.0, resolving=0.1)
    assert_mean(squares(logs), variance, resolving=0.6)


@each_method
def test_the_stored_factors_are_those_that_acted(run):
    scenario = dying(run, 20000, noise={"sd": 1, "correlation_time": 0, "step": 0.25})
    for number in range(3):
        tables = realise(scenario, number)
        path = tables["forcing"][tables["forcing"]["time"] < 2]
        assert path["time"].tolist() == [0.25 * k for k in range(8)]
        chance = math.exp(-0.5 * 0.25 * path["factor"].sum())
        error = math.sqrt(20000 * chance * (1 - chance))
        assert abs(tables["totals"]["count"][-1] - 20000 * chance) < 4 * error


def test_a_path_depends_on_the_seed_and_the_realisation_alone():
    noise = {"sd": 0.5, "correlation_time": 0.4}
    scenario = dying(METHODS["exact"], 10, noise=noise)

    def path(changes=None, number=0):
        rows = realise(scenario.replace(changes), number)["forcing"]
        return rows[(rows["time"] < 2) & (rows["forcing"] == 0)]["factor"].tolist()

    others = {"death.rate": 2, "run.duration": 3, "run.method": "tau-leap", "volume": 7}
    assert path(others) == path()
    assert path(number=1) != path() != path({"run.seed": 6})


def test_forcings_share_a_path_only_if_they_name_it():
    def correlation(path):
        noise = {"sd": 0.2, "correlation_time": 0, "step": 0.01, "path": path}
        forcing = [{"setting": "death.rate", "noise": noise}] * 2
        rows = realise(dying(METHODS["exact"], 0, noise=noise).replace(forcing=forcing))["forcing"]
        return np.corrcoef(rows["factor"].reshape(-1, 2).T)[0, 1]

    assert correlation("weather") == pytest.approx(1)
    assert abs(correlation(None)) < 0.3


def grazers(run, **sections):
    """Each meets 1 unit of weight in unit time, from plankton of weight 0.001 to 0.002."""
    kernel = {"shape": "box"}
    predation = {"search_rate": 1 / 1.5, "efficiency": 0.5, "kernel": kernel, "interaction": 0}
    settings = {
        "weights": [0.1, 100],
        "predation": predation,
        "plankton": {"weights": [1e-3, 2e-3], "density": 1000},
        "species": [{"name": "a"}, {"name": "b"}],
        "initial": {"weight": 1, "count": 40},
        "run": run,
    }
    return scenario_of(**settings | sections)


def gains(scenario):
    totals = sample(scenario, 16)[:, -1]
    return totals["biomass"] / totals["count"] - 1


@each_method
@pytest.mark.parametrize("setting", ["plankton.capacity", "predation.search_rate"])
def test_food_and_search_multiply_growth(run, setting):
    scenario = grazers(run, forcing={"setting": setting, "times": [0.5], "factors": [3]})
    assert_mean(gains(scenario), [1.0, 1.0], allowing=2e-3, resolving=0.02)


@each_method
def test_intake_and_respiration_are_forced_by_species(run):
    forcing = [
        {"setting": "species.a.max_intake", "factors": 3},
        {"setting": "respiration.rate", "species": "b", "times": [0, 0.5], "factors": [2, 0]},
    ]
    respiration = {"rate": 0.1, "exponent": 0, "step": 0.001}
    scenario = grazers(run, respiration=respiration).replace(
        {"predation.satiation": {"max_intake": 1, "exponent": 0}, "forcing": forcing}
    )
    assert_mean(gains(scenario), [0.375 - 0.1, 0.25 - 0.1], allowing=3e-3, resolving=0.05)


@each_method
def test_plankton_regrows_to_a_forced_capacity_at_a_forced_pace(run):
    forcing = [
        {"setting": "plankton.capacity", "times": [0.5], "factors": [3]},
        {"setting": "plankton.regrowth.rate", "factors": [2]},
    ]
    scenario = grazers(run, initial=None).replace({"plankton.regrowth.rate": 1, "forcing": forcing})
    count = realise(scenario)["resources"]["count"][-1]
    assert count == pytest.approx(1000 * (3 - 2 * math.exp(-1)), rel=1e-6)


@each_method
def test_effort_is_forced_by_gear(run):
    gears = [{"name": "net", "species": ["a", "b"]}, {"name": "line", "species": ["b"]}]
    scenario = scenario_of(
        species=[{"name": "a"}, {"name": "b"}],
        fishing={"effort": 0.2, "selectivity": {"weight": 0.5}},
        gear=gears[::-1],
        forcing={"setting": "gear.net.effort", "factors": 4},
        initial={"weight": 1, "count": 4000},
        run=run,
    )
    counts = sample(scenario, 20)["count"][:, -1]
    assert_mean(counts, 2000 * np.exp([-0.8, -1.0]), resolving=0.04)


@each_method
def test_temperature_acts_through_responses_and_thermal_ranges(run):
    temperature = {"reference": 10, "values": [12], "warming": 3, "search": {"q10": 4}}
    species = [{"name": "a"}, {"name": "b", "temp_min": 0, "temp_max": 16}]
    scenario = grazers(run, temperature=temperature, species=species)
    ranged = (288 * 15 * math.sqrt(1)) / (283 * 10 * math.sqrt(6))
    assert_mean(gains(scenario), [1.0, ranged], allowing=2e-3, resolving=0.03)


def test_arrhenius_and_thermizer_have_their_published_values():
    def factors(**temperature):
        species = [{"name": "a", "temp_min": 5, "temp_max": 25}]
        scenario = grazers({}, species=species, respiration={"rate": 1}, temperature=temperature)
        return Simulation(scenario, 0, 0).environment.at(0.0)

    # From 10 to 20 °C at 0.63 eV: exp(0.63 / k (1/283.15 − 1/293.15)).
    warmed = factors(reference=10, values=20, respiration={"activation_energy": 0.63})
    assert warmed.rates[0, 0] == pytest.approx(2.4128, rel=1e-4)
    kelvin = np.linspace(278, 298, 200001)
    curve = kelvin * (kelvin - 278) * np.sqrt(298 - kelvin)
    arrhenius = np.exp(25.22 - 0.63 / (8.62e-5 * kelvin))
    scaled = factors(values=15, ranges="thermizer")
    assert scaled.search[0] == pytest.approx(curve[100000] / curve.max(), rel=1e-8)
    assert scaled.rates[0, 0] == pytest.approx(
        (arrhenius[100000] - arrhenius[0]) / np.ptp(arrhenius)
    )
    assert factors(values=26, ranges="thermizer").search[0] == 0


@each_method
def test_a_forced_run_resumes_bit_for_bit(run):
    noise = {"sd": 0.5, "correlation_time": 0.5}
    scenario = grazers(run, recruitment={"rate": 20, "weight": 1}).replace(
        {
            "plankton.regrowth.rate": 2,
            "run.record_every": 0.1,
            "forcing": [{"setting": key, "noise": noise} for key in ("capacity", "recruitment")],
        }
    )
    whole, parts, saved = realise(scenario), [], None
    for _ in range(4):
        realisation = Realisation(scenario, 0, checkpoint=saved)
        times = scenario.run.record_times()
        stop = realisation._recorded + 3
        while realisation._recorded < min(stop, len(times)):
            realisation._recorded += realisation._recorder.proceed(
                times[realisation._recorded : stop]
            )
        parts.append(realisation.take())
        saved = {name: array.copy() for name, array in realisation.checkpoint().items()}
    for name, rows in whole.items():
        assert np.concatenate([part[name] for part in parts]).tobytes() == rows.tobytes()


@each_method
def test_settings_change_in_mid_run_and_survive_a_checkpoint(run):
    scenario = scenario_of(
        species=[{"name": "a"}, {"name": "b", "death_rate": 0.1}],
        death={"rate": 0.2},
        fishing={"effort": 0, "selectivity": {"weight": 0.5}},
        initial={"weight": 1, "count": 40000},
        run=run,
    )
    simulation = Simulation(scenario, 1, 0)
    simulation.advance(0.5)
    simulation.change("fishing.effort", 0.3, species="b")
    simulation.change("death.rate", 0.6)  # which b's own overrides
    simulation = Simulation(scenario, 1, 0, saved=simulation.checkpoint())
    simulation.advance(1.5)
    expected = 20000 * np.exp([-0.1 - 0.6, -0.15 - 0.3])
    assert simulation.census()[..., 0].sum(axis=1) == pytest.approx(expected, abs=4 * 71)
    with pytest.raises(InputError, match=r"cannot change in mid-run.*death.rate, fishing.effort"):
        simulation.change("death.exponent", 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forcing.setting": "death.exponent"}, "cannot be forced.*these can: death.rate"),
        ({"forcing.setting": "spawning.rate"}, r"there is no \[spawning\]"),
        ({"forcing.species": "Cod"}, "no species"),
        ({"forcing.times": [0, 1, 2]}, "3 times but 2 factors"),
        ({"forcing.times": [1990, 1991]}, "count from the start of the run"),
        ({"forcing.period": 0.5}, "do not fit in its period"),
        ({"forcing.noise": {"sd": 1, "correlation_time": 0}}, "needs a step"),
        ({"temperature": {"reference": 8}}, "temperature has no effect"),
        ({"temperature": {"death": {"q10": 2}}}, "needs a reference"),
        ({"temperature": {"reference": 8, "intake": {"q10": 2}}}, "nothing to multiply"),
    ],
)
def test_bad_forcing_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        dying({}, times=[0, 1], factors=[1, 2]).replace(changes)


def test_spawning_biomass_weighs_each_organism_by_its_ogive():
    weights = [0.5, 8.0, 10.0, 30.0]
    scenario = scenario_of(
        species={"name": "a", "maturity_weight": 10},
        maturation={"steepness": 5},
        initial={"organisms": {"weight": weights}},
    )
    expected = sum(w / (1 + (w / 10) ** -5) for w in weights)
    assert realise(scenario)["totals"]["ssb"] == pytest.approx(expected)
    assert realise(scenario.replace(maturation=None))["totals"]["ssb"] == pytest.approx(40)
    assert np.isnan(realise(dying({}, factors=1))["totals"]["ssb"]).all()
