"""The exact engine against the direct method and closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

from abm import load_scenario
from tests.support.direct_method import Pond
from tests.support.scenarios import busy_pond, grazers, meal_moment, scenario_of
from tests.support.statistics import assert_mean, assert_same_mean, realise, sample, squares

DSMTS = Path(__file__).parents[5] / "shared/reference/dsmts"

PONDS = {
    "lognormal": {},
    "box, nursery and varying efficiency": {
        "predation.kernel": {"shape": "box", "min_ratio": 1.5},
        "predation.search_rate": 0.15,
        "predation.efficiency_sd": 0.3,
        "plankton.weights": [0.05, 0.3],
        "nursery": {"weights": [1, 2], "exponent": 2},
    },
}


@pytest.mark.parametrize("runs", [500, pytest.param(10_000, marks=pytest.mark.validation)])
@pytest.mark.parametrize("pond", PONDS)
def test_the_engine_has_the_law_of_the_direct_method(pond, runs):
    scenario, random = busy_pond(PONDS[pond]), np.random.default_rng(8)

    def summary(counts, biomass, events):
        return [*counts, sum(counts), biomass, events]

    ponds = [Pond(scenario, random).run() for _ in range(runs)]
    edges = scenario.bin_edges()
    plain = [summary(np.histogram(p.weights, edges)[0], sum(p.weights), p.events) for p in ponds]
    tables = [realise(scenario, number) for number in range(4 * runs)]
    fast = [
        summary(t["spectra"]["count"][1 - len(edges) :], *t["totals"][["biomass", "events"]][-1])
        for t in tables
    ]
    assert_same_mean(fast, plain)
    assert_same_mean(squares(fast), squares(plain))
    assert stats.ks_2samp(np.array(fast)[:, -2], np.array(plain)[:, -2]).pvalue > 1e-4


# start, birth rate, immigration rate, death rate: Evans, Gillespie & Wilkinson (2008)
SUITE = {
    "001-01": (100, 0.1, 0, 0.11),
    "001-03": (100, 1.0, 0, 1.1),
    "001-04": (10, 0.1, 0, 0.11),
    "002-01": (0, 0, 1, 0.1),
    "002-02": (0, 0, 10, 0.1),
}


def suite_moments(case):
    start, birth, immigration, death = SUITE[case]
    growth = np.exp((birth - death) * np.arange(51))
    if immigration:
        return (immigration / death * (1 - growth),) * 2
    return start * growth, start * (birth + death) / (birth - death) * growth * (growth - 1)


# Most runs of 001-03 die out, which leaves the mean of a thousand too skewed for the suite's Z.
@pytest.mark.parametrize(
    ("case", "runs"),
    [(case, 1000) for case in SUITE if case != "001-03"]
    + [pytest.param(case, 10_000, marks=pytest.mark.validation) for case in SUITE],
)
def test_the_discrete_stochastic_models_test_suite(case, runs):
    start, birth, immigration, death = SUITE[case]
    scenario = scenario_of(
        duration=50,
        every=1,
        weights=[2.0**-160, 2],
        spawning={"rate": birth, "parent_ratio": 2, "offspring_ratio": 0.5},
        recruitment={"rate": immigration, "weight": 1},
        death={"rate": death},
        initial={"weight": 1, "count": start},
        output={"bin_width": 200},
    )
    counts = sample(scenario, runs)["count"][:, 1:, 0]
    mean, variance = (moment[1:] for moment in suite_moments(case))
    z = math.sqrt(runs) * (counts.mean(axis=0) - mean) / np.sqrt(variance)
    terms = (counts - mean) ** 2 / variance
    # The suite's Y takes the counts to be normal, which those of 001-03 are far from.
    spread = terms.std(axis=0) if case == "001-03" else math.sqrt(2)
    y = math.sqrt(runs) * (terms.mean(axis=0) - 1) / spread
    assert np.sum(np.abs(z) >= 3) + np.sum(np.abs(y) >= 5) <= 1


@pytest.mark.skipif(not DSMTS.exists(), reason="the suite's files are not at hand")
@pytest.mark.parametrize("case", SUITE)
def test_the_closed_forms_are_the_suites_own_values(case):
    mean, deviation = (
        np.loadtxt(DSMTS / f"dsmts-{case}-{kind}.csv", delimiter=",", skiprows=1)[:, 1]
        for kind in ("mean", "sd")
    )
    expected = suite_moments(case)
    np.testing.assert_allclose([mean, deviation], [expected[0], np.sqrt(expected[1])], atol=1e-4)


def coagulation(count):
    return scenario_of(
        duration=4,
        volume=count,
        weights=[1, 1e7],
        predation={"search_rate": 1, "efficiency": 1, "kernel": {"shape": "box"}},
        initial={"weights": [1, 1.0001], "count": count},
        output={"bin_width": 20, "individuals": True},
    )


def test_few_coagulating_particles_follow_the_master_equation():
    merging = np.array([n * (n - 1) / 2 / 12 for n in range(13)])
    chances = linalg.expm(4 * (np.diag(merging[1:], 1) - np.diag(merging)))[:, 12]
    totals = sample(coagulation(12), 4000)[:, -1, 0]
    assert_mean(totals["count"], chances @ np.arange(13), resolving=0.02)
    assert_mean(totals["count"] ** 2, chances @ np.arange(13) ** 2)


def test_many_coagulating_particles_have_smoluchowskis_sizes():
    tables = realise(coagulation(300_000))
    last = tables["individuals"][tables["individuals"]["time"] == 4]
    # With τ = t/2, the share of size k is τ^(k−1) / (1 + τ)^k, and 1/(1 + τ) of them are left.
    sizes = np.arange(1, 7)
    assert_mean(np.round(last["weight"])[:, None] == sizes, 2.0 ** (sizes - 1) / 3.0**sizes)
    assert len(last) == pytest.approx(100_000, abs=4 * math.sqrt(100_000))
    assert tables["totals"]["biomass"][-1] == pytest.approx(tables["totals"]["biomass"][0])


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_growth_on_plankton_has_the_moments_of_its_jumps(method):
    # Each meal multiplies the weight by 1 + K e^(−y), and respiration by 1 − step, at fixed rates.
    scenario = grazers(
        {
            "run.method": method,
            "run.duration": 3,
            "run.record_every": 3,
            "predation.search_rate": 6,
            "initial.count": 12_000,
            "predation.efficiency_sd": 0.08,
            "respiration": {"rate": 0.2, "step": 0.004},
        }
    )
    rows = realise(scenario)["individuals"]
    weights = rows["weight"][rows["time"] == 3]
    growth = 0.6 * meal_moment(1) - 0.2
    spread = 6 * (0.1**2 + 0.08**2) * meal_moment(2) + 0.2 * 0.004
    assert_mean(weights, math.exp(3 * growth), resolving=0.006)
    assert_mean(squares(weights), math.exp(6 * growth) * math.expm1(3 * spread), resolving=0.1)


def test_the_ensemble_of_figure_2_converges_to_the_large_volume_limit():
    # Consumers and biomass at times 0.5, 1 and 2 in the limit, for the preset's volume.
    limit = np.array([[1800.1, 1879.0, 1848.9], [37523, 40106, 39687]])
    preset = load_scenario("datta-fig2", {"run.duration": 2, "run.record_every": 0.5})

    def shares(scale, runs):
        totals = sample(preset.replace(volume=scale * preset.volume), runs)[:, [1, 2, 4], 0]
        return np.stack([totals["count"], totals["biomass"]], axis=1) / scale / limit

    small, large = shares(0.05, 200), shares(5, 16)
    assert_mean(large, np.ones((2, 3)), resolving=0.06)
    scatter = [np.sqrt(np.mean((found - 1) ** 2)) for found in (small, large)]
    assert 6 < scatter[0] / scatter[1] < 16  # a hundred times the volume


@pytest.mark.parametrize(
    ("method", "volume", "runs", "resolving"),
    [
        ("exact", 20_000, 24, 0.07),
        pytest.param("exact", 600_000, 16, 0.015, marks=pytest.mark.validation),
        pytest.param("tau-leap", 600_000, 16, 0.015, marks=pytest.mark.validation),
    ],
)
def test_the_scale_invariant_power_law_returns_from_half_its_density(
    method, volume, runs, resolving
):
    changes = {"volume": volume, "initial.density": 0.3345216 / 2, "output.bin_width": 2}
    run = {"method": method, "duration": 24, "record_every": 1, "seed": 1}
    counts = sample(load_scenario("scale-invariant", changes | {"run": run}), runs, "spectra")[
        "count"
    ]
    law = volume * 0.25151464 * -np.diff(np.exp(-0.75 * np.arange(0, 9, 2))) / 0.75
    assert counts[:, 0].sum() / runs == pytest.approx(law.sum() / 2, rel=0.001)
    late = counts[:, 15:].mean(axis=1)
    assert_mean(late, law)
    assert_mean(late.sum(axis=1), law.sum(), resolving=resolving)


def test_a_clutch_far_larger_than_the_population_is_born_whole():
    scenario = scenario_of(
        weights=[1e-6, 10],
        spawning={"rate": 0.5, "exponent": 50, "parent_ratio": 2, "offspring_ratio": 1e-5},
        initial={"weight": 1, "count": 1},
        duration=40,
    )
    assert realise(scenario)["totals"]["count"][-1] == 50_001
