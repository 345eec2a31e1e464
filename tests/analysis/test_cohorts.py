import numpy as np
import pytest
from pytest import approx
from scipy import stats

from abm.ensemble import run
from abm.errors import InputError
from abm.tables import Cause
from analysis.cohorts import (
    age_at_maturity,
    lifetime_offspring,
    mass_ratios,
    size_at_age,
    survival,
)
from tests.support.made_up import rows, scenario_of, stored, tables_of

RUNS, EACH = 16, 150
WHO = dict(zip(("realisation", "id"), np.indices((RUNS, EACH)).reshape(2, -1), strict=True))
N = RUNS * EACH
AGENTS = {"method": "tau-leap", "agents": 100}


def events(event, among=slice(None), **columns):
    columns = {"amount": 1, "multiplicity": 1, "event": event, **WHO, **columns}
    return rows("events", **{k: np.broadcast_to(v, N)[among] for k, v in columns.items()})


def results_of(folder, logged, cohorts=None, cohort=None, **sections):
    cohort = {"name": "c", "events": True, **(cohort or {})}
    scenario = scenario_of(RUNS, duration=2, cohort=cohort, **sections)
    tables = tables_of(scenario, np.ones((RUNS, 9, 1, 4)))
    tables["events"] = np.sort(np.concatenate(logged), order=["realisation", "time"])
    if cohorts is not None:
        tables["cohorts"] = cohorts
    return stored(folder / "out", scenario, tables)


def test_survival_with_censoring_is_kaplan_meier_and_the_true_curve(tmp_path):
    random = np.random.default_rng(1)
    born, death, loss = random.random(N), random.exponential(1, N), random.exponential(1.5, N)
    span = np.minimum(death, loss)
    fate = np.where(death < loss, random.choice([Cause.EATEN, Cause.FISHED], N), Cause.LEFT)
    logged = [events(Cause.TAGGED, time=born), events(fate, born + span < 2, time=born + span)]
    found = survival(results_of(tmp_path, logged, cohort={"born": [0, 1]}))
    assert found["elapsed"].tolist() == [0.25 * k for k in range(8)]
    seen = np.minimum(span, 2 - born)
    expected = stats.ecdf(stats.CensoredData.right_censored(seen, seen < death)).sf
    assert found["survival"].to_numpy() == approx(expected.evaluate(found["elapsed"]), abs=2e-4)
    assert found["followed"].tolist() == [np.sum(seen >= t) for t in found["elapsed"]]
    assert np.all(abs(found["survival"] - np.exp(-found["elapsed"])) <= 4 * found["survival_error"])


def test_the_error_of_survival_includes_what_a_realisation_shares(tmp_path):
    doomed = WHO["realisation"] % 2 == 0
    logged = [events(Cause.TAGGED, time=0), events(Cause.DIED, doomed, time=0.6)]
    last = survival(results_of(tmp_path, logged)).iloc[-1]
    assert (last["elapsed"], last["survival"]) == (2, 0.5)
    assert last["survival_error"] == approx(stats.sem([0, 1] * 8))


@pytest.mark.parametrize("cohort", [{"time": 0.6}, {"born": [0, 1]}])
def test_survival_of_agents_comes_from_their_multiplicities(tmp_path, cohort):
    # A third of those who start at each time leave the range later.
    start = np.full(N, 0.6) if "time" in cohort else (WHO["id"] % 50 + 0.5) / 50
    times = np.arange(9)[:, None] * 0.25
    leaves = np.where(WHO["id"] < 50, start + 0.5, np.inf)
    present = (times >= start) & (times < leaves)
    number = 1e6 * np.exp(start - times) * present
    table = rows("cohorts", **WHO, time=times, birth_time=start, multiplicity=number, weight=1)
    logged = [
        events(Cause.TAGGED, time=start, amount=1e6, birth_time=start),
        events(Cause.LEFT, leaves < 2, time=leaves, amount=1e6 * np.exp(-0.5), birth_time=start),
    ]
    results = results_of(tmp_path, logged, table[table["multiplicity"] > 0], cohort, run=AGENTS)
    found = survival(results)
    assert len(found) >= 6
    # Within one record interval of 0.25, the time of leaving and the spread of ages are unseen.
    assert found["survival"].to_numpy() == approx(np.exp(-found["elapsed"].to_numpy()), rel=0.02)
    with pytest.raises(InputError, match=r"cannot be known with run\.agents"):
        lifetime_offspring(results)
    with pytest.raises(InputError, match=r"cannot be known with run\.agents"):
        mass_ratios(results, role="prey")


