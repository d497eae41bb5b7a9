"""The ``where`` option: choosing rows, and suggesting the choice that is needed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet.io.columns import find_column, fold, source_of, words
from metanet.io.ids import as_text, each, id_key

Where = Mapping[Any, Any]
_EVERYONE = ("total", "ambossexos", "ambos", "todos", "todas", "all", "both", "bothsexes")
_TOTAL_OF = [["total", word] for word in ("del", "do", "general", "geral")]


def conditions(where: Where | None) -> dict[Any, Any]:
    """``where`` as a dictionary."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where maps columns to values, as in where={{'year': 2018}}, not {where!r}.")
    return dict(where or {})


def _wanted(value: object) -> list[object]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def rows_with(table: pd.DataFrame, column: object, value: object) -> np.ndarray:
    """Which rows have ``value``, or one of several, in ``column``."""
    keys = {id_key(option) for option in _wanted(value)}
    return each(table[find_column(table, column)], lambda cell: id_key(cell) in keys).astype(bool)


def select(table: pd.DataFrame, where: Where | None) -> pd.DataFrame:
    """The rows that meet every condition. A value that no row has is an error."""
    keep = np.ones(len(table), dtype=bool)
    for name, value in conditions(where).items():
        column = find_column(table, name)
        present = {id_key(cell): as_text(cell) for cell in table[column].unique()}
        for option in _wanted(value):
            if id_key(option) not in present:
                close = "" if as_text(option).isdigit() else suggestion(option, present.values())
                raise InputError(
                    f"No row of {source_of(table)} has {option!r} in column {column!r}."
                    + (close or f" It has {listing(sorted(present.values()), 24)}.")
                )
        keep &= rows_with(table, column, value)
    if where and not keep.any():
        raise InputError(f"No row of {source_of(table)} meets all of where={dict(where)}. Drop a condition.")
    return table if keep.all() else table[keep]


def telling_apart(table: pd.DataFrame, keys: np.ndarray, skip: Iterable[object] = ()) -> dict[Any, list[str]]:
    """The columns, with their values, that tell apart rows with the same key: a year, a sex, an area."""
    groups = pd.factorize(keys)[0].astype(np.int64)
    codes = {
        c: pd.factorize(each(table[c], as_text))
        for c in table.columns.drop([*skip, "geometry"], errors="ignore")
    }
    found, order = {}, sorted(codes, key=lambda column: len(codes[column][1]))
    for column in order:  # one column that does it all, such as a locality's number, beats several
        code, values = codes[column]
        if len(values) <= len(table) / 2 and pd.Index(groups * len(values) + code).is_unique:
            return {column: sorted(values)} if groups.max() + 1 < len(groups) else {}
    for column in order:
        code, values = codes[column]
        before = groups.max() + 1
        if before == len(groups):
            break
        finer = pd.factorize(groups * len(values) + code)[0]
        # Figures also differ from row to row, but unlike categories they do not recur.
        figures = len(values) > max(len(table) / 2, 1) and not all(map(_is_label, values))
        if finer.max() + 1 > before and not figures:
            groups, found[column] = finer, sorted(values)
    return found


def _is_label(text: str) -> bool:
    return any(map(str.isalpha, text)) or (len(text) == 4 and text[:2] in ("19", "20"))


def total_among(values: list[str]) -> str | None:
    """The category that stands for everyone, if there is one."""
    found = [value for value in values if fold(value) in _EVERYONE]
    found = found or [value for value in values if words(value)[:2] in _TOTAL_OF]
    return found[0] if len(found) == 1 or (found and fold(found[0]) in _EVERYONE) else None


def filter_advice(table: pd.DataFrame, keys: np.ndarray, skip: Iterable[object] = ()) -> str:
    """A sentence that offers the ``where`` which would leave one row for each key."""
    found = telling_apart(table, keys, skip)
    if not found:
        return "Remove the extra rows, or add them up in the file if they are parts of one place."
    choice: dict[Any, Any] = {column: total_among(values) or values[0] for column, values in found.items()}
    choice = {c: int(v) if v.isdecimal() and v[0] != "0" else v for c, v in choice.items()}
    differ = " and ".join(f"{column!r} ({listing(values, 4)})" for column, values in found.items())
    flags = " ".join(f'--where "{column}={value}"' for column, value in choice.items())
    return f"The rows differ in {differ}. Choose among them, for example with where={choice} ({flags})."
