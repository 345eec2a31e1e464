import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp

from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario
from analysis.theory.southwell import SteadyState, balance, egg_flux, scaling, step_density

SECTION_3_7 = SteadyState(
    search_exponent=0.9,
    switching=0.05,
    feeding_level=0.4,
    max_intake=30,
    community=0.005,
    maturity_weight=149.871063,
)
STEP = {"maturity_weight": 25, "egg_weight": 0.001, "surplus": 1, "mortality": 0.5}


def levels(state):
    return state.community, state.prey_community, state.reproductive_efficiency()


def test_the_fixed_point_of_section_3_10():
    state = SteadyState().self_consistent()
    found = state.exponents
    exponents = (found.prey_exponent, found.community_exponent, found.abundance_exponent)
    assert exponents == approx((3.233333, 1.822222, 2.822222), rel=1e-6)
    assert levels(state) == approx((0.1618698, 0.04784418, 1.158207e-4), rel=1e-6)
    assert (state.intake, state.predation) == approx((99132.48, 60461.72), rel=1e-6)
    expected = [1.345002e-2, 1.316070e-4, 2.267514e-5, 2.198692e-6]
    assert state.density([0.001, 1, 10, 50]) == approx(expected, rel=1e-6)


def test_the_constant_sets_only_the_amplitude():
    state = SteadyState(egg_flux=egg_flux(2, 0.5)).self_consistent()
    assert levels(state) == approx((0.09296979, 0.02082539, 1.158207e-4), rel=1e-6)


def test_the_fixed_point_with_unrounded_inputs():
    state = SteadyState(maturity_weight=19.356592, search_rate=600.442381).self_consistent()
    assert levels(state) == approx((0.1618741, 0.04784607, 1.158172e-4), rel=1e-6)


@pytest.mark.parametrize(
    ("power", "expected"), [(None, (7.044407, 2.961700e6)), (-1 / 3, (6.445481, 1.129369e6))]
)
def test_the_constant_of_section_3_7(power, expected):
    state = replace(SECTION_3_7, predation_exponent=power).with_reproductive_efficiency(0.1)
    assert (state.exponents.community_exponent, state.predation) == approx((2.079365, 2.640597))
    assert (state.constant, state.density(1)) == approx(expected, rel=1e-6)


def test_the_density_solves_the_steady_equation_with_every_term():
    state = replace(
        SECTION_3_7,
        switching=0.3,
        weight_exponent=1,
        maturity_exponent=0.5,
        switching_scale=2,
        death=0.4,
        respiration=1,
    )

    def slope(x, flux):
        w = math.exp(x)
        density = flux / state.growth_rate(w)
        return -w * state.death_rate(w) * density * (2 * density * w * 149.871063**0.5) ** 0.3

    flux = solve_ivp(slope, np.log([0.001, 300]), [4.0], rtol=1e-9, atol=0).y[0, -1]
    assert state.density(300) * state.growth_rate(300) == approx(flux, rel=1e-6)


@pytest.mark.parametrize("switching", [{}, {"weight_exponent": 1, "maturity_exponent": 0.5}])
def test_the_surface_adds_up_to_the_community(switching):
    state = SteadyState(**switching).self_consistent()

    def total(power):
        def integrand(x):
            trait, density = math.exp(x), state.density(2, math.exp(x))
            local = density * 2**state.weight_exponent * trait**state.maturity_exponent
            return density * local**power * trait

        return quad(integrand, math.log(0.5), math.log(2 * 19356), epsrel=1e-6, limit=200)[0]

    exponents = state.exponents
    assert total(0) == approx(state.community * 2**-exponents.community_exponent, rel=1e-5)
    assert total(0.5) == approx(state.prey_community * 2**-exponents.prey_exponent, rel=1e-5)


def test_section_4_jumps_up_at_maturity():
    assert step_density([10, 50], **STEP) == approx([2.154435e-3, 6.648831e-4], rel=1e-6)
    below, above = step_density([25 - 1e-9, 25], **STEP)
    assert above / below == approx(2.702414, rel=1e-6)
    assert step_density([1e-4, 100, 200], **STEP).tolist() == [0, 0, 0]


def test_equation_63_without_switching_is_section_4():
    state = replace(SECTION_3_7, switching=0, steepness=math.inf, egg_flux=1, maturity_weight=25)
    weights = [0.001, 0.3, 24.9, 25, 80, 99.9, 101]
    same = {**STEP, "surplus": state.surplus, "mortality": state.predation}
    assert state.density(weights) == approx(step_density(weights, **same), rel=1e-9)


def test_balancing_gives_the_classical_exponents():
    found = balance(intake_exponent=0.75, search_exponent=0.8)
    assert found.community_exponent == approx(2 + 0.8 - 0.75)
    assert (found.death_exponent, found.starvation_exponent) == approx((-0.25, 1))


def test_balancing_scales_the_maturity_term_of_switching_by_a():
    settings = {"switching": 0.1, "weight_exponent": 1, "maturity_exponent": 0.5}
    found = balance(**settings, trait_exponent=2, time_exponent=0.25, abundance_exponent=5)
    assert found.switching_exponent == approx(0.1 * (5 - 1 - 2 * 0.5))
    assert found.search_exponent == approx(5 + 0.3 - 1 - 2 - 0.25)
    assert found.death_exponent == approx((0.3 - 0.25) / 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"intake_exponent": 0.75, "time_exponent": 0.25}, "two independent"),
        ({"intake_exponent": 0.75, "respiration_exponent": 0.7}, r"must be 0\.75 to balance"),
        ({"intake_exponet": 0.75}, "Did you mean intake_exponent"),
    ],
)
def test_balancing_says_what_is_wrong(given, message):
    with pytest.raises(InputError, match=message):
        balance(**given)


def test_the_scale_invariant_preset_is_scale_free():
    found = scaling("scale-invariant")
    assert found
    assert (found.exponents.time_exponent, found.exponents.community_exponent) == approx((0, 1.75))


def test_a_scenario_is_told_why_it_is_not_scale_free():
    changed = scaling(load_scenario("scale-invariant", {"death.exponent": -0.25}))
    assert changed.reasons == (
        "death.exponent is -0.25, but must be 0 to balance respiration.exponent.",
    )
    assert "senescence" in str(scaling("datta-fig2"))


def test_traits_are_scale_free_only_if_eggs_and_species_scale():
    scenario = Scenario(
        volume=1,
        weights=[1e-3, 1e3],
        predation={
            "search_rate": 1,
            "search_exponent": 1.9,
            "efficiency": 0.6,
            "kernel": {"ratio": 100, "width": 1.3},
            "satiation": {"max_intake": 10, "exponent": 2 / 3},
        },
        species=[{"name": "a", "maturity_weight": 10}, {"name": "b", "maturity_weight": 100}],
        maturation={},
        reproduction={"efficiency": 0.1, "egg_weight": 1e-3, "egg_exponent": 1},
        switching={"strength": 0.5},
        initial={"weights": [1, 2], "count": 10},
        run={"duration": 1},
    )
    assert scaling(scenario).exponents.community_exponent == approx(1.822222)
    assert "egg_exponent" in str(scaling(scenario.replace({"reproduction.egg_exponent": 0})))
    assert "differ in search_rate" in str(scaling(scenario.replace({"species.b.search_rate": 2})))
