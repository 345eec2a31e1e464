import numpy as np
import pytest
from pytest import approx
from scipy import stats

from abm import Scenario, SizeSpectrumModel, load_scenario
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
from tests.support.scenarios import grazers

RUNS, EACH = 16, 150
WHO = dict(zip(("realisation", "id"), np.indices((RUNS, EACH)).reshape(2, -1), strict=True))
N = RUNS * EACH
AGENTS = {"method": "tau-leap", "agents": 100}


def events(event, among=slice(None), **columns):
    usual = {"amount": 1, "multiplicity": 1, "maturity_weight": np.nan}
    columns = {**usual, "event": event, **WHO, **columns}
    return rows("events", **{k: np.broadcast_to(v, N)[among] for k, v in columns.items()})


def results_of(folder, logged, cohorts=None, cohort=None, duration=2, **sections):
    cohort = {"name": "c", "events": True, **(cohort or {})}
    scenario = scenario_of(RUNS, duration=duration, cohort=cohort, **sections)
    tables = tables_of(scenario, np.ones((RUNS, len(scenario.run.record_times()), 1, 4)))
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


def followed(folder, born, weight, number=lambda age: 1, duration=2, every=0.25, **sections):
    """Results for organisms whose weight and multiplicity are functions of age."""
    times = scenario_of(1, duration, every).run.record_times()[:, None]
    age = np.maximum(times - born, 0)
    columns = {"weight": weight(age), "multiplicity": number(age) * (times >= born)}
    table = rows("cohorts", **WHO, time=times, birth_time=born, **columns)
    logged = [events(Cause.TAGGED, time=born, birth_time=born, amount=number(0))]
    table = table[table["multiplicity"] > 0]
    return results_of(folder, logged, table, duration=duration, every=every, **sections)


@pytest.mark.parametrize("every", [0.5, 0.25, 0.05])
def test_the_spread_of_sizes_does_not_depend_on_the_record_interval(tmp_path, every):
    random = np.random.default_rng(5)
    born, vigour = random.random(N), random.normal(1, 0.02, N)

    def length(age):
        return 40 - 38 * np.exp(-0.6 * age)

    results = followed(tmp_path, born, lambda age: 0.01 * (vigour * length(age)) ** 3, every=every)
    found = size_at_age(results).query("agents > 500")
    expected = length(found["age"].to_numpy())
    assert found["length_sd"].to_numpy() == approx(0.02 * expected, rel=4 / 1000**0.5)
    assert np.all(abs(found["length"] - expected) < 4 * found["length_error"] + 0.002 * expected)


def test_the_error_of_a_size_at_age_is_its_scatter(tmp_path):
    random = np.random.default_rng(6)
    born = random.random(N) / 10

    def weight(age):
        return np.exp(3 * age) * random.lognormal(-0.02, 0.2, age.shape)

    found = size_at_age(followed(tmp_path, born, weight, duration=8, every=0.05))
    scores = (found["weight"] - np.exp(3 * found["age"])) / found["weight_error"]
    assert np.sqrt(np.mean(scores**2)) == approx(stats.t.std(RUNS - 1), rel=3.5 / 320**0.5)


def test_sizes_say_how_few_agents_stand_behind_them(tmp_path):
    table = rows(
        "cohorts", time=[0, 0, 0, 1], id=[0, 1, 2, 0], weight=2, multiplicity=[4e6, 1e6, 1e6, 9]
    )
    results = results_of(tmp_path, [events(Cause.TAGGED, time=0)], table, run=AGENTS)
    found = size_at_age(results)
    assert found["agents"].tolist() == [3, 1]
    assert found["effective_agents"].tolist() == approx([2, 1])
    assert found["weight_sd"].isna().tolist() == [False, True]


def test_a_short_last_interval_gives_sizes_a_row_of_their_own(tmp_path):
    found = size_at_age(followed(tmp_path, np.zeros(N), np.exp, duration=1.1))
    assert found["age"].tolist() == approx([0, 0.25, 0.5, 0.75, 1, 1.1])
    assert found["weight"].tolist() == approx(np.exp(found["age"]).tolist())
    assert found["organisms"].tolist() == [EACH] * 6


def test_a_short_last_interval_counts_nobody_twice(tmp_path):
    born = (WHO["id"] + 0.5) / EACH / 2
    found = size_at_age(followed(tmp_path, born, np.exp, duration=1.1))
    assert found["organisms"].tolist()[1:3] == [EACH] * 2
    assert found["organisms"].max() == EACH
    assert found["weight"].tolist() == approx(np.exp(found["age"]).tolist())
    assert len(found) == 5


