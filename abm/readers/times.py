"""Finds when each row of a table is from, for effort, forcing and temperature alike."""

import dataclasses
import datetime
import re
import warnings
from itertools import pairwise
from typing import Literal, NamedTuple

from abm.readers import cells, dates
from abm.readers.dates import Date
from abm.readers.sheets import FINITE, Faults, Rule, Sheet
from abm.settings.section import brief

_HEADINGS = {
    "year": ("year", "years", "yr", "yyyy", "decimalyear", "decyear"),
    "time": ("time", "times", "t"),
    "date": ("date", "dates", "datetime", "timestamp", "yearmonth", "yyyymm", "yyyymmdd"),
    "month": ("month", "months", "mon", "mo"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dd"),
    "day of year": ("doy", "yday", "dayofyear"),
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings}
HEADINGS = tuple(_ROLES)
CALENDAR = (1000, 3000)  # numbers between these are taken for years A.D.
_EXCEL = (3000, 110_000)  # days, which reach from 1908 to 2201
_ISO = "Write dates as 2003-02-01"


class Times(NamedTuple):
    """The time of each row, in years unless they are plain `numbers`, and where they were found."""

    values: list[float]
    kind: Literal["dates", "months", "numbers"]  # months have no year, and count from January
    columns: list[int]  # the first is the one to blame


def role_of(heading: str) -> str | None:
    """What a heading such as `Year` or `time (UTC)` says of its column."""
    return _ROLES.get(cells.squashed(re.split(r"[(\[]", heading)[0]))


def _is_t(heading: str) -> bool:
    return bool(re.match(r"t\b", heading, re.I))


def without_units(sheet: Sheet) -> Sheet:
    """The table without a row of units under its header, as data portals write."""
    if not sheet.starts_with_units or any(_is_time(cells.tidy(c)) for c in sheet.rows[0]):
        return sheet
    units = ", ".join(filter(None, map(cells.tidy, sheet.rows[0])))
    warnings.warn(
        f"{sheet.place(0)}: is skipped as a row of units, {brief(units)}. Nothing is converted.",
        stacklevel=2,
    )
    return dataclasses.replace(sheet, rows=sheet.rows[1:], labels=sheet.labels[1:])


def _is_time(text: str) -> bool:
    return bool(dates.read_date(text) or dates.month_of(text))


def read_times(sheet: Sheet, day_first: bool | None = None) -> Times:
    """From the columns that are headed as times, or else from the first. None may be repeated."""
    found: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        # Past the first column, T is more likely a temperature.
        if (role := role_of(heading)) and not (any(sheet.header[:column]) and _is_t(heading)):
            found.setdefault(role, column)
    whole = [column for role, column in found.items() if role in ("year", "time", "date")]
    distinct = [k for k in whole if len({cells.tidy(r[k]) for r in sheet.rows}) == len(sheet.rows)]
    dated = [k for k in distinct if k != found.get("year")]
    if not dated and "year" in found and found.keys() - {"year", "time", "date"}:
        times = _from_parts(sheet, found)
    elif not whole and "month" in found and _are_months(sheet, found["month"]):
        times = _from_parts(sheet, found)._replace(kind="months")
    else:
        times = _from_column(sheet, [*distinct, *whole[::-1], *found.values(), 0][0], day_first)
    column = times.columns[0]
    sheet.refuse_repeats([cells.tidy(row[column]) for row in sheet.rows], column, times.values)
    return times._replace(columns=[*times.columns, *found.values()])


def _are_months(sheet: Sheet, column: int) -> bool:
    return not any(dates.read_date(cells.tidy(row[column])) for row in sheet.rows)


def _counts(sheet: Sheet, column: int | None, most: int, least: int = 1) -> list[int]:
    if column is None:
        return [1] * len(sheet.rows)
    rule = Rule(lambda n: least <= n <= most and n.is_integer(), f"whole, from {least} to {most}")
    return [int(count) for count in sheet.numbers(column, rule)]


def _from_parts(sheet: Sheet, found: dict[str, int]) -> Times:
    """From a year, a month and a day in columns of their own, or some of these."""
    days = _counts(sheet, found.get("day"), 31)
    years = _counts(sheet, found["year"], 9999, 0) if "year" in found else [0] * len(days)
    if (column := found.get("month")) is not None:
        texts = [cells.tidy(row[column]) for row in sheet.rows]
        with Faults() as faults:
            for row in (row for row, text in enumerate(texts) if not dates.month_of(text)):
                problem = f"{brief(texts[row])} is not a month, from 1 to 12 or in English."
                faults.note(sheet.fault(row, column, problem))
        parts = list(map(Date, years, [dates.month_of(text) or 0 for text in texts], days))
    elif (column := found.get("day of year")) is not None:
        parts = []
        for year, day in zip(years, _counts(sheet, column, 366), strict=True):
            like = 2000 + year % 400  # a year with the same days, which Python can hold
            date = dates.after(datetime.date(like, 1, 1), day - 1)
            parts.append(Date(year, date.month, date.day if date.year == like else 0))
    elif (column := found.get("quarter")) is not None:
        parts = [Date(y, 3 * q - 2) for y, q in zip(years, _counts(sheet, column, 4), strict=True)]
    else:
        problem = "needs a column month beside it. If it is the day of the year, head it doy."
        raise sheet.fault(None, found["day"], problem)
    return Times(_decimal(sheet, found.get("day", column), parts), "dates", [column])


def _decimal(sheet: Sheet, column: int, found: list[Date]) -> list[float]:
    years = [date.decimal_year() for date in found]
    with Faults() as faults:
        for row in (row for row, year in enumerate(years) if year is None):
            text = cells.tidy(sheet.rows[row][column])
            faults.note(sheet.fault(row, column, f"{brief(text)} is not in the calendar."))
    return [year for year in years if year is not None]


def _from_column(sheet: Sheet, column: int, day_first: bool | None) -> Times:
    heading, texts = sheet.header[column], [cells.tidy(row[column]) for row in sheet.rows]
    if cells.number(heading) is not None or dates.read_date(heading):
        raise sheet.fault(None, None, "needs a header above its numbers, such as year,value.")
    if all(dates.month_of(text) and text[0].isalpha() for text in texts):
        return _from_parts(sheet, {"month": column})._replace(kind="months")
    found = [dates.read_date(text) for text in texts]
    worded = [cells.number(row[column]) is None for row in sheet.rows]
    numeric = 2 * sum(worded) <= len(texts) and not any(map(all, zip(found, worded, strict=True)))
    if numeric and not (all(found) and min(map(len, texts)) > 4):  # unlike 200302 or 20030201
        return _from_numbers(sheet, column)
    with Faults() as faults:
        for row in (row for row, date in enumerate(found) if date is None):
            problem = f"{brief(texts[row])} is not a date with its year in full. {_ISO}."
            faults.note(sheet.fault(row, column, problem))
    known = [date for date in found if date]
    if len(known) > 1 and all(
        len(text) == 7 and date.month == (date.year + 1) % 100
        for text, date in zip(texts, known, strict=True)
    ):
        problem = f"{texts[0]} could be a month, or two years. {_ISO}, or give plain years."
        raise sheet.fault(0, column, problem)
    if not _is_day_first(sheet, column, known, day_first):
        known = [date.swapped() for date in known]
    return Times(_decimal(sheet, column, known), "dates", [column])


def _from_numbers(sheet: Sheet, column: int) -> Times:
    values = sheet.numbers(column, FINITE)
    low, high = min(values), max(values)
    if role_of(sheet.header[column]) == "date" and not CALENDAR[0] <= low <= high <= CALENDAR[1]:
        rule = Rule(lambda day: _EXCEL[0] < day < _EXCEL[1], "a date, such as 2003-02-01")
        found = [dates.from_excel(day) for day in sheet.numbers(column, rule)]
        first = datetime.date(*found[0][:3])
        notice = f"its numbers are taken for Excel's dates, so the first is {first}."
        warnings.warn(f"{sheet.place(None, column)}: {notice}", stacklevel=2)
        return Times(_decimal(sheet, column, found), "dates", [column])
    hundredths = {round(100 * (value % 1), 6) for value in values}
    if low >= CALENDAR[0] and len(hundredths) > 2 and hundredths <= set(range(1, 13)):
        problem = f"{values[0]:.2f} could be a decimal year, or a year and a month. {_ISO}."
        raise sheet.fault(0, column, problem)
    return Times(values, "numbers", [column])


def _is_day_first(sheet: Sheet, column: int, found: list[Date], told: bool | None) -> bool:
    """Whether 01/02/2003 is in February, by what is told or what the other dates show."""
    doubtful = {row: d for row, d in enumerate(found) if d.doubtful and d.day != d.month}
    if told is not None or not doubtful:
        return told is not False
    for date in doubtful.values():
        if max(date.day, date.month) > 12:
            return date.day > 12
    # Months that run on through a new year would otherwise be a few days of each January.
    even = [_has_even_months(each) for each in (found, [date.swapped() for date in found])]
    if even[0] != even[1] and len({date.year for date in found}) > 1:
        return even[0]
    row, date = next(iter(doubtful.items()))
    raise sheet.fault(
        row,
        column,
        f"{cells.tidy(sheet.rows[row][column])} could be in {dates.MONTHS[date.month - 1].title()} "
        f"or in {dates.MONTHS[date.day - 1].title()}. {_ISO}, or in [[forcing]] and [temperature] "
        "set day_first to true or false.",
    )


def _has_even_months(found: list[Date]) -> bool:
    months = sorted(12 * date.year + date.month for date in found)
    steps = {later - earlier for earlier, later in pairwise(months)}
    return len(months) > 3 and len(steps) == 1 and len({date.day for date in found}) == 1
