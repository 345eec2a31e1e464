"""Saves a table in one of the many ways that people and their programs do."""

import csv
import io

import openpyxl

SCRAPS = [
    *'\n\r\t,;"#| .-e0\0é\ufeff\x0c\x85\u2028²٣',
    *("NA", "1e999", "1e-320", "1,234", "inf", "sep=", 'sep="\n', "9" * 5000, "year", "species"),
]


def save_somehow(random, rows, path):
    """`rows` as text or as a workbook, with a title, notes and empty rows and columns."""
    rows, width = [list(row) for row in rows], len(rows[0])
    if not random.randint(0, 3):
        rows.insert(random.randint(0, len(rows)), [""] * width)
    if not random.randint(0, 3):
        rows.insert(0, [random.choice(["Our survey", "Table 2"]), *[""] * (width - 1)])
    if not random.randint(0, 3):
        rows = [[*row, ""] for row in rows]
    if not random.randint(0, 7):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return path
    separator, point = random.choice([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        quoting=random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=random.choice(["\n", "\r\n", "\r"]),
    ).writerows(
        [str(cell).replace(".", point) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    top = random.choice(["", "", f"sep={separator}\n", "# From the survey, 2020\n"])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    path.write_bytes((top + text.getvalue()).encode(encoding))
    return path
