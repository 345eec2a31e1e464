"""Risks, recoveries and contrasts, on courses whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import analysis
from analysis.statistics.intervals import paired_difference
from tests.support.scenarios import scenario_of

GAP = np.nan  # the realisation has stopped


def table(courses, **labels):
    """Rows from spawning biomasses as [realisation, time]."""
    rows = pd.DataFrame(np.array(courses, float)).rename_axis("realisation")
    rows = rows.reset_index().melt("realisation", var_name="time", value_name="ssb").dropna()
    return rows.astype({"time": float}).assign(**{"species": "Cod"} | labels)


def sweep(*points):
    tables = [
        table(courses, point=k, **{"fishing.effort": k / 2}) for k, courses in enumerate(points)
    ]
    return pd.concat(tables, ignore_index=True)


COURSES = [[9, 9, 9, 9], [9, 1, 9, 9], [9, 1, 1, 9], [9, 9, 9, 1], [9, 5, 5, 5]]


def test_a_dip_at_any_record_counts_once():
    (row,) = analysis.risk(table(COURSES), 5).itertuples()
    assert (row.below, row.probability, row.peak_share) == (3, pytest.approx(0.6), 0.4)
    assert row.mean_share == pytest.approx(4 / 20)
    assert (row.low, row.high) == pytest.approx(tuple(stats.binomtest(3, 5).proportion_ci()))
    curve = analysis.risk(table(COURSES), 5, over_time=True)
    np.testing.assert_allclose(curve.probability, [0, 0.4, 0.4, 0.6])
    np.testing.assert_allclose(curve.share, [0, 0.4, 0.2, 0.2])
    assert analysis.risk(table(COURSES), 5, period=(2, None)).below.item() == 2


def test_limits_by_species_and_as_shares():
    both = pd.concat([table(COURSES), table(10 * np.array(COURSES), species="Ling")])
    found = analysis.risk(both, {"Ling": 60})
    assert found[["species", "limit", "below"]].to_numpy().tolist() == [["Ling", 60, 4]]
    assert analysis.risk(both, 0.5, reference="start").limit.tolist() == [4.5, 45]
    assert analysis.risk(both, 0.5, reference="start", community=True).limit.tolist() == [49.5]
    other = table([[99, 99, 2, 4, 6], [99, 99, 8, 8, 8]])
    assert analysis.risk(both, 0.5, reference=other, species="Cod").limit.item() == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("question", [analysis.risk, analysis.recovery])
def test_a_share_without_its_reference_and_a_percentage_are_doubted(question):
    large = table(1e4 * np.array(COURSES))
    with pytest.warns(UserWarning, match="limit of 0.2 is an amount of ssb"):
        assert question(large, 0.2).limit.item() == 0.2
    with pytest.warns(UserWarning, match="For 20% of it, give 0.2"):
        question(large, {"Cod": 20}, reference="start")
    question(large, 20)
    question(large, 1.5, reference="start")
    question(table(0.1 * np.array(COURSES)), 0.2)  # a sea for each square metre


def test_realisations_that_stopped_early_are_not_counted_as_safe():
    courses = [[9, 1, GAP], [9, 9, GAP], [9, 9, 1], [9, 9, 9]]
    with pytest.warns(UserWarning, match="1 of 4 realisations stopped early"):
        (row,) = analysis.risk(table(courses), 5).itertuples()
    assert (row.cut_short, row.probability) == (1, pytest.approx(1 - 3 / 4 * 1 / 2))
    assert row.low == pytest.approx(stats.binomtest(2, 4).proportion_ci().low)
    assert row.high == pytest.approx(stats.binomtest(3, 4).proportion_ci().high)


def test_a_run_that_stopped_everywhere_gives_no_probability():
    flood = {"rate": 100, "weight": 1}
    limits = {"max_organisms": 150, "realisations": 3}
    scenario = scenario_of(4, 1, recruitment=flood, initial={"weight": 1, "count": 9}, run=limits)
    with pytest.warns(UserWarning, match="unfinished"):
        results = abm.run(scenario, workers=1)
    with pytest.warns(UserWarning, match="3 of 3 realisations stopped early"):
        (row,) = analysis.risk(results, 5, value="count").itertuples()
    assert np.isnan(row.probability)
    assert (row.low, row.high) == (0, 1)


def test_recovery_is_kaplan_and_meiers():
    random = np.random.default_rng(1)
    fall, wait = random.integers(0, 15, 200), random.geometric(0.15, 200)
    times = np.arange(20)
    courses = np.where((times >= fall[:, None]) & (times < (fall + wait)[:, None]), 1, 9)
    rows = table([*courses, [9] * 20])
    seen = stats.CensoredData.right_censored(np.minimum(wait, 19 - fall), fall + wait > 19)
    curve = analysis.recovery(rows, 5, over_time=True)
    np.testing.assert_allclose(curve.probability, stats.ecdf(seen).cdf.evaluate(curve.elapsed))
    truth = 1 - 0.85**curve.elapsed
    assert ((curve.low <= truth) & (truth <= curve.high)).all()
    (row,) = analysis.recovery(rows, 5).itertuples()
    assert (row.realisations, row.fell, row.censored) == (201, 200, (fall + wait > 19).sum())
    assert 3 <= row.low <= 5 <= row.high <= 7  # the true median is 5
    assert row.low <= row.median_time <= row.high


def test_a_median_that_is_not_reached_is_not_given():
    (row,) = analysis.recovery(table([[1, 9, 9], [1, 1, 1], [1, 1, GAP]]), 5).itertuples()
    assert (row.recovered, row.censored) == (1, 2)
    assert np.isnan([row.median_time, row.high]).all()
    assert analysis.recovery(table([[9, 9]] * 2), 5).fell.item() == 0


def test_pairs_narrow_a_difference_in_risk():
    first = [[1]] * 10 + [[9]] * 30
    same, other = [[1]] * 18 + [[9]] * 22, [[9]] * 22 + [[1]] * 18
    found = analysis.risk(sweep(first, same, other), 5, against=0)
    np.testing.assert_allclose(found.difference, [0, 0.2, 0.2])
    assert found["fishing.effort"].tolist() == [0, 0.5, 1]
    assert found.difference_low[1] > 0 > found.difference_low[2]


@pytest.mark.parametrize(
    "cells", [(0.3, 0.2, 0.02, 0.48), (0.02, 0.1, 0.1, 0.78), (0, 0.05, 0, 0.95)]
)
def test_the_bounds_on_a_paired_difference_cover_it(cells):
    draws = np.random.default_rng(1).choice(4, (1000, 40), p=cells)
    _, low, high = np.array([paired_difference(row < 2, row % 2 == 0) for row in draws]).T
    assert ((low <= cells[1] - cells[2]) & (cells[1] - cells[2] <= high)).mean() > 0.93


def test_a_contrast_is_the_paired_t_interval():
    random = np.random.default_rng(2)
    first = random.normal(100, 20, (12, 5))
    second = first + random.normal(3, 1, (12, 5))
    row = analysis.contrast(sweep(first, second), "ssb").iloc[1]
    late = second[:, 2:].mean(axis=1), first[:, 2:].mean(axis=1)
    expected = tuple(stats.ttest_rel(*late).confidence_interval())
    assert (row.difference_low, row.difference_high) == pytest.approx(expected)
    assert row.ratio == pytest.approx(late[0].mean() / late[1].mean())
    second[0, -1] = GAP
    with pytest.warns(UserWarning, match="1 of 12 realisations stopped"):
        assert analysis.contrast(sweep(first, second), "ssb").realisations.tolist() == [12, 11]


def pond(changes=None):
    """Twenty arrive in unit time and die at the rate 1, and at 1 more by fishing."""
    return scenario_of(
        duration=2.5,
        every=1,
        volume=2,
        recruitment={"rate": 10, "weight": 1},
        death={"rate": 1},
        fishing={"effort": 1, "selectivity": {"weight": 0.5}},
        initial={"weight": 1, "count": 20},
    ).replace(changes)


def test_the_risk_of_an_engine_is_that_of_its_law():
    results = abm.run(pond({"run.realisations": 400}), workers=1)
    asked = {"reference": "unfished", "value": "count", "period": (1, 1)}
    (row,) = analysis.risk(results, 0.52, **asked).itertuples()
    assert (row.limit, row.resolved) == (pytest.approx(10.4), True)
    survivors = np.arange(11)
    arrivals = stats.poisson.cdf(10 - survivors, 10 * (1 - np.exp(-2)))
    assert row.low < stats.binom.pmf(survivors, 20, np.exp(-2)) @ arrivals < row.high


def test_the_unfished_state_says_what_it_does_not_know_of_a_mesa_model():
    model = abm.SizeSpectrumModel(pond())
    model.change({"fishing.effort": 2, "death.rate": 2})
    model.step()
    with pytest.warns(UserWarning, match=r"model made to death\.rate\. "):
        found = analysis.risk(model, 0.5, reference="unfished", value="count")
    assert found.limit.item() == pytest.approx(10)


def test_a_mean_rate_is_the_catch_of_the_period_over_its_length(tmp_path):
    results = analysis.solve_to(pond({"sweep": {"fishing.effort": [0, 1]}}), tmp_path / "a")
    expected = 10 + 10 * (np.exp(-2) - np.exp(-5)) / 2 / 1.5  # from time 1 to 2.5
    assert analysis.contrast(results, "yield_rate").difference[1] == pytest.approx(expected, 1e-3)


def test_a_budget_and_a_solver_are_not_taken_for_the_sea():
    merged = pond(
        {"volume": 1e5, "run.method": "tau-leap", "run.agents": 200, "run.realisations": 2}
    )
    results = abm.run(merged.replace({"output.bin_width": 0.5}), workers=1)
    for source in (results, analysis.indicators(results)):
        with pytest.warns(UserWarning, match="did not resolve consumer"):
            assert not analysis.risk(source, 5, value="count").resolved.item()
    with pytest.warns(UserWarning, match="one course gives no probability"):
        found = analysis.risk(analysis.solve(pond()), 15, value="count")
    assert found.below.item() == 1
    assert np.isnan(found.probability.item())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limit": 0}, "never below 0"),
        ({"limit": 0.2, "reference": table([[0, 0]])}, "no ssb of Cod, so it gives no limit"),
        ({"limit": "5"}, "limit must be a number"),
        ({"limit": {"cod": 1}}, "Did you mean Cod"),
        ({"value": "sbb"}, "Did you mean ssb"),
        ({"against": 0}, "no sweep"),
        ({"period": (7, 9)}, "no record from time 7 to 9"),
        ({"reference": "unfished"}, "needs results"),
        ({"reference": "unfishd"}, '"unfished", "start" or a run'),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(abm.InputError, match=message):
        analysis.risk(table(COURSES), **{"limit": 2} | arguments)
