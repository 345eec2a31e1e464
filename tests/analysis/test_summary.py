import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from abm.errors import InputError
from abm.store import results as reader
from analysis import summary
from analysis.summary import summarise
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
