"""Files and DataFrames named in a scenario become part of it."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.processes.death import Death
from abm.readers import load_scenario
from abm.readers.inputs import read_inputs
from abm.scenario import Scenario
from abm.tables import NOBODY, TABLES, to_arrow

SEA = """
volume = 1
weights = [1, 100]
run.duration = 1
predation = { search_rate = 1, efficiency = 0.1, kernel = { file = "curve.csv" } }
death.rate = { file = "curve.csv" }
maturation.allocation = { file = "curve.csv" }
plankton = { weights = [1, 2], spectrum = { file = "curve.csv" } }
reservoir = [{ weights = [1, 2], roles = ["prey"], spectrum = { file = "curve.csv" } }]
fishing.effort = "effort.csv"
initial.file = "fish.csv"
species = [
    { name = "Cod", maturity_weight = 50, death_rate = { file = "curve.csv" } },
    { name = "Norway pout", maturity_weight = 5, kernel = { shape = "table", file = "curve.csv" } },
]
"""


@pytest.fixture
def sea(tmp_path):
    """Loads the scenario above from a folder of its own, with some of its tables replaced."""

    def load(changes=None, **tables):
        usual = {
            "curve": "weight,value\n100,0.25\n1,0.5\n",
            "effort": ",Norway.pout,COD\n1991,0.2,2\n1990,0.1,1\n",
            "fish": "species,weight\ncod,60\nNorway pout,2.5\n",
        }
        for name, text in (usual | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "sea.toml").write_text(SEA)
        return load_scenario(tmp_path / "sea.toml", changes)

    return load


def test_every_kind_of_curve_is_read_from_beside_the_scenario(sea):
    s = sea()
    shared = [s.predation.kernel, s.death.rate, s.maturation.allocation, s.plankton.spectrum]
    for table in [*shared, s.reservoir[0].spectrum, s.species[0].death_rate, s.species[1].kernel]:
        assert (table.at, table.values, table.source) == ((1, 100), (0.5, 0.25), "curve.csv")


def test_a_curves_headings_can_reverse_its_columns(sea):
    assert sea(curve="rate,weight\n0.5,1\n0.25,100\n") == sea()
    assert sea(curve="My curve\ngrams,mu\n1,0.5\n100,0.25\n") == sea()


def test_effort_is_matched_by_name_and_put_in_order_of_year(sea):
    effort = sea().fishing.effort
    assert effort.years == (1990, 1991)
    assert effort.species == {"Cod": (1, 2), "Norway pout": (0.1, 0.2)}


def test_a_column_of_remarks_is_skipped_with_a_warning(sea):
    effort = "year,Cod,Norway pout,remarks\n1990,1,0.1,checked\n1991,2,0.2,\n"
    with pytest.warns(UserWarning, match="not used: remarks"):
        assert sea(effort=effort, curve="at,value,remarks\n1,0.5,ok\n100,0.25,\n") == sea()


def test_organisms_are_read_with_their_species(sea):
    organisms = sea().initial[0].organisms
    assert (organisms.species, organisms.weight) == (("Cod", "Norway pout"), (60, 2.5))


TRAIT = {"name": "boldness", "species": "Cod", "sd": 0.1, "heritability": 0}


def test_organisms_have_their_own_traits_and_maturity_weights(sea):
    fish = {
        "species": ["Cod", "Cod", "Norway pout"],
        "weight": [60, 70, 2],
        "maturity_weight": [45, None, None],
        "Boldness": [1.5, 0.5, None],
    }
    varied = sea({"trait": TRAIT, "maturation": None, "species.Cod.maturity_weights": [40, 60]})
    organisms = varied.replace({"initial.organisms": pd.DataFrame(fish)}).initial[0].organisms
    assert organisms.traits == {"boldness": (1.5, 0.5, None)}
    assert organisms.maturity_weight == (45, 50, 5)
    with pytest.raises(InputError, match="row 1, column Boldness: must be positive"):
        varied.replace({"initial.organisms": pd.DataFrame(fish | {"Boldness": [1, 0, 1]})})


def test_a_stored_scenario_needs_no_file_and_names_no_folder(sea, tmp_path):
    scenario = sea()
    stored = json.dumps(scenario.to_dict())
    for path in tmp_path.iterdir():
        path.unlink()
    assert Scenario(**json.loads(stored)) == scenario
    assert tmp_path.name not in stored


def test_dataframes_stand_wherever_files_do(sea):
    effort = pd.DataFrame({"Cod": [3, 4], "Norway pout": [0, 1]}, index=[2000, 2001])
    changes = {
        "death.rate": pd.DataFrame({"weight": [1, 100], "rate": [2, 3]}),
        "initial.organisms": pd.DataFrame({"weight": [7.0], "species": ["Cod"]}),
    }
    for history in (effort, effort.rename_axis("year").reset_index()):
        s = sea(changes | {"fishing.effort": history})
        assert (s.death.rate.values, s.initial[0].organisms.weight) == ((2, 3), (7,))
        assert (s.fishing.effort.years, s.fishing.effort.species["Cod"]) == ((2000, 2001), (3, 4))


def test_a_file_set_by_dotted_key_displaces_what_was_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.csv").write_text("ratio,value\n1,0\n10,1\n")
    (tmp_path / "f.csv").write_text("weight\n9\n")
    s = load_scenario("datta-fig2", {"predation.kernel.file": "k.csv", "initial.file": "f.csv"})
    assert (s.predation.kernel.at, s.initial[0].organisms.weight) == ((1, 10), (9,))


@pytest.mark.filterwarnings("ignore:.*starts again")
def test_one_snapshot_of_stored_individuals_starts_a_run_with_their_ages(sea):
    rows = np.zeros(2, TABLES["individuals"])
    rows["time"], rows["birth_time"], rows["weight"] = 5, [1, 4.5], [60, 2.5]
    rows["species"], rows["maturity_weight"], rows["multiplicity"] = [0, 1], [50, 5], [1, 1e15]
    rows["parent"] = rows["cohort"] = NOBODY
    stored = to_arrow(rows, {"species": ["Cod", "Norway pout"]}).to_pandas()
    organisms = sea(fish=stored.to_csv()).initial[0].organisms
    assert (organisms.birth_time, organisms.multiplicity) == ((-4, -0.5), (1, 10**15))
    with pytest.raises(InputError, match=r"row 3, column time: .* Keep the rows of one time"):
        sea(fish=stored.assign(time=[5, 6]).to_csv())


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("fish", "species,weight\nCod,-1", "fish.csv, row 2, column weight: must be positive"),
        (
            "fish",
            "species,weight\nCod,2\nCod,200",
            "fish.csv: the weight of organism 2 reaches 200",
        ),
        ("fish", "species,weight\nCud,2", "fish.csv, column species, names 'Cud'"),
        ("fish", "species,wieght\nCod,2", "Did you mean weight?"),
        ("fish", "species,weight,birth_tme\nCod,2,0", "Did you mean birth_time?"),
        ("fish", "species,weight,birth_time\nCod,2,1", "column birth_time: must be at most 0"),
        ("fish", "species,weight,multiplicity\nCod,2,1.5", "must be a whole number"),
        ("fish", "species\nCod", "needs a column weight"),
        ("curve", "1,0.5\n50,0.5\n100,0.5", "needs a header"),
        ("curve", "at,value\n1,0.5\n1,0.2", "row 3, column at: 1 is repeated from row 2"),
        ("curve", "grams,mu\n<1,0.5\n1,1\n100,1", "row 2, column grams: '<1' is not a number"),
        ("curve", "at,value,sd\n1,1,1\n100,1,1", "needs two columns"),
        ("curve", "at,value\n1,0.5\n50,0.2", "is needed from 1 to 100"),
        ("effort", "Cod,Norway pout\n1,1", "needs the years in its first column"),
        ("effort", "year,Cod\n1990,1", "has no column for Norway pout"),
        ("effort", "year,Cod,Norway pout\n1990,NA,1", "row 2, column Cod: needs a number"),
        ("effort", "year,Cod,cod,Norway pout\n1990,1,1,1", "a second column for Cod"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(sea, table, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        sea(**{table: text})


def test_reading_twice_changes_nothing_and_leaves_the_rest_to_validation(sea):
    settings = sea().to_dict()
    assert read_inputs(settings) == settings
    odd = {"death": Death(rate=1), "predation": {"kernel": abs}, "initial": [3], "species": "Cod"}
    assert read_inputs(odd) == odd


def test_a_restart_says_what_starts_afresh(sea, recwarn):
    stored = pd.DataFrame({"time": [5], "species": ["Cod"], "weight": [60]})
    steady = sea({"fishing.effort": 1})
    grazed = steady.replace({"plankton.regrowth.rate": 1})
    steady.replace({"initial.organisms": stored})
    grazed.replace({"initial.organisms": stored.assign(time=0)})
    sea({"fishing.first_year": 1995}).replace({"initial.organisms": stored})
    assert not recwarn
    with pytest.warns(UserWarning, match="at time 5, but not its grazed plankton.*initial.results"):
        grazed.replace({"initial.organisms": stored})
    with pytest.warns(UserWarning, match="fish.csv .* starts again .* fishing.first_year"):
        sea(fish=stored.to_csv(index=False))


def test_a_scenario_reads_a_file_with_nothing_else_imported(tmp_path):
    (tmp_path / "d.csv").write_text("weight,rate\n1,3\n9,4\n")
    script = (
        "from abm.scenario import Scenario; "
        "s = Scenario(volume=1, weights=[1, 9], run={'duration': 1}, "
        "death={'rate': {'file': sys.argv[1]}}); assert s.death.rate.values == (3, 4)"
    )
    subprocess.run([sys.executable, "-c", f"import sys; {script}", tmp_path / "d.csv"], check=True)
