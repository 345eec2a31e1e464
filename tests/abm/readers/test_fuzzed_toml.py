"""Scenario files: what is written or changed reads back as it was meant, with its comments."""

import math
import tomllib
import warnings

import pandas as pd
import pytest
import tomli_w

from abm import InputError, load_scenario, new_scenario, presets, scenario_from_species
from abm.readers.commented import toml
from abm.readers.files import preset_text
from abm.readers.rewriting import write_changed
from tests.support.fuzzing import damaged, fuzzed, outcome
from tests.support.saving import SCRAPS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

LETTERS = "ab 1.#=[]{}\"'\\,*é魚\x7f"
COD, DAB = {"name": "Cod", "maturity_weight": 50}, {"name": "N. dab", "maturity_weight": 5}
SEA = {
    "volume": 1,
    "weights": [1, 100],
    "run": {"duration": 1, "seed": 3},
    "predation": {
        "search_rate": 1,
        "efficiency": 0.1,
        "kernel": {"shape": "lognormal", "ratio": 10, "width": 1},
        "satiation": {"max_intake": 4, "exponent": 0.7},
    },
    "death": {"rate": {"at": [1, 100], "values": [1, 2]}},
    "fishing": {"effort": 1, "selectivity": {"shape": "knife-edge", "weight": 20}},
    "species": [COD | {"interaction": {"Cod": 1, "N. dab": 0.5}}, DAB],
    "initial": [{"species": "Cod", "weight": 2, "count": 5}],
}
LONG = {"at": [1, 2, 3, 50, 100], "values": [0.1, 1 / 3, 1e-20, 1e22, 123456789.12345679]}
CHANGES = {
    "volume": [2e7, 1 / 3],
    "description": ['A "sea" # \\ \n'],
    "weights": [[1, 80]],
    "run.seed": [None, 2**62],
    "run.realisations": [3],
    "output.bin_width": [0.5],
    "predation": [None],
    "predation.search_rate": [2.5, LONG],
    "predation.kernel.width": [2],
    "predation.kernel": [{"shape": "box", "min_ratio": 2, "max_ratio": 9}, LONG],
    "predation.satiation": [None],
    "predation.satiation.max_intake": [9],
    "death": [None, {"rate": 3}],
    "death.rate": [0.25, LONG],
    "fishing.effort": [0.5, pd.DataFrame({"year": [1, 2], "Cod": 1, "N. dab": 2})],
    "fishing.selectivity": [None],
    "species.Cod.death_rate": [0.5, LONG, pd.DataFrame(LONG)],
    "species.Cod.interaction": [None],
    "species.Cod.interaction.N. dab": [0.1],
    "species.N. dab.interaction.Cod": [0.1],
    "species.*.catchability": [0.3],
    "species": [[COD], [DAB, COD]],
    "initial": ["steady", [{"species": "Cod", "weight": 3, "count": 1}] * 2],
    "initial.0.density": [4],
    "sweep.run.duration": [[1, 2]],
}


def any_text(random):
    return "".join(random.choices(LETTERS, k=random.randint(0, 5)))


def any_value(random, depth=2):
    kind = random.randint(0, 5 if depth else 3)
    if kind > 3:
        parts = [any_value(random, depth - 1) for _ in range(random.randint(0, 3))]
        return parts if kind == 4 else {any_text(random) + "\n" * k: v for k, v in enumerate(parts)}
    number = random.choice([random.random(), -1.0, 1.5, math.inf]) * 10.0 ** random.randint(-30, 30)
    return [any_text(random), random.randint(-9, 10**18), True, number][kind]


@fuzzed(100)
def test_any_value_is_written_on_one_line_and_reads_back(random):
    value = any_value(random)
    written = toml(value, exact=True)
    assert "\n" not in written and tomllib.loads(f"value = {written}")["value"] == value


