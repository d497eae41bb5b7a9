"""A series to fit, checked: the days that each row covers, and the groups that each column counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from metanet._errors import InputError, listing, suggestion, warn
from metanet.engine.curves import read_date
from metanet.engine.request import MOST_DAYS
from metanet.engine.system import System
from metanet.inference.residence import Residences, positions
from metanet.models.program import Array
from metanet.network.source import as_index, as_numbers

TOTAL = "total"
_NO_PLACE = {TOTAL, "none", "0", "cases", "casos", "incidence", "prevalence", "count", "value", "observed"}
_NOT_DAYS = {"week", "semana", "epiweek", "month", "mes", "year", "año"}
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Observations:
    measure: str
    labels: pd.Index  # of the rows, as given
    begin: Array  # the day on which each row's period begins; for prevalence, the same as its end
    end: Array
    places: pd.Index
    adding: csr_array  # places by groups
    values: Array  # rows by places, with NaN in the gaps
    notes: list[str]
    zero: pd.Timestamp | None  # the date of day 0

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.values)


def read_observations(system: System, data: Any, measure: str, start: Any) -> Observations:
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(
            f"data must be a Series or a DataFrame indexed by date or day, not {type(data).__name__}. "
            "To read a file, use read_cases."
        )
    table = data.to_frame() if isinstance(data, pd.Series) else data
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    table = _ordered(table)
    values, zero = _values(table), None
    if isinstance(table.index, pd.DatetimeIndex):
        begin, end, note, zero = _dated(table.index, measure, start)
    elif start is not None:
        raise InputError("start is the date of day 0, and data is indexed by day numbers. Leave start out.")
    else:
        begin, end, note = _numbered(table.index, measure, values)
    kept = (end > begin) | (measure == "prevalence")
    if np.isnan(values[kept]).all() or not np.nansum(values[kept]):
        raise InputError("data has no figure above 0, so there is nothing to fit. Check the column chosen.")
    if not 0 < end[-1] <= MOST_DAYS:
        raise InputError(f"data ends on day {end[-1]:g}. It must end after day 0, and by day {MOST_DAYS:,}.")
    places, adding = _places(system, table.columns)
    _check_scale(values, adding @ system.value("humans"), places, measure)
    return Observations(
        measure, table.index[kept], begin[kept], end[kept], places, adding, values[kept], [note], zero
    )


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    index = table.index
    if len(table) < 2 or not table.shape[1]:
        raise InputError("data needs at least two rows and a column. Give a longer series.")
    if not isinstance(index, pd.DatetimeIndex) and index.inferred_type in ("date", "datetime"):
        table = table.set_axis(pd.DatetimeIndex(index))
    elif not isinstance(index, pd.DatetimeIndex) and np.isnan(as_numbers(index.to_numpy(object))).all():
        raise InputError(
            f"data is indexed by {listing(index, 2)}, not by dates or day numbers. Pass the table through "
            "read_cases, which reads dates and epidemiological weeks."
        )
    if (wrong := index.duplicated() | pd.isna(index)).any():
        raise InputError(
            f"data has a blank or repeated time: {listing(map(str, index[wrong]))}. Give each once."
        )
    return table.sort_index()


def _values(table: pd.DataFrame) -> Array:
    cells = table.to_numpy(object)
    values = as_numbers(cells.ravel()).reshape(cells.shape)
    if (wrong := ~pd.isna(cells) & ~((values >= 0) & (values < np.inf))).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"data has {cells[row, column]!r:.40} in the column {table.columns[column]!r} at {table.index[row]}. "
            "Give a finite number, 0 or more, or NaN for a gap. To read a file's table, use read_cases."
        )
    return values


def _dated(index: pd.DatetimeIndex, measure: str, start: Any) -> tuple[Array, Array, str, pd.Timestamp]:
    first = last = index.tz_localize(None).normalize()
    covers = "Each row is the number infected on its date."
    if measure == "cases":
        first, last, period = _periods(first)
        covers = f"Each row is the cases of the {period}."
    zero = first[0] if start is None else read_date(start)
    if zero > first[0]:
        raise InputError(
            f"start ({zero.date()}) is after the data begin ({first[0].date()}). Make it earlier."
        )
    begin, end = (np.asarray((dates - zero) / _DAY, float) for dates in (first, last))
    return begin, end, f"Day 0 is {zero.date()}. {covers}", zero


def _periods(dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, str]:
    """Where each row's period begins and ends. A row that is left out is a gap."""
    if dates.is_month_start.all() or dates.is_month_end.all():
        months = int(np.gcd.reduce(np.diff(12 * dates.year + dates.month)))
        name, length = "month" if months == 1 else f"{months} months", pd.DateOffset(months=months)
        if dates.is_month_start.all():
            return dates, dates + length, f"{name} from its date"
        return dates + _DAY - length, dates + _DAY, f"{name} up to its date"
    steps = np.diff(dates) // np.timedelta64(1, "D")
    step = int(steps.min())
    if not step or (steps % step).any():
        raise InputError(
            f"The dates of data are {listing(np.unique(steps))} days apart, so the period of a row is unclear. "
            "Give a row for each day, week or month, dated by its first day; read_cases does that."
        )
    return dates, dates + step * _DAY, {1: "day", 7: "week"}.get(step, f"{step} days") + " from its date"


