"""The Langevin equation and the linear noise, against closed forms and against individuals."""

import math

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.readers import load_scenario
from analysis.reference import langevin, linear_noise, solve
from tests.analysis.reference.scenarios import (
    assert_ledger_balances,
    at_end,
    fishery,
    four_processes,
    grazers,
    individuals,
    plain,
)

slow = pytest.mark.validation
COAGULATION = {"search_rate": 0.4, "efficiency": 1, "kernel": {"shape": "box"}}
BINS = ["species", "weight_low"]


def immigration(changes=None):
    recruitment = {"rate": 60, "weights": [1, math.e], "exponent": 1}
    return plain(changes, death={"rate": 2}, recruitment=recruitment)


def immigration_variance(time):
    alive = np.exp(-2 * time)
    return 1000 * alive * (1 - alive) + 3000 * (1 - alive)


def assert_variance(samples, expected):
    assert np.var(samples, ddof=1) == pytest.approx(expected, rel=3.5 * math.sqrt(2 / len(samples)))


def test_linear_noise_is_exact_for_immigration_and_death():
    totals = linear_noise(immigration({"solver.tolerance": 1e-6})).totals
    np.testing.assert_allclose(totals.count_variance, immigration_variance(totals.time), 1e-3, 1e-6)


def test_the_start_is_multinomial():
    covariance = linear_noise(plain()).covariance(0).to_numpy()[:2, :2]
    np.testing.assert_allclose(covariance, [[250, -250], [-250, 250]])
    with pytest.raises(InputError, match="not a record time"):
        linear_noise(plain()).covariance(0.3)


def test_independent_growth_keeps_the_scatter_multinomial():
    spectra = at_end(linear_noise(grazers({"predation.search_rate": 2})).spectra)
    expected = spectra["count"] * (1 - spectra["count"] / 1000)
    np.testing.assert_allclose(spectra.count_variance, expected, rtol=0.01, atol=0.01)


