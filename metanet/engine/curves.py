"""Values that vary in time, accepted wherever a parameter's value is."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet._options import flag, number
from metanet.network.source import is_number

YEAR = 365.0
MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30]).astype(float)


@dataclass(frozen=True, eq=False)
class Wave:
    mean: Any
    amplitude: Any
    peak: Any
    period: float
    relative: bool


@dataclass(frozen=True, eq=False)
class Timetable:
    days: tuple[float, ...]
    values: tuple[Any, ...]  # each holds from its day until the next; None is the usual value
    period: float | None
    relative: bool
    start: pd.Timestamp | None = None  # the date of day 0, where the times were dates or months
    monthly: bool = False


def seasonal(
    mean: Any, amplitude: Any, *, peak: Any = 0, period: float = YEAR, relative: bool = False
) -> Wave:
    """The curve ``mean + amplitude cos(2 pi (day - peak) / period)``.

    ``mean``, ``amplitude`` and ``peak`` are numbers or mappings by node. With ``relative=True`` the curve
    multiplies the value that the parameter would otherwise have.

    >>> temperature = seasonal(26, 2, peak=100)
    >>> vectors = seasonal(1, 0.4, relative=True)
    """
    return Wave(mean, amplitude, peak, number(period, "period", positive=True), flag(relative, "relative"))


def timetable(
    values: Mapping[Any, Any] | pd.Series | pd.DataFrame,
    *,
    start: str | date | None = None,
    monthly: bool = False,
    period: float | None = None,
    relative: bool = False,
) -> Timetable:
    """Values that change in steps: each holds from its time until the next.

    ``values`` maps a time to a number or to a mapping by node; a DataFrame has a row for each time and a
    column for each node. Before the first time, for a node left out, and for ``None``, the parameter keeps
    its usual value. Times are days, or dates, or with ``monthly=True`` the months 1 to 12 of every 365-day
    year. ``start`` is the date of day 0: by default the first date, or 1 January. ``period`` repeats the
    table, and ``relative=True`` multiplies the usual value.

    >>> step = timetable({30: 0.15})
    >>> lockdown = timetable({30: 0.2, 90: None}, relative=True)
    """
    if not isinstance(values, Mapping | pd.Series | pd.DataFrame) or not len(values):
        raise InputError(
            "A timetable needs a mapping from time to value, or a table with a row for each time."
        )
    times, levels = zip(
        *(values.iterrows() if isinstance(values, pd.DataFrame) else values.items()), strict=True
    )
    zero = None if start is None else read_date(start)
    period = None if period is None else number(period, "period", positive=True)
    if flag(monthly, "monthly"):
        zero = pd.Timestamp(2001, 1, 1) if zero is None else zero
        days, period = _month_days(times, zero, period), YEAR
    elif not all(map(is_number, times)):
        dates = [read_date(time) for time in times]
        zero = min(dates) if zero is None else zero
        days = np.array([(moment - zero) / pd.Timedelta(days=1) for moment in dates])
    elif getattr(getattr(values, "index", None), "name", None) == "month":
        raise InputError("This table goes by month, and its rows would be read as days. Add monthly=True.")
    else:
        days = np.array(times, dtype=float)
    if not np.isfinite(days).all() or len(set(days)) < len(days):
        raise InputError(f"The times {listing(times)} have a blank or a repeat. Give each time once.")
    if period is not None and (days.min() < 0 or days.max() >= period):
        raise InputError(f"A timetable that repeats needs days from 0 to under its period ({period:g}).")
    order = np.argsort(days)
    levels = tuple(levels[k] for k in order)
    return Timetable(tuple(days[order]), levels, period, flag(relative, "relative"), zero, bool(monthly))


def read_date(value: Any) -> pd.Timestamp:
    try:
        if isinstance(value, str):
            return pd.Timestamp(date.fromisoformat(value))
        if not is_number(value) and not pd.isna(value):
            return value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value).tz_localize(None)
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"{value!r} is not a date. Write dates as 2010-03-25, and do not mix them with day numbers."
    )


def day_of_year(moment: pd.Timestamp) -> float:
    """Days since 1 January in a year of 365, where 29 February counts as the 28th."""
    return float(MONTH_STARTS[moment.month - 1] + min(moment.day, 28 if moment.month == 2 else 31) - 1)


def _month_days(months: tuple[Any, ...], zero: pd.Timestamp, period: float | None) -> Any:
    if set(months) != set(range(1, 13)) or period not in (None, YEAR):
        raise InputError(
            f"monthly=True needs the months 1 to 12 and no other period, not {listing(months, 12)}."
        )
    return (MONTH_STARTS[np.array(months, dtype=int) - 1] - day_of_year(zero)) % YEAR
