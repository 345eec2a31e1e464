import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from abm.errors import InputError
from abm.store import results as reader
from analysis.statistics import summary
from analysis.statistics.summary import summarise
from tests.support.made_up import scenario_of, stored, tables_of

TWO = [{"name": "b"}, {"name": "a"}]


def frame_of(values):
    realisation, time = np.indices(values.shape)
    columns = {"realisation": realisation, "time": time, "count": values}
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def test_estimates_and_errors_match_the_law_of_exponential_values():
    n = 1000
    found = summarise(frame_of(np.random.default_rng(1).exponential(2, (n, 300))))
    law = {
        "mean": (2, 2 / n**0.5),
        "variance": (4, (8 * 16 / n) ** 0.5),
        "q50": (2 * np.log(2), 2 / n**0.5),
        "q95": (2 * np.log(20), 2 * (19 / n) ** 0.5),
    }
    for name, (value, error) in law.items():
        assert found[name].mean() == approx(value, abs=4 * error / 300**0.5 + 3 * value / n)
        assert np.sqrt((found[f"{name}_error"] ** 2).mean()) == approx(error, rel=0.08)


def test_a_huge_mean_does_not_swamp_the_variance():
    assert summarise(frame_of(1e15 + np.array([[1.0], [2], [3]])))["variance"].item() == 1


def test_one_realisation_has_no_errors():
    found = summarise(frame_of(np.array([[3.0]]))).iloc[0]
    assert (found["mean"], found["q5"]) == (3, 3)
    assert found[["mean_error", "variance", "variance_error", "q50_error"]].isna().all()


def test_streaming_in_small_parts_gives_numpys_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 101)
    monkeypatch.setattr(summary, "HELD_VALUES", 70)
    scenario = scenario_of(9, species=TWO, sweep={"volume": [1, 3]})
    counts = np.random.default_rng(2).poisson(30, (2, 9, 5, 2, 4))
    results = stored(tmp_path / "out", scenario, *(tables_of(scenario, c) for c in counts))
    found = summarise(results, "spectra", by=["weight_low"])
    community = counts.sum(axis=3)
    assert found["volume"].tolist() == [1] * 20 + [3] * 20
    assert found["mean"].to_numpy() == approx(community.mean(axis=1).ravel())
    assert found["mean_error"].to_numpy() == approx(stats.sem(community, axis=1).ravel())
    assert found["q95"].to_numpy() == approx(np.quantile(community, 0.95, axis=1).ravel())
    pd.testing.assert_frame_equal(found, summarise(results.spectra, by=["weight_low"]))


def test_a_realisation_that_stopped_counts_only_while_it_lasted():
    found = summarise(frame_of(np.array([[1.0, 2], [3, 4], [8, 9]])).iloc[:-1])
    assert found["realisations"].tolist() == [3, 2]
    assert found["q50"].tolist() == [3, 3]


def test_memory_does_not_grow_with_the_realisations(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 4000)
    monkeypatch.setattr(summary, "HELD_VALUES", 20_000)
    peaks = []
    for n in (400, 4000):
        scenario = scenario_of(n)
        results = stored(tmp_path / str(n), scenario, tables_of(scenario, np.ones((n, 5, 1, 4))))
        summarise(results, quantiles=())
        tracemalloc.start()
        summarise(results, "spectra")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"value": "cuont"}, "Did you mean count"), ({"quantiles": [5]}, "between 0 and 1")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        summarise(frame_of(np.ones((2, 2))), **arguments)


def individuals():
    """Four realisations. At time 1, the first has two agents of a and the second one of b."""
    start = [(k, 0, 0, "a", 1.0, 5.0) for k in range(4)]
    later = [(0, 1, 0, "a", 2.0, 5.0), (0, 1, 1, "a", 4.0, 3.0), (1, 1, 1, "b", 3.0, 4.0)]
    columns = ["realisation", "time", "id", "species", "weight", "multiplicity"]
    return pd.DataFrame(start + later, columns=columns)


@pytest.mark.filterwarnings("error")
def test_extinct_realisations_of_individuals_count_as_zeros():
    found = summarise(individuals(), value="multiplicity").set_index(["time", "species"])
    assert found["mean"].to_dict() == {(0, "a"): 5, (0, "b"): 0, (1, "a"): 2, (1, "b"): 1}
    assert found.loc[(1, "a"), "variance"] == approx(np.var([8, 0, 0, 0], ddof=1))
    assert found.loc[(1, "a"), "q50"] == 0


@pytest.mark.parametrize(("value", "mean"), [("count", 3), ("weight", 8.5), ("biomass", 8.5)])
def test_individuals_are_weighted_by_multiplicity_and_counted_once(value, mean):
    cohorts = pd.concat([individuals().assign(cohort=name) for name in "xy"])
    for table in (individuals(), cohorts):
        assert summarise(table, value=value, by=[])["mean"].iloc[-1] == mean


def test_realisations_with_no_rows_at_all_must_be_told():
    late = individuals().query("time == 1")
    assert summarise(late, value="multiplicity", by=[], realisations=4)["mean"].item() == 3
    with pytest.warns(UserWarning, match="realisations=N"):
        summarise(late, value="multiplicity")
    with pytest.raises(InputError, match="realisations=N"):
        summarise(late.query("realisation == 1"), value="multiplicity")


def test_a_sweep_without_its_points_is_not_added_up_in_silence(tmp_path):
    scenario = scenario_of(2, sweep={"volume": [1, 3]})
    results = stored(tmp_path / "out", scenario, *[tables_of(scenario, np.ones((2, 5, 1, 4)))] * 2)
    with pytest.warns(UserWarning, match="keep a column `point`"):
        summarise(results.table("totals", ["realisation", "time", "species", "count"]))