def test_coagulation_has_the_variance_of_its_count_alone():
    totals = linear_noise(plain(weights=[1, math.exp(6)], predation=COAGULATION)).totals
    thinned = 1 + 2 * totals.time  # the count is a death process at the rate n² / 500
    expected = 1000 / 3 * (1 / thinned - 1 / thinned**4)
    np.testing.assert_allclose(totals.count_variance, expected, rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(totals.biomass_variance, totals.biomass_variance[0], rtol=0.02)


def test_immigration_and_death_have_a_lorentzian_power_spectrum():
    steady = linear_noise(immigration(), steady=True)
    assert steady.totals.count_variance[0] == pytest.approx(3000, rel=1e-5)
    power = steady.power_spectrum([0, 1, 5])
    np.testing.assert_allclose(power.power, 12000 / (4 + power.frequency**2), rtol=1e-5)
    np.testing.assert_allclose(steady.power_spectrum([0], "bins").power[:2], 1500, rtol=1e-5)


def test_the_power_spectrum_adds_up_to_the_variance():
    steady = linear_noise(four_processes({"solver.spacing": 0.1, "run.duration": 10}), steady=True)
    angles = (np.arange(200) + 0.5) * math.pi / 400
    power = steady.power_spectrum(np.tan(angles), "biomass").power / np.cos(angles) ** 2
    assert power.mean() / 2 == pytest.approx(steady.totals.biomass_variance[0], rel=1e-3)


@slow
def test_set_s_at_steady_state_scatters_as_its_individuals_do():
    changes = {"volume": 1e4, "respiration.step": 0.1, "run.record_every": 20}
    scenario = load_scenario("scale-invariant", {**changes, "output.bin_width": 1})
    exact = at_end(individuals(scenario, 400)["spectra"]).groupby("weight_low")["count"]
    linear = linear_noise(scenario, steady=True).spectra.count_variance
    for (_, counts), variance in list(zip(exact, linear, strict=True))[:4]:
        assert_variance(counts, variance)


@slow
def test_an_unstable_state_has_no_steady_fluctuations():
    with pytest.raises(InputError, match="not stable"):
        linear_noise(load_scenario("datta-fig4", {"predation.kernel.width": 0.3}), steady=True)


def test_langevin_has_the_moments_of_immigration_and_death():
    scenario = immigration({"run.realisations": 80, "solver.spacing": 0.25})
    counts = at_end(solve(scenario, "langevin").totals)["count"]
    variance = immigration_variance(1)
    assert counts.mean() == pytest.approx(3000 - 2000 / math.e**2, abs=3.5 * (variance / 80) ** 0.5)
    assert_variance(counts, variance)


@slow
def test_the_langevin_variance_is_second_order_in_the_step(monkeypatch):
    # Noise is linear in the normal draws, so feeding them in one at a time gives the variance
    # without sampling error.
    class OneDraw:
        def __init__(self, seed):
            self.wanted, self.drawn = seed[1] - 1, 0

        def __getattr__(self, name):  # the other draws leave the total count as it is
            return getattr(np.random.Generator(np.random.PCG64(1)), name)

        def standard_normal(self, size):
            self.drawn += size
            return 1e-3 * (np.arange(self.drawn - size, self.drawn) == self.wanted)

    monkeypatch.setattr(np.random, "default_rng", OneDraw)
    errors = []
    for steps in (4, 8):
        monkeypatch.setattr(langevin.Path, "_pace", lambda *_, steps=steps: steps - 1e-9)
        changes = {"run.realisations": 4 * steps + 24, "run.record_every": 1}
        scenario = immigration(changes).replace(
            initial={"weight": 2, "count": 1000},
            recruitment={"rate": 60, "weight": 2},
            solver={"tolerance": 3e-4, "spacing": 0.5},
        )
        counts = at_end(solve(scenario, "langevin").totals)["count"].to_numpy()
        errors.append(abs(np.sum((counts - counts[0]) ** 2) * 1e6 / immigration_variance(1) - 1))
    assert math.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.filterwarnings("ignore:There are too few")
def test_a_langevin_realisation_depends_on_the_seed_and_its_number_alone():
    def counts(seed, realisations):
        scenario = four_processes({"run.seed": seed, "run.realisations": realisations})
        return solve(scenario, "langevin").spectra.query("realisation == 1")

    pd.testing.assert_frame_equal(counts(1, 2), counts(1, 3))
    assert not counts(1, 2).equals(counts(2, 2))


@pytest.mark.parametrize(
    "section",
    [{"predation": COAGULATION}, {"nursery": {"weights": [1, 2]}}],
    ids=["predation", "nursery"],
)
def test_langevin_warns_of_too_few_organisms(section):
    with pytest.warns(UserWarning, match="too few organisms"):
        solve(plain({"initial.count": 20}, **section), "langevin")


@pytest.mark.filterwarnings("ignore:There are too few")
def test_a_lone_organism_does_not_eat_itself():
    predation = {"search_rate": 5000, "efficiency": 0.5, "kernel": {"ratio": 2, "width": 1}}
    lone = plain({"solver.spacing": 0.25}, predation=predation, initial={"weight": 3, "count": 1})
    totals = solve(lone, "langevin").totals
    np.testing.assert_allclose(totals[["count", "biomass"]], [[1, totals.biomass[0]]] * 3)


@slow
def test_a_few_survivors_are_whole_and_binomial():
    changes = {"initial.count": 5, "run.realisations": 60, "solver.spacing": 0.5}
    totals = solve(plain(changes, death={"rate": 1}), "langevin").totals
    assert_ledger_balances(totals)
    counts, alive = at_end(totals)["count"], math.exp(-1)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert counts.mean() == pytest.approx(5 * alive, abs=3.5 * math.sqrt(5 * alive / 60))
    assert_variance(counts, 5 * alive * (1 - alive))


def poisson_ratio(scenario, start):
    """The variance over the mean of each bin's count over time, and that mean."""
    counts = solve(scenario, "langevin").spectra.query(f"time >= {start}").groupby("weight_low")
    return counts["count"].var() / counts["count"].mean(), counts["count"].mean()


@slow
def test_the_sparse_tail_of_a_growing_stream_is_poisson():
    changes = {"run.duration": 100, "output.bin_width": 0.2, "solver.spacing": 0.1}
    stream = grazers(changes, ratio=5, death={"rate": 2}, recruitment={"rate": 2, "weight": 1.0})
    ratio, mean = poisson_ratio(stream, 5)
    tail = ratio[(mean > 0.3) & (mean < 6)]
    assert len(tail) >= 4
    assert tail.mean() == pytest.approx(1, abs=0.1)


@slow
@pytest.mark.parametrize("ratio", [100, 3], ids=["small-meals", "large-meals"])
def test_those_who_enter_from_a_source_are_poisson(ratio):
    source = {"weights": [0.5, 1], "exponent": 1, "coefficient": 5, "roles": ["source"]}
    changes = {"run.duration": 100, "output.bin_width": 0.5, "solver.spacing": 0.125}
    found, _ = poisson_ratio(grazers(changes, ratio, death={"rate": 2}, reservoir=[source]), 5)
    assert found.iloc[0] == pytest.approx(1, abs=0.3)


def test_bins_that_cut_the_cells_are_poisson_too():
    changes = {"run.duration": 30, "output.bin_width": 0.1, "solver.spacing": 0.25}
    ratio, mean = poisson_ratio(immigration(changes), 3)
    assert ratio[mean > 100].mean() == pytest.approx(1, abs=0.2)


def figure_2(changes):
    shorter = {"run.duration": 0.1, "output.bin_width": 0.2, "weights": [1, 200], "volume": 1.5e5}
    return load_scenario("datta-fig2", {**changes, **shorter, "respiration": None})


def eggs_within_bins(changes):
    """An egg within a cell of a bin's edge is shared across it, which blurs both bins' variance."""
    return fishery(changes | {"reproduction.egg_weight": 1.05, "species.cod.egg_weight": 1.75})


@slow
@pytest.mark.parametrize("scenario", [figure_2, four_processes, eggs_within_bins])
@pytest.mark.filterwarnings("ignore:There are too few")
def test_variances_are_within_a_tenth_of_the_individuals(scenario):
    scenario = scenario({"respiration.step": 0.1, "cohort": None, "run.duration": 0.5})
    exact = at_end(individuals(scenario, 1500)["spectra"]).groupby(BINS)["count"]
    linear = at_end(linear_noise(scenario).spectra).set_index(BINS).count_variance
    noisy = at_end(solve(scenario.replace({"run.realisations": 500}), "langevin").spectra)
    for variances, samples in ((linear, math.inf), (noisy.groupby(BINS)["count"].var(), 500)):
        ratios = (variances / exact.var())[exact.mean() >= 100]
        assert ratios.mean() == pytest.approx(1, abs=0.1)
        # One bin's ratio has a sampling error of its own, which the mean over bins damps.
        np.testing.assert_allclose(ratios, 1, atol=0.1 + 2 * math.sqrt(2 / 1500 + 2 / samples))


@slow
@pytest.mark.filterwarnings("ignore:There are too few")
def test_relative_fluctuations_fall_as_the_root_of_the_volume():
    unit = at_end(linear_noise(four_processes()).totals).count_variance.item() / 40000
    for volume in (1e4, 1.6e5):
        scenario = four_processes({"volume": volume, "run.realisations": 300})
        for totals in (solve(scenario, "langevin").totals, individuals(scenario, 300)["totals"]):
            assert_variance(at_end(totals)["count"], unit * volume)


@slow
@pytest.mark.parametrize("scenario", [four_processes, fishery])
def test_the_mean_of_many_individuals_is_the_jump_growth_equation(scenario):
    scenario = scenario({"volume": 10 * scenario().volume, "solver.spacing": 0.0125})
    exact = at_end(individuals(scenario, 30)["spectra"]).groupby(BINS)["count"]
    solved = at_end(solve(scenario).spectra).set_index(BINS)["count"]
    assert ((solved - exact.mean()) / exact.sem())[exact.mean() >= 100].abs().max() < 4
