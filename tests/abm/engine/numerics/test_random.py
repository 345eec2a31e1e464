import numba
import numpy as np
import pytest
from scipy import stats

from abm.engine.numerics import alias, random
from abm.engine.numerics.intervals import interval_of, intervals_of
from tests.support.statistics import assert_mean, squares


def draws(function, *arguments, size=200_000):
    @numba.njit
    def fill(stream, values, arguments):
        for place in range(len(values)):
            values[place] = function(stream, *arguments)

    values = np.empty(size)
    fill(random.stream_of(random.generator_for(3, 0)), values, arguments)
    return values


def test_a_stream_gives_the_numbers_of_numpy():
    assert np.array_equal(draws(random.uniform, size=100), random.generator_for(3, 0).random(100))


@pytest.mark.parametrize(
    ("function", "arguments", "law"),
    [
        (random.exponential, (), stats.expon()),
        (random.normal, (), stats.norm()),
        (random.beta, (0.4, 3.0), stats.beta(0.4, 3.0)),
    ],
)
def test_continuous_draws_follow_their_law_into_the_tails(function, arguments, law):
    shares = np.array(
        [0, 1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999, 0.99999, 1]
    )
    values = draws(function, *arguments, size=2_000_000)
    found = np.histogram(law.cdf(values), shares)[0]
    assert stats.chisquare(found, np.diff(shares) * len(values)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("function", "arguments", "mean", "variance"),
    [
        (random.binomial, (12.0, 0.8), 9.6, 1.92),
        (random.binomial, (100.0, 0.25), 25, 18.75),
        (random.binomial, (1e15, 3e-15), 3, 3),
    ],
)
def test_draws_have_their_moments_and_are_never_negative(function, arguments, mean, variance):
    values = draws(function, *arguments)
    assert values.min() >= 0
    assert_mean(values, mean)
    assert_mean(squares(values), variance)


def test_an_alias_table_gives_each_choice_exactly_its_share():
    weights = np.random.default_rng(1).lognormal(0, 6, 300) * (np.arange(300) % 7 > 0)
    table, sizes = np.zeros(300, alias.COLUMN), np.array([300])
    alias.fill_many(table, weights, sizes, np.zeros(300, np.int64))
    used = table[: sizes[0]]
    own = np.minimum(used["threshold"], 1)
    shares = np.bincount(used["own"], own, 300) + np.bincount(used["other"], 1 - own, 300)
    np.testing.assert_allclose(shares / len(used), weights / weights.sum(), rtol=1e-6)


def test_the_intervals_agrees_with_a_binary_search_even_on_the_edges():
    edges = np.sort(np.random.default_rng(2).lognormal(0, 1, 400))
    weights = np.concatenate([edges[:-1], np.nextafter(edges[1:], 0)])
    intervals = intervals_of(edges)
    found = [interval_of(intervals, weight) for weight in weights]
    assert found == list(np.searchsorted(edges, weights, side="right") - 1)
