import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from analysis.theory.mizer_note import Feeding, juvenile_slope


def test_rates_of_the_notes_example():
    feeding = Feeding()
    assert feeding.assimilation_rate(1) == approx(1.604242, rel=1e-6)
    assert feeding.diffusion_rate(1) == approx(0.9483068, rel=1e-6)
    assert feeding.relative_diffusion() == approx(0.5911245, rel=1e-6)
    assert Feeding(ratio=100, width=1).relative_diffusion() == approx(0.01318977, rel=1e-6)


def test_the_diffusion_rate_is_the_integral_3():
    def integrand(x):
        return 3 * np.exp(-1.2 * x - np.log(7 / np.exp(x) / 10) ** 2 / 8) * (0.8 * np.exp(x)) ** 2

    expected = 0.4 * 7**0.75 * quad(integrand, -30, 30)[0]
    assert Feeding(prey_exponent=2.2, prey_coefficient=3).diffusion_rate(7) == approx(expected)


@pytest.mark.parametrize(
    ("mortality", "diffusion", "slope"),
    [
        (0.5, 0, -1.25),
        (0.5, 0.59, -1.322212),
        (0.5, 0.5911245, -1.322344),
        (0.5, 0.01, -1.251250),
        (0.5, 0.01318977, -1.251649),
        (1, 0.59, -1.75),
        (1, 5, -1.75),
        (2, 0.59, -2.419955),
    ],
)
def test_juvenile_slope(mortality, diffusion, slope):
    assert juvenile_slope(0.75, mortality, diffusion) == approx(slope, abs=1e-6)


def test_diffusion_steepens_the_slope_at_first_order():
    assert juvenile_slope(0.75, 0.5, 0.59, first_order=True) == approx(-1.32375)
