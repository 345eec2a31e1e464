"""Every threshold that a scenario can state, slid across a cell and held against a closed form.

Most cases have `grazers` on tiny meals, who grow at the rate GROWTH in log weight. Thresholds are
given in log weight, and those of a second species lie a fraction of a cell from the first's.
"""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import abm
from analysis.reference import SOLVERS, rates, solve, steady_state
from tests.analysis.reference.scenarios import (
    DETERMINISTIC,
    assert_ledger_balances,
    at_end,
    grazers,
    individuals,
    plain,
)

pytestmark = pytest.mark.filterwarnings("ignore:There are too few")

CELL, GROWTH, DEATH, VOLUME = 0.1, 0.5, 0.25, 1e12
SHIFTS = [0, 0.013, 0.03, 0.05, 0.077]
EACH_SOLVER = [*zip(DETERMINISTIC, SHIFTS[1:4], strict=True)]
slow = pytest.mark.validation
LANGEVIN = pytest.param("langevin", SHIFTS[4], marks=slow)
APART = 0.22 * CELL
NUMERICS = {"solver.spacing": CELL, "solver.tolerance": 5e-4}
e = math.exp


def pair(describe, x):
    """Two species, described by their thresholds."""
    return [{"name": name, **describe(at)} for name, at in (("a", x), ("b", x + APART))]


def stream(changes=None, start=0.0, **sections):
    """Recruits arrive at one weight, grow and die, until they are steady."""
    settings = {
        "volume": VOLUME,
        "weights": [1, e(3)],
        "initial": None,
        "recruitment": {"rate": len(sections.get("species", "a")), "weight": e(start)},
        "death": {"rate": DEATH},
        "run": {"duration": 9, "record_every": 9, "seed": 1},
    }
    return grazers(NUMERICS | (changes or {}), ratio=1e5, width=0.5, **settings | sections)


def steady_count(low, high, death=lambda x: DEATH, growth=lambda x: GROWTH, at=(), start=None):
    """The number between two log weights in a steady `stream`, by McKendrick-von Foerster."""
    start = low if start is None else start

    def integral(function, low, high):
        return quad(function, low, high, points=[x for x in at if low < x < high] or None)[0]

    def density(x):
        return e(-integral(lambda v: death(v) / growth(v), start, x)) / growth(x)

    return integral(density, max(low, start), max(high, start))


def counts(scenario, solver="von-foerster"):
    return at_end(solve(scenario, solver).totals)["count"].to_numpy() / scenario.volume


def logistic(x, top, **sections):
    """Growth at the rate GROWTH (1 − w / e^x), from a start well below e^x."""

    def describe(at):
        size = {"maturity_weight": 1, "asymptotic_weight": e(at)}
        return size | ({"max_weight": e(at + top)} if top is not None else {})

    return stream(
        {"run.duration": 16, "run.record_every": 4, "output.bin_width": 0.04, "recruitment": None},
        species=pair(describe, x),
        maturation={"shape": "step", "exponent": 1},
        initial={"weight": 1, "density": 2},
        death=None,
        **sections,
    )


@pytest.mark.parametrize(
    ("solver", "shift", "top"),
    [(*case, 0) for case in EACH_SOLVER]
    + [pytest.param("langevin", 0.077, 0, marks=slow)]
    + [("jump-growth", 0.06, None), ("diffusion", 0, 0.01), ("von-foerster", 0.04, 0.12)],
)
def test_growth_ends_at_the_asymptotic_weight_and_nobody_leaves(solver, shift, top):
    solution = solve(logistic(2 + shift, top), solver)
    assert_ledger_balances(solution.totals)
    for name, full in (("a", e(2 + shift)), ("b", e(2 + shift + APART))):
        totals, bins = (t[t.species == name] for t in (solution.totals, solution.spectra))
        assert (totals.count_left == 0).all()
        assert bins["count"][bins.weight_low > full * 1.000001].sum() < 1e-9 * VOLUME
        expected = full / (1 + (full - 1) * np.exp(-GROWTH * totals.time))
        # One weight smears over a cell or two, and growth is concave.
        np.testing.assert_allclose(totals.biomass / VOLUME, expected, rtol=CELL**2)
        assert totals.biomass.iloc[-1] / VOLUME == pytest.approx(expected.iloc[-1], rel=2e-3)