def laid_out(random, table, path=()):
    """The lines of a table, and the sections under it, in any of TOML's ways to say them."""
    lines, sections = [], []
    for key, value in random.sample(list(table.items()), len(table)):
        key, style = toml(key) if " " in key else key, random.choice(["inline", "dotted", "headed"])
        heading = ".".join([*path, key])
        if isinstance(value, list) and isinstance(value[0], dict) and style != "inline":
            entries = (laid_out(random, entry, (*path, key)) for entry in value)
            sections.append("\n".join(f"[[{heading}]]\n{own}\n{sub}" for own, sub in entries))
        elif isinstance(value, dict) and style == "headed":
            own, sub = laid_out(random, value, (*path, key))
            parts = [f"[{heading}]  # heading\n{own}", sub]
            sections += parts if path else random.sample(parts, 2)
        elif isinstance(value, dict) and style == "dotted":
            lines += [f"{key}.{toml(inner)} = {toml(part)}" for inner, part in value.items()]
        else:
            lines.append(f"{key} = {toml(value)}  # about {key}")
    if not path:
        lines, sections = (random.sample(parts, len(parts)) for parts in (lines, sections))
    return "\n".join(lines), "\n".join(sections)


def stored(scenario):
    """Its settings, but for the names of the files that they came from."""
    return [
        line for line in tomli_w.dumps(scenario.to_dict()).split("\n") if "source =" not in line
    ]


@fuzzed(40)
def test_a_changed_file_reads_as_the_changed_scenario_in_any_layout(random, tmp_path):
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    old.write_text("# Our sea\n" + "\n".join(laid_out(random, SEA)) + random.choice(["", "\n"]))
    keys = random.sample(list(CHANGES), random.randint(1, 3))
    changes = {key: random.choice(CHANGES[key]) for key in keys}
    if isinstance(result := outcome(load_scenario(old).replace, changes), InputError):
        return
    with warnings.catch_warnings(record=True, action="always") as notices:
        write_changed(old, [(changes, result, "as set")], new, overwrite=True)
    assert not notices, notices[0]
    assert sorted(stored(load_scenario(new))) == sorted(stored(result))
    if "# about volume" in old.read_text() and "volume" not in changes:
        assert new.read_text().startswith("# Our sea") and "# about volume" in new.read_text()


@pytest.mark.filterwarnings("error")
def test_a_table_in_pieces_keeps_its_change_and_its_comments(tmp_path):
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    old.write_text(
        "volume = 1  # ours\nweights = [1, 100]\n[death]\n[run]\nduration = 1\n"
        "[death.rate]\nat = [1, 100]\nvalues = [1, 2]\n"
    )
    changes = {"death.rate": 0.25}
    write_changed(old, [(changes, load_scenario(old, changes), "as set")], new, overwrite=False)
    assert load_scenario(new).death.rate == 0.25 and "# ours" in new.read_text()


def test_a_change_that_the_editor_loses_is_written_without_comments(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.readers.commented._update", lambda *arguments, **options: None)
    with pytest.warns(UserWarning, match="without its comments"):
        file = new_scenario(tmp_path / "a.toml", "ocean", changes={"volume": 7})
    assert load_scenario(file) == load_scenario("ocean", {"volume": 7})


@fuzzed(15)
def test_any_names_survive_the_scenario_that_is_written(random, tmp_path):
    names = [f"{letter}{any_text(random)}z" for letter in "AB"]
    names = [" ".join(name.split()) for name in names]
    species = pd.DataFrame({"species": names, "w_inf": 100, "gear": names[::-1]})
    matrix = pd.DataFrame([[1, 0.5], [0, 0.25]], names, names)
    changes = {f"species.{names[0]}.death_rate": 0.5}
    file = new_scenario(tmp_path / "a.toml", None, species, matrix, True, changes=changes)
    assert load_scenario(file) == scenario_from_species(species, matrix, changes=changes)
    assert [one.name for one in load_scenario(file).species] == names


@fuzzed(60)
def test_any_damage_to_a_scenario_file(random, tmp_path):
    lines = [line.partition("#")[0] for line in preset_text(random.choice(presets())).split("\n")]
    scraps = [*SCRAPS, *"=[]{}'\\", "[" * 2000, "file", "nan", "1979-05-27"]
    text = damaged(random, "\n".join(filter(None, map(str.strip, lines))), scraps)
    (tmp_path / "a.toml").write_bytes(text.encode(random.choice(["utf-8", "utf-16-le"])))
    found = outcome(load_scenario, tmp_path / "a.toml")
    assert not isinstance(found, InputError) or "a.toml" in str(found)
