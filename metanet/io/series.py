"""A table of figures by place and time, in any layout, as periods by places."""

import datetime
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io import limits
from metanet.io.columns import columns_named, find_column, source_of, words
from metanet.io.dates import Stamp
from metanet.io.ids import as_text, candidates, each, id_key, match_ids, near_matches
from metanet.io.joins import Columns, as_list, labels_of, match_rows, refuse_repeats
from metanet.io.layout import TOTAL
from metanet.io.numbers import as_counts, as_numbers, is_missing, is_number
from metanet.io.periods import PERIODS, Times, period_starts, regular_index
from metanet.io.timeaxis import combined, marks_the_end, row_times, time_columns, times_across, unit_named

Places = pd.DataFrame | Iterable[Hashable]
CASE_NAMES = (
    "cases",
    "casos",
    "ncasos",
    "numcasos",
    "totalcasos",
    "casostotales",
    "newcases",
    "conteo",
    "count",
)
_CODE_WORDS = {
    "id",
    "cod",
    "code",
    "codigo",
    "dane",
    "divipola",
    "ibge",
    "ubigeo",
    "cve",
    "cvegeo",
    "geocode",
}
_PLACE_WORDS = {"place", "lugar", "city", "ciudad", "cidade", "municipio", "municipality", "mpio", "node"}
_PLACE_WORDS |= {"patch", "region", "localidad", "location", "district", "distrito", "name", "nombre", "nome"}


@dataclass(frozen=True)
class Known:
    """The places that a table's codes or names may refer to."""

    ids: list[Hashable]
    names: list[object] | None

    @classmethod
    def of(cls, places: Places) -> "Known":
        if isinstance(places, pd.DataFrame):
            return cls(list(places.index), list(places["name"]) if "name" in places else None)
        if hasattr(places, "nodes"):
            return cls(list(places), [name for _, name in places.nodes(data="name")])
        return cls([places] if isinstance(places, str) else list(places), None)

    def matched(self, cells: Iterable[object]) -> int:
        """How many different places the cells name."""
        return len({hits[0] for hits in candidates(cells, self.ids, self.names) if len(hits) == 1})


def figure_columns(table: pd.DataFrame, skip: Iterable[Any]) -> list[Any]:
    """The columns that are mostly numbers, or have nothing in them."""
    samples = {
        c: [v for v in table[c].unique()[:50] if not is_missing(v)] for c in table.columns.drop(list(skip))
    }
    return [column for column, cells in samples.items() if 2 * sum(map(is_number, cells)) >= len(cells)]


def place_column(table: pd.DataFrame, skip: Iterable[Any], known: Known | None) -> Any:
    """The column that says where each row is, or None."""
    others = list(table.columns.drop(list(skip)))
    figures = figure_columns(table, skip)
    coded = [column for column in others if _CODE_WORDS & set(words(column))]
    named = [column for column in others if _PLACE_WORDS & set(words(column))]
    options = list(dict.fromkeys([*coded, *named, *(c for c in others if c not in figures)]))
    if known is None:
        # A running number called "id" would make each row a place of its own.
        fits = [c for c in options if not (table[c].is_unique and c in figures and words(c) == ["id"])]
        return max(fits, key=lambda column: table[column].nunique(), default=None)
    # Counts can equal small codes by chance, so an unnamed column of numbers must be nearly all codes.
    options += [
        c
        for c in figures
        if known.matched(table[c].unique()) > 0.8 * min(table[c].nunique(), len(known.ids)) > 1
        and c == others[0]
    ]
    scores = {column: known.matched(table[column].unique()) for column in options}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and (scores[best] or best in (*coded, *named)) else None


def value_column(table: pd.DataFrame, skip: Iterable[Any], option: str) -> Any:
    """The one column of figures, or the one named for cases."""
    figures = figure_columns(table, skip)
    named = [column for column in columns_named(table, CASE_NAMES) if column in figures and option == "cases"]
    figures = named or [c for c in figures if not _CODE_WORDS & set(words(c)) and table[c].notna().any()]
    if len(figures) != 1:
        found = f"figures in {listing(figures)}" if figures else f"only the columns {listing(table.columns)}"
        raise InputError(f"{source_of(table)} has {found}. Name the column to read with {option}=.")
    return figures[0]


@dataclass(frozen=True)
class _Layout:
    down: list[Any]  # the columns of times
    across: dict[Any, Stamp]  # the columns that are each one time
    place: list[Any]
    values: list[Any]