def test_a_realisation_that_stopped_is_no_loss_of_organisms_at_age(tmp_path):
    scenario = scenario_of(2, cohort={"name": "c"})
    tables = tables_of(scenario, np.ones((2, 5, 1, 4)))
    when = {"realisation": [[0], [1]], "time": np.arange(5) / 4}
    tables["cohorts"] = rows("cohorts", **when, weight=1, multiplicity=1)
    tables = {n: t[(t["realisation"] == 0) | (t["time"] < 0.6)] for n, t in tables.items()}
    assert size_at_age(stored(tmp_path / "out", scenario, tables))["organisms"].tolist() == [1] * 5


@pytest.mark.parametrize("cohort", [{"time": 0.5}, {"born": [0, 1]}, {"born": [0.3, 0.31]}])
@pytest.mark.parametrize("duration", [2, 1.8])
def test_agents_survival_does_not_depend_on_the_records(tmp_path, cohort, duration):
    low, high = cohort.get("born", (0.5, 0.5))
    born = low + (high - low) * (WHO["id"] + 0.5) / EACH
    results = followed(
        tmp_path,
        born,
        np.exp,
        lambda age: 1e9 * np.exp(-4 * age),
        duration,
        cohort=cohort,
        run=AGENTS,
    )
    found = survival(results)
    # What is left comes from the skew of the ages in a row: under (4 × 0.25)³ / 200.
    assert found["survival"].to_numpy() == approx(
        np.exp(-4 * found["elapsed"].to_numpy()), rel=5e-3
    )


def test_one_realisation_of_agents_has_no_errors(tmp_path):
    scenario = scenario_of(1, cohort={"name": "c"}, run=AGENTS)
    tables = tables_of(scenario, np.ones((1, 5, 1, 4)))
    # Every agent splits in two and nobody dies, which is no uncertainty about survival.
    tables["events"] = rows("events", time=0, id=range(9), event=Cause.TAGGED, amount=8)
    tables["cohorts"] = rows("cohorts", time=0.25, id=range(18), weight=1, multiplicity=4)
    found = survival(stored(tmp_path / "out", scenario, tables)).iloc[1]
    assert found["survival"] == 1
    assert np.isnan(found["survival_error"])


def test_only_the_first_crossing_of_those_tagged_below_it_is_maturing(tmp_path):
    kind = WHO["id"] % 3  # 0 crosses twice and shrinks, 1 is tagged above it, 2 stays small
    logged = [
        events(Cause.TAGGED, time=0, weight=np.where(kind == 1, 6, 2)),
        events(Cause.MATURED, kind == 0, time=0.5, weight=4.9),
        events(Cause.MATURED, kind < 2, time=1.5, weight=4.9),
    ]
    table = rows("cohorts", **WHO, time=2, weight=4, maturity_weight=5, multiplicity=1)
    results = results_of(tmp_path, logged, table, species={"name": "cod", "maturity_weight": 5})
    found = age_at_maturity(results).iloc[0]
    assert (found["age"], found["age_sd"]) == (0.5, 0)
    assert found[["matured", "immature", "already_mature"]].tolist() == [N / 3] * 3


def test_with_traits_each_is_held_to_its_own_maturity_weight(tmp_path):
    small = WHO["id"] % 2 == 0
    logged = [
        events(Cause.TAGGED, time=0, weight=4),
        events(Cause.MATURED, time=np.where(small, 1.5, 0.5), weight=np.where(small, 2.9, 3.9)),
    ]
    own = np.where(small, 3, 6)
    table = rows("cohorts", **WHO, time=0, weight=4, maturity_weight=own, multiplicity=1)
    traits = {"maturity_weights": [2, 7], "classes": 1}
    found = age_at_maturity(results_of(tmp_path, logged, table, traits=traits)).iloc[0]
    assert (found["age"], found["matured"]) == (0.5, N / 2)


def test_an_agent_split_from_one_that_had_matured_does_not_mature_again(tmp_path):
    history = [  # time, id, event, other, multiplicity
        (0.0, 0, Cause.TAGGED, -1, 90),
        (0.2, 1, Cause.SPLIT, 0, 30),
        (0.5, 0, Cause.MATURED, -1, 60),
        (0.5, 2, Cause.SPLIT, 0, 40),
        (0.7, 3, Cause.SPLIT, 2, 20),
        (1.1, 1, Cause.MATURED, -1, 30),
        (1.5, 3, Cause.MATURED, -1, 20),
    ]
    names = ("time", "id", "event", "other", "multiplicity")
    log = rows("events", **dict(zip(names, np.array(history).T, strict=True)), weight=4, amount=90)
    table = rows("cohorts", time=2, id=2, weight=4, maturity_weight=5, multiplicity=20)
    species = {"name": "cod", "maturity_weight": 5}
    found = age_at_maturity(results_of(tmp_path, [log], table, species=species, run=AGENTS)).iloc[0]
    assert found[["matured", "immature", "age"]].tolist() == approx([90, 0, 0.7])
    assert found["agents"] == 2


