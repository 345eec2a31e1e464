"""The functions without branches, against the library's and against their stated moments."""

import numpy as np
import pytest

from abm.engine.numerics import vector
from tests.support.statistics import assert_mean

WORDS = np.random.default_rng(1).integers(0, 2**64, 400_000, np.uint64)


def test_the_logarithm_is_within_its_stated_error():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001)])
    np.testing.assert_allclose(
        [vector.log(value) for value in values], np.log(values), atol=1e-9, rtol=0
    )


def test_a_near_normal_number_has_a_normals_first_moments():
    draws = vector.near_normal(WORDS)
    assert_mean(draws[:, None] ** np.arange(1, 6), [0, 1, 0, 3, 0])


@pytest.mark.parametrize("spread", [0.01, 1.4, 1.6, 20])
def test_summed_meals_have_their_mean_and_variance_and_are_never_negative(spread):
    if spread < 1.5:
        draws = vector.squared_normal(spread, vector.near_normal(WORDS))
    else:
        uniforms = vector.open_uniform(WORDS[:100_000])
        draws = np.array([vector.exponential_or_zero(spread, uniform) for uniform in uniforms])
    assert draws.min() > -1e-15
    assert_mean(np.column_stack([draws, (draws - 1) ** 2]), [1, spread], resolving=0.2)
