"""Saved models of therMizer, and the maturity that spawning biomass goes by."""

import math
from pathlib import Path

import numpy as np
import pytest

import abm
from abm import InputError
from abm.biology import temperature as thermal
from tests.support.mizer_objects import NAMES, grids, params, slots
from tests.support.r_files import S4, labelled, save_rds
from tests.support.thermizer import RATES, model

W, W_FULL = grids(10)
PRYDZ = Path(__file__).parents[4] / "shared/reference/mizer/saved/prydz.rds"
ONE_REALM = [[5], [8], [16]], [[1, 1]]
TWO_REALMS = [[5, 4], [8, 7], [16, 10]], [[1, 0.25], [0, 0.75]]


@pytest.fixture
def read(tmp_path):
    return lambda found: abm.scenario_from_mizer(save_rds(tmp_path / "model.rds", found))


def test_one_temperature_for_all_becomes_the_scenarios(read):
    sea = read(model(*ONE_REALM))
    assert (sea.temperature.times, sea.temperature.values) == ((0, 1, 3), (5, 8, 16))
    assert (sea.temperature.ranges, sea.temperature.first_year) == ("thermizer", 1990)
    assert [(one.temp_min, one.temp_max) for one in sea.species] == [(2, 14), (6, 24)]
    assert not sea.forcing


def test_several_realms_become_factors_for_each_species(read):
    sea = read(model(*TWO_REALMS))
    found = {(one.setting, one.species): one.factors for one in sea.forcing}
    for setting, curve in (("search", thermal.performance), ("respiration", thermal.metabolism)):
        smelt = [curve(top, 2, 14) for top, _ in TWO_REALMS[0]]
        perch = [curve(top, 6, 24) / 4 + curve(bed, 6, 24) * 0.75 for top, bed in TWO_REALMS[0]]
        assert found[setting, NAMES[0]] == pytest.approx(smelt, rel=1e-4)
        assert found[setting, NAMES[1]] == pytest.approx(perch, rel=1e-4)
    assert sea.temperature is None and sea.species[0].temp_min is None


def test_only_the_responses_that_the_model_uses_are_carried_over(read):
    sea = read(model(*ONE_REALM, rates={"EReproAndGrowth": RATES["EReproAndGrowth"]}))
    assert [one.setting for one in sea.forcing] == ["respiration"] * 2


def test_a_plankton_that_keeps_its_shape_is_forced(read, tmp_path):
    found = model(*TWO_REALMS, plankton=np.outer([1, 0.5, 3], 0.02 * W_FULL**-2.1))
    sea = read(found)
    assert (sea.plankton.coefficient, sea.plankton.exponent) == pytest.approx((0.02, 2.1))
    assert sea.plankton.weights == pytest.approx((1e-7, 0.1)) and sea.plankton.regrowth is None
    assert sea.forcing[-1].setting == "plankton.capacity"
    assert sea.forcing[-1].factors == pytest.approx([1, 0.5, 3])
    file = abm.new_scenario(tmp_path / "sea.toml", mizer=tmp_path / "model.rds")
    assert abm.load_scenario(file).forcing == sea.forcing


@pytest.mark.parametrize("time", ["1991", "1"])
def test_a_simulation_goes_on_from_its_last_year(read, time):
    history = {
        "params": model(*ONE_REALM),
        "n": labelled(slots()["initial_n"][None], [time], None, None),
        "n_pp": slots()["initial_n_pp"][None],
        "effort": np.ones((1, 2)),
    }
    assert read(S4("MizerSim", history)).temperature.times == (-1, 0, 2)


@pytest.mark.parametrize(
    ("found", "part"),
    [
        (model(TWO_REALMS[0], [[W < 5] * 2, [W >= 5] * 2]), "therMizerEReproAndGrowth"),
        (model(*ONE_REALM, table={"encounterpred_scale": [300, 1400]}), "therMizerEncounter"),
        (model(*ONE_REALM, rates={"Encounter": RATES["Encounter"]}), "therMizerEncounter"),
        (model(*ONE_REALM, ext_encounter=np.ones((2, len(W)))), "therMizerEncounter"),
        (model(*ONE_REALM, plankton=W_FULL ** np.c_[[-2, -2.1, -2]]), "plankton_forcing"),
    ],
)
def test_what_no_series_can_say_is_refused_with_what_may_stand_for_it(read, found, part):
    with pytest.raises(InputError, match=rf"(?s){part}.*\[temperature\] and \[\[forcing\]\]"):
        read(found)


@pytest.mark.skipif(not PRYDZ.exists(), reason="needs the published models")
def test_the_published_prydz_bay_is_carried_over_whole():
    sea = abm.scenario_from_mizer(PRYDZ)
    assert len(sea.forcing) == 2 * len(sea.species) + 1 and sea.forcing[0].first_year == 1961
    # Its first species lives from -2 to 2 degrees, in five realms that are near -0.69 that year.
    assert sea.forcing[0].factors[0] == pytest.approx(thermal.performance(-0.69, -2, 2), rel=1e-3)


def test_a_maturity_that_is_not_the_logistic_of_the_table_is_a_curve(read):
    logistic = 1 / (1 + (W / 10) ** -(math.log(3) / math.log(10 / 8)))
    maturity = np.array([logistic * (logistic > 1e-8), W / (W + 300)])
    smelt, perch = read(params(maturity=maturity)).species
    assert smelt.mature is None
    np.testing.assert_allclose(perch.mature.at_log(np.log(W[10:] / 200)), maturity[1, 10:])


def test_the_ogive_keeps_its_steepness_beside_an_allocation_curve(read):
    sea = read(params(psi=np.tile(0.6 * W / (W + 100), (2, 1))))
    found = [sea.setting(one, "maturation_steepness") for one in sea.species]
    assert found == pytest.approx([math.log(3) / math.log(ratio) for ratio in (10 / 8, 200 / 170)])
    assert (sea.units.weight, sea.units.time) == ("g", "year")