@pytest.mark.parametrize("method", [{}, AGENTS | {"agents": 400}])
def test_simulated_fish_that_respire_mature_once(tmp_path, method):
    # Nobody dies, and log weight is a random walk that drifts upwards.
    scenario = grazers(
        {
            "species": {"name": "cod", "maturity_weight": 1.5},
            "respiration": {"rate": 0.15, "exponent": 1, "step": 0.1},
            "weights": [1e-2, 1e6],
            "plankton.weights": [1e-9, 1e6],
            "initial.count": 200,
            "cohort": {"name": "c"},
            "output.individuals": False,
            "run": {"duration": 9, "realisations": 4, "seed": 1, "record_every": 3} | method,
        }
    )
    results = run(scenario, tmp_path / "out", workers=1)
    found = age_at_maturity(results).iloc[0]
    crossings = results.events.query("event == 'matured'")["multiplicity"].sum()
    assert crossings > 1.1 * 800
    assert found["matured"] + found["immature"] == approx(800, rel=0.03 if method else 0)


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


def mortal(**sections):
    """A death rate of 0.5, under a budget."""
    settings = {**AGENTS, "duration": 3, "record_every": 0.5, "realisations": 2, "seed": 1}
    fish = {"weights": [1, 10], "count": 200_000}
    return Scenario(
        volume=1, weights=[1, 100], death={"rate": 0.5}, initial=fish, run=settings, **sections
    )


class Tagging(SizeSpectrumModel):
    def __init__(self, scenario, times=(1,), reads=False):
        super().__init__(scenario)
        self.times, self.reads = times, reads

    def step(self):
        for k, time in enumerate(self.times):
            self.advance(time - self.simulated_time)
            if self.reads:
                self.table("totals")  # which makes the record that is due
            self.tag(self.organisms()[k::2], "t")
        self.advance(3 - self.simulated_time)


@pytest.mark.parametrize(
    ("time", "reads", "first"), [(1, False, 0.5), (1, True, 0.5), (1.2, False, 0.3)]
)
def test_survival_under_a_budget_counts_from_when_a_model_tagged(time, reads, first):
    scenario = mortal(model={"times": [time], "reads": reads})
    found = survival(run(scenario, model=Tagging, workers=1))
    assert found["elapsed"].to_numpy() == approx(first + np.arange(4) / 2)
    assert found["survival"].to_numpy() == approx(np.exp(-found["elapsed"] / 2), rel=0.02)


@pytest.mark.parametrize(("times", "cohort"), [([1, 2], []), ([1], [{"name": "t", "count": 5}])])
def test_a_cohort_that_a_model_adds_to_later_is_refused_under_a_budget(times, cohort):
    model = Tagging(mortal(cohort=cohort), times)
    model.run_model()
    with pytest.raises(InputError, match="added to the cohort t after it began"):
        survival(model)


@pytest.mark.parametrize("time", [0.6, 1])
def test_those_that_a_model_removes_were_at_risk_until_then(time):
    model = SizeSpectrumModel(mortal(cohort={"name": "all"}))
    model.advance(time)
    model.organisms()[::2].remove()
    model.run_model()
    found = survival(model)
    assert found["survival"].to_numpy() == approx(np.exp(-found["elapsed"] / 2), rel=0.02)


@pytest.mark.parametrize("statistic", [survival, size_at_age])
def test_a_cohort_with_no_members_is_named(statistic):
    model = SizeSpectrumModel(mortal(cohort=[{"name": "all"}, {"name": "late", "born": [1, 2]}]))
    model.run_model()
    with pytest.warns(UserWarning, match="cohort late had no members"):
        assert set(statistic(model)["cohort"]) == {"all"}


@pytest.mark.parametrize("statistic", [size_at_age, age_at_maturity])
def test_the_ages_of_founders_come_with_a_warning(statistic):
    cohorts = [{"name": "old"}, {"name": "young", "born": [0, 1]}]
    changes = {"cohort": cohorts, "sweep": None, "run.duration": 1, "run.record_every": 0.5}
    model = SizeSpectrumModel(load_scenario("evolving-lake", changes))
    model.run_model()
    with pytest.warns(UserWarning, match="members of old were there at time 0"):
        statistic(model)
