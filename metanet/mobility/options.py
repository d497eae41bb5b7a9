"""Checks of the builders' options that may differ by place."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet._options import number

ByPlace: TypeAlias = float | str | Mapping[Any, float] | pd.Series


def amounts(values: pd.Series, name: str, *, most: float = math.inf) -> np.ndarray:
    """A column of finite numbers from 0 to `most`. Text is refused, since '1.234' is ambiguous."""
    if not pd.api.types.is_numeric_dtype(values):
        values = values.astype(object)
        values = values.where([isinstance(value, Real) for value in values], np.nan)
    found = values.to_numpy(dtype=float, na_value=np.nan)
    wrong = ~(np.isfinite(found) & (found >= 0) & (found <= most))
    if wrong.any():
        wanted = f"a share from 0 to {most:g}" if most < math.inf else "a number of 0 or more"
        raise InputError(
            f"{name} must be {wanted} everywhere, but is missing, text or out of range for "
            f"{listing(values.index[wrong])}. Correct those values."
        )
    return found


def by_place(value: ByPlace, name: str, table: pd.DataFrame, *, most: float = math.inf) -> np.ndarray:
    """A number for each row of `table`, from a number, a column's name or a mapping by id."""
    if isinstance(value, str):
        if value not in table.columns:
            hint = suggestion(value, table.columns)
            raise InputError(f"{name} is {value!r}, which is neither a number nor a column.{hint}")
        return amounts(table[value], f"{name} (column {value!r})", most=most)
    if not isinstance(value, Mapping | pd.Series):
        return np.full(len(table), number(value, name, most=most))
    given = dict(value.items())
    if len(given) < len(value):
        raise InputError(f"{name} lists some ids more than once. Give each id one value.")
    if unknown := [key for key in given if key not in table.index]:
        raise InputError(
            f"{name} names unknown places: {listing(unknown)}. The ids look like {listing(table.index[:3])}."
        )
    return amounts(pd.Series([given.get(key) for key in table.index], index=table.index), name, most=most)


def shares_by_place(value: ByPlace, name: str, table: pd.DataFrame) -> np.ndarray:
    """`by_place`, for shares of time."""
    return by_place(value, name, table, most=1)


def recorded(away: np.ndarray) -> float | str:
    """Time away, as a graph's attributes state it."""
    return float(away[0]) if np.ptp(away) == 0 else "by place"
