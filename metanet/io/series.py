"""A table of figures by place and time, in any layout, as periods by places."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io import limits
from metanet.io.arrangement import Arrangement, Known, Places, arrange
from metanet.io.columns import source_of
from metanet.io.dates import Stamp
from metanet.io.ids import as_text, each, id_key, match_ids, near_matches, ungrouped
from metanet.io.joins import Columns, labels_of, match_rows, refuse_repeats
from metanet.io.numbers import as_counts, as_numbers
from metanet.io.periods import PERIODS, Times, period_starts, regular_index
from metanet.io.timeaxis import combined, marks_the_end, row_times, unit_named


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
    layout = arrange(table, values, date, place, known, option)
    notes, source = list(table.attrs["notes"]), source_of(table)
    if len(layout.place) and len(layout.values) > 1 and not layout.across:
        raise InputError(f"With a column of places, {option} names one column, not {listing(layout.values)}.")
    if values is None and not layout.place:
        used = [*layout.down, *layout.values]
        if unread := [column for column in table.columns if column not in used]:
            notes.append(f"In {source}, {listing(layout.values, 4)} were read, and not {listing(unread)}.")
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
    table: pd.DataFrame, layout: Arrangement, known: Known | None, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray, list[Hashable]]:
    """The rows in use; for each of their figures the position of its place, or -1; and the places."""
    source, labels, positions = source_of(table), np.array(layout.values, dtype=object), None
    if layout.place:
        labels = labels_of(table, layout.place)
        labels = labels if known else each(labels, ungrouped)
        if (blank := labels == "").any():
            notes.append(
                f"Rows of {source} that name no place were left out: {listing(table.index[blank], 5)}."
            )
            table, labels = table[~blank], labels[~blank]
        if not len(table):
            raise InputError(
                f"{source} has nothing in {listing(layout.place)}. Name the places' column with place=."
            )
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
        _report_unmatched(labels[positions < 0], bool((positions < 0).all()), known, source, notes)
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
    table: pd.DataFrame, layout: Arrangement, figures: np.ndarray, notes: list[str]
) -> tuple[Times, np.ndarray]:
    """The distinct times, and which of them each figure has."""
    rows = row_times(table, layout.down)
    across: list[tuple[Any, Stamp | None]] = [*layout.across.items()] or [("", None)]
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
    layout: Arrangement,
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
