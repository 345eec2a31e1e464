"""What goes with a species table: mizer's arguments, gears, and tables as authors leave them."""

import io
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from abm import InputError, load_scenario, new_scenario, scenario_from_species, species_parameters
from experiments.cli import main
from tests.support.statistics import realise

SPECIES = "species,w_inf,w_mat\nMinnow,30,8\nBarbel,900,200\nZander,9000,1500\n"
RIVER = pd.read_csv(io.StringIO(SPECIES))
GEARS = """gear,species,sel_func,l25,l50,l50_right,l25_right,catchability,yield_observed
Net,minnow,,,,,,,
Net,Zander,double_sigmoid_length,20,25,60,70,0.1,2
line,Zander,sigmoid_length,30,35,,,0.8,3
Line,Minnow,knife_edge,,,,,0.2,
"""


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(text, name="t.csv"):
        (tmp_path / name).write_text(text)
        return name

    return save


def test_mizers_arguments_act_before_anything_is_derived():
    given = {"kappa": 0.5, "lambda": 2.2, "r_pp": 4, "w_pp_cutoff": 2, "n": 0.75}
    sea = scenario_from_species(RIVER, changes=given | {"run.duration": 3})
    plankton, zander = sea.plankton, sea.species[2]
    assert (plankton.coefficient, plankton.exponent, plankton.weights[1]) == (0.5, 2.2, 2)
    assert (plankton.regrowth.rate, plankton.regrowth.exponent, sea.run.duration) == (4, -0.25, 3)
    assert zander.death_rate == pytest.approx(0.6 * 9000**-0.25)
    assert sea.setting(zander, "maturation_exponent") == 0.25
    for w in (0.01, 100):
        prey = quad(
            lambda y, w=w: (
                math.exp(-((y - math.log(30)) ** 2) / 8) * 0.5 * (w / math.exp(y)) ** -0.2
            ),
            0,
            40,
        )[0]
        met = zander.search_rate * w ** sea.setting(zander, "search_exponent") * prey
        most = 30 * w ** sea.setting(zander, "intake_exponent")
        assert met / (met + most) == pytest.approx(0.6)
    assert species_parameters(RIVER, given).gamma.Zander == pytest.approx(zander.search_rate)


def test_the_start_goes_by_kappa():
    usual, small = (scenario_from_species(RIVER, changes={"kappa": k}) for k in (1e11, 0.1))
    assert small.initial[0].density == pytest.approx(1e-12 * usual.initial[0].density, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"kappa": -1}, "kappa must be from"), ({"n": "big"}, "n must be a number, not 'big'")],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        scenario_from_species(RIVER, changes=changes)


