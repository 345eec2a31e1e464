import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm.errors import InputError
from analysis.spectra import bin_weights, fit_exponent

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


def clumped(random):
    weights = np.repeat(draw(random, 2, 300), 5)
    return pd.DataFrame({"weight": weights, "realisation": np.arange(1500) // 50})


@pytest.mark.parametrize(
    "sample",
    [lambda r: draw(r, 2, 500), lambda r: bin_weights(draw(r, 2, 500), EDGES), agents, clumped],
    ids=["individuals", "bins", "agents", "clumped"],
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
