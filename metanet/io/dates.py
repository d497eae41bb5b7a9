"""One cell that names a time: a date, an epidemiological week, a month or a year."""

import datetime
import re
from typing import NamedTuple

from metanet.io.columns import words
from metanet.io.ids import as_text

_MONTH_NAMES = (
    "enero janeiro january janvier",
    "febrero fevereiro february fevrier",
    "marzo marco march mars",
    "abril april avril",
    "mayo maio may mai",
    "junio junho june juin",
    "julio julho july juillet",
    "agosto august aout",
    "septiembre setiembre setembro september septembre",
    "octubre outubro october octobre",
    "noviembre novembro november novembre",
    "diciembre dezembro december decembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
WEEK_WORDS = {"w", "wk", "week", "s", "se", "sem", "semana", "ew", "epiweek", "semaine", "semanas"}
_FILLER = {"de", "del", "of", "the", "st", "nd", "rd", "th", "o", "a", "e", "ro", "er", "epi", "ano", "year"}
_FILLER |= {"epidemiologica", "epidemiological", "mes", "month", "feira", "no", "n"}
_WEEKDAY = re.compile(
    r"(?:lun|mie|jue|vie|sab|dom|seg|ter|qua|qui|sex|mon|tue|wed|thu|fri|sat|sun|martes)[a-z]*"
)
_CLOCK = re.compile(
    r"(?:T|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?\s?m\.?)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_RANGE = re.compile(r" (?:[-–]|al?|to|hasta|até) |(?<=-\d\d)/(?=\d{4}-)")
EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


class Stamp(NamedTuple):
    """What a cell says, before the rest of its column settles what it leaves open.

    ``kind`` is ``day`` (``first`` is the month), ``either`` (a day and a month in unknown order), ``week``,
    ``month``, ``year``, or ``number`` (a week or a month). ``year`` is 0 where the cell has none.
    """

    kind: str
    year: int = 0
    first: int = 0
    second: int = 0


def read_stamp(cell: object) -> Stamp | None:
    """The time that a cell names, or None.

    >>> read_stamp("3 de enero de 2010"), read_stamp("2010/w01").kind
    (Stamp(kind='day', year=2010, first=1, second=3), 'week')
    """
    if isinstance(cell, datetime.date):
        return Stamp("day", cell.year, cell.month, cell.day) if as_text(cell) else None
    text = _CLOCK.sub("", as_text(cell)).strip()
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        day = EXCEL_DAY_ZERO + datetime.timedelta(int(text[:5]))
        return read_stamp(day) if 1950 <= day.year <= 2100 else None
    if len(ends := _RANGE.split(text)) == 2 and (start := read_stamp(ends[0])) and start.second:
        return start
    if isinstance(cell, float) and not cell.is_integer():  # 2010.1 could be week 1 or week 10
        return None
    tokens = [t for t in re.findall(r"[0-9]+|[^0-9\s]+", " ".join(words(text))) if t not in _FILLER]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    names = [t for t in tokens if t not in numbers and not _WEEKDAY.fullmatch(t)]
    if len(names) == 2 and names[0] == "mar":  # martes, before the month
        names = names[1:]
    if text.startswith("-") or any(len(number) > 8 for number in numbers):
        return None
    if not names:
        stamp = _from_numbers(numbers)
        if stamp and stamp.kind == "either" and text.count(".") == 2:  # with dots, the day always leads
            return Stamp("day", stamp.year, stamp.second, stamp.first)
        return stamp
    if len(names) == 1 and names[0] in MONTHS:
        return _with_month(MONTHS[names[0]], numbers)
    if WEEK_WORDS.issuperset(names) and (stamp := _from_numbers(numbers)) and stamp.kind == "number":
        return stamp._replace(kind="week")
    return None


def _is_year(text: str) -> bool:
    return len(text) == 4 and 1800 <= int(text) <= 2200


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 69 else 1900)


def _from_numbers(numbers: list[str]) -> Stamp | None:
    match numbers:
        case [year] if _is_year(year):
            return Stamp("year", int(year))
        case [number] if len(number) <= 4:
            return Stamp("number", 0, int(number))
        case [packed] if len(packed) == 6 and _is_year(packed[:4]):
            return Stamp("number", int(packed[:4]), int(packed[4:]))
        case [packed] if len(packed) == 8 and _is_year(packed[:4]) and int(packed[4:6]) <= 12:
            return Stamp("day", int(packed[:4]), int(packed[4:6]), int(packed[6:]))
        case [packed] if len(packed) in (7, 8) and _is_year(packed[-4:]):
            return Stamp("either", int(packed[-4:]), int(packed[:-6]), int(packed[-6:-4]))
        case [year, number] if _is_year(year) and len(number) <= 2:
            return Stamp("number", int(year), int(number))
        case [number, year] if _is_year(year) and len(number) <= 2:
            return Stamp("number", int(year), int(number))
        case [year, month, day] if _is_year(year):
            return Stamp("day", int(year), int(month), int(day))
        case [one, other, year] if _is_year(year) or len(year) == 2:
            return Stamp("either", _year(year), int(one), int(other))
    return None


def _with_month(month: int, numbers: list[str]) -> Stamp | None:
    match numbers:
        case []:
            return Stamp("month", 0, month)
        case [year] if _is_year(year) or len(year) == 2:
            return Stamp("month", _year(year), month)
        case [year, day] if _is_year(year):
            return Stamp("day", int(year), month, int(day))
        case [day, year] if _is_year(year) or len(year) == 2:
            return Stamp("day", _year(year), month, int(day))
    return None


def week_start(year: int, week: int, *, iso: bool = False) -> datetime.date:
    """The first day of a week. Week 1 holds 4 January; it starts on Sunday, or on Monday in ISO 8601.

    >>> week_start(2010, 1)
    datetime.date(2010, 1, 3)
    """
    fourth = datetime.date(year, 1, 4)
    return fourth + datetime.timedelta(7 * (week - 1) - (fourth.weekday() + (not iso)) % 7)


def weeks_in(year: int, *, iso: bool = False) -> int:
    """52 or 53."""
    return (week_start(year + 1, 1, iso=iso) - week_start(year, 1, iso=iso)).days // 7