def _layout(
    table: pd.DataFrame,
    values: Columns | None,
    date: Columns | None,
    place: Columns | None,
    known: Known | None,
    option: str,
) -> _Layout:
    given = [find_column(table, column) for column in as_list(values)]
    where = [find_column(table, column) for column in as_list(place)]
    rest = table.drop(columns=[*where, *given]) if date is None else table
    down = time_columns(rest, date)
    across = times_across(table[[*down, *given]] if given else table.drop(columns=where), down)
    if not down and not across:
        raise InputError(
            f"{source_of(table)} has no dates, weeks, months or years that can be recognised in its columns "
            f"({listing(table.columns, 12)}). Name the column with date=."
        )
    used = [*down, *across, *given, *(c for c in table.columns if unit_named(c) and c not in given)]
    used = list(dict.fromkeys(used))
    figures = [column for column in figure_columns(table, used) if column not in where]
    as_header = known is not None and known.matched(given or figures) > 0
    if not where and not as_header and len(given) < 2:
        found = place_column(table, used, known)
        repeats = bool(across) or table.duplicated(down).any()
        if found is not None and (repeats or (table[found].nunique() == 1 and _is_place_like(found, known))):
            where = [found]
    if across or given:
        return _Layout(down, across, where, list(across) or given)
    if where or (not as_header and columns_named(table, CASE_NAMES) and option == "cases"):
        return _Layout(down, across, where, [value_column(table, dict.fromkeys([*used, *where]), option)])
    figures = [c for c in figures if not TOTAL.fullmatch(str(c)) and not _is_counter(table, c)] or figures
    return _Layout(down, across, where, figures or [value_column(table, used, option)])


def _is_place_like(column: object, known: Known | None) -> bool:
    return known is not None or bool((_CODE_WORDS | _PLACE_WORDS) & set(words(column)))


def _is_counter(table: pd.DataFrame, column: Any) -> bool:
    """The row numbers that R and pandas write in an unnamed first column."""
    return column in ("column 1", "Unnamed: 0", "index", "id", "ID") and table[column].is_unique


def read_series(
    table: pd.DataFrame,
    *,
    values: Columns | None,
    option: str,
    date: Columns | None,
    place: Columns | None,
    places: Places | None,
    period: str | None = None,
    dayfirst: bool | None = None,
    year: int | None = None,
) -> pd.DataFrame:
    """Periods by places. ``option`` is what the user calls ``values``: ``"cases"`` are counts.

    Other figures may be given for the months of any year, and are then indexed 1 to 12.
    """
    if period not in (None, *PERIODS):
        raise InputError(f"period is one of {listing(PERIODS)}, not {period!r}.")
    if year is not None and year not in range(1800, 2201):
        raise InputError(f"year is a number such as 2010, not {year!r}.")
    known = None if places is None else Known.of(places)
    layout = _layout(table, values, date, place, known, option)
    notes, source = list(table.attrs["notes"]), source_of(table)
    if len(layout.place) and len(layout.values) > 1 and not layout.across:
        raise InputError(f"With a column of places, {option} names one column, not {listing(layout.values)}.")
    table, owners, labels = _owners(table, layout, known, notes)
    read = as_counts if option == "cases" else as_numbers
    figures = np.column_stack([read(table, column) for column in layout.values])
    timed = (
        table[layout.down].notna().any(axis=1).to_numpy() | (not layout.down) | ~np.isnan(figures).all(axis=1)
    )
    table, figures, owners = table[timed], figures[timed], owners[timed]
    times, codes = _times(table, layout, figures, notes)
    hint = unit_named(layout.down[-1]) if layout.down else None
    if option != "cases" and year is None and _are_months(times, hint or period):
        index, period = pd.RangeIndex(1, 13, name="month"), "month"
        slots = np.array([stamp.first - 1 for stamp in times.stamps])
    else:
        starts, period = period_starts(times, period=period, hint=hint, dayfirst=dayfirst, year=year)
        days = pd.DatetimeIndex(starts)
        if period == "week" and times.stamps[0].kind in ("day", "either") and layout.down:
            days = _week_starts(days, layout.down[-1], times)
        index = regular_index(days, period, source)
        slots = index.get_indexer(days)
    result = _filled(table, layout, figures, slots[codes], owners, index, labels, times.labels, codes)
    if gaps := int(result.isna().to_numpy().sum()):
        notes.append(f"{source} has no figure for {gaps:,} of {result.size:,} {period}s; they are not zeros.")
    result.attrs = {"period": period, "notes": notes, "source": source}
    return result


def _are_months(times: Times, hint: str | None) -> bool:
    kinds = {"month", "number"} if hint == "month" else {"month"}
    return all(stamp.kind in kinds and not stamp.year and 1 <= stamp.first <= 12 for stamp in times.stamps)


def _week_starts(days: pd.DatetimeIndex, column: object, times: Times) -> pd.DatetimeIndex:
    as_written = all(day.day in stamp[2:] for day, stamp in zip(days, times.stamps, strict=True))
    if as_written and marks_the_end(column):
        times.notes.append(f"{times.where} was read as the last day of each week.")
        return days - pd.Timedelta(days=6)
    if days[0].weekday() == 5:
        times.notes.append(f"{times.where} has Saturdays, which were read as the first day of each week.")
    return days


