"""Indicators against closed forms and the organisms themselves."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import abm
import analysis
from tests.support.scenarios import scenario_of

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
LENGTHS = {"A": (0.01, 3), "B": (0.02, 2.8)}


def fished(changes=None):
    """Two power laws that do not grow. All of A is fished at the rate 0.6, and none of B."""
    return scenario_of(
        duration=2.5,
        every=1,
        volume=10,
        weights=[1, 1000],
        species=[
            {"name": "A"},
            {"name": "B", "catchability": 0, "length_coefficient": 0.02, "length_exponent": 2.8},
        ],
        death={"rate": 0.2},
        fishing={"effort": 0.6, "selectivity": {"weight": 1}},
        initial=[
            {"species": "A", "weights": [1, 1000], "exponent": 1.7, "count": 3000},
            {"species": "B", "weights": [1, 1000], "exponent": 1.7, "count": 1000},
        ],
        output={"bin_width": 0.25},
        solver={"tolerance": 1e-6},
    ).replace(changes)


def moment(power, low=1, high=1000):
    """Of one organism of the starting power law."""
    return quad(lambda w: w ** (power - 1.7), low, high)[0] / quad(lambda w: w**-1.7, 1, 1000)[0]


@pytest.fixture(scope="module")
def solved():
    return analysis.solve(fished())


def test_rates_follow_baranov_over_uneven_intervals(solved):
    found = analysis.indicators(solved, species="A")
    stock = 3000 * moment(1) * np.exp(-0.8 * np.array([0, 1, 2, 2.5]))
    np.testing.assert_allclose(found.biomass, stock, rtol=2e-3)
    np.testing.assert_allclose(found.interval, [np.nan, 1, 1, 0.5])
    catches = -0.6 / 0.8 * np.diff(stock)
    np.testing.assert_allclose(found.yield_rate, [np.nan, *catches / [1, 1, 0.5]], rtol=2e-3)
    np.testing.assert_allclose(found.fishing_mortality, [np.nan, 0.6, 0.6, 0.6], rtol=1e-3)
    assert found.ssb.isna().all()


def test_recruitment_is_for_the_whole_volume():
    scenario = fished({"recruitment": {"rate": 7, "weight": 2, "species": "B"}})
    found = analysis.indicators(analysis.solve(scenario)).query("time > 0")
    np.testing.assert_allclose(found.recruitment, [0, 70] * 3, rtol=1e-6)


@pytest.mark.parametrize("weights", [None, (10, 700)])
def test_the_sizes_of_a_power_law(solved, weights):
    low, high = weights or (1, 1000)
    found = analysis.indicators(solved, weights=weights).query("time == 0").set_index("species")
    count, mass = moment(0, low, high), moment(1, low, high)
    lengths = [moment(1 / b, low, high) / a ** (1 / b) / count for a, b in LENGTHS.values()]
    np.testing.assert_allclose(found["count"], [3000 * count, 1000 * count], rtol=2e-3)
    np.testing.assert_allclose(found.mean_weight, mass / count, rtol=2e-3)
    np.testing.assert_allclose(found.mean_length, lengths, rtol=2e-3)
    np.testing.assert_allclose(found.large_fish, moment(1, 100, high) / mass, rtol=2e-3)
    np.testing.assert_allclose(found.slope, 1 - 1.7, atol=2e-3)


def test_a_trace_beyond_the_largest_fish_does_not_tilt_the_slope():
    edge = math.exp(4)
    fish = {"species": "A", "weights": [1, edge], "exponent": 1.7, "count": 3000}
    trace = {"species": "A", "weights": [edge, 1000], "exponent": 1.7, "density": 1e-20}
    solution = analysis.solve(fished({"initial": [fish, trace], "solver.spacing": 0.05}))
    found = analysis.indicators(solution, species="A", weights=(2, 500))
    np.testing.assert_allclose(found.slope, 1 - 1.7, atol=0.01)


def test_a_large_length_is_each_species_own(solved):
    found = analysis.indicators(solved, large_length=30).query("time == 0")
    expected = [moment(1, a * 30**b) / moment(1) for a, b in LENGTHS.values()]
    np.testing.assert_allclose(found.large_fish, expected, rtol=2e-3)


def test_the_community_stands_in_place_of_its_species(solved):
    each, whole = analysis.indicators(solved), analysis.indicators(solved, community=True)
    assert (set(each.species), set(whole.species)) == ({"A", "B"}, {"community"})
    sums = each.groupby("time")[["count", "biomass", "yield_rate"]].sum(min_count=1)
    np.testing.assert_allclose(whole[sums.columns], sums)
    np.testing.assert_allclose(whole.mean_weight, moment(1), rtol=2e-3)


@pytest.mark.parametrize("run", [{}, {"run.method": "tau-leap", "run.agents": 900}])
def test_sizes_from_bins_are_those_of_the_organisms(run):
    results = abm.run(fished({"output.individuals": True, **run}), workers=1)
    found = analysis.indicators(results, community=True)
    fish = results.individuals
    a, b = np.array([LENGTHS[name] for name in fish.species]).T
    terms = {"n": 1, "l": (fish.weight / a) ** (1 / b), "w": fish.weight}
    terms["large"] = fish.weight * (fish.weight >= 100)
    sums = pd.DataFrame(terms).mul(fish.multiplicity, axis=0).groupby(fish.time).sum()
    np.testing.assert_allclose(found.mean_weight, sums.w / sums.n)
    np.testing.assert_allclose(found.mean_length, sums.l / sums.n, rtol=1e-3)
    np.testing.assert_allclose(found.large_fish, sums.large / sums.w, atol=0.01)
    caught = results.totals.query("time == 2.5")["yield"].sum()
    assert (found.yield_rate * found.interval).sum() == pytest.approx(caught)


def test_a_mesa_model_gives_what_its_ensemble_does():
    model = abm.SizeSpectrumModel(fished())
    model.advance(2)
    stored = analysis.indicators(abm.run(fished(), workers=1)).query("time <= 2")
    pd.testing.assert_frame_equal(analysis.indicators(model), stored)


def test_a_sweep_keeps_its_points_apart(tmp_path):
    results = analysis.solve_to(fished({"sweep": {"fishing.effort": [0, 0.3]}}), tmp_path / "a")
    found = analysis.indicators(results.folder, species=["A"]).dropna(subset="interval")
    np.testing.assert_allclose(found.fishing_mortality, found["fishing.effort"], rtol=1e-3)
    summary = analysis.summarise(found, value="yield_rate")
    assert list(summary)[:4] == ["point", "fishing.effort", "time", "species"]


def test_an_empty_sea_has_no_sizes():
    gone = fished({"fishing.effort": 50, "run.realisations": 2})
    found = analysis.indicators(abm.run(gone, workers=1), species="A").query("time == 2")
    assert (found[["count", "biomass", "yield_rate"]] == 0).all(axis=None)
    undefined = ["fishing_mortality", "mean_weight", "mean_length", "large_fish", "slope"]
    assert found[undefined].isna().all(axis=None)


def test_a_folder_of_the_first_release_gives_what_it_can():
    with pytest.warns(UserWarning, match="bins are 1 wide"):  # noqa: SIM117
        with pytest.warns(UserWarning, match="ssb is NaN"):
            found = analysis.indicators(FIXTURES / "result")
    assert found.ssb.isna().all()
    np.testing.assert_array_equal(found.biomass, abm.Results(FIXTURES / "result").totals.biomass)
    with pytest.raises(abm.InputError, match="ssb was not recorded"):
        analysis.risk(FIXTURES / "result", 1)
    with pytest.warns(UserWarning, match="did not record its resources"):
        assert len(analysis.diet(FIXTURES / "result"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"species": "a"}, "Did you mean A"),
        ({"weights": (5, 2)}, "must be a range"),
        ({"weights": (2000, 3000)}, "the scenario's are 1 to 1000"),
        ({"large_weight": 1, "large_length": 1}, "not both"),
        ({"large_weight": math.nan}, "finite"),
    ],
)
def test_mistakes_are_named(solved, arguments, message):
    with pytest.raises(abm.InputError, match=message):
        analysis.indicators(solved, **arguments)


def test_a_table_is_no_run(solved):
    with pytest.raises(abm.InputError, match="not a DataFrame"):
        analysis.indicators(solved.totals)
