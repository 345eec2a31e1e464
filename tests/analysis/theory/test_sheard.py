import math

import pytest
from pytest import approx

from analysis.theory import sheard


@pytest.mark.parametrize(
    ("equation", "alpha"),
    [("von-foerster", 1.26035683), ("diffusion", 1.26030969), ("jump-growth", 1.26030993)],
)
def test_search_exponent_of_the_steady_power_law(equation, alpha):
    assert sheard.steady_search_exponent(0.2, 5, 1.5, equation=equation) == approx(alpha, abs=1e-8)


def test_the_condition_with_death_is_a_sum_of_normal_moments():
    def moment(a):
        return math.exp(5 * a + (1.5 * a) ** 2 / 2)

    a = sheard.steady_search_exponent(0.2, 5, 1.5, death=0.6, level=2)
    total = 1 - a * 0.2 * moment(a - 1) + a * (1 - a) / 2 * 0.04 * moment(a - 2) + 0.3
    assert total == approx(0, abs=1e-10)


def test_the_printed_choice_of_slope_leaves_rates_in_proportion_to_weight():
    losses = [sheard.net_loss(0.2, 0.8, 0.2, 5, 1.5, x=x) for x in (0, 1)]
    assert losses[1] / losses[0] == approx(math.e)
