"""What may and may not change a realisation, and what is recorded of cohorts."""

import math

import numpy as np
import pytest

from abm import InputError, load_scenario
from abm.cost import advice, check_memory
from abm.engine.numerics.blocks import ROWS_IN_A_BLOCK
from abm.realisation import Realisation
from abm.tables import DEATHS, LOSSES, Cause
from tests.support.scenarios import busy_pond, scenario_of, shallow_ocean
from tests.support.statistics import assert_mean, realise, realise_in_pieces

COHORTS = [
    {"name": "first", "weights": [0.001, 10], "events": True},
    {"name": "sample", "time": 0.123, "count": 40},
    {"name": "young", "born": [0.1, 0.3], "fraction": 0.5},
]
NURSERY = {"nursery": {"weights": [0.0011, 0.0013]}}
BRIEF = {"run.duration": 0.4, "run.record_every": 0.2}
RUNS = {
    "exact": lambda: load_scenario("datta-fig2", BRIEF),
    "exact with unlike species": lambda: load_scenario(
        "datta-fig2", BRIEF | {"species": [{"name": "slow"}, {"name": "fast", "search_rate": 200}]}
    ),
    "exact with fields": lambda: load_scenario(
        "trait-community", BRIEF | {"run.method": "exact", "volume": 100}
    ),
    "leaping": lambda: shallow_ocean(BRIEF | NURSERY | {"volume": 12, "run.accuracy": 0.3}),
    "leaping with fields": lambda: load_scenario("trait-community", BRIEF),
    "shared": lambda: load_scenario("example-sea", BRIEF),
}


def same(first, second):
    return first.tobytes() == second.tobytes()


@pytest.mark.parametrize("kind", RUNS)
def test_neither_tags_nor_threads_change_a_run(kind):
    plain = realise(RUNS[kind]())
    tagged = realise(RUNS[kind]().replace(cohort=COHORTS), threads=3)
    assert set(tagged["events"]["cohort"]) == {0, 1, 2}
    assert same(plain["totals"], tagged["totals"])
    assert same(plain["spectra"], tagged["spectra"])


@pytest.mark.parametrize("kind", ["exact", "exact with fields"])
def test_what_is_recorded_does_not_change_an_exact_run(kind):
    often = {"run.record_every": 0.013, "output.individuals": True}
    first, second = (realise(RUNS[kind]().replace(changes))["totals"] for changes in ({}, often))
    assert same(first[first["time"] == 0.4], second[second["time"] == 0.4])


@pytest.mark.parametrize("volume", [2000, 560_000])  # the larger outgrows one block of rows
def test_censuses_taken_in_passing_are_those_taken_at_a_halt(volume):
    changes = {"run.duration": 1, "run.record_every": 0.004, "recruitment.rate": 0.6}
    scenario = load_scenario("datta-fig2", changes | {"volume": volume, "recruitment.weight": 20})
    passing, halting = realise(scenario), realise(scenario.replace(cohort=COHORTS[1:2]))
    assert same(passing["totals"], halting["totals"])
    assert same(passing["spectra"], halting["spectra"])
    counts = passing["totals"]["count"]
    assert volume == 2000 or counts[0] < ROWS_IN_A_BLOCK < counts.max()


@pytest.mark.parametrize("kind", RUNS)
def test_a_checkpoint_goes_on_bit_for_bit(kind, monkeypatch):
    scenario = RUNS[kind]().replace(cohort=COHORTS)
    whole, pieces = realise(scenario), realise_in_pieces(scenario, monkeypatch)
    assert all(same(pieces[name], whole[name]) for name in whole)


def test_realisations_and_seeds_differ():
    ends = [
        realise(busy_pond({"run.seed": seed}), number)["totals"]["biomass"][-1]
        for seed, number in [(0, 0), (0, 1), (1, 0)]
    ]
    assert len(set(ends)) == 3