def _owners(
    table: pd.DataFrame, layout: _Layout, known: Known | None, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray, list[Hashable]]:
    """The rows in use; for each of their figures the position of its place, or -1; and the places."""
    source, labels, positions = source_of(table), np.array(layout.values, dtype=object), None
    if layout.place:
        labels = labels_of(table, layout.place)
        if (blank := labels == "").any():
            notes.append(
                f"Rows of {source} that name no place were left out: {listing(table.index[blank], 5)}."
            )
            table, labels = table[~blank], labels[~blank]
        if known is not None:
            labels, positions = match_rows(table, layout.place, known.ids, known.names)
    elif layout.across:
        labels = np.array(["cases"], dtype=object)
    if known is None:
        positions, _ = pd.factorize(each(labels, id_key) if layout.place else labels)
        ids = list(labels[np.unique(positions, return_index=True)[1]])
    else:
        ids = known.ids
        if positions is None:
            positions = match_ids(labels, ids, names=known.names, source=source)
            positions = np.zeros(1, dtype=int) if len(labels) == len(ids) == 1 else positions
        _report_unmatched(labels[positions < 0], (positions < 0).all(), known, source, notes)
    if layout.place:
        table, positions = table[positions >= 0], positions[positions >= 0, None]
    elif len(set(positions[positions >= 0])) < (positions >= 0).sum():
        raise InputError(f"Several of the columns {listing(labels)} of {source} are one place. Keep one.")
    return table, np.broadcast_to(positions, (len(table), len(layout.values))), ids


def _report_unmatched(
    labels: np.ndarray, all_of_them: bool, known: Known, source: str, notes: list[str]
) -> None:
    shown = near_matches(labels, [*known.ids, *(known.names or [])], 5)
    if all_of_them:
        raise InputError(
            f"{source} has figures for {shown}, and none is among the places ({listing(known.ids, 4)}). "
            "Name the column of places with place=, or head each column with a place's code or name."
        )
    if shown:
        notes.append(f"In {source}, these match no place and were left out: {shown}.")


def _times(
    table: pd.DataFrame, layout: _Layout, figures: np.ndarray, notes: list[str]
) -> tuple[Times, np.ndarray]:
    """The distinct times, and which of them each figure has."""
    rows = row_times(table, layout.down)
    across = list(layout.across.items()) or [("", None)]
    unit = unit_named(layout.down[-1]) if layout.down else None
    place = f"Column {layout.down[-1]!r}" if layout.down and not layout.across else "The header"
    times = Times([], [], [], [], f"{place} of {source_of(table)}", notes)
    for cells, parts in zip(rows.cells, rows.stamps, strict=True):
        for label, stamp in across:
            times.labels.append(" ".join([*map(as_text, cells), str(label)]).strip())
            if not (whole := combined([*parts, stamp] if stamp else parts, unit)):
                raise times.refuse([-1], "which is not a time. Name the columns of times with date=.")
            times.stamps.append(whole)
            times.stored.append(any(isinstance(cell, datetime.date) for cell in cells))
    codes = rows.codes[:, None] * len(across) + (np.arange(len(across)) if layout.across else 0)
    codes = np.broadcast_to(codes, figures.shape)
    times.reported = np.isin(np.arange(len(times.labels)), codes[np.nan_to_num(figures) != 0]).tolist()
    return times, codes


def _filled(
    table: pd.DataFrame,
    layout: _Layout,
    figures: np.ndarray,
    slots: np.ndarray,
    owners: np.ndarray,
    index: pd.Index,
    ids: list[Hashable],
    labels: list[str],
    codes: np.ndarray,
) -> pd.DataFrame:
    used = (slots >= 0) & (owners >= 0)
    keys = slots[used].astype(np.int64) * len(ids) + owners[used]
    if (again := pd.Series(keys).duplicated(keep=False).to_numpy()).any():
        rows = np.nonzero(used)[0][again]
        pairs = zip(owners[used][again], codes[used][again], strict=True)
        names = np.array([f"{ids[owner]}, {labels[code]}" for owner, code in pairs], dtype=object)
        refuse_repeats(table.iloc[rows], keys[again], names, [*layout.values, *layout.down, *layout.place])
    present, columns = np.unique(owners[used], return_inverse=True)
    limits.check_size(len(index) * len(present), limits.CELLS, "periods times places", source_of(table))
    grid = np.full((len(index), len(present)), np.nan)
    grid[slots[used], columns] = figures[used]
    return pd.DataFrame(grid, index=index, columns=pd.Index([ids[k] for k in present], tupleize_cols=False))
