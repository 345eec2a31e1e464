"""Tables saved in any way give back what was in them. A damaged one is read or refused."""

import csv
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from abm import InputError, scenario_from_species
from abm.readers import cells
from abm.readers.formats import read_sheet
from abm.readers.observed import read_observed
from abm.readers.sheets import FINITE
from abm.readers.text import decode
from tests.support.fuzzing import damaged, fuzzed, outcome
from tests.support.saving import SCRAPS, save_somehow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

NAMES = ["Cod", "Ål, silver"]
PAIR = pd.DataFrame({"species": NAMES, "w_inf": [1000, 100]})
SEA = scenario_from_species(PAIR)
# For each reader, a table, and what it must make of it.
READERS = {
    "species": (
        [["species", "w_inf", "beta"], [NAMES[0], 1200, 0.5], [NAMES[1], 80.25, 30]],
        lambda file: [
            (one.name, one.asymptotic_weight, one.kernel.ratio)
            for one in scenario_from_species(file).species
        ],
        [(NAMES[0], 1200, 0.5), (NAMES[1], 80.25, 30)],
    ),
    "gears": (
        [["gear", "species", "catchability"], ["Net", NAMES[1], 0.5], ["Line", NAMES[0], 2]],
        lambda file: [
            (gear.name, name, catch.catchability)
            for gear in scenario_from_species(PAIR, None, file).gear
            for name, catch in gear.species.items()
        ],
        [("Net", NAMES[1], 0.5), ("Line", NAMES[0], 2)],
    ),
    "matrix": (
        [["", *NAMES], [NAMES[0], 1, 0.5], [NAMES[1], 0, 0.25]],
        lambda file: [[*s.interaction.values()] for s in scenario_from_species(PAIR, file).species],
        [[1, 0.5], [0, 0.25]],
    ),
    "matrix without names": (
        [[1, 0.5], [0, 0.25]],
        lambda file: [[*s.interaction.values()] for s in scenario_from_species(PAIR, file).species],
        [[1, 0.5], [0, 0.25]],
    ),
    "effort": (
        [["year", *NAMES], [1991, 0.5, 2], [1990, 1, 0], [1992, 3, 0.25]],
        lambda file: dict(SEA.replace({"fishing.effort": file}).fishing.effort.species),
        {NAMES[0]: (1, 0.5, 3), NAMES[1]: (0, 2, 0.25)},
    ),
    "organisms": (
        [["species", "weight"], [NAMES[0], 1000.5], [NAMES[1], 2], [NAMES[1], 0.25]],
        lambda file: SEA.replace({"initial": {"file": file}}).initial[0].organisms.weight,
        (1000.5, 2, 0.25),
    ),
    "curve": (
        [["grams", "mu"], [10, 0.5], [0.0001, 2], [2000, 0.25]],
        lambda file: SEA.replace({"death.rate": file}).death.rate.values,
        (2, 0.5, 0.25),
    ),
    "observed": (
        [["species", "biomass_observed"], [NAMES[0], 1234567.5], [NAMES[1], 20]],
        lambda file: read_observed(file, NAMES),
        {NAMES[0]: {"biomass_observed": 1234567.5}, NAMES[1]: {"biomass_observed": 20}},
    ),
}


@pytest.mark.parametrize("kind", READERS)
@fuzzed(15)
def test_a_table_reads_the_same_however_it_is_saved(random, kind, tmp_path):
    rows, read, expected = READERS[kind]
    assert read(save_somehow(random, rows, tmp_path / "t")) == expected


@pytest.mark.parametrize("kind", READERS)
@fuzzed(15)
def test_a_word_in_place_of_a_number_is_named(random, kind, tmp_path):
    rows, read, _ = READERS[kind]
    rows = [list(row) for row in rows]
    row = random.choice([row for row in rows if not isinstance(row[-1], str)])
    word = random.choice(["lost", "1O", "2..5", "<5", "5%", "3-4", "#DIV/0!"])
    row[random.choice([k for k, cell in enumerate(row) if not isinstance(cell, str)])] = word
    with pytest.raises(InputError, match=word):
        read(save_somehow(random, rows, tmp_path / "t"))