@slow
@pytest.mark.parametrize("solver", DETERMINISTIC)
def test_a_sea_whose_growth_stops_at_max_weight_keeps_its_adults(solver, tmp_path):
    table = tmp_path / "species.csv"
    table.write_text("species,w_max,w_mat,k_vb,R_max\nMinnow,30,8,0.9,1e9\nRoach,70,15,0.8,1e8\n")
    changes = {"fishing.effort": 0, "run.duration": 8, "run.record_every": 8}
    sea = abm.scenario_from_species(table).replace(changes | {"plankton.weights": [1e-7, 10]})
    coarse, fine = (
        at_end(solve(sea.replace({"solver.spacing": h}), solver).totals) for h in (0.25, 0.17)
    )
    assert (coarse.count_left == 0).all()
    np.testing.assert_allclose(coarse.biomass, fine.biomass, rtol=0.02)


@pytest.mark.parametrize(("solver", "shift"), [*EACH_SOLVER, LANGEVIN])
@pytest.mark.parametrize("by_table", [False, True])
def test_growth_that_stops_at_maturity_stops_there_and_is_fished(solver, shift, by_table):
    table = {"allocation": {"at": [0.01, 1 - 1e-8, 1, 100], "values": [0, 0, 1, 1]}}
    scenario = stream(
        species=pair(lambda at: {"maturity_weight": e(at)}, 1.5 + shift),
        maturation=table if by_table else {"shape": "step", "exponent": 0},
        fishing={"effort": 1},
    )
    end, x = at_end(solve(scenario, solver).totals), 1.5 + shift + np.array([0, APART])
    adults = np.exp(-DEATH / GROWTH * x) / (1 + DEATH)
    young = np.expm1((1 - DEATH / GROWTH) * x) / (GROWTH - DEATH)
    np.testing.assert_allclose(end.biomass / VOLUME, young + adults * np.exp(x), rtol=4e-3)
    np.testing.assert_allclose(end["yield"] / -end.count_fished, np.exp(x), rtol=1e-3)


@pytest.mark.parametrize(("solver", "shift"), [*EACH_SOLVER, LANGEVIN, ("diffusion", 0)])
def test_recruits_fill_the_bins_above_their_weight_and_none_below(solver, shift):
    start = 0.5 + shift / 2 if shift < 0.4 * CELL else 0.4 + shift
    bins = at_end(solve(stream(start=start), solver).spectra)
    ends = np.log(bins[["weight_low", "weight_high"]].to_numpy())
    expected = [steady_count(low, high, start=start) for low, high in ends]
    assert bins["count"].iloc[0] == 0 or start < 0.5
    np.testing.assert_allclose(bins["count"] / VOLUME, expected, rtol=0.01, atol=0.025)


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_respiration_nobody_is_lighter_than_an_egg(solver):
    scenario = grazers(
        NUMERICS | {"output.bin_width": 0.02, "volume": 1e6, "initial.weights": [4, 20]},
        ratio=5,
        species=pair(lambda at: {"maturity_weight": 5, "egg_weight": e(at)}, 0.52),
        maturation={},
        reproduction={"efficiency": 1, "egg_weight": 1},
    )
    bins = at_end(solve(scenario, solver).spectra)
    for name, egg in (("a", 0.52), ("b", 0.52 + APART)):
        occupied = bins[(bins.species == name) & (bins["count"] > 1e-9)]
        assert occupied.weight_low.min() <= e(egg) * 1.000001 < occupied.weight_high.min()


@pytest.mark.parametrize("solver", ["jump-growth", "von-foerster"])
def test_organisms_that_only_respire_are_never_heavier_than_they_began(solver):
    changes = NUMERICS | {"output.bin_width": 0.02, "run.duration": 0.1}
    scenario = plain(changes, respiration={"rate": 1}, initial={"weight": e(2.07), "count": 100})
    bins = solve(scenario, solver).spectra
    assert bins["count"][bins.weight_low > e(2.07)].sum() < 1e-9