@pytest.mark.parametrize("kind", ["exact", "leaping"])
def test_the_events_of_a_cohort_tell_each_members_whole_story(kind):
    cohort = {"name": "all", "events": True}
    tables = realise(RUNS[kind]().replace(cohort=cohort))
    events, living = tables["events"], tables["cohorts"]
    first, last = (living[living["time"] == time] for time in (0, 0.4))
    fates = events[np.isin(events["event"], [Cause[name.upper()] for name in DEATHS + LOSSES])]
    assert sorted([*fates["id"], *last["id"]]) == list(first["id"])

    meals = events[np.isin(events["event"], [Cause.MEAL, Cause.MEALS])]
    gains = np.bincount(meals["id"], meals["amount"], len(first))
    for ends in (last, fates):
        np.testing.assert_allclose(ends["weight"], (first["weight"] + gains)[ends["id"]])

    eaten = fates[(fates["event"] == Cause.EATEN) & (fates["other"] < len(first))]
    assert len(eaten) > 100
    menu = set(meals[["id", "other", "time", "other_weight"]].tolist())
    assert set(eaten[["other", "id", "time", "weight"]].tolist()) <= menu


def test_cohorts_take_whom_they_ask_for():
    scenario = scenario_of(
        volume=10_000,
        species=[{"name": "a"}, {"name": "b"}],
        recruitment={"rate": 1, "weights": [1, 3]},
        cohort=[
            {"name": "light b", "time": 0.5, "species": "b", "weights": [1, 2]},
            {"name": "ten", "time": 0.5, "count": 10},
            {"name": "fifth", "born": [0.25, 0.75], "fraction": 0.2},
        ],
        output={"individuals": True},
    )
    tables = realise(scenario)
    everyone, tagged = tables["individuals"], tables["cohorts"]
    members = [tagged["id"][tagged["cohort"] == cohort] for cohort in range(3)]
    born = everyone["birth_time"]
    wanted = (born <= 0.5) & (everyone["species"] == 1) & (everyone["weight"] < 2)
    assert list(members[0]) == list(everyone["id"][wanted])
    assert len(members[1]) == 10
    window = everyone["id"][(born >= 0.25) & (born < 0.75)]
    assert np.isin(members[2], window).all()
    assert_mean(np.isin(window, members[2]), 0.2)


def test_extinction_is_a_result():
    totals = realise(scenario_of(every=0.5, death={"rate": 100}, initial={"weight": 1, "count": 9}))
    assert list(totals["totals"]["count"]) == [9, 0, 0]


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_an_explosion_stops_at_the_limit_and_keeps_its_records(method):
    scenario = scenario_of(
        duration=20,
        every=1,
        weights=[1e-30, 2],
        spawning={"rate": 1, "parent_ratio": 2, "offspring_ratio": 0.5},
        initial={"weight": 1, "count": 100},
        run={"max_organisms": round(100 * math.exp(3.5)), "method": method},
    )
    realisation = Realisation(scenario, 0)
    while not realisation.finished:
        realisation.work()
    assert "run.max_organisms = 3,312" in realisation.stopped
    assert list(realisation.take()["totals"]["time"]) == [0, 1, 2, 3]


def test_a_population_that_cannot_fit_is_refused_before_it_is_made():
    with pytest.raises(InputError, match=r"GiB.*Lower volume"):
        check_memory(load_scenario("datta-fig2", {"volume": 1e15}))


def test_a_long_exact_run_is_priced_and_leaping_suggested_only_where_it_pays():
    assert advice(load_scenario("datta-fig2")) is None
    assert "tau-leap" in advice(load_scenario("ocean", {"run.method": "exact", "volume": 4}))
    # 1,000 organisms each respire at 0.5 / 0.25 = 2 steps in unit time.
    slow = scenario_of(
        1e8, respiration={"rate": 0.5, "step": 0.25}, initial={"weight": 1, "count": 1000}
    )
    assert "2.0e+11 events" in advice(slow)
    assert "tau-leap" not in advice(slow)