@pytest.mark.parametrize("kind", READERS)
@fuzzed(30)
def test_any_damage_to_a_table(random, kind, tmp_path):
    rows, read, _ = READERS[kind]
    text = io.StringIO()
    csv.writer(text, delimiter=random.choice(",;\t ")).writerows(rows)
    encoding = random.choice(["utf-8", "utf-8", "utf-16-le"])
    (tmp_path / "t").write_bytes(damaged(random, text.getvalue(), SCRAPS).encode(encoding))
    outcome(read, tmp_path / "t")


@fuzzed(40)
def test_any_bytes_as_a_table(random, tmp_path):
    start = random.choice([b"", b"PK\3\4", b"\xff\xfe"])
    (tmp_path / "t").write_bytes(start + random.randbytes(random.randint(0, 40)))
    outcome(random.choice(list(READERS.values()))[1], tmp_path / "t")


ODD_CELLS = [None, pd.NA, pd.NaT, pd.Timestamp(0), True, 1j, b"1", [1, 2], (), {"log": 1}, 10**5000]


@pytest.mark.parametrize("kind", READERS)
@fuzzed(10)
def test_anything_in_a_dataframe(random, kind):
    rows, read, _ = READERS[kind]
    rows = [list(row) for row in rows]
    for _ in range(random.randint(0, 2)):
        row = random.randrange(len(rows))
        hashable = [cell for cell in ODD_CELLS if row or not isinstance(cell, list | dict)]
        rows[row][random.randrange(len(rows[0]))] = random.choice(hashable)
    frame = pd.DataFrame(
        rows[1:], columns=pd.Index(rows[0], object, tupleize_cols=False), dtype=object
    )
    count = len(frame)
    forms = [
        frame,
        frame.T,
        frame.iloc[:0],
        frame.iloc[:, :0],
        frame.iloc[:, 0],
        frame.iloc[:, [0, 1, 1]],
        frame.set_axis(pd.MultiIndex.from_arrays([range(count), ["a"] * count])),
        frame.set_axis(pd.period_range("2001", periods=count, freq="M")),
    ]
    outcome(read, random.choice(forms))


XML = [
    b"<",
    b'"',
    b"9999999",
    b"-1",
    b"XFD",
    b"&",
    b"<row/>",
    b"<c/>",
    b't="d"',
    b't="e"',
    b"1e999",
]


@fuzzed(20)
def test_any_damage_within_a_workbook(random, tmp_path):
    rows, read, _ = READERS["effort"]
    book, whole = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(whole)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(tmp_path / "t", "w") as new:
        victim = random.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, damaged(random, data, XML) if name == victim else data)
    outcome(read, tmp_path / "t")


@fuzzed(100)
def test_a_number_is_read_rightly_or_refused_in_any_countrys_spelling(random, tmp_path):
    point, group = random.choice([".,", ",.", ", ", ",\xa0", ".'", ".’", ".\u202f"])
    digits, forms = random.randint(0, 4), random.choice([",.{}f", ".{}f", ".{}E"])
    plain = [
        format(random.randint(-(10**size), 10**size) / 10**digits, forms.format(digits))
        for size in random.choices(range(1, 9), k=3)
    ]
    spelt = [text.translate({ord("."): point, ord(","): group}) for text in plain]
    with (tmp_path / "t").open("w", encoding="utf-8", newline="") as file:
        rows = [["name", "value"], *(["a", text] for text in spelt)]
        csv.writer(file, delimiter=";" if point == "," else random.choice(",\t")).writerows(rows)
    found = outcome(lambda: read_sheet(tmp_path / "t", ["value"], "").numbers(1, FINITE))
    if isinstance(found, InputError):
        assert "could mean" in str(found) and any(map(cells.doubtful_mark, spelt))
    else:
        assert found == [float(text.replace(",", "")) for text in plain]


@fuzzed(100)
def test_text_is_decoded_from_any_encoding(random):
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-be", "cp1252"])
    letters = "ab1,; é€Å" + "魚Треска🐟" * (encoding != "cp1252")
    lines = ["species,w", *("".join(random.choices(letters, k=4)) for _ in range(3))]
    text = random.choice(["\n", "\r", "\r\n"]).join(lines)
    data = text.encode(encoding)
    if encoding != "cp1252" or "\ufffd" in data.decode(errors="replace"):  # else it is UTF-8 too
        assert decode(data, "t").split("\n") == lines
