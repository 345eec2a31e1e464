"""Yield curves against Beverton and Holt's yield per recruit."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import abm
import analysis
from tests.support.scenarios import scenario_of

GROWTH, DEATH, MESH, TOP = 1.0, 0.6, 2.0, np.exp(4)


def stock(changes=None):
    """Recruits of weight 1 grow exponentially, are fished from MESH, and leave at TOP."""
    line = {"at": [0.5, 100], "values": [0.5, 100]}
    return scenario_of(
        duration=16,
        every=2,
        volume=5,
        weights=[1, TOP],
        predation={"search_rate": 0, "efficiency": 1, "kernel": {"ratio": 100, "width": 1}},
        species=[{"name": "Cod", "external_encounter": line}],
        recruitment={"rate": 10, "weight": 1},
        death={"rate": DEATH},
        fishing={"effort": 0.3, "selectivity": {"weight": MESH}},
        output={"bin_width": 0.25},
    ).replace(changes)


def expected(effort, mesh=MESH, all_effort=None):
    net = GROWTH - DEATH - (effort if all_effort is None else all_effort) + 1e-12
    reaching = 50 * mesh ** (1 - DEATH / GROWTH)
    return effort * reaching * np.expm1(net * np.log(TOP / mesh) / GROWTH) / net


def best(mesh=MESH):
    found = minimize_scalar(lambda effort: -expected(effort, mesh), bounds=(0, 9))
    return found.x, -found.fun


def test_the_maximum_is_located_between_the_efforts_tried():
    curve = analysis.yield_curve(stock(), "Cod", efforts=[0, 0.5, 3, 6], solver="von-foerster")
    np.testing.assert_allclose(curve.table.yield_rate, expected(curve.table.effort), rtol=3e-3)
    assert curve.effort == pytest.approx(best()[0], 0.01)
    assert curve.msy == pytest.approx(best()[1], 3e-3)
    assert not curve.at_edge
    assert curve.maximum.stable.item()


def test_the_default_efforts_reach_beyond_the_maximum_of_each_swept_mesh():
    curve = analysis.yield_curve(stock({"sweep": {"fishing.selectivity.weight": [2, 6]}}))
    assert curve.keys == ["fishing.selectivity.weight"]
    found = curve.maximum[["effort", "yield_rate"]]
    np.testing.assert_allclose(found, [best(2), best(6)], rtol=0.01)
    with pytest.raises(abm.InputError, match="2 curves"):
        curve.msy  # noqa: B018


def test_a_maximum_at_the_edge_is_said_to_be():
    with pytest.warns(UserWarning, match="edge of the efforts"):
        curve = analysis.yield_curve(stock(), efforts=[0, 0.2, 0.4])
    assert (curve.at_edge, curve.effort) == (True, 0.4)
    assert "edge" in curve.summary


GEARS = [{"name": "Net", "species": ["Cod"]}, {"name": "Line", "effort": 0.5, "species": ["Cod"]}]


@pytest.mark.filterwarnings("ignore:The yield is greatest")
def test_a_gear_has_its_own_effort_and_its_own_catch(tmp_path):
    efforts = np.array([0, 1, 2])
    swept = stock({"gear": GEARS, "sweep": {"gear.Net.effort": efforts.tolist()}})
    for curve in (
        analysis.yield_curve(stock({"gear": GEARS}), gear="Net", efforts=efforts),
        analysis.yield_curve(analysis.solve_to(swept, tmp_path / "a"), gear="Net"),
    ):
        wanted = expected(efforts, all_effort=efforts + 0.5)
        np.testing.assert_allclose(curve.table.yield_rate, wanted, rtol=3e-3)
        assert "probability" not in curve.table


@pytest.mark.filterwarnings("ignore:The yield is greatest")
def test_forcing_multiplies_the_effort_of_a_steady_curve():
    creep = {"setting": "fishing.catchability", "times": [0, 5], "factors": [1, 2]}
    with pytest.warns(UserWarning, match="fishing.catchability as at time 16"):
        curve = analysis.yield_curve(stock({"forcing": [creep]}), efforts=[0.2, 0.5, 1])
    np.testing.assert_allclose(curve.table.yield_rate, expected(2 * curve.table.effort), rtol=3e-3)
    assert curve.effort == pytest.approx(best()[0] / 2, 0.01)


def test_a_gears_catch_is_refused_if_the_records_miss_its_season(tmp_path):
    summer = {"setting": "gear.Net.effort", "factors": [0, 2], "period": 1}
    changes = {"gear": GEARS, "forcing": [summer], "sweep": {"gear.Net.effort": [1, 2]}}
    results = analysis.solve_to(stock({"run.duration": 2, **changes}), tmp_path / "a")
    with pytest.raises(abm.InputError, match=r"cycle of gear\.Net\.effort"):
        analysis.yield_curve(results, gear="Net")


def test_an_ensemble_gives_bounds_and_risks(tmp_path):
    efforts = [0.4, 0.8, 1.2, 1.6, 2, 3]
    run = {"run.method": "tau-leap", "run.realisations": 24, "sweep": {"fishing.effort": efforts}}
    abm.run(stock(run), tmp_path / "a", workers=1)
    curve = analysis.yield_curve(tmp_path / "a")
    table, top = curve.table, curve.maximum.iloc[0]
    assert (abs(table.yield_rate - expected(table.effort)) < 4 * table.yield_rate_error).all()
    assert top.effort_low < best()[0] < top.effort_high < 3
    assert top.yield_rate_low < best()[1] < top.yield_rate_high
    # The mean biomass is 63% of the unfished at the first effort, and 14% at the last.
    assert table.value.unique().tolist() == ["biomass"]
    assert table.probability.iloc[[0, -1]].tolist() == [0, 1]
    with pytest.warns(UserWarning, match="With no reference, the limit of 0.3 is an amount"):
        assert (analysis.yield_curve(tmp_path / "a", limit=0.3).table.limit == 0.3).all()


@pytest.mark.filterwarnings("ignore:The yield is greatest")
def test_a_run_that_has_not_settled_is_flagged(tmp_path):
    short = {"run.duration": 2, "run.record_every": 0.5, "sweep": {"fishing.effort": [0, 1]}}
    with pytest.warns(UserWarning, match="need not be sustainable"):
        analysis.yield_curve(analysis.solve_to(stock(short), tmp_path / "a"))


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"fishing": None}, {}, r"no \[fishing\]"),
        ({"gear": GEARS}, {"gear": "net"}, "Did you mean Net"),
        ({"species.Cod.catchability": 0}, {"species": "Cod"}, "nothing is caught"),
        ({}, {"efforts": [-1, 1]}, "not negative"),
        ({"model": {"target": 1}}, {}, "Mesa model's rules"),
        ({}, {"limit": 5}, "limit is for the results"),
        ({}, {"solver": "langevin"}, "cannot be used here"),
        ({"sweep": {"fishing.effort": [0, 1]}}, {}, "sweeps fishing.effort"),
    ],
)
def test_mistakes_are_named(changes, arguments, message):
    with pytest.raises(abm.InputError, match=message):
        analysis.yield_curve(stock(changes), **arguments)
