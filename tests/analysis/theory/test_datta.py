import math

import pytest
from pytest import approx

from abm.errors import InputError
from analysis.theory import datta


@pytest.mark.parametrize(
    ("width", "expected"),
    [
        (0, (2.461250, 2.472228, 2.461230)),
        (0.3, (2.461078, 2.472079, 2.461057)),
        (0.5, (2.453180, 2.463533, 2.453153)),
    ],
)
def test_exponents_of_the_three_equations(width, expected):
    equations = ("jump-growth", "von-foerster", "diffusion")
    found = [datta.exponent(0.2, math.e, width, equation=name) for name in equations]
    assert found == approx(expected, abs=1e-6)


def test_exponents_for_realistic_prey():
    assert datta.exponent(0.1, 100) == approx(2.211653, abs=1e-6)
    assert datta.lambert_exponent(0.1, 100) == approx(2.211672, abs=1e-6)
    assert datta.lambert_exponent(0.2, math.e) == approx(2.472228, abs=1e-6)
    assert datta.metabolic_exponent(0.1, 100) == approx(2.25)


@pytest.mark.parametrize("alpha", [0.5, 0.8, 1])
def test_perfect_efficiency_gives_the_exponent_of_coagulation(alpha):
    assert datta.exponent(1, 20, 1.5, alpha) == approx((3 + alpha) / 2, abs=1e-10)


def test_equation_27_is_equation_24_with_two_terms_of_lambert_w():
    argument = 1000 * math.log(100)
    w = math.log(argument) - math.log(math.log(argument))
    assert datta.asymptotic_exponent(0.1, 100, 0.8) == approx((2.8 + w / math.log(100)) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datta.exponent(0.2, 3, equation="difusion"), "Did you mean diffusion"),
        (lambda: datta.exponent(1.2, 3), "efficiency must be"),
        (lambda: datta.exponent(0.2, 3, math.nan), "width must be"),
        (lambda: datta.exponent(0, 3), "No steady power law"),
        (lambda: datta.lambert_exponent(0.2, 1), "ratio must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
