"""Pairing the rows of a table with places, without losing or adding up any in silence."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, warn
from metanet.io.columns import find_column, source_of
from metanet.io.ids import as_text, each, id_key, match_ids, near_matches
from metanet.io.selection import filter_advice
from metanet.io.totals import without_totals

Columns = str | Sequence[str]


def as_list(columns: Columns | None) -> list[Any]:
    """An option that takes one column or several."""
    return list(columns) if isinstance(columns, list | tuple) else [] if columns is None else [columns]


def labels_of(table: pd.DataFrame, columns: Columns, last_width: int = 0) -> np.ndarray:
    """Each row's id as text. Several columns of digits make one code (state 9, municipality 002: 9002)."""
    parts = [pd.Series(each(table[find_column(table, c)], as_text), dtype=object) for c in as_list(columns)]
    if len(parts) == 1:
        return parts[0].to_numpy()
    blank = np.any([part == "" for part in parts], axis=0)
    digits = all(part[~blank].str.isdigit().all() for part in parts)
    if digits:
        widths = [int(part[~blank].str.len().to_numpy().max(initial=0)) for part in parts]
        widths[-1] = max(widths[-1], last_width)
        parts = [part.str.zfill(width) for part, width in zip(parts, widths, strict=True)]
    return np.where(
        blank, "", parts[0].str.cat(parts[1:], sep="" if digits else " / ").to_numpy(dtype=object)
    )


def match_rows(
    table: pd.DataFrame, columns: Columns, ids: Iterable[Any], names: Iterable[object] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label, and the position of its place or -1."""
    # A spreadsheet drops the zeros that pad the last part of a code, so try each width.
    options = [labels_of(table, columns, width) for width in range(6 if len(as_list(columns)) > 1 else 1)]
    found = [(labels, match_ids(labels, ids, names=names, source=source_of(table))) for labels in options]
    return max(found, key=lambda pair: int((pair[1] >= 0).sum()))


def refuse_repeats(table: pd.DataFrame, keys: np.ndarray, labels: np.ndarray, skip: list[Any]) -> None:
    """Stop if two rows have one key, and offer the filter that would tell them apart."""
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    if repeated.any():
        first = table.index[keys == keys[repeated][0]]
        raise InputError(
            f"{source_of(table)} has more than one row for {listing(dict.fromkeys(labels[repeated]), 5)} "
            f"(rows {listing(first, 4)} for the first). "
            + filter_advice(table[repeated], keys[repeated], skip)
        )


def join_rows(
    table: pd.DataFrame,
    columns: Columns,
    ids: Sequence[Any],
    names: Iterable[object] | None,
    values: Iterable[object] = (),
) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The rows that belong to a place, each one's position in ``ids``, and the labels of the other rows.

    ``values`` are the columns to be read, which are never offered as a filter.
    """
    labels, positions = match_rows(table, columns, ids, names)
    data = without_totals(table, keep=positions >= 0)
    kept = table.index.isin(data.index)
    table, labels, positions = data, labels[kept], positions[kept]
    source, found = source_of(table), positions >= 0
    if not found.any():
        raise InputError(
            f"No row of {source} matches a place: its {listing(as_list(columns))} has "
            f"{near_matches(labels, [*ids, *(names if names is not None else [])], 4)}, and the places are "
            f"{listing(ids, 4)}. Give the table's column of the same codes as table_id= (several, if the code "
            "is in parts), or the map's column of the table's codes or names as match_on=."
        )
    skip = [find_column(table, column) for column in (*as_list(columns), *values)]
    refuse_repeats(table[found], positions[found], labels[found], skip)
    outside = [label for label in dict.fromkeys(labels[~found]) if label]
    notes = table.attrs["notes"]
    if outside:
        rows = int((labels[~found] != "").sum())
        notes.append(f"Rows of {source} that match no place were left out ({rows:,}): {listing(outside, 5)}.")
    if (blank := labels == "").any():
        notes.append(f"Rows of {source} that name no place were left out: {listing(table.index[blank], 5)}.")
    by_name = names is not None and not any(map(str.isdigit, id_key(labels[found][0])))
    if by_name and id_key(labels[found][0]) != id_key(ids[positions[found][0]]):
        notes.append(f"{source} was joined by name.")
        if len(outside) > len(ids):
            warn(
                f"{source} was joined by name and covers more than the map, so a row could be that of a "
                "namesake elsewhere. Join by code, or select the region's rows with where=."
            )
    return table[found], positions[found], outside