@pytest.mark.parametrize(
    ("solver", "x"),
    [
        *zip(DETERMINISTIC, [1.5, 2.97, 1.53], strict=True),
        pytest.param("langevin", 1.07, marks=slow),
    ],
)
def test_each_species_leaves_at_its_own_max_weight(solver, x):
    found = counts(stream(species=pair(lambda at: {"max_weight": e(at)}, x)), solver)
    np.testing.assert_allclose(found, [steady_count(0, x), steady_count(0, x + APART)], CELL**2 / 2)


def step_table(x, below, above):
    return {"at": [1e-20, e(x), e(x + 1e-8), 1e20], "values": [below, below, above, above]}


REMOVALS = {
    "knife-edge": lambda at: {"selectivity": {"weight": e(at)}, "catchability": 2},
    "steep sigmoid": lambda at: {
        "selectivity": {"shape": "sigmoid", "weight": e(at), "steepness": 1e4},
        "catchability": 2,
    },
    "table": lambda at: {"death_rate": step_table(at, DEATH, DEATH + 2), "catchability": 0},
}


@pytest.mark.parametrize(("removal", "shift"), list(zip(REMOVALS, SHIFTS[1:4], strict=True)))
def test_a_step_in_mortality_acts_from_its_own_weight(removal, shift):
    x, fishing = 1 + shift + np.array([0, APART]), {"effort": 1, "selectivity": {"weight": 1}}
    sections = {"species": pair(REMOVALS[removal], x[0]), "fishing": fishing}
    expected = [steady_count(0, 3, lambda v, at=at: DEATH + 2 * (v > at), at=[at]) for at in x]
    # Above the step a third die in crossing one CELL, so this takes finer ones.
    found = counts(stream({"solver.spacing": CELL / 2, "run.duration": 4}, **sections))
    np.testing.assert_allclose(found, expected, rtol=1.5e-3)

    start = {"weights": [1, e(2)], "exponent": 1, "density": 2}
    still = plain(NUMERICS, **sections, death={"rate": DEATH}, initial=start)
    np.testing.assert_allclose(counts(still), e(-DEATH) * (x + (2 - x) * e(-2)) / 2, rtol=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_one_weight_beside_a_knife_edge_is_wholly_on_its_side(side):
    initial = [{"species": n, "weight": 3 * e(side * d), "density": 1} for n, d in pair_of(0.005)]
    fishing = {"effort": 1, "selectivity": {"weight": 3}}
    scenario = plain(NUMERICS, species=pair(lambda _: {}, 0), initial=initial, fishing=fishing)
    np.testing.assert_allclose(counts(scenario), e(-(side > 0)), rtol=1e-3)


def pair_of(x):
    return zip("ab", (x, x + APART), strict=True)


@pytest.mark.parametrize("shift", SHIFTS[1::2])
def test_senescence_begins_at_its_own_weight(shift):
    x = 1 + shift
    found = counts(stream({"death.senescence": {"weight": e(x), "exponent": 3}}))
    expected = steady_count(0, 3, lambda v: DEATH * e(3 * max(v - x, 0)), at=[x])
    np.testing.assert_allclose(found, expected, rtol=3e-3)


@pytest.mark.parametrize("shift", SHIFTS[1::2])
def test_a_step_in_allocation_slows_growth_from_its_own_weight(shift):
    x = 1 + shift + np.array([0, APART])
    scenario = stream(
        {"run.duration": 30},
        species=pair(lambda at: {"maturity_weight": e(at)}, x[0]),
        maturation={"allocation": step_table(0, 0, 0.8)},
    )
    solution = solve(scenario, "von-foerster")
    slowed = DEATH / (0.2 * GROWTH) - 1
    young = np.expm1((1 - DEATH / GROWTH) * x) / (GROWTH - DEATH)
    old = np.exp((1 - DEATH / GROWTH) * x) * -np.expm1(-slowed * (3 - x)) / (0.2 * GROWTH * slowed)
    np.testing.assert_allclose(at_end(solution.totals).biomass / VOLUME, young + old, rtol=4e-3)


def growth_rates(scenario):
    found = rates(
        scenario, solve(scenario.replace({"run.duration": 1e-6})).spectra.query("time==0")
    )
    return np.log(found.weight), found.growth_rate / found.weight


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("shape", ["box", "thin box", "table", "thin lognormal"])
def test_a_kernel_feeds_as_its_integral_does_wherever_it_ends(shape, shift):
    low, high = 2 + shift, 2 + shift + (0.03 if "thin" in shape else 0.87)
    kernel = {"shape": "box", "min_ratio": e(low), "max_ratio": e(high)}
    if shape == "table":
        ends = np.exp([low - 1e-8, low, high, high + 1e-8])
        kernel = {"at": [1, *ends, 1e3], "values": [0, 0, 1, 1, 0, 0]}
    if shape == "thin lognormal":
        kernel = {"ratio": e(low), "width": 0.02}
    _, growth = growth_rates(grazers(NUMERICS | {"predation.kernel": kernel}))
    area = 1 if shape == "thin lognormal" else high - low
    np.testing.assert_allclose(growth, GROWTH * area, rtol=3e-3)


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("given", ["plankton", "reservoir", "table"])
def test_food_ends_where_it_is_said_to(given, shift):
    end, food = shift - 0.02, {"exponent": 2, "coefficient": 1}
    changes = {"plankton.weights": [1e-6, e(end)]}
    if given == "reservoir":
        changes = {"plankton": None, "reservoir": {**food, "weights": [1e-6, e(end)]}}
        changes["reservoir"]["roles"] = ["prey"]
    if given == "table":
        at, values = [1e-6, e(end), e(end + 1e-8), 1e3], [1e12, e(-2 * end), 0, 0]
        changes = {"plankton": {"weights": [1e-6, 1e3], "spectrum": {"at": at, "values": values}}}
    x, growth = growth_rates(grazers(NUMERICS | changes, ratio=e(3), width=0.5))
    np.testing.assert_allclose(growth, GROWTH * norm.cdf(end, x - 3, 0.5), atol=CELL**2 / 10)


@pytest.mark.parametrize("shift", SHIFTS)
def test_bins_that_cut_cells_get_their_own_share_of_a_steep_spectrum(shift):
    start = {"weights": [1, e(6)], "exponent": 3, "count": 1000}
    scenario = grazers(
        {"solver.spacing": CELL + shift / 4, "output.bin_width": 0.15}, initial=start
    )
    bins = solve(scenario.replace({"run.duration": 1e-6})).spectra.query("time == 0")
    expected = 1000 * (bins.weight_low**-2 - bins.weight_high**-2) / (1 - e(-12))
    np.testing.assert_allclose(bins["count"][:-2], expected[:-2], rtol=1e-3)


@pytest.mark.parametrize("shift", SHIFTS)
def test_starting_and_cohort_ranges_hold_their_own(shift):
    initial = [
        {"species": name, "weights": [e(0.5 + d), e(2 + d)], "exponent": 1, "count": 1500}
        for name, d in pair_of(shift)
    ]
    cohort = {"name": "late", "time": 1e-6, "weights": [e(1.01), e(2.2)]}
    changes = NUMERICS | {"output.bin_width": 0.02, "run.duration": 2e-6}
    solution = solve(
        grazers(changes, species=pair(lambda _: {}, 0), initial=initial, cohort=cohort)
    )
    for name, d in pair_of(shift):
        bins = solution.spectra.query(f"time == 0 and species == '{name}' and count > 0")
        assert bins.weight_high.min() > e(0.5 + d)
        assert bins.weight_low.max() < e(2 + d)
        tagged = at_end(solution.cohorts).set_index("species")["count"][name]
        assert tagged == pytest.approx(1000 * (0.99 + d), rel=1e-3)


@pytest.mark.parametrize(("low", "high"), [(0, 1.04), (0.003, 1.0), (0.33, 1.07)])
def test_a_nursery_sends_on_what_crosses_its_upper_end(low, high):
    # Without death its newborns, even in log weight, stay for half its width on average.
    law = {"weights": [e(low), e(high)], "exponent": 1}
    scenario = stream({"recruitment": None, "death": None}, nursery=law, initial=law | {"count": 1})
    total = steady_state(scenario, "von-foerster").spectra["count"].sum()
    assert total == pytest.approx(1 + (3 - high) / ((high - low) / 2), rel=5e-3)


@pytest.mark.parametrize("gap", [0, 0.02, 0.13])
def test_a_source_sends_its_flux_into_the_range(gap):
    source = {"weights": [e(-1), 1], "exponent": 1, "coefficient": 1 / GROWTH, "roles": ["source"]}
    scenario = stream({"recruitment": None}, reservoir=source, weights=[1, e(3 + gap)])
    np.testing.assert_allclose(counts(scenario), steady_count(0, 3 + gap), rtol=0.02)


@pytest.mark.parametrize(
    ("maturation", "species"),
    [
        ({"shape": "step", "exponent": 0}, {}),
        ({"shape": "step", "exponent": 0}, {"max_weight": 4}),
        ({"steepness": 4, "exponent": 1}, {"asymptotic_weight": 8, "max_weight": 8}),
        ({"steepness": 8, "exponent": 1}, {"asymptotic_weight": 8, "max_weight": 8}),
        ({"steepness": 20, "exponent": 1}, {"asymptotic_weight": 8, "max_weight": 8}),
    ],
    ids=["overshoot", "step out", "abrupt end", "lingering", "gentle end"],
)
def test_a_last_meal_overshoots_as_in_the_exact_engine(maturation, species):
    scenario = grazers(
        {"solver.spacing": 0.05, "run.duration": 16, "run.record_every": 16, "volume": 1000},
        ratio=10,
        width=0.5,
        weights=[1, 12],
        species={"name": "a", "maturity_weight": 4, **species},
        maturation=maturation,
        death={"rate": 0.2},
        initial=None,
        recruitment={"rate": 1, "weight": 1.3},
    )
    solved, drawn = at_end(solve(scenario).totals), at_end(individuals(scenario, 12)["totals"])
    for name in ("count", "biomass", "count_left"):
        assert abs(solved[name].item() - drawn[name].mean()) <= 4 * drawn[name].sem() + 1, name


@pytest.mark.parametrize(("solver", "shift"), EACH_SOLVER)
def test_respiration_carries_recruits_down_to_the_lowest_weight_and_out(solver, shift):
    scenario = plain(
        NUMERICS | {"run.duration": 4.5, "run.record_every": 4.5, "solver.spacing": CELL / 2},
        weights=[e(shift), e(2)],
        initial=None,
        recruitment={"rate": 1, "weight": e(1.5 - shift)},
        respiration={"rate": GROWTH, "step": 1e-4},
        death={"rate": DEATH},
    )
    np.testing.assert_allclose(counts(scenario, solver), steady_count(shift, 1.5 - shift), 2e-3)


@pytest.mark.parametrize("shift", SHIFTS[1::2])
def test_a_reservoir_of_predators_kills_from_its_own_ends(shift):
    low, high = 3 + shift, 4.5 + 2 * shift
    hunters = {"weights": [e(low), e(high)], "exponent": 1, "coefficient": 1, "roles": ["predator"]}
    species = pair(lambda at: {"max_weight": e(at)}, 3)
    changes = NUMERICS | {"predation.search_exponent": 0, "run.duration": 1e-6}
    scenario = grazers(changes, ratio=e(2), width=0.5, reservoir=hunters, species=species)
    found = rates(scenario, at_end(solve(scenario).spectra))
    expected = np.diff(norm.cdf([[low], [high]], np.log(found.weight) + 2, 0.5), axis=0)[0]
    np.testing.assert_allclose(found.mortality_eaten, expected, atol=CELL**2 / 4)


def test_species_on_different_cells_eat_each_other_without_losing_mass():
    scenario = plain(
        NUMERICS,
        weights=[1, e(7)],
        species=pair(lambda at: {"max_weight": e(at)}, 6.53),
        predation={"search_rate": 0.4, "efficiency": 1, "kernel": {"shape": "box"}},
    )
    totals = solve(scenario).totals.groupby("time").sum(numeric_only=True)
    np.testing.assert_allclose(totals.biomass - totals.biomass_left, totals.biomass[0], rtol=1e-10)
    np.testing.assert_allclose(totals["count"], 1000 / (1 + 2 * totals.index), rtol=2e-3)
