"""Years, quarters, months and dates as they are spelled."""

import calendar
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hmjax.data.names import unmarked
from hmjax.data.numbers import cleaned_text
from hmjax.data.sheet import Cell, text_of

# Spelled out because the names in `calendar` follow the locale.
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
QUARTERS = ("i", "ii", "iii", "iv")
YEAR = r"(?P<year>[12][0-9]{3})"
DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
MONTH = r"(?P<month>\d\d?)"
NAME = r"(?P<name>[a-z]{3,9})\.?"
TIME = r"(?:,?[ t]\d\d?:\d\d[\d:.]* ?(?:[ap]m)? ?(?:z|utc|gmt|[-+][\d:]+)?)?"
SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?:x|y|yr|cy|fy|year)?[ _]?{YEAR}(?:[.,]0+|\.)?"
        r"(?: ?[per]| ?\((?:[a-z]{1,12}\.?|\d)\)| ?\[(?:yr\d{4}|\d)\])?",
        r"(?P<year>[12][,.' ][0-9]{3})(?:[.,]0+)?",
        rf"{YEAR}[-:/._ ]*q ?0?(?P<quarter>[1-4])",
        rf"{YEAR}[-: ]+(?P<roman>i|ii|iii|iv)",
        rf"q(?P<quarter>[1-4])[-:/ ]*{YEAR}",
        rf"(?P<quarter>[1-4])q[-:/ ]*{YEAR}",
        rf"{YEAR}[-:_ ]*m{MONTH}",
        rf"{YEAR}[-/ ]{NAME}(?:[-/ ]{DAY})?",
        rf"{YEAR}[-/](?P<month>\d\d)",
        rf"{MONTH}/{YEAR}",
        rf"{YEAR}[-/.]{MONTH}[-/.]{DAY}{TIME}",
        rf"{YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{YEAR}{TIME}",
        rf"(?:[a-z]+day,? )?(?:{DAY}\.?[-/ ]?)?{NAME}[-/, ]*{YEAR}{TIME}",
        rf"(?:[a-z]+day,? )?{NAME} {DAY},? {YEAR}{TIME}",
    )
]
YEARS = re.compile(rf"{YEAR} ?(?:[-/]|to) ?(?P<last>[12][0-9]{{3}}|[0-9]{{2}})", re.ASCII)
FOUR_DIGITS = re.compile(r"[12]\D?\d{3}")
EXAMPLES = "1960, 1960Q1, 1960M01 or 1960-01-01"


class Stamp(NamedTuple):
    """One label. `months` has two entries for a date such as 01/04/1960, and none for a year."""

    year: int
    per_year: int | None = None  # a date does not tell
    months: tuple[int, ...] = ()
    last_year: int | None = None  # of a span such as 1955-1960

    @property
    def midpoint(self) -> float:
        twice = self.year + (self.last_year or self.year)
        return twice / 2 if twice % 2 else twice // 2


class Period(NamedTuple):
    """Part `part`, from 0, of a year that has `per_year` parts."""

    year: float  # a span of years stands at its midpoint
    part: int = 0
    per_year: int = 1

    def __str__(self) -> str:
        return (
            f"{self.year}"
            + {1: "", 4: f"Q{self.part + 1}", 12: f"M{self.part + 1:02}"}[self.per_year]
        )


@lru_cache(maxsize=1 << 14)
def parse_stamp(cell: Cell) -> Stamp | None:
    if not FOUR_DIGITS.search(text_of(cell)):  # spares most values the spellings below
        return None
    text = cleaned_text(unmarked(cell)).casefold()
    if span := YEARS.fullmatch(text):
        first, last = int(span["year"]), int(span["last"])
        last += first // 100 * 100 * (12 < last < 100)  # 2010-11 is a month
        if last > first:
            return Stamp(first, 1, last_year=last)
    parts = next(filter(None, (each.fullmatch(text) for each in SPELLINGS)), None)
    if parts is None:
        return None
    found = {name: value for name, value in parts.groupdict().items() if value}
    year = int(re.sub(r"\D", "", found.pop("year")))
    if not found:
        return Stamp(year, 1)
    if "quarter" in found or "roman" in found:
        quarter = int(found.get("quarter") or QUARTERS.index(found["roman"]) + 1)
        return Stamp(year, 4, (3 * quarter,))
    if "first" in found:
        first, second = int(found["first"]), int(found["second"])
        valid = _is_date(year, first, second) or _is_date(year, second, first)
        return Stamp(year, None, (first, second)) if valid else None
    month = int(found["month"]) if "month" in found else _month_named(found["name"])
    if not _is_date(year, month, int(found.get("day", 1))):
        return None
    return Stamp(year, 12 if re.search(r"[\d\W_]m\d", text) else None, (month,))


def to_periods(stamps: Sequence[Stamp]) -> list[Period] | None:
    """The labels of one series at their common frequency, or None if they have none."""
    stated = {stamp.per_year for stamp in stamps}
    distinct = set(stamps)
    once_a_year = len({stamp.year for stamp in distinct}) == len(distinct)
    if stated <= {1, None} and (once_a_year or 1 in stated):
        return [Period(stamp.midpoint) for stamp in stamps]
    months = _months(stamps)
    if len(stated) > 1 or months is None:
        return None
    per_year = stated.pop() or (4 if len({month % 3 for month in months}) == 1 else 12)
    return [
        Period(stamp.year, (month - 1) * per_year // 12, per_year)
        for stamp, month in zip(stamps, months, strict=True)
    ]


def _months(stamps: Sequence[Stamp]) -> list[int] | None:
    """Settles whether days or months come first: months stay within 12, and they vary."""
    if not all(stamp.months for stamp in stamps):
        return None
    orders = {tuple(stamp.months[position] for stamp in stamps) for position in (0, -1)}
    possible = [months for months in orders if max(months) <= 12]
    if len(possible) > 1:
        possible = [months for months in possible if len(set(months)) > 1]
    return list(possible[0]) if len(possible) == 1 else None


def _month_named(name: str) -> int:
    return next((number for number, each in enumerate(MONTHS, 1) if each.startswith(name)), 0)


def _is_date(year: int, month: int, day: int) -> bool:
    return 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]