def _numbered(index: pd.Index, measure: str, values: Array) -> tuple[Array, Array, str]:
    days = as_numbers(index.to_numpy(object))
    if str(index.name).casefold() in _NOT_DAYS or not np.isfinite(days).all() or days[0] < 0:
        raise InputError(
            f"The index of data ({index.name or listing(index, 3)}) must be dates, or days from day 0. "
            "read_cases turns weeks and months into dates."
        )
    if measure == "prevalence":
        return days, days, "Each row is the number infected on its day."
    steps = np.diff(days)
    multiples = steps / steps.min()
    regular = np.allclose(multiples, multiples.round()) and np.median(multiples) < 1.5
    lengths = np.full(len(days), steps.min()) if regular else np.append(steps[0], steps)
    span = f"{steps.min():g} day{'s' * int(steps.min() != 1)}" if regular else "days between rows"
    if days[0] == 0 and np.nansum(values[0]):  # so the numbers cannot be where the periods end
        lengths = lengths if regular else np.append(steps, steps[-1])
        return days, days + lengths, f"Each row is the cases of the {span} from its day."
    begin = np.maximum(days - lengths, 0)
    if not regular and days[0] < 1.5 * steps.max():
        begin[0] = 0
    return begin, days, f"Each row is the cases of the {span} up to its day, as in a run's incidence."


def _places(system: System, columns: pd.Index) -> tuple[pd.Index, csr_array]:
    network, name = system.network, columns[0]
    if len(columns) > 1 or network.nodes.get_indexer(as_index([name]))[0] >= 0:
        at = positions(network, columns, "data")
        residences = Residences.of(network, at)
        return network.nodes[at], residences.adding[residences.rows(at, "data")]
    everyone = csr_array(np.ones((1, len(system.groups))))
    if len(system.groups) == 1:
        return system.groups, everyone
    if str(name).casefold() not in _NO_PLACE and name not in system.model.compartments:
        near = suggestion(name, network.nodes[:50_000])
        warn(
            f"The series {name!r} is not named after a node, so it is taken as the total over all places. Name "
            f"it {TOTAL!r} to confirm that, or by its place's id.{near if 'mean' in near else ''}"
        )
    return as_index([TOTAL]), everyone


def _check_scale(values: Array, people: Array, places: pd.Index, measure: str) -> None:
    highest = np.nan_to_num(values).max(axis=0)
    if (wrong := (highest > 0) & (people == 0) | (highest > people) & (measure == "prevalence")).any():
        raise InputError(
            f"data has more people infected than live at {listing(places[wrong])}. Check the column and `humans`."
        )
    if measure == "prevalence" and highest.max() < 1 < people.max() / 100:
        warn(
            "Every prevalence is under 1, and they are read as numbers of people. If they are shares, multiply "
            "them by the population."
        )
