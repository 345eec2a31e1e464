"""Validation, changes by dotted key, sweeps, functions, and storing a scenario."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from abm.errors import InputError
from abm.processes.death import Death
from abm.processes.predation import Predation
from abm.readers import load_scenario, presets
from abm.readers.files import parse_change, preset_text
from abm.scenario import Scenario
from abm.scenario.community import Species
from abm.settings.section import Section


def fig2(changes=None):
    return load_scenario("datta-fig2", changes)


def through_json(scenario):
    return Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False)))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (
            "predation.efficency",
            0.1,
            "efficency is not a setting. Did you mean predation.efficiency?",
        ),
        ("volum", 1, "Did you mean volume?"),
        ("cls", 1, "cls is not a setting"),
        ("predation.kernel.widht", 1, "Did you mean predation.kernel.width?"),
        ("predation.kernel.shape", "lognormel", "Did you mean lognormal?"),
        ("initial.fil", "fish.csv", "Did you mean initial.0.file?"),
        ("run.sed", None, "run.sed is not a setting. Did you mean seed?"),
        ("death.rate", -1, "death.rate must be greater than or equal to 0, not -1"),
        ("volume", 0, "volume must be greater than 0"),
        ("volume", math.inf, "volume must be finite"),
        ("run.duration", math.nan, "run.duration must be finite"),
        ("run.duration", {"log": 1000}, "run.duration must be finite"),
        ("run.duration", "10", "run.duration must be a number"),
        ("run.duration", True, "run.duration must be a number"),
        ("run.duration", None, "run.duration is missing"),
        ("run.realisations", 2.5, "run.realisations must be a whole number"),
        ("run.seed.x", 1, "seed holds a value, not a table"),
        ("weights", [5, 5], "weights is an empty range"),
        ("plankton.weights", [2, 1], "plankton.weights is an empty range"),
        ("nursery.weights", [0.1, 2], "nursery.weights reaches 0.1, outside"),
        ("initial.species", "cod", "names 'cod', which is no species"),
        ("run.agents", 100, 'run.agents needs run.method = "tau-leap"'),
        ("sweep.volume", [], "sweep.volume must not be empty"),
        ("sweep.volume", [1, math.nan], "sweep of volume has nan"),
        ("sweep.death.rate", [abs], "which no setting can be swept over"),
        ("sweep.initial.file", ["a.csv"], "cannot be over files"),
    ],
)
def test_a_bad_setting_is_named(key, value, message):
    with pytest.raises(InputError, match=f"^datta-fig2: .*{re.escape(message)}"):
        fig2({key: value})


def test_a_section_built_in_python_gives_the_same_kind_of_error():
    with pytest.raises(InputError, match="rate must be greater than or equal to 0"):
        Death(rate=-1)


def test_a_misspelt_preset_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean ocean"):
        load_scenario("ocaen")


def test_log_means_a_power_of_e():
    assert fig2().weights == (1, math.exp(7.5))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding, newline):
    text = preset_text("datta-fig2").replace("Travelling", "Capitán’s")
    (tmp_path / "s.toml").write_text(text, encoding=encoding, newline=newline)
    description = fig2().description.replace("Travelling", "Capitán’s")
    assert load_scenario(tmp_path / "s.toml") == fig2({"description": description})


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("volume = 1,5", "decimals with a point"),
        ("description = “sea”", "straight quotation marks"),
        (r'description = "C:\Users"', "path with /"),
        ("volume =\xa01", "non-breaking space"),
        ("volume = TRUE", "lower case"),
    ],
)
def test_a_slip_in_toml_gets_its_line_and_its_cure(tmp_path, line, hint):
    (tmp_path / "s.toml").write_text(f"# a sea\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"s.toml: not valid TOML.*line 2.*{hint}"):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("text", "change"),
    [
        ("run.seed=7", ("run.seed", 7)),
        (" run.method = tau-leap ", ("run.method", "tau-leap")),
        ("weights=[1, { log = 2 }]", ("weights", [1, {"log": 2}])),
        ("nursery=none", ("nursery", None)),
        ('description="none"', ("description", "none")),
        ("description=a=b", ("description", "a=b")),
    ],
)
def test_a_change_is_toml_or_a_bare_word(text, change):
    assert parse_change(text) == change


def test_a_change_needs_an_equals_sign():
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_change("run.seed")


def test_replace_changes_a_copy_and_nothing_else():
    original, death = fig2(), {"rate": 1}
    other = original.replace({"run.seed": 7, "death": death, "death.exponent": 2}, nursery=None)
    assert (other.run.seed, other.death, other.nursery) == (7, Death(rate=1, exponent=2), None)
    assert other.predation == original.predation
    assert original == fig2()
    assert death == {"rate": 1}


def test_a_setting_displaces_the_one_that_cannot_stand_beside_it():
    (initial,) = fig2({"initial.count": 5, "initial.weight": 9}).initial
    assert (initial.count, initial.density, initial.weight, initial.weights) == (5, None, 9, None)
    (cohort,) = fig2({"cohort": {"name": "a", "time": 1}}).replace({"cohort.a.born": [0, 1]}).cohort
    assert (cohort.time, cohort.born) == (None, (0, 1))


def test_removing_a_key_of_an_absent_section_does_not_switch_it_on():
    assert load_scenario("ocean", {"respiration.step": None}) == load_scenario("ocean")


def test_an_entry_of_a_list_goes_by_its_name_or_its_position():
    names = [Species(name="N"), {"name": "N.pout"}, {"name": "Cod"}]
    changes = {
        "species.N.pout.death_rate": 2,
        "species.0.death_rate": 1,
        "species.N.interaction.N.pout": 0.5,
        "species.Cod": None,
    }
    species = fig2({"species": names} | changes).species
    assert [(one.name, one.death_rate) for one in species] == [("N", 1), ("N.pout", 2)]
    assert species[0].interaction == {"N.pout": 0.5}


def test_a_key_that_fits_several_entries_is_refused():
    with pytest.raises(InputError, match=r"which of the 3 entries.*Did you mean Greyjaw"):
        load_scenario("example-sea", {"species.Greyjow.death_rate": 1})
    twice = [{"species": "consumer", "weight": weight, "count": 1} for weight in (9, 10)]
    with pytest.raises(InputError, match="which of the 2 entries"):
        fig2({"initial": twice, "initial.consumer.count": 2})


def test_a_sweep_is_every_combination_with_the_last_key_fastest():
    scenario = fig2({"sweep": {"volume": np.array([10, 20]), "death": {"rate": [0, {"log": 0}]}}})
    points = scenario.points()
    assert [(s.volume, s.death.rate) for _, s in points] == [(10, 0), (10, 1), (20, 0), (20, 1)]
    assert points[1][0] == {"volume": 10, "death.rate": 1}
    assert not any(s.sweep for _, s in points)
    assert list(scenario.replace({"sweep.volume": None}).sweep) == ["death.rate"]


def test_a_bad_point_of_a_sweep_is_named():
    with pytest.raises(InputError, match=r"sweep: death\.rate must be greater"):
        fig2({"sweep.death.rate": [1, -1]}).points()


def test_a_function_becomes_a_table_that_follows_it():
    def rate(w):
        return 0.1 + math.sin(np.log(w)) ** 2

    table = fig2({"death.rate": rate}).death.rate
    weights = np.geomspace(1, math.exp(7.5), 999)
    read = np.exp(np.interp(np.log(weights), np.log(table.at), np.log(table.values)))
    assert read == pytest.approx([rate(w) for w in weights], rel=2e-4)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda w: 100 - w, "must be finite and not negative"),
        (lambda w: math.nan, "is nan"),
        (lambda w: math.inf, "is inf"),
        (lambda w: 1 / 0, "failed with ZeroDivisionError"),
    ],
)
def test_a_function_with_a_bad_value_is_refused(function, message):
    with pytest.raises(InputError, match=f"death.rate: .*{message}"):
        fig2({"death.rate": function})


@pytest.mark.parametrize("name", presets())
def test_every_preset_survives_strict_json(name):
    assert through_json(load_scenario(name)) == load_scenario(name)


def test_functions_and_infinite_limits_survive_strict_json():
    box = {"shape": "box", "max_ratio": math.inf}
    scenario = fig2(
        {
            "death.rate": lambda w: w**-0.25,
            "predation": Predation(search_rate=1, efficiency=0.1, kernel=box),
            "sweep.predation.kernel.max_ratio": [10, math.inf],
            "sweep.plankton.weights": [(1, 2), (1, 3)],
        }
    )
    assert through_json(scenario) == scenario


def test_the_reference_has_a_row_for_every_key_of_every_section():
    page = (Path(__file__).parents[3] / "docs" / "scenario.md").read_text(encoding="utf-8")
    # Under each heading, the keys that start the rows of its tables.
    documented = [
        set(re.findall(r"(\w+)`", " ".join(re.findall(r"^\| ([^|]*)", part, re.M))))
        for part in re.split(r"^#+ ", page, flags=re.M)
    ]

    def kinds(section):
        return [kind for child in section.__subclasses__() for kind in (child, *kinds(child))]

    assert len(kinds(Section)) > 25
    for kind in kinds(Section):
        assert any(set(kind.model_fields) <= keys for keys in documented), kind.__name__


def test_a_choice_may_be_in_any_letter_case():
    def sea(method, kernel, role, gear):
        reservoir = {"weights": [1, 2], "density": 1, "roles": [role]}
        fishing = {"effort": 1, "selectivity": {"shape": gear, "weight": 9}}
        changes = {"run.method": method, "predation.kernel": {"shape": kernel}}
        return fig2(changes | {"reservoir": reservoir, "fishing": fishing})

    assert sea("EXACT", "Box", "PREY", "knife_edge") == sea("exact", "box", "prey", "knife-edge")


def test_a_star_means_every_entry():
    sea = load_scenario("example-sea", {"species.*.kernel.width": 1, "initial.*.count": 5})
    assert [(one.kernel.ratio, one.kernel.width) for one in sea.species] == [
        (5000, 1),
        (300, 1),
        (80, 1),
    ]
    assert [(entry.count, entry.density) for entry in sea.initial] == [(5, None)] * 3
    points = sea.replace({"sweep.species.*.death_rate": [1, 2]}).points()
    assert [[one.death_rate for one in s.species] for _, s in points] == [[1] * 3, [2] * 3]
    with pytest.raises(InputError, match=r"there is none\. Set death\.rate instead"):
        fig2({"species.*.death_rate": 1})


def test_the_points_of_a_sweep_share_one_table_that_is_still_held_against_each():
    listed = fig2({"initial": {"organisms": {"weight": [5, 900, 7]}}})
    points = listed.replace(
        {"sweep.volume": [1, 2], "sweep.initial.species": ["consumer"]}
    ).points()
    assert all(s.initial[0].organisms is listed.initial[0].organisms for _, s in points)
    assert through_json(points[0][1]) == points[0][1]
    with pytest.raises(InputError, match="the weight of organism 2 reaches 900"):
        listed.replace({"sweep.weights": [[1, 1000], [1, 800]]}).points()
