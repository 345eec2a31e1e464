import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm.errors import InputError
from analysis.statistics.spectra import bin_weights, fit_exponent
from tests.support.made_up import scenario_of, stored, tables_of

EDGES = np.geomspace(1, 100, 6)


def draw(random, exponent, size):
    u = random.random(size)
    return (1 + u * (100 ** (1 - exponent) - 1)) ** (1 / (1 - exponent))


def test_bins_are_half_open_and_weigh_by_multiplicity():
    found = bin_weights([0.5, 1, 1.5, 2, 4], [1, 2, 4], [9, 1, 2, 5, 9])
    assert found["count"].tolist() == [3, 5]
    assert found["biomass"].tolist() == [4, 10]
    assert bin_weights([], [1, 2])["count"].tolist() == [0]


@pytest.mark.parametrize("exponent", [-0.5, 1, 1.0001, 2.3, 6])
def test_the_expected_counts_in_coarse_bins_give_the_exponent_back(exponent):
    below = np.log(EDGES) if exponent == 1 else EDGES ** (1 - exponent) / (1 - exponent)
    table = bin_weights([], EDGES).assign(count=np.diff(below))
    assert fit_exponent(table).value == approx(exponent, abs=1e-8)
    assert fit_exponent(table.drop(index=2), (1, 50)).value == approx(exponent, abs=1e-8)


def test_over_a_wide_range_the_fit_is_the_pareto_formula():
    weights = np.random.default_rng(1).pareto(1.5, 1000) + 1
    slope = 1 / np.log(weights).mean()
    assert fit_exponent(weights, (1, 1e30)) == approx((1 + slope, slope / 1000**0.5), rel=1e-6)


def agents(random):
    weights = draw(random, 1.2, 500)
    return pd.DataFrame({"weight": weights, "multiplicity": 1e6 * weights**-0.8})


def binned_agents(random):
    table = agents(random)
    return bin_weights(table["weight"], np.geomspace(1, 100, 40), table["multiplicity"])


def in_two_cohorts(random):
    table = pd.DataFrame({"weight": draw(random, 2, 500), "id": range(500)})
    return pd.concat([table.assign(cohort=name, time=0, realisation=0) for name in "ab"])


def clumped(random):
    weights = np.repeat(draw(random, 2, 300), 5)
    return pd.DataFrame({"weight": weights, "realisation": np.arange(1500) // 50})


@pytest.mark.parametrize(
    "sample",
    [
        lambda r: draw(r, 2, 500),
        lambda r: bin_weights(draw(r, 2, 500), EDGES),
        agents,
        binned_agents,
        in_two_cohorts,
        clumped,
    ],
    ids=["individuals", "bins", "agents", "binned agents", "two cohorts", "clumped"],
)
def test_the_error_is_the_scatter_of_the_estimate(sample):
    random = np.random.default_rng(3)
    values, errors = np.array([fit_exponent(sample(random), (1, 100)) for _ in range(200)]).T
    assert values.mean() == approx(2, abs=4 * values.std() / 200**0.5)
    assert errors.mean() == approx(values.std(), rel=3 / 400**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_exponent([2, 3]), "Give the range"),
        (lambda: fit_exponent([2, 3], (5, 9)), "no organisms"),
        (lambda: fit_exponent([2, -3], (1, 9)), "above 0"),
        (lambda: fit_exponent(bin_weights([1.5], EDGES)), "one end"),
        (lambda: bin_weights([1], [2, 1]), "must rise"),
    ],
)
def test_what_cannot_be_fitted_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def one_record(folder, many, **run):
    """One realisation's bins, in which organisms come `many` at a time."""
    scenario = scenario_of(1, output={"bin_width": 0.1}, run=run)
    agents = np.random.default_rng(1).poisson(2000 * np.exp(-np.arange(40) / 10), (1, 5, 1, 40))
    results = stored(folder, scenario, tables_of(scenario, many * agents))
    return results.spectra.query("time == 0"), pd.read_parquet(folder / "spectra").query(
        "time == 0"
    )


def test_multiplicity_is_not_taken_for_sample_size(tmp_path):
    marked, _ = one_record(tmp_path / "few", 2, method="tau-leap", agents=100)
    _, unmarked = one_record(tmp_path / "many", 10, method="tau-leap", agents=100)
    for table in (marked, unmarked):
        with pytest.warns(UserWarning, match="stand for many"):
            found = fit_exponent(table)
        assert found.value == approx(2, abs=0.04)
        assert np.isnan(found.error)
    marked, unmarked = one_record(tmp_path / "whole", 1)
    assert fit_exponent(marked).error == fit_exponent(unmarked).error > 0


def test_a_solvers_rows_have_no_sampling_error():
    bins = bin_weights([], EDGES).assign(count=-1000 * np.diff(1 / EDGES))
    cells = pd.DataFrame({"id": np.nan, "weight": [2, 5, 20], "multiplicity": [9.5, 3.5, 0.5]})
    assert np.isnan(fit_exponent(bins).error)
    assert np.isnan(fit_exponent(cells, (1, 100)).error)
