"""Dates as people write them, as decimal years. Each month is a twelfth of its year."""

import calendar
import datetime
import re
from typing import NamedTuple

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"[t ,]+(?P<h>[0-9]{1,2}):(?P<m>[0-5][0-9])(:(?P<s>[0-5][0-9])([.,][0-9]+)?)? ?(?P<half>[ap]m)?"
    r" ?(z|utc|gmt)? ?([+-][0-9]{2}(:?[0-9]{2})?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PARTS = {
    "Y": "(?P<year>[12][0-9]{3})",
    "M": "(?P<month>[0-9]{1,2})",
    "N": "(?P<month>[a-z]{3,9})",
    "D": "(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?",
    "Q": "q(?P<quarter>[1-4])",
    "_": "[-/., ]{1,2}",
}
_EITHER_ORDER = "D_M_Y"
_FORMS = {
    form: re.compile("".join(_PARTS.get(sign, sign) for sign in form))
    for form in (
        *("Y_M_D", "Y[-/m ]M", "M[-/ ]Y", "Y", "Y[- ]?Q", "Q_Y", _EITHER_ORDER),
        *("D_N_Y", "DNY", "N_D_Y", "Y_N_D", "Y_N", "N_Y", "Y年M月(D日)?"),
    )
}
_COMPACT = re.compile("(?P<year>[12][0-9]{3})(?P<month>[01][0-9])(?P<day>[0-3][0-9])?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


class Date(NamedTuple):
    """A date as it was written. One like 01/02/2003 is `doubtful`, and held as day first."""

    year: int
    month: int = 1
    day: int = 1
    hours: float = 0.0
    doubtful: bool = False

    def swapped(self) -> "Date":
        """The same read as month first."""
        return self._replace(month=self.day, day=self.month) if self.doubtful else self

    def decimal_year(self) -> float | None:
        """Or None if the calendar has no such day."""
        if not 1 <= self.month <= 12:
            return None
        days = calendar.monthrange(self.year, self.month)[1]
        if not (1 <= self.day <= days and self.hours <= 24):
            return None
        return self.year + (self.month - 1 + (self.day - 1 + self.hours / 24) / days) / 12


def month_of(text: str) -> int | None:
    """The month of a number, an English name, or its first three or more letters."""
    text = text.casefold().removesuffix(".")
    if number := re.fullmatch(r"(0?[1-9]|1[0-2])([.,]0+)?", text):
        return int(number[1])
    named = (k for k, name in enumerate(MONTHS, 1) if len(text) > 2 and name.startswith(text))
    return next(named, None)


def read_date(text: str) -> Date | None:
    """The date in a tidy cell, if it has the form of one with its year in full."""
    if len(text) > 60:
        return None
    text, hours = _WEEKDAY.sub("", text.casefold()), 0.0
    if clock := _CLOCK.search(text):
        text, hours = text[: clock.start()], int(clock["h"])
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"] == "pm")
        hours += int(clock["m"]) / 60 + int(clock["s"] or 0) / 3600
    for form, pattern in (*_FORMS.items(), ("", _COMPACT)):
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            month = parts.get("month") or str(3 * int(parts.get("quarter") or 1) - 2)
            number = int(month) if month.isdigit() else month_of(month)
            if number is not None:
                day = int(parts.get("day") or 1)
                return Date(int(parts["year"]), number, day, hours, form == _EITHER_ORDER)
    return None


def after(start: datetime.date, days: float) -> Date:
    """The date some days after the start of another."""
    date = start + datetime.timedelta(int(days))
    return Date(date.year, date.month, date.day, 24 * (days % 1))


def from_excel(serial: float) -> Date:
    """The date that a spreadsheet keeps as a number."""
    return after(_EXCEL_EPOCH, serial)
