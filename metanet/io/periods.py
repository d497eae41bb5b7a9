"""A column of times, as the first days of equally long periods."""

import datetime
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.io import limits
from metanet.io.dates import Stamp, week_start, weeks_in

PERIODS = {"day": "D", "week": "7D", "month": "MS", "year": "YS"}
_NOMINAL_YEAR = 2001
Starts = list[datetime.date | None]


@dataclass
class Times:
    """The distinct times of a table, as written and as parsed, and what is known about them."""

    labels: list[str]
    stamps: list[Stamp]
    stored: list[bool]  # as a date, rather than as text
    reported: list[bool]  # some figure other than zero goes with it
    where: str
    notes: list[str] = field(default_factory=list)

    def refuse(self, wrong: list[int], problem: str) -> InputError:
        return InputError(f"{self.where} has {listing([self.labels[k] for k in wrong], 4)}, {problem}")


def period_starts(
    times: Times, *, period: str | None, hint: str | None, dayfirst: bool | None, year: int | None
) -> tuple[Starts, str]:
    """The first day of each time's period, and the period. ``hint`` is what the column's name suggests."""
    starts, period = _starts(times, period=period, hint=hint, dayfirst=dayfirst, year=year)
    if not any(starts):
        raise times.refuse([0], "which is not in the calendar. Correct it.")
    if times.stamps[0].year and not any(re.search(r"\d{4}", label) for label in times.labels):
        _check_short_years(times, sorted({day for day in starts if day}), period)
    return starts, period


def _check_short_years(times: Times, days: list[datetime.date], period: str) -> None:
    """In 24-01-15 or "Jan 15", what was taken for a year may be a day, which scatters the series."""
    span = (days[-1] - days[0]).days / {"day": 1, "week": 7, "month": 30, "year": 1}[period]
    if span > 8 * len(days) or days[-1].year > datetime.date.today().year + 1:
        raise times.refuse([0], "in which it is not clear what the year is. Write years with four digits.")


def _starts(
    times: Times, *, period: str | None, hint: str | None, dayfirst: bool | None, year: int | None
) -> tuple[Starts, str]:
    kinds = {stamp.kind for stamp in times.stamps}
    if kinds <= {"day", "either"}:
        return _from_dates(times, _dates(times, dayfirst), period)
    if kinds == {"year"} and period in (None, "year"):
        return [datetime.date(stamp.year, 1, 1) for stamp in times.stamps], "year"
    named = kinds - {"number"}
    if len(named) > 1 or not named <= {"week", "month"} or (named and period and period not in named):
        examples = list({stamp.kind: k for k, stamp in enumerate(times.stamps)}.values())
        what = (
            f"which period={period!r} does not fit" if len(kinds) == 1 else "which are not one kind of time"
        )
        raise times.refuse(examples, f"{what}. Write every time in one way.")
    unit = next(iter(named), None) or period or _unit_of_numbers(times, hint)
    dated = [bool(stamp.year) for stamp in times.stamps]
    if not any(dated):
        return _counted(times, unit, year), unit
    if not all(dated) or unit not in ("week", "month"):
        raise times.refuse([dated.index(all(dated))], f"which does not name a year and a {unit}. Correct it.")
    return (_weeks(times) if unit == "week" else _months(times)), unit


def _unit_of_numbers(times: Times, hint: str | None) -> str:
    if hint in ("week", "month") or (hint == "day" and not times.stamps[0].year):
        return hint
    numbers, years = [s.first for s in times.stamps], {s.year for s in times.stamps}
    if 0 not in years and max(numbers) > 12:
        return "week"
    # Unmarked, 2010-03 is ISO 8601 for March; and nobody reports only twelve weeks of each year.
    if 0 not in years and (len(years) > 1 or not times.labels[0].isdigit()):
        times.notes.append(f"{times.where} was read as months.")
        return "month"
    raise times.refuse([0], "which could be a day, a week or a month. Say which with period=.")


