from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from abm.errors import InputError
from analysis.theory.capitan_delius import Model

STABLE, UNSTABLE = Model(), Model(exponent=1.1, offspring_mean=-10)
FIGURE_2 = Model(time_exponent=0.25, exponent=1, offspring_mean=-10)
FINITE = Model(
    exponent=0.75,
    log_ratio=3,
    width=0.5,
    efficiency=0.8,
    parent_mean=0.3,
    offspring_mean=-3,
    respiration=0.12,
    death=0.08,
)


def peak(function, low=0.0, high=6.0):
    k = np.linspace(low, high, 241)
    best = k[np.argmax(function(k).real)]
    bounds = (best - 0.03, best + 0.03)
    found = minimize_scalar(lambda k: -function(k).real, bounds=bounds, options={"xatol": 1e-9})
    return -found.fun, found.x


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (FIGURE_2, (-0.8253032, -0.2047652, 5570.295, 4499.786, 0.3695876, 0.8078845)),
        (STABLE, (0.5197454, 0.2377611, 1774.938, 609.8445, 0.06573826, 0.3436234)),
        (Model(cut=True), (0.5172656, 0.2377611, 1774.919, 609.8445, 0.06668264, 0.3436277)),
        (UNSTABLE, (-0.7731286, -0.1298750, 18607.97, 4499.786, 0.05189578, 0.2418231)),
    ],
)
def test_constants_of_the_steady_state(model, expected):
    found = (model.c_p, model.c_b, model.f_p, model.f_b, model.r, model.u_0)
    assert found == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "full", "cut"),
    [
        (FIGURE_2, (0.773445, 1.222921), (0.772374, 1.222774)),
        (Model(offspring_mean=-7.5), (0.655390, 0.993697), (0.652786, 0.993795)),
        (Model(offspring_mean=-7.5, efficiency=0.2), (0.715466, 0.937085), (0.708694, 0.938819)),
        (UNSTABLE, (1.028311, 1.194260), (1.028009, 1.194198)),
    ],
)
def test_allowed_exponents(model, full, cut):
    assert model.allowed_exponents() == [approx(full, abs=1e-6)]
    assert replace(model, cut=True).allowed_exponents() == [approx(cut, abs=1e-6)]


def test_figure_5_stable():
    expected = [-0.1785967, -0.4913024, -0.8976081]
    assert STABLE.dispersion([0, 1, 5]).real == approx(expected, rel=1e-6)
    assert STABLE.dispersion(1).imag == approx(0.407195, abs=1e-6)
    assert peak(STABLE.dispersion) == approx((-0.03232095, 0.771572), rel=2e-6)
    assert peak(Model(cut=True).dispersion)[0] == approx(-0.03051207, rel=1e-6)


def test_figure_5_unstable_has_two_bands():
    expected = [0.1869604, -0.1281904, -0.5350974]
    assert UNSTABLE.dispersion([0, 1, 5]).real == approx(expected, rel=1e-6)
    brackets = [(0, 0.3), (0.3, 0.7), (0.7, 1)]
    ends = [brentq(lambda k: UNSTABLE.dispersion(k).real, *pair) for pair in brackets]
    assert ends == approx([0.142919, 0.623194, 0.758238], abs=1e-6)


def test_figure_6():
    assert peak(STABLE.predation_part) == approx((0.1629577, 0.497312), rel=2e-6)
    others = [Model(efficiency=0.2), Model(log_ratio=4.5), Model(log_ratio=3.5)]
    peaks = [peak(model.predation_part)[0] for model in others]
    assert peaks == approx([0.3699618, 0.05837495, -0.05573213], rel=1e-6)


def test_figure_7_exactly_and_by_the_diffusion_term():
    noisy, expected = Model(efficiency_noise=1e-4), [7.188498e-6, -8.875589e-4]
    change = noisy.predation_part([0, 10]) - STABLE.predation_part([0, 10])
    assert change.real == approx(expected, rel=1e-6)
    assert noisy.efficiency_noise_part([0, 10]).real == approx(expected, rel=2e-6)


def test_variable_efficiency_destabilises_two_bands():
    noisy, brackets = Model(efficiency_noise=1e-4), [(0, 0.2), (0.2, 0.45), (0.45, 0.7)]
    ends = [brentq(lambda k: noisy.efficiency_noise_part(k).real, *pair) for pair in brackets]
    assert ends == approx([0.1165, 0.374, 0.543], abs=5e-4)


def test_figure_8():
    found = Model(offspring_mean=-7).spawning_part([1, 5, 1e4]).real
    assert found == approx([-0.1442936, -0.7675042, -1.199540], rel=1e-6)


def test_the_decaying_power_law():
    model = Model(exponent=1.05, time_exponent=0.25)
    assert 1 / model.f_0 == approx(0.7316952, rel=1e-6)
    assert model.decaying_density(2, 4) == approx(np.exp(-1.6) / 4 / 0.7316952, rel=1e-6)


def test_the_parameters_of_the_scale_invariant_preset():
    assert (FINITE.c_p, FINITE.c_b, FINITE.u_0) == approx((0.71603035, 0.35009211, 0.25151464))
    expected = [-0.18009211, -0.9319735 + 0.3364747j, -0.4343075 + 0.3883284j]
    assert FINITE.dispersion([0, 1, 2]) == approx(expected, abs=1e-7)
    assert peak(FINITE.dispersion, 1, 6) == approx((-0.39133917, 1.83402), rel=3e-6)
    highest, where = peak(FINITE.predation_part)
    assert (FINITE.u_0 * highest, where) == approx((0.1689161, 1.22376), rel=5e-6)


def test_the_level_follows_equation_43():
    path = solve_ivp(lambda _, u: 0.18009211 * u - 0.71603035 * u**2, (0, 7), [0.1], rtol=1e-9)
    assert FINITE.level(7, start=0.1) == approx(path.y[0, -1], rel=1e-5)


def test_stability_is_refused_unless_time_is_uniform():
    with pytest.raises(InputError, match="time_exponent = 0"):
        FIGURE_2.dispersion(1)
