"""Calibration, held against a closed form and against the course of what it writes."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import analysis
from experiments.cli import main
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean, sample

NAMES = ["Minnow", "N.pike"]
TABLE = pd.DataFrame(
    {
        "species": NAMES,
        "w_inf": [30, 2000],
        "w_min": 0.01,
        "beta": [1000, 100],
        "sigma": 1.5,
        "R_max": [2e10, 3e8],
        "erepro": [0.1, 0.01],
        "catchability": [0.3, 0.4],
    }
)
COARSE = {"solver.spacing": 0.25, "run.record_every": 5, "plankton.weights": [1e-8, 10]}


@pytest.fixture(scope="module")
def sea():
    return abm.scenario_from_species(TABLE, changes=COARSE)


@pytest.fixture(scope="module")
def own(sea):
    """Its biomasses as they are."""
    return biomasses(analysis.steady_state(sea).spectra)


def biomasses(spectra):
    return spectra.groupby("species", sort=False)["biomass"].sum().to_numpy()


def observed(biomass, **columns):
    return pd.DataFrame({"species": NAMES, "biomass_observed": biomass, **columns})


def course(scenario, column="biomass", solver="jump-growth"):
    totals = analysis.solve(scenario, solver).totals
    return totals[column].to_numpy().reshape(-1, len(scenario.species))


def test_recruitment_and_efficiency_are_those_of_the_closed_form():
    # Fish grow at g = w until they mature at 10, and die at 2 w/w: N = R w^(-3) below 10, and R/200
    # adults lay 10 / 2 eggs each for unit efficiency. The biomass is R (0.9 + 0.05).
    pond = scenario_of(
        duration=10,
        weights=[0.9, 20],
        predation={
            "search_rate": 0,
            "efficiency": 1,
            "kernel": {"shape": "box"},
            "external_encounter": {"at": [0.9, 20], "values": [0.9, 20]},
        },
        death={"rate": 2},
        maturation={"shape": "step", "exponent": 0},
        reproduction={"efficiency": 1, "egg_weight": 1},
        species=[{"name": "Dace", "maturity_weight": 10, "biomass_observed": 95}],
        solver={"spacing": 0.02},
    )
    with pytest.warns(UserWarning, match="efficiency is above 1 for Dace"):
        found = analysis.calibrate(pond, solver="von-foerster", reproduction_level=0.25)
    (dace,) = found.scenario.species
    assert dace.max_recruitment == pytest.approx(100 / 0.25, rel=2e-3)
    assert dace.reproduction_efficiency == pytest.approx(40 / 0.75, rel=2e-3)


@pytest.mark.parametrize("solver", ["jump-growth", "von-foerster", "diffusion"])
def test_the_calibrated_sea_holds_the_observed_biomasses(sea, own, solver):
    wanted = own * [1.4, 0.5]
    found = analysis.calibrate(sea, observed(wanted), solver)
    assert (found.stable, found.scale) == (True, 1)
    np.testing.assert_allclose(course(found.scenario, solver=solver) / wanted, 1, rtol=1e-3)
    from_afar = found.scenario.replace({"initial": sea.initial, "plankton.initial": None})
    found_again = biomasses(analysis.steady_state(from_afar, solver).spectra)
    np.testing.assert_allclose(found_again, wanted, rtol=5e-3)


def test_individuals_start_from_the_calibrated_state(sea, own):
    fine = sea.replace({"solver.spacing": None})
    calibrated = analysis.calibrate(fine, observed(own * 1.2)).scenario
    short = calibrated.replace({"run.duration": 0.01, "run.record_every": 0.01, "run.agents": 3000})
    assert_mean(sample(short, 8)["biomass"][:, 1], own * 1.2, allowing=0.005, resolving=0.05)


def test_a_sea_in_another_unit_is_only_scaled(sea, own):
    found = analysis.calibrate(sea, observed(own * 1e-9))
    assert found.scenario.plankton.coefficient == pytest.approx(100, rel=1e-4)
    for before, after in zip(sea.species, found.scenario.species, strict=True):
        assert after.search_rate == pytest.approx(1e9 * before.search_rate, rel=1e-4)
        assert after.max_recruitment == pytest.approx(1e-9 * before.max_recruitment, rel=3e-3)
        assert after.reproduction_efficiency == pytest.approx(before.reproduction_efficiency, 3e-3)
    assert "First the sea was made 1e-09 times as rich" in found.summary
    assert "Check that they are in the scenario's unit of weight (g)" in found.summary


def test_scaling_reaches_every_source_of_food_and_of_fish(sea):
    rich = sea.replace(
        resource={
            "name": "benthos",
            "weights": [1e-3, 1],
            "spectrum": {"at": [1e-3, 0.01, 0.1, 0.5, 1], "values": [1e17, 1e15, 1e13, 1e11, 1e10]},
            "regrowth": {"rate": 2},
        },
        reservoir={"weights": [1, 5], "density": 1e10, "roles": ["prey"]},
        recruitment={"rate": 1e8, "weight": 0.1},
    )
    wanted = 1e-6 * biomasses(analysis.steady_state(rich).spectra)
    table = analysis.calibrate(rich, observed(wanted)).table
    np.testing.assert_allclose(table.reproduction_efficiency, TABLE.erepro, rtol=5e-3)
    np.testing.assert_allclose(table.max_recruitment, 1e-6 * TABLE.R_max, rtol=5e-3)


def test_only_the_biomass_above_the_cutoff_counts(sea, own):
    cutoffs = sea.bin_edges()[[28, 44]]
    wanted = own / 2
    found = analysis.calibrate(sea, observed(wanted, biomass_cutoff=cutoffs), scale=1)
    assert f"least weight: Minnow from {cutoffs[0]:.4g}, N.pike from" in found.summary
    spectra = analysis.solve(found.scenario).spectra.query("time == 20")
    above = spectra[spectra.weight_low >= np.repeat(cutoffs, len(spectra) // 2) * 0.999]
    np.testing.assert_allclose(biomasses(above), wanted, rtol=2e-3)


@pytest.mark.parametrize(
    "gears",
    [
        None,
        [
            {"name": "Net", "species": NAMES},
            {"name": "Line", "effort": 2, "species": {"N.pike": {"catchability": 0.1}}},
        ],
    ],
)
def test_catchability_is_fitted_to_the_yield(sea, own, gears):
    yields = own * [0.1, 0.15]
    found = analysis.calibrate(sea.replace(gear=gears), observed(own, yield_observed=yields))
    caught = course(found.scenario, "yield")
    np.testing.assert_allclose(caught[-1] / 20, yields, rtol=2e-3)
    np.testing.assert_allclose(course(found.scenario)[-1], own, rtol=2e-3)
    if gears:
        net, line = found.scenario.fishing_of(found.scenario.species[1])
        assert net.catchability / line.catchability == pytest.approx(4)


def test_a_yield_without_a_biomass_is_met_by_recruitment(sea, own):
    table = observed([own[0], None], yield_observed=[None, 0.2 * own[1]])
    found = analysis.calibrate(sea, table).scenario
    assert course(found, "yield")[-1, 1] / 20 == pytest.approx(0.2 * own[1], rel=2e-3)
    assert found.species[1].catchability == 0.4


def test_a_species_that_was_not_observed_keeps_its_recruitment(sea, own):
    found = analysis.calibrate(sea, observed([0.8 * own[0], None]))
    before = course(sea.replace(initial="steady"), "count_born")[-1, 1]
    assert course(found.scenario, "count_born")[-1, 1] == pytest.approx(before, rel=3e-3)
    assert "recruitment is kept for N.pike" in found.summary


def test_the_effort_is_that_of_time_0(sea, own):
    history = {"years": [0, 10], "values": [1, 3]}
    found = analysis.calibrate(sea.replace({"fishing.effort": history}), observed(own)).scenario
    biomass = course(found) / own
    np.testing.assert_allclose(biomass[:3], 1, rtol=1e-3)
    assert biomass[-1, 1] < 0.8


@pytest.mark.filterwarnings("error")
def test_the_level_gives_way_before_the_efficiency_passes_1(sea, own):
    full = sea.replace({"species.*.reproduction_efficiency": 1})
    table = analysis.calibrate(full, observed(own * [1.4, 1.4]), scale=1).table
    assert table.reproduction_efficiency.max() == 1


@pytest.mark.filterwarnings("ignore:The reproductive efficiency")
def test_an_unstable_state_is_called_so_and_is_left(sea, own):
    narrow = sea.replace({"species.*.kernel.width": 0.4, "species.*.search_rate": 3e-10})
    wanted = own * [1, 10]
    found = analysis.calibrate(narrow, observed(wanted), reproduction_level=0, scale=1)
    assert found.stable is False
    assert "unstable" in found.summary
    nudged = found.scenario.replace({"fishing.effort": 1.001})
    assert np.abs(course(nudged) / wanted - 1).max() > 0.05


@pytest.mark.parametrize(
    ("changes", "factors", "columns", "message"),
    [
        ({}, [1, 1], {"yield_observed": [None, 1e16]}, "N.pike: no catchability gives its yield"),
        ({}, [1, 1], {"biomass_cutoff": [0, 1e4]}, "N.pike: its biomass_cutoff is not below"),
        ({"fishing": {"effort": 0}}, [1, 1], {"yield_observed": [1, None]}, "Minnow: it has a y"),
        ({"species.N.pike.search_rate": 0}, [1, 1], {}, "N.pike: it stops growing"),
        ({"species.Minnow.reproduction_efficiency": 0}, [1, 1], {}, "Minnow: it lays no eggs"),
        ({"recruitment": {"rate": 1e13, "weight": 1}}, [1e-3, 1], {}, "Minnow: [recruitment] alo"),
    ],
)
def test_a_fit_that_fails_says_which_species(sea, own, changes, factors, columns, message):
    with pytest.raises(abm.InputError, match=re.escape(message)):
        analysis.calibrate(sea.replace(changes), observed(own * factors, **columns), scale=1)


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("example-sea", {}, "No species has a biomass_observed"),
        ("datta-fig2", {}, "needs [[species]] and [reproduction]"),
        ("example-sea", {"solver": "langevin"}, "cannot be used here"),
        ("example-sea", {"reproduction_level": 1}, "from 0 to below 1"),
        ("example-sea", {"scale": math.nan}, "must be a positive number"),
        ("example-sea", {"observed": observed([1, 1])}, "row 1, column species: N.pike is not in"),
        ("example-sea", {"observed": TABLE[["species"]]}, "needs a column biomass_observed"),
        ("example-sea", {"changes": {"nursery.weights": [1, 2], "run.agents": None}}, "[nursery]"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(scenario, arguments, message):
    with pytest.raises(abm.InputError, match=re.escape(message)):
        analysis.calibrate(scenario, **arguments)


def test_a_table_replaces_all_of_the_scenarios_observations(sea, own):
    kept = sea.replace({"species.*.biomass_observed": 1, "species.*.biomass_cutoff": 5})
    with pytest.warns(UserWarning, match="has no biomass_cutoff"):
        minnow, pike = analysis.calibrate(kept, observed([own[0], None])).scenario.species
    assert (minnow.biomass_observed, minnow.biomass_cutoff) == (own[0], None)
    assert pike.biomass_observed is None


def test_a_scenario_made_in_python_is_written_whole(sea, own, tmp_path):
    found = analysis.calibrate(sea.replace({"sweep.fishing.effort": [0, 1]}), observed(own))
    read = abm.load_scenario(found.write(tmp_path / "fit.toml"))
    assert without_sources(read.to_dict()) == without_sources(found.scenario.to_dict())
    with pytest.raises(abm.InputError, match="already exists"):
        found.write(tmp_path / "fit.toml")


def without_sources(settings):
    if isinstance(settings, dict):
        return {key: without_sources(part) for key, part in settings.items() if key != "source"}
    return list(map(without_sources, settings)) if isinstance(settings, list) else settings


def status(*arguments):
    with pytest.raises(SystemExit) as leaving:
        main(arguments)
    return leaving.value.code


def test_the_command_writes_a_commented_scenario_or_nothing(own, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("effort.csv").write_text("year,effort\n2000,1")
    abm.new_scenario("sea.toml", species=TABLE, changes=COARSE | {"fishing.effort": "effort.csv"})
    command = ["calibrate", "sea.toml", "-o", "fits/fit.toml", "--observed", "seen.csv"]

    observed(own, yield_observed=[None, 1e16]).to_csv("seen.csv")
    assert status(*command) == 2
    assert "N.pike" in capsys.readouterr().err
    assert not Path("fits").exists()

    observed(own * 1e-6 * [1, 2]).to_csv("seen.csv", sep=";", decimal=",", index=False)
    assert status(*command, "--set", "species.Minnow.death_rate=0.3") == 0
    said = capsys.readouterr().out
    assert re.search(rf"Minnow +{re.escape(f'{own[0] * 1e-6:.4g}')} +\d", said)
    assert "The state is stable" in said
    fitted = abm.load_scenario("fits/fit.toml")
    assert fitted.species[0].death_rate == 0.3
    np.testing.assert_allclose(course(fitted)[-1], own * 1e-6 * [1, 2], rtol=1e-3)
    text = Path("fits/fit.toml").read_text()
    assert re.search(r"max_recruitment = \S+ +# calibrated", text)
    assert re.search(r"biomass_observed = \S+ +# from the table of observations", text)
    assert "# w_mat: derived from w_inf" in text
    assert "default start" not in text

    assert status(*command) == 2
    assert status("calibrate", "fits/fit.toml", "-o", "fits/fit.toml", "--overwrite") == 0
    again = abm.load_scenario("fits/fit.toml").species[1]
    assert again.max_recruitment == pytest.approx(fitted.species[1].max_recruitment, rel=1e-3)