@pytest.mark.parametrize(
    ("keys", "a", "b"),
    [({}, 0.01, 3), ({"length_coefficient": 0.02, "length_exponent": 2}, 0.02, 2)],
)
def test_size_at_age_weighs_by_multiplicity(tmp_path, keys, a, b):
    times, fast, born = np.arange(2, 9)[:, None] * 0.25, WHO["id"] % 2, WHO["id"] % 3 * 0.25
    length = (1 + times - born) * np.where(fast, 14, 10)
    table = rows(
        "cohorts",
        **WHO,
        time=times,
        birth_time=born,
        weight=a * length**b,
        multiplicity=3 - 2 * fast,
    )
    logged = [events(Cause.TAGGED, time=born)]
    results = results_of(tmp_path, logged, table, species={"name": "cod", **keys})
    found = size_at_age(results)
    age = np.arange(9) * 0.25
    assert found["age"].to_numpy() == approx(age)
    assert found["length"].to_numpy() == approx(11 * (1 + age))
    assert found["length_sd"].to_numpy() == approx(3**0.5 * (1 + age))
    assert found["weight"].to_numpy() == approx(a * (3 * 10**b + 14**b) / 4 * (1 + age) ** b)
    assert size_at_age(results, by="time")["organisms"].tolist() == [2 * EACH] * 7


def test_age_at_maturity_counts_those_still_growing(tmp_path):
    age = np.random.default_rng(3).normal(1, 0.1, N)
    late = WHO["id"] < 10
    logged = [
        events(Cause.TAGGED, time=0.3),
        events(Cause.MATURED, ~late, time=0.3 + age, birth_time=0.3),
    ]
    table = rows("cohorts", **WHO, time=2, weight=9 - 7 * late, maturity_weight=5, multiplicity=1)
    results = results_of(tmp_path, logged, table, species={"name": "cod", "maturity_weight": 5})
    found = age_at_maturity(results).iloc[0]
    assert found[["tagged", "matured", "immature"]].tolist() == [N, N - 160, 160]
    assert (found["age"], found["age_sd"]) == approx((age[~late].mean(), age[~late].std()))
    assert found["age_error"] == approx(stats.sem(age[~late].reshape(RUNS, -1).mean(axis=1)))


def test_lifetime_offspring_counts_the_childless(tmp_path):
    third = WHO["id"] % 3
    logged = [
        events(Cause.TAGGED, time=0),
        events(Cause.SPAWNING, third > 0, time=0.5, amount=3),
        events(Cause.SPAWNING, third > 1, time=1, amount=6),
        events(Cause.STARVED, third < 2, time=1.5),
    ]
    found = lifetime_offspring(results_of(tmp_path, logged)).iloc[0]
    assert (found["offspring"], found["offspring_sd"]) == approx((4, np.std([0, 3, 9])))
    assert (found["childless"], found["unfinished"]) == approx((1 / 3, N / 3))


def test_mass_ratios_as_predator_and_as_prey(tmp_path):
    prey = 10 / np.random.default_rng(4).lognormal(3, 0.5, N)
    logged = [
        events(Cause.MEAL, time=0.5, weight=10, other_weight=prey),
        events(Cause.EATEN, time=1, weight=10, other_weight=70),
    ]
    results = results_of(tmp_path, logged)
    found = mass_ratios(results).iloc[0]
    assert found["ratio"] == approx(np.exp(3), abs=4 * found["ratio_error"])
    assert found["ratio_by_mass"] == approx(np.exp(2.75), abs=4 * found["ratio_by_mass_error"])
    assert found["width"] == approx(0.5, rel=4 / (2 * N) ** 0.5)
    assert mass_ratios(results, role="prey")["ratio"].item() == approx(7)


def test_what_was_not_logged_is_refused(tmp_path):
    leaped = results_of(tmp_path / "a", [events(Cause.MEALS, time=1)])
    with pytest.raises(InputError, match="leaps summed"):
        mass_ratios(leaped)
    quiet = results_of(tmp_path / "b", [events(Cause.TAGGED, time=0)], cohort={"events": False})
    with pytest.raises(InputError, match="events = true"):
        lifetime_offspring(quiet)
    with pytest.raises(InputError, match="Nothing matures"):
        age_at_maturity(quiet)


def test_a_simulated_cohort_has_the_life_that_its_rates_give(tmp_path):
    scenario = scenario_of(
        RUNS,
        duration=8,
        every=1,
        weights=[1e-4, 1e4],
        death={"rate": 1},
        plankton={"weights": [1e-9, 0.1], "exponent": 2, "coefficient": 1e-3},
        predation={"search_rate": 1, "efficiency": 0, "kernel": {"ratio": 1000, "width": 0.5}},
        spawning={"rate": 0.5, "parent_ratio": 1 / 0.999999, "offspring_ratio": 1e-6 / 3},
        initial={"weight": 1, "count": 100},
        cohort={"name": "c", "events": True},
    )
    results = run(scenario, tmp_path / "out", workers=1)
    curve = survival(results).query("0 < elapsed <= 4")
    assert np.all(abs(curve["survival"] - np.exp(-curve["elapsed"])) < 4 * curve["survival_error"])
    young = lifetime_offspring(results).iloc[0]
    assert young["offspring"] == approx(0.5 * 3, abs=4 * young["offspring_error"])
    # Prey with the density w^(-2) move the meals' ratio up by e^(σ²).
    meals = mass_ratios(results).iloc[0]
    assert meals["ratio"] == approx(1000 * np.exp(0.25), abs=4 * meals["ratio_error"])