def _counted(times: Times, unit: str, year: int | None) -> Starts:
    """Days, weeks or months that are only numbered, perhaps starting again at a new year."""
    if unit == "year":
        raise times.refuse([0], "which is not a year. Write years with four digits.")
    if year is None:
        note = f"{times.where} gives no year, so the series is dated from {_NOMINAL_YEAR}."
        times.notes.append(note)
        warn(f"{note} Give year= if the dates matter.")
    year = _NOMINAL_YEAR if year is None else year
    numbers = [stamp.first for stamp in times.stamps]
    drops = [k + 1 for k, (one, other) in enumerate(pairwise(numbers)) if other < one]
    wraps = len(drops) == 1 and numbers[-1] < numbers[0] and numbers[drops[0]] == 1 and len(numbers) > 2
    wraps = wraps and numbers[drops[0] - 1] in {"week": (52, 53), "month": (12,), "day": (365, 366)}[unit]
    if wraps:
        times.notes.append(f"{times.where} was taken to run from one year into the next.")
    years = [year + (wraps and k >= drops[0]) for k in range(len(numbers))]
    steps = [number - min(1, *numbers) for number in numbers] if 0 in numbers else [n - 1 for n in numbers]
    pairs = list(zip(years, steps, strict=True))
    if unit == "month":
        return [datetime.date(y + step // 12, step % 12 + 1, 1) for y, step in pairs]
    if unit == "week":
        return [week_start(y, step + 1) for y, step in pairs]
    return [datetime.date(y, 1, 1) + datetime.timedelta(step) for y, step in pairs]


def _months(times: Times) -> Starts:
    if wrong := [k for k, stamp in enumerate(times.stamps) if not 1 <= stamp.first <= 12]:
        raise times.refuse(wrong, "but months run from 1 to 12. Correct it, or give period='week'.")
    return [datetime.date(stamp.year, stamp.first, 1) for stamp in times.stamps]


def _weeks(times: Times) -> Starts:
    def impossible(iso: bool) -> list[int]:
        return [k for k, s in enumerate(times.stamps) if not 1 <= s.first <= weeks_in(s.year, iso=iso)]

    # A form with a line for week 53 in every year leaves it empty when there is none.
    wrong = [k for k in impossible(False) if times.reported[k] or times.stamps[k].first != 53]
    iso = bool(wrong) and not any(times.reported[k] for k in impossible(True))
    if wrong and not iso:
        year = times.stamps[wrong[0]].year
        raise times.refuse(wrong, f"but {year} has epidemiological weeks 1 to {weeks_in(year)}. Correct it.")
    times.notes.append(
        f"{times.where} has a week 53 that only ISO 8601 has, so weeks start on Monday."
        if iso
        else f"{times.where} was read as epidemiological weeks, which start on Sunday."
    )
    unused = set(impossible(iso))
    return [None if k in unused else week_start(s.year, s.first, iso=iso) for k, s in enumerate(times.stamps)]


def _date(stamp: Stamp, swap: bool) -> datetime.date | None:
    try:
        return datetime.date(stamp.year, *((stamp.second, stamp.first) if swap else stamp[2:]))
    except ValueError:
        return None


def _dates(times: Times, dayfirst: bool | None) -> list[datetime.date]:
    """Settle the order of day and month: by a day past 12, or by which order gives an unbroken series."""
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = {o: [_date(s, o and s.kind == "either") for s in times.stamps] for o in orders}
    valid = {order: [day for day in days if day] for order, days in readings.items() if all(days)}
    if not valid:
        days = min(readings.values(), key=lambda days: days.count(None))
        wrong = [k for k, day in enumerate(days) if day is None]
        raise times.refuse(wrong, "which is no date with day and month in the order of the rest. Correct it.")
    if len(valid) == 1 or valid[True] == valid[False]:
        return _unswapped(times, next(iter(valid.values())))
    unbroken = [order for order, days in valid.items() if _is_unbroken(days)]
    if len(unbroken) != 1:
        k = next(k for k, day in enumerate(valid[True]) if day != valid[False][k])
        raise times.refuse(
            [k],
            f"which is {valid[True][k]} with dayfirst=True and {valid[False][k]} with dayfirst=False. "
            "Give one of those.",
        )
    first = "day" if unbroken[0] else "month"
    times.notes.append(f"{times.where} was read with the {first} first, as only that gives a regular series.")
    return valid[unbroken[0]]


def _unswapped(times: Times, days: list[datetime.date]) -> list[datetime.date]:
    """Excel in another language converts the dates up to the 12th wrongly, and leaves the others as text."""
    texts = [day for day, stored in zip(days, times.stored, strict=True) if not stored]
    stored = [day for day, stored in zip(days, times.stored, strict=True) if stored]
    if not (texts and stored and all(d.day > 12 for d in texts) and all(d.day <= 12 for d in stored)):
        return days
    swapped = [
        d.replace(month=d.day, day=d.month) if s else d for d, s in zip(days, times.stored, strict=True)
    ]
    if _is_unbroken(days) or swapped == days:
        return days
    if not _is_unbroken(swapped):
        raise times.refuse(
            [times.stored.index(True), times.stored.index(False)],
            "one stored as a date and one as text, so Excel may have swapped days and months. Retype them.",
        )
    times.notes.append(f"{times.where} had days and months swapped by a spreadsheet; they were put back.")
    return swapped


def _period_of(days: list[datetime.date]) -> tuple[str, np.ndarray]:
    """The longest period that the dates keep to, and how many of them lie between neighbours."""
    index = pd.DatetimeIndex(sorted(set(days)))
    gaps = np.diff(index.to_numpy().astype("datetime64[D]")).astype(int)
    if index.day.nunique() == 1 or index.is_month_end.all():
        months = np.diff(index.year * 12 + index.month)
        return ("year", months // 12) if index.month.nunique() == 1 else ("month", months)
    return ("day", gaps) if (gaps % 7).any() else ("week", gaps // 7)


def _is_unbroken(days: list[datetime.date]) -> bool:
    return bool((_period_of(days)[1] == 1).all())


def _from_dates(times: Times, days: list[datetime.date], period: str | None) -> tuple[Starts, str]:
    found, steps = _period_of(days)
    if period is None and not len(steps):
        raise times.refuse([0], "and no other date. Give period='day', 'week', 'month' or 'year'.")
    if period is None and (steps.min() > 1 or (found == "day" and np.median(steps) > 6)):
        ordered = sorted(set(days))
        k = int(np.argmax(steps != np.median(steps)))
        raise times.refuse(
            [days.index(ordered[k]), days.index(ordered[k + 1])],
            f"{(ordered[k + 1] - ordered[k]).days} days apart, so its dates are not daily, weekly, "
            "monthly or yearly. Correct them, or say with period= how long a time each figure covers.",
        )
    period = period or found
    if period == "week" and len({day.weekday() for day in days}) > 1:
        times.notes.append(f"Each date in {times.where} was taken as a day in an epidemiological week.")
        return [day - datetime.timedelta(day.isoweekday() % 7) for day in days], period
    if period in ("month", "year"):
        return [day.replace(day=1, month=1 if period == "year" else day.month) for day in days], period
    return list(days), period


def regular_index(starts: pd.DatetimeIndex, period: str, source: str) -> pd.DatetimeIndex:
    """Every period from the first of ``starts`` to the last."""
    first, last = starts.min(), starts.max()
    limits.check_size((last - first).days, limits.DAYS, f"days from {first.date()} to {last.date()}", source)
    return pd.date_range(str(first.date()), str(last.date()), freq=PERIODS[period], name="date")
