"""A table reads the same however it was saved, or says why it cannot be read."""

import os
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from abm.errors import InputError
from abm.readers.formats import read_sheet
from abm.readers.sheets import FINITE
from abm.readers.text import MOST_BYTES

KNOWN = ("species", "weight", "rate")
CLEAN = "species,weight,rate\nSéaCod,1250.5,0.25\nDab,3,\n"
ROWS = [("SéaCod", 1250.5, 0.25), ("Dab", 3, None)]


def rows_of(source):
    sheet = read_sheet(source, KNOWN, "test")
    found = sheet.columns(KNOWN)
    rates = [sheet.number(row, found["rate"], FINITE) for row in range(len(sheet.rows))]
    weights = sheet.numbers(found["weight"], FINITE)
    return list(zip(sheet.texts(found["species"]), weights, rates, strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return save


def workbook(path, **pages):
    book = openpyxl.Workbook()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'species,weight,rate\nSéaCod,"1250,5","0,25"\nDab,3,\n',
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "german thousands": "species;weight;rate\nSéaCod;1.250,5;2,5E-01\nDab;3;\n",
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "write.csv": '"","species","weight","rate"\n"1","SéaCod",1250.5,0.25\n"2","Dab",3,NA\n',
    "write.table": '"species" "weight" "rate"\n"1" "SéaCod" 1250.5 0.25\n"2" "Dab" 3 NA\n',
    "case and spaces": " Species , WEIGHT,Rate\xa0\n SéaCod , 1250.5 ,0.25\nDab\xa0,3, \n",
    "title": "Species, weights and rates; 2020,,\n,,\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "notes": "# species,weight,rate\n" + CLEAN + "# the end\n",
    "copied from a page": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("1250.5", "１２５０．５"),
    "another order": "rate,species,weight\n0.25,SéaCod,1250.5\n#N/A,Dab,3",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_text_gives_the_same_rows(saved, form):
    assert rows_of(saved(FORMS[form])) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_rows(saved, encoding):
    assert rows_of(saved(CLEAN, encoding)) == ROWS


@pytest.mark.parametrize("name", ["Треска".encode("cp1251"), "Sé".encode() + b"\xe9"])
def test_text_that_windows_1252_garbles_is_warned_of(tmp_path, name):
    (tmp_path / "t.csv").write_bytes(b"species,weight,rate\n" + name + b",1,1")
    with pytest.warns(UserWarning, match="line 2 has .* save it as UTF-8"):
        rows_of(tmp_path / "t.csv")


def test_a_workbook_gives_the_same_rows_from_the_sheet_that_has_them(tmp_path):
    table = [["Our survey"], [], KNOWN, ROWS[0], ["Dab", "3"]]
    assert rows_of(workbook(tmp_path / "t.xlsx", notes=[["Read me"]], fish=table)) == ROWS


def test_a_workbook_with_two_such_sheets_is_refused(tmp_path):
    with pytest.raises(InputError, match="any of the sheets old, new"):
        rows_of(workbook(tmp_path / "t.xlsx", old=[KNOWN, *ROWS], new=[KNOWN, *ROWS]))


def test_a_formula_with_no_result_does_not_pass_for_an_empty_cell(tmp_path):
    with pytest.raises(InputError, match="row 2, column rate: '=B2/2' is not a number"):
        rows_of(workbook(tmp_path / "t.xlsx", fish=[KNOWN, ["Dab", 3, "=B2/2"]]))


def test_a_row_past_excels_last_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.readers.formats.EXCEL_ROWS", 2)
    with pytest.raises(InputError, match="has a row past row 2"):
        rows_of(workbook(tmp_path / "t.xlsx", fish=[KNOWN, *ROWS]))


def test_a_dataframe_gives_the_same_rows():
    frame = pd.DataFrame(ROWS, columns=KNOWN)
    for form in (frame, frame.set_index("species"), frame.convert_dtypes(), frame.set_axis([7, 9])):
        assert rows_of(form) == ROWS


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("weight\n1,5\n2,25\n", [1.5, 2.25]),
        ("weight\n1.125\n", [1.125]),
        ("weight\n1 125\n2\n", [1125, 2]),
        ('"weight"\n"1",5\n"2",25\n', [5, 25]),
        ("weight;rate\n1,125;1\n", [1.125]),
        ("weight;rate\n1.125;0.5\n", [1.125]),
        ('weight,rate\n"1,125",1\n', [1125]),
        ("weight\trate\n1,125\t0,5\n", [1.125]),
        ("weight\trate\n1,125\t0.5\n", [1125]),
        ("weight;rate\n1.125.000;1\n1 125;1\n", [1125000, 1125]),
    ],
)
def test_the_table_settles_what_a_mark_means(saved, text, weights):
    sheet = read_sheet(saved(text), KNOWN, "test")
    assert sheet.numbers(sheet.header.index("weight"), FINITE) == weights


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Cod,1,1\n\nDab,heavy,1", "t.csv, row 4, column weight: 'heavy' is not a number"),
        ("Cod,1_0,1", "row 2, column weight: '1_0' is not a number"),
        ("Cod,NA,1", "row 2, column weight: needs a number"),
        ("Cod,inf,1", "row 2, column weight: must be finite"),
        (",1,1", "row 2, column species: needs a name"),
        ("Cod,1,5,1", "row 2, column 4: '1' has no heading"),
        ("Cod,1,1\nDab,1", "row 3: has 2 of the header's 3 cells"),
        ("Cod,1,1\n#1 stock,1", "row 3: has 2 of the header's 3 cells"),
        ('Cod,1,"1\nDab,2,2', "row 2: cannot be read: a quotation mark is not closed"),
        (",g,1/yr\nCod,1,1", "If this row holds units, remove it"),
        ("", "needs a header and at least one row"),
    ],
)
def test_a_fault_is_placed_by_file_row_and_column(saved, body, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rows_of(saved(f"species,weight,rate\n{body}\n"))


@pytest.mark.parametrize(
    "text", ["species\tweight\trate\nCod\t1,250\t1", "species;weight;rate\nCod;1.250;0,5"]
)
def test_a_number_that_could_mean_two_things_is_refused(saved, text):
    with pytest.raises(InputError, match=r"row 2, column weight: .* could mean 1250 or 1\.25"):
        rows_of(saved(text))


@pytest.mark.parametrize("heading", ["rates", "Rate (1/yr)", "r_atee"])
def test_a_near_miss_column_is_refused(saved, heading):
    with pytest.raises(InputError, match=r"Did you mean rate\?"):
        rows_of(saved(CLEAN.replace("rate", heading)))


def test_any_other_column_is_warned_of(saved):
    with pytest.warns(UserWarning, match="not used: colour"):
        assert rows_of(saved("species,weight,rate,colour\nDab,3,,red")) == ROWS[1:]


def test_a_repeated_column_is_refused(saved):
    with pytest.raises(InputError, match="rate and Rate both give rate"):
        rows_of(saved("species,weight,rate,Rate\nDab,3,1,2"))


def test_what_is_no_table_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MOST_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z:
        z.write(tmp_path / "huge.csv", "sheet.xml")
    (tmp_path / "damaged.xlsx").write_bytes(b"PK\x03\x04 and no more")
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    (tmp_path / "binary.rda").write_bytes(bytes(range(256)))
    for name, message in {
        "huge.csv": "the limit is 50 MB",
        "packed.xlsx": "unpacks to over the limit",
        "damaged.xlsx": "is not an xlsx workbook",
        "old.xls": "Save it as xlsx or CSV",
        "binary.rda": "is not text",
        "absent.csv": "there is no such file",
        "x" * 5000: "cannot be read",
        ".": "is a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            rows_of(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a device or a pipe"):
        rows_of(tmp_path / "pipe")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("other", ["Dab", "#2"])
def test_a_numbered_name_is_no_note(saved, other):
    text = f"#1 survey\nspecies,weight,rate\n#1 stock,5,1\n#2 is doubtful\n{other},3,\n"
    assert rows_of(saved(text)) == [("#1 stock", 5, 1), (other, 3, None)]


def test_a_row_that_is_made_a_note_is_warned_of(saved):
    with pytest.warns(UserWarning, match="row 4: is skipped.*'#Cod' is a name"):
        assert rows_of(saved(CLEAN + "#Cod,5,1\n")) == ROWS
    with pytest.warns(UserWarning, match="row 2: is skipped"):
        assert rows_of(saved("weight,species,rate\n#5,Cod,1\n3,Dab,\n")) == ROWS[1:]
    assert rows_of(saved(CLEAN + '"#Cod",5,1\n'))[-1] == ("#Cod", 5, 1)
