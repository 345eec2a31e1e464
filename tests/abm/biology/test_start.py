"""Starting from a curve, from the steady state, and from a stored run."""

import logging
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import analysis
from abm.errors import InputError
from analysis.reference import start
from tests.support.scenarios import scenario_of
from tests.support.seas import METHODS, sea
from tests.support.statistics import assert_mean, realise, sample, squares

RELEASED = Path(__file__).parents[2] / "fixtures/format-1"
# 1000 / w² from 1 to 10, and then straight in ln w down to 0 at 100.
CURVE = {"at": [0.5, 10, 100], "values": [4000, 10, 0]}
COUNT = 900 + 10 * (90 / math.log(10) - 10)
BIOMASS = 1000 * math.log(10) + 10 * (9900 / 4 / math.log(10) - 50)


def spread(changes=None):
    return scenario_of(initial={"weights": [1, 100], "spectrum": CURVE}, death={}).replace(changes)


def test_the_solvers_start_from_the_integral_of_a_spectrum():
    first = analysis.solve(spread({"volume": 2})).totals.iloc[0]
    assert first["count"] == pytest.approx(2 * COUNT, rel=1e-4)
    assert first["biomass"] == pytest.approx(2 * BIOMASS, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_engines_draw_from_a_spectrum(method):
    first = sample(spread(METHODS[method] | {"run.duration": 0.01}), 40)[:, 0, 0]
    assert set(first["count"]) == {round(COUNT)}
    assert_mean(first["biomass"], BIOMASS, resolving=0.05)


def test_the_rare_large_sizes_of_a_steep_spectrum_are_not_lost_in_round_off():
    steep = {"weights": [1e-3, 1e3], "spectrum": {"at": [1e-3, 1e3], "values": [3e23, 0.3]}}
    scenario = scenario_of(initial=steep, output={"bin_width": math.log(10)})
    expected = 1e11 * (1e-6 - 1e-9)  # from 100 to 1000, of 1e20 in all
    assert analysis.solve(scenario).spectra["count"].iloc[5] == pytest.approx(expected, rel=1e-3)
    fewer = scenario.replace(METHODS["agents"] | {"volume": 0.01})
    assert_mean(sample(fewer, 80, "spectra")["count"][:, 0, 5], expected / 100, resolving=0.1)


def immigrants(changes=None):
    """Arrivals of weight 2 that die at the rate 1, and are fished as hard from time 1 on."""
    effort = {"years": [0, 1], "species": {"consumer": [0, 1]}}
    return scenario_of(
        duration=2,
        every=1,
        recruitment={"rate": 300, "weight": 2},
        death={"rate": 1},
        fishing={"effort": effort, "selectivity": {"weight": 1}},
        initial="steady",
    ).replace(changes)


@pytest.mark.parametrize("method", [*METHODS, "jump-growth", "von-foerster", "diffusion"])
def test_a_steady_start_is_that_of_the_first_effort(method):
    expected = [300, 300, 150 + 150 * math.exp(-2)]
    if method in METHODS:
        counts = sample(immigrants(METHODS[method]), 12)["count"][..., 0]
        assert_mean(counts, expected, resolving=0.15)
    else:
        assert analysis.solve(immigrants(), method).totals["count"].tolist() == pytest.approx(
            expected, rel=3e-3
        )


def test_other_entries_are_added_to_the_steady_state_and_a_guess_is_not():
    entries = [{"steady": True, "weight": 2, "count": 7}, {"weight": 5, "count": 10}]
    scenario = immigrants({"initial": entries})
    assert realise(scenario)["totals"]["biomass"][0] == pytest.approx(650)
    assert analysis.solve(scenario).totals["biomass"][0] == pytest.approx(650)


def test_each_point_of_a_sweep_is_solved_once_and_starts_from_its_own(tmp_path, monkeypatch):
    solved, settled = [], start._settled
    monkeypatch.setattr(start, "_settled", lambda one: solved.append(1) or settled(one))
    scenario = immigrants({"sweep": {"death.rate": [2, 3]}, "run.realisations": 3})
    totals = abm.run(scenario, tmp_path / "out", workers=1).totals
    assert totals.query("time == 0")["count"].tolist() == [150] * 3 + [100] * 3
    assert len(solved) == 2
    more = abm.run(
        scenario.replace({"run.realisations": 4}), tmp_path / "out", resume=True, workers=1
    )
    assert more.totals.query("time == 0")["count"].tolist() == [150] * 4 + [100] * 4
    assert more.info["scenario"]["initial"][0]["steady"]


def test_a_worker_gets_the_steady_state_with_its_scenario(monkeypatch):
    scenario = immigrants()
    scenario.snapshots()
    monkeypatch.setattr(start, "steady_snapshot", None)
    assert realise(pickle.loads(pickle.dumps(scenario)))["totals"]["count"][0] == 300


@pytest.fixture(scope="module")
def settled():
    """The end of a long course, which owes nothing to Newton's method."""
    return analysis.solve(sea({"run.duration": 25, "run.record_every": 25, "solver.spacing": 0.1}))


@pytest.mark.parametrize("guess", [sea().initial, None], ids=["given", "none"])
def test_a_sea_that_starts_steady_stays_so_resources_included(settled, guess):
    scenario = sea({"initial": guess, "solver.spacing": 0.1}).replace(initial="steady")
    solved = analysis.solve(scenario)
    for table in ("totals", "resources"):
        expected = getattr(settled, table).query("time == 25")["biomass"].tolist()
        assert min(expected) > 0.1
        assert getattr(solved, table)["biomass"].tolist() == pytest.approx(2 * expected, rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_engines_draw_from_the_steady_state(settled, method):
    changes = {
        "initial": "steady",
        "solver.spacing": 0.1,
        "run.duration": 0.1,
        "run.record_every": 0.1,
    }
    tables = [realise(sea(changes | METHODS[method]), number) for number in range(8)]
    expected = settled.totals["biomass"].tolist()[2:] * 2
    assert_mean(
        [one["totals"]["biomass"] for one in tables],
        np.array(expected),
        allowing=5e-3,
        resolving=0.3,
    )
    expected = settled.resources.query("time == 25")["biomass"].tolist()
    expected.pop()  # a sliver at the end of the range, which neither grid resolves
    assert tables[0]["resources"]["biomass"][: len(expected)] == pytest.approx(expected, rel=5e-3)


def test_linear_noise_starts_with_the_scatter_of_the_engines():
    scenario = immigrants({"recruitment.weights": [1, 3]})
    biomass = sample(scenario, 300)["biomass"][:, 0, 0]
    assert_mean(squares(biomass), 300 / 3, resolving=0.4)
    assert analysis.linear_noise(scenario).totals["biomass_variance"][0] == pytest.approx(
        100, rel=0.02
    )


def test_langevin_realisations_start_about_the_steady_state():
    totals = analysis.solve(immigrants({"run.realisations": 20}), "langevin").totals
    counts = totals["count"].to_numpy().reshape(20, 3)
    assert_mean(counts, [300, 300, 150 + 150 * math.exp(-2)], allowing=1e-6, resolving=0.1)


def test_a_cohort_is_tagged_from_a_steady_start():
    changes = {"recruitment.weights": [1, 3], "cohort": {"name": "small", "weights": [1, 2]}}
    assert analysis.solve(immigrants(changes)).cohorts["count"][0] == pytest.approx(150)
    tagged = [(realise(immigrants(changes), k)["cohorts"]["time"] == 0).sum() for k in range(20)]
    assert_mean(tagged, 150, resolving=0.1)


def test_mesa_starts_steady_and_keeps_its_settings():
    model = abm.SizeSpectrumModel(immigrants())
    assert len(model.agents) == 300
    assert model.settings == immigrants()


def test_a_steady_start_says_what_is_amiss():
    with pytest.warns(UserWarning, match="The steady start has no Cod"):
        analysis.solve(
            sea({"species.Cod.death_rate": 20, "initial": "steady", "solver.spacing": 0.3})
        )
    with pytest.raises(InputError, match="asks for the steady state, but jump-growth finds none"):
        realise(immigrants({"death.rate": 0}))
    with pytest.raises(InputError, match="does not say how many the nursery holds"):
        realise(immigrants({"nursery": {"weights": [1, 3]}}))
    with pytest.raises(InputError, match=r'or "steady", not .*initial\.results'):
        immigrants({"initial": "out"})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    changes = {"volume": 300, "run.realisations": 2, "run.record_every": 0.5}
    return abm.run(sea(changes), tmp_path_factory.mktemp("stored"), workers=1)


def record(table, time, realisation=0):
    rows = table[(table["time"] == time) & (table["realisation"] == realisation)]
    return rows[["count", "biomass"]].to_numpy()


def test_realisations_start_in_turn_from_the_last_records(stored, tmp_path, caplog):
    source = shutil.copytree(stored.folder, tmp_path / "source")
    with caplog.at_level(logging.INFO, "jumpgrowth"):
        scenario = stored.scenario.replace({"initial.results": source, "run.realisations": 3})
    assert "start in turn from realisations 0, 1 of" in caplog.text
    abm.run(scenario, tmp_path / "next", workers=1)
    shutil.rmtree(source)
    results = abm.Results(tmp_path / "next")
    more = results.scenario.replace({"run.realisations": 4})
    results = abm.run(more, results.folder, resume=True, workers=1)
    for number in range(4):
        for name, within in (("spectra", 1e-9), ("resources", 5e-3)):
            before = record(stored.table(name), 1, number % 2)
            assert record(results.table(name), 0, number) == pytest.approx(before, rel=within)


def test_a_scenario_file_chooses_a_record_of_a_folder_beside_it(stored, tmp_path):
    shutil.copytree(stored.folder, tmp_path / "first")
    text = 'volume = 600\nweights = [0.01, 60]\nrun.duration = 1\ninitial.results = "first"\n'
    (tmp_path / "next.toml").write_text(text + 'initial.realisation = 1\nspecies.name = "Cod"')
    scenario = abm.load_scenario(tmp_path / "next.toml").replace({"initial.time": 0.5})
    with pytest.warns(UserWarning, match="no place for its Sprat.*Benthos is left out"):
        first = abm.SizeSpectrumModel(scenario).table("totals")
    assert record(first, 0)[0] == pytest.approx(2 * record(stored.totals, 0.5, 1)[1])


@pytest.mark.parametrize("method", METHODS)
def test_individuals_are_carried_over_with_their_ages(method, tmp_path):
    scenario = sea(METHODS[method] | {"volume": 100, "output.individuals": True})
    before = abm.run(scenario, tmp_path, workers=1).individuals.query("time == 1")
    changes = {"initial.results": tmp_path, "run.agents": None}
    after = abm.SizeSpectrumModel(scenario.replace(changes)).table("individuals")
    before = before.loc[before.index.repeat(before["multiplicity"])]
    columns = ["species", "weight", "maturity_weight", "birth_time"]
    aged = before.assign(birth_time=before["birth_time"] - 1)[columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(after[columns], aged)


def test_a_solver_goes_on_from_its_own_folder_and_agents_from_its_fractions(tmp_path):
    analysis.solve_to(sea(), tmp_path)
    whole, rest = analysis.solve(sea({"run.duration": 2})), sea({"initial.results": tmp_path})
    for name in ("totals", "resources"):
        found = record(getattr(analysis.solve(rest), name), 1)
        assert found == pytest.approx(record(getattr(whole, name), 2), rel=3e-3)
    first = sample(rest.replace(METHODS["agents"] | {"run.duration": 0.01}), 30)[:, 0]
    assert np.abs(first["count"] - record(whole.totals, 1)[:, 0]).max() < 1
    assert_mean(first["biomass"], record(whole.totals, 1)[:, 1], allowing=2e-3, resolving=0.03)


def test_a_released_folder_gives_its_organisms_and_says_that_it_has_no_plankton():
    old = abm.Results(RELEASED / "result").at(0)
    choice = {"results": old.folder, "point": 0, "realisation": 0}
    with pytest.warns(UserWarning) as caught:
        model = abm.SizeSpectrumModel(old.scenario.replace(initial=choice))
    assert any("no record of the resource plankton" in str(one.message) for one in caught)
    last = record(old.totals, old.scenario.run.duration)
    assert record(model.table("totals"), 0) == pytest.approx(last)
    assert model.table("resources")["count"].sum() == pytest.approx(100)


def test_a_sweep_needs_its_point_and_traits_keep_their_maturity_weights(tmp_path):
    traits = {"maturity_weights": [1, 10], "classes": 2}
    scenario = spread({"traits": traits, "output.individuals": True})
    old = abm.run(scenario.replace({"sweep.death.rate": [0, 2]}), tmp_path, workers=1)
    with pytest.raises(InputError, match=r"is a sweep: set initial\.point to a point from 0 to 1"):
        scenario.replace({"initial.results": tmp_path})
    changes = {"initial.results": tmp_path, "initial.point": 1, "traits.classes": 3}
    new = abm.SizeSpectrumModel(scenario.replace(changes)).table("individuals")
    before = old.at(1).individuals.query("time == 1")
    assert new["maturity_weight"].tolist() == before["maturity_weight"].tolist()
    assert new["species"].nunique() == 3


def test_a_copied_model_goes_on_with_the_same_resources(stored):
    model = abm.SizeSpectrumModel(stored.scenario.replace({"initial.results": stored.folder}))
    model.step()
    twin = pickle.loads(pickle.dumps(model))
    model.step()
    twin.step()
    pd.testing.assert_frame_equal(twin.table("resources"), model.table("resources"))


def test_a_resources_own_start_is_said_to_be_overridden(stored):
    curve = {"at": [1e-3, 2], "values": [1, 1]}
    with pytest.warns(UserWarning, match="has no effect: initial.results overrides it"):
        sea({"initial.results": stored.folder}).replace({"resource.Benthos.initial": curve})


def test_resources_are_summarised_each_by_itself(stored):
    rows = stored.resources.query("time == 1 and resource == 'Benthos'")
    found = analysis.summarise(stored, "resources", "biomass").query("time == 1")
    assert found.groupby("resource")["mean"].sum()["Benthos"] == pytest.approx(
        rows["biomass"].sum() / 2
    )


def test_the_solvers_start_from_the_mean_of_an_ensemble(stored):
    solved = analysis.solve(stored.scenario.replace({"initial.results": stored.folder}))
    for name, within in (("totals", 1e-4), ("resources", 5e-3)):
        mean = sum(record(stored.table(name), 1, number) for number in (0, 1)) / 2
        assert record(getattr(solved, name), 0) == pytest.approx(mean, rel=within)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.time": 0.7}, "no record at 0.7. The nearest is at 0.5"),
        ({"initial.time": "late"}, "time must be a number"),
        ({"initial.realisation": 2}, "no realisation 2"),
        ({"initial.point": 1}, "no point 1"),
        ({"initial.count": 1}, "starts from results, so takes no count"),
        ({"initial.results": "nowhere"}, "initial.results: .*nowhere does not exist"),
        ({"sweep": {"initial.time": [0, 1]}}, "cannot be over files"),
    ],
)
def test_a_bad_choice_of_record_is_named(stored, changes, message):
    with pytest.raises(InputError, match=message):
        sea({"initial.results": stored.folder}).replace(changes)