def test_mizers_arguments_need_a_table(tmp_path):
    with pytest.raises(InputError, match="kappa needs a species table"):
        new_scenario(tmp_path / "s.toml", "ocean", changes={"kappa": 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("column", "value"), [("gamma", 7.8), ("R_max", 0.5)])
def test_a_table_for_a_square_metre_is_warned_of_until_kappa_is_set(column, value):
    table = RIVER.assign(**{column: value})
    with pytest.warns(UserWarning, match=f"{column} cannot belong with kappa = 1e.11"):
        scenario_from_species(table)
    scenario_from_species(table, changes={"kappa": 0.1})


@pytest.mark.parametrize(("column", "value"), [("gamma", 1e-10), ("R_max", 1e11)])
def test_a_table_for_a_whole_sea_is_warned_of_at_a_small_kappa(column, value):
    with pytest.warns(UserWarning, match=f"{column} cannot belong with kappa = 0.1"):
        scenario_from_species(RIVER.assign(**{column: value}), changes={"kappa": 0.1})


def test_a_gear_table_gives_each_gear_its_species(saved):
    sea = scenario_from_species(RIVER, gears=saved(GEARS))
    assert [gear.name for gear in sea.gear] == ["Net", "line"]
    minnow, barbel, zander = map(sea.fishing_of, sea.species)
    assert [each.catchability for each in minnow + barbel + zander] == [1, 0.2, 0.1, 0.8]
    assert (zander[0].selectivity.l25_right, zander[1].selectivity.l50) == (70, 35)
    assert [one.yield_observed for one in sea.species] == [None, None, 5]


def test_a_gear_table_takes_the_place_of_the_species_columns(saved):
    with pytest.warns(UserWarning, match="takes the place of the species table's catchability"):
        sea = scenario_from_species(RIVER.assign(catchability=7), gears=saved("species\nBarbel"))
    assert [(g.name, list(g.species)) for g in sea.gear] == [("Barbel", ["Barbel"])]
    assert sea.fishing_of(sea.species[1])[0].catchability == 1


def test_a_history_of_effort_may_go_by_the_species_tables_gears(saved):
    history = saved("year,Net,Line\n2000,0.2,0.5\n2001,0.3,0.4\n")
    table = RIVER.assign(gear=["Net", "Net", "Line"])
    sea = scenario_from_species(table, changes={"fishing.effort": history})
    efforts = [each.effort.values for one in sea.species for each in sea.fishing_of(one)]
    assert efforts == [(0.2, 0.3), (0.2, 0.3), (0.5, 0.4)]


def test_one_message_lists_the_faults_of_all_the_tables(saved):
    species = "species,w_inf,X.beta,alpha,k_vb,t0\nCod,big,9,60,,\nDab,9,9,,0.3,-9\nEel,9,9,,,"
    matrix = ",Cod,Dab,Eel\nCod,1,-1,1\nDab,1,1,1\nEel,x,1,1"
    gears = "gear,species,sel_func\nNet,Codd,\nNet,Dab,sigmoid_length\nNet,Eel,\nnet,Eel,"
    with pytest.raises(InputError) as caught:
        scenario_from_species(saved(species), saved(matrix, "i.csv"), saved(gears, "g.csv"))
    assert [line.partition(":")[0] for line in str(caught.value).splitlines()] == [
        "t.csv, column X.beta",
        "t.csv, row 2, column w_inf",
        "t.csv, row 2, column alpha",
        "t.csv, row 3, column t0",
        "i.csv, row 4, column Cod",
        "i.csv, row 2, column Dab",
        "g.csv, row 2, column species",
        "g.csv, row 3, column sel_func",
        "g.csv, row 5",
    ]
    assert "a column age_mat" in str(caught.value)


@pytest.mark.parametrize(("others", "activity"), [({}, 0), ({"k": 0.1}, 0.1)])
def test_a_capital_k_is_von_bertalanffys(others, activity):
    with pytest.warns(UserWarning, match="K is read as von Bertalanffy's"):
        found = species_parameters(RIVER.assign(K=0.3, **others)).loc["Minnow"]
    assert (found.k_vb, found.k) == (0.3, activity)


def test_a_capital_beside_mizers_own_column_is_skipped():
    with pytest.warns(UserWarning, match="not used: K, M"):
        found = species_parameters(RIVER.assign(K=0.3, k_vb=0.4, M=0.2, m=2)).loc["Minnow"]
    assert (found.k_vb, found.k, found.m) == (0.4, 0, 2)


@pytest.mark.filterwarnings("error")
def test_headings_may_run_together(saved):
    found = species_parameters(saved("species,Winf,Wmat,Wmin,Linf\nCod,80,9,0.1,20")).loc["Cod"]
    assert (found.w_inf, found.w_mat, found.w_min, found.l_inf) == (80, 9, 0.1, 20)


def test_sizes_of_mammals_are_mended_as_mizer_mends_them():
    table = RIVER.assign(w_mat=[30, 200, 1500], w_min=[8, 0.1, 1600], w_mat25=[None, 250, None])
    with pytest.warns(UserWarning, match="as in mizer it is changed") as notices:
        found = species_parameters(table)
    assert (list(found.w_mat), list(found.w_min)) == ([7.5, 200, 1500], [0.001, 0.1, 0.001])
    assert found.w_mat25.Barbel == pytest.approx(200 / 3**0.1)
    assert [str(notice.message).rpartition(": ")[2] for notice in notices] == [
        "Minnow from 30 to 7.5.",
        "Minnow from 8 to 0.001; Zander from 1600 to 0.001.",
        "Barbel from 250 to 179.192.",
    ]


@pytest.mark.parametrize("column", ["l50", "l_inf"])
def test_a_doubt_about_a_column_is_said_once(column):
    with pytest.warns(UserWarning, match=column) as notices:
        species_parameters(RIVER.assign(**{column: 5}))
    assert len(notices) == 1


@pytest.mark.parametrize(
    "matrix",
    [
        "1,0,0\n2,3,0\n4,5,0.5",
        "1;0;0\n2;3;0\n4;5;0,5",
        '"","V1","V2","V3"\n"1",1,0,0\n"2",2,3,0\n"3",4,5,0.5',
        "Overlaps\n1,0,0\n2,3,0\n4,5,0.5",
        "0,1,0,0\n1,2,3,0\n2,4,5,0.5",
        pd.DataFrame([[1, 0, 0], [2, 3, 0], [4, 5, 0.5]]),
        np.array([[1, 0, 0], [2, 3, 0], [4, 5, 0.5]]),
    ],
)
def test_a_matrix_without_names_goes_by_the_species_order(saved, matrix):
    with pytest.warns(UserWarning, match="in the order of the species table"):
        sea = scenario_from_species(RIVER, saved(matrix) if isinstance(matrix, str) else matrix)
    found = [list(one.interaction.values()) for one in sea.species]
    assert found == [[1, 0, 0], [2, 3, 0], [4, 5, 0.5]]


@pytest.mark.parametrize("header", ["", ",V1,V2,V3\n"])
def test_a_matrix_that_names_only_its_rows_has_its_columns_in_their_order(saved, header):
    with pytest.warns(UserWarning, match="in the order of its rows: Zander, Barbel, Minnow"):
        matrix = saved(f"{header}Zander,0.5,5,4\nBarbel,0,3,2\nMinnow,0,0,1")
        sea = scenario_from_species(RIVER, matrix)
    found = [list(one.interaction.values()) for one in sea.species]
    assert found == [[1, 0, 0], [2, 3, 0], [4, 5, 0.5]]


def test_a_gear_is_one_in_any_letter_case_and_a_near_twin_is_warned_of():
    with pytest.warns(UserWarning, match="Net and Net. are taken for two gears"):
        sea = scenario_from_species(RIVER.assign(gear=["Net", "NET", "Net."]))
    assert [list(gear.species) for gear in sea.gear] == [["Minnow", "Barbel"], ["Zander"]]


def test_a_matrix_without_names_must_be_of_the_right_size(saved):
    with pytest.raises(InputError, match="has 2 rows of 2 numbers for 3 species"):
        scenario_from_species(RIVER, saved("1,0\n1,1"))


@pytest.mark.filterwarnings("ignore:.*names no species")
def test_a_fault_in_the_first_row_of_a_matrix_without_names_is_named(saved):
    with pytest.raises(InputError, match="row 1, column Minnow: needs a number"):
        scenario_from_species(RIVER, saved("NA,0,0\n1,1,0\n1,1,1"))


def test_a_thermal_range_is_kept_and_waits_for_a_temperature():
    table = RIVER.assign(temp_min=[-1.5, 4, None], temp_max=[20, 25, None])
    with pytest.warns(UserWarning, match=r"no effect until the scenario has a \[temperature\]"):
        sea = scenario_from_species(table)
    ranges = [(one.temp_min, one.temp_max) for one in sea.species]
    assert ranges == [(-1.5, 20), (4, 25), (None, None)]
    assert (sea.units.weight, sea.units.time) == ("g", "year")
    with pytest.raises(InputError, match="row 0, column temp_min: Minnow needs both"):
        scenario_from_species(RIVER.assign(temp_min=2))
    with pytest.raises(InputError, match="Barbel's temp_min, 4, is above its temp_max, 3"):
        scenario_from_species(table.assign(temp_max=[20, 3, None]))


def test_z_ext_adds_a_power_law_to_z0():
    sea = scenario_from_species(RIVER.assign(z0=0.2, z_ext=[0, 0.5, 0.5], d=[None, None, -0.1]))
    minnow, barbel, zander = (one.death_rate for one in sea.species)
    w = np.geomspace(*sea.weights, 50)
    assert minnow == 0.2
    assert barbel.at_log(np.log(w)) == pytest.approx(0.2 + 0.5 * w ** (-1 / 3), rel=2e-4)
    assert zander.at_log(np.log(w)) == pytest.approx(0.2 + 0.5 * w**-0.1, rel=2e-4)


def test_e_ext_is_food_that_scales_as_intake_does():
    minnow, barbel, _ = scenario_from_species(RIVER.assign(E_ext=[0, 45, 1], n=0.75)).species
    assert minnow.external_encounter is None
    assert barbel.external_encounter.at_log(math.log(16)) == pytest.approx(45 * 8)


def test_adults_stay_when_growth_stops_at_w_max():
    table = pd.DataFrame([{"species": "Minnow", "w_max": 30, "w_mat": 25, "z0": 0, "beta": 10}])
    changes = {
        "kappa": 1e5,
        "predation.interaction": 0,
        "initial": {"weights": [25, 29], "count": 200},
        "run": {"duration": 5, "seed": 1},
    }
    off = dict.fromkeys(["fishing", "reproduction", "plankton.regrowth"])
    totals = realise(scenario_from_species(table, changes=changes | off))["totals"]
    assert totals["count"][-1] == 200
    assert totals["biomass"][-1] > 200 * 29


def test_new_writes_what_is_set_and_keeps_the_comments(saved):
    saved(SPECIES), saved(GEARS, "g.csv"), saved("year,Net,line\n1,2,3", "e.csv")
    sets = ["kappa=5", "species.*.death_rate=0.25", "fishing.effort=e.csv", "initial.Minnow=none"]
    sets += ["gear.Net.species.Zander.catchability=0.3", "sweep.volume=[1,2]", "run.agents=none"]
    arguments = ["new", "deep/s.toml", "--species", "t.csv", "--gears", "g.csv"]
    with pytest.raises(SystemExit, match="0"):
        main(arguments + [part for change in sets for part in ("--set", change)])
    sea = load_scenario("deep/s.toml")
    assert (sea.plankton.coefficient, sea.run.agents, sea.sweep) == (5, None, {"volume": (1, 2)})
    assert {one.death_rate for one in sea.species} == {0.25}
    assert sea.fishing.effort.gears == {"Net": (2,), "line": (3,)}
    assert sea.gear[0].species["Zander"].catchability == 0.3
    assert [start.species for start in sea.initial] == ["Barbel", "Zander"]
    text = Path("deep/s.toml").read_text()
    assert re.search(r"death_rate = 0.25 +# as set", text)
    assert re.search(r"maturity_weight = 8 +# w_mat: given", text)


@pytest.mark.parametrize("preset", ["datta-fig2", "example-sea", "scale-invariant"])
@pytest.mark.parametrize(
    "changes",
    [
        {"death.rate": lambda w: 0.1 * w, "volume": np.float64(1 / 3)},
        {"initial": [{"weight": 9, "count": 2, "species": None}], "cohort.name": "a"},
        {"predation.kernel": {"shape": "box"}, "death": {"rate": 1}, "output": None},
        {"fishing": {"effort": pd.DataFrame({"effort": [1]}, [7]), "selectivity": {"weight": 9}}},
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_new_file_holds_the_changed_scenario(tmp_path, preset, changes):
    path = new_scenario(tmp_path / "s.toml", preset, changes=changes)
    assert load_scenario(path) == load_scenario(preset, changes)
