"""Rows of a map that share an id: the pieces of one place, or the sign of a wrong id column."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from metanet._errors import InputError, listing, warn
from metanet.io.columns import fold, source_of
from metanet.io.geometry import merged
from metanet.io.ids import as_text, each, id_key
from metanet.io.numbers import as_counts, is_missing
from metanet.io.remedies import RemediableError
from metanet.io.tables import typed_column

# Columns that describe a row or its shape, and so differ between the pieces of one place.
_ROW_NUMBER = re.compile(r"(?:ogc|orig)?fid\d*|o?id|objectid\d*|gid|cat|globalid|part[es]?|partid")
_SIZE = re.compile(r"shape.*|.*area.*|.*perimet.*|stlength.*|leng(?:th)?|hectare[as]+|.*km2")


def one_row_each(
    frame: pd.DataFrame, ids: np.ndarray, *, named: list[Any], population: Any, parts: str | None
) -> pd.DataFrame:
    """The map indexed by id, with the pieces of each place merged. ``named`` are the columns in use."""
    repeated = pd.Series(ids).duplicated(keep=False).to_numpy()
    result = frame.set_axis(pd.Index(ids, name="id"))
    if not repeated.any():
        return result
    pieces, source = result[repeated], source_of(frame)
    differing = _differing(pieces.drop(columns=["geometry", population], errors="ignore"))
    if parts is None:
        _refuse_distinct_points(pieces, source)
        _refuse_distinct_places(
            frame, pieces, {c: at for c, at in differing.items() if _tells_apart(pieces, c, named)}
        )
    result = result[~result.index.duplicated()].copy()
    places = pieces.index.unique()
    for column in pieces.columns.drop(["geometry", population], errors="ignore"):
        if pieces[column].isna().any():
            result.loc[places, column] = pieces[column].groupby(level=0, sort=False).first()
    for column, at in differing.items():
        if typed_column(pieces, column, []).dtype.kind in "iuf":  # no piece's figure is the whole's
            result[column] = result[column].mask(result.index.isin(at))
    shapes = pieces["geometry"].to_numpy()
    rows = pieces.groupby(level=0, sort=False).indices
    result.loc[places, "geometry"] = pd.Series({place: merged(shapes[rows[place]]) for place in places})
    note = f"In {source}, the rows of {listing(places)} were merged, as pieces of one place each."
    if population is not None:
        people = as_counts(frame, population).set_axis(ids)
        result[population] = people[~people.index.duplicated()]
        result.loc[places, population] = _population(people[repeated], parts, source)
        note += f" Their {population!r} was {'added up' if parts == 'sum' else 'counted once'}."
    result.attrs["notes"].append(note)
    if parts is None and not _confirmed(pieces, named):
        warn(f"{note} No name confirms that; check that the id column is the right one.")
    return result


def _differing(pieces: pd.DataFrame) -> dict[Any, pd.Index]:
    """For each column, the ids whose rows disagree in it."""
    found = {}
    for column in pieces.columns:
        keys = each(pieces[column], lambda cell: None if is_missing(cell) else id_key(cell))
        counts = pd.Series(keys, index=pieces.index).groupby(level=0, sort=False).nunique()
        if (counts > 1).any():
            found[column] = counts.index[counts > 1]
    return found


def _tells_apart(pieces: pd.DataFrame, column: Any, named: list[Any]) -> bool:
    if column in named:
        return True
    values = typed_column(pieces, column, []).dropna()
    if _ROW_NUMBER.fullmatch(fold(column)) or (_SIZE.fullmatch(fold(column)) and values.dtype.kind in "iuf"):
        return False
    return values.dtype.kind != "f" or bool((values % 1 == 0).all())  # a measurement may vary; a code may not


def _confirmed(pieces: pd.DataFrame, named: list[Any]) -> bool:
    others = pieces.drop(columns=["geometry", named[0]], errors="ignore")
    return any(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in others.iloc[0])


def _refuse_distinct_points(pieces: pd.DataFrame, source: str) -> None:
    shapes = pieces["geometry"].to_numpy()
    if (shapely.get_dimensions(shapes) == 0).all():
        counts = pd.Series(shapely.to_wkb(shapes), index=pieces.index).groupby(level=0, sort=False).nunique()
        if (counts > 1).any():
            raise InputError(
                f"In {source}, the ids {listing(counts.index[counts > 1])} are each at several positions. "
                "Use an id column that is unique or, if the points are one place, "
                "give parts='sum' or parts='same'."
            )


def _refuse_distinct_places(
    frame: pd.DataFrame, pieces: pd.DataFrame, differing: dict[Any, pd.Index]
) -> None:
    if not differing:
        return
    column = max(differing, key=lambda c: (typed_column(pieces, c, []).dtype.kind == "O", len(differing[c])))
    place = differing[column][0]
    examples = dict.fromkeys(map(as_text, pieces.loc[place, column]))
    unique = [c for c in frame.columns.drop("geometry") if frame[c].dtype.kind != "f" and frame[c].is_unique]
    raise InputError(
        f"In {source_of(frame)}, the ids {listing(pieces.index.unique())} are each on several rows, which "
        f"seem to be different places: {place!r} has {column!r} {listing(examples, 4)}. "
        + (f"Use an id column that is unique, such as {listing(unique, 4)}. " if unique else "")
        + "If the rows are repeats, keep one set with where=. If they are pieces of one place, give "
        "parts='sum' to add up their people, or parts='same' if each row has the whole figure."
    )


def _population(people: pd.Series, parts: str | None, source: str) -> pd.Series:
    groups = people.groupby(level=0, sort=False)
    if parts == "sum":
        return groups.sum().mask(groups.count() == 0)
    figures = people[people > 0].groupby(level=0, sort=False).nunique()
    if len(split := figures.index[figures > 1]):
        problem = (
            f"In {source}, {listing(split)} are each on several rows with different {people.name!r} "
            f"({split[0]!r} has {listing(people[split[0]], 4)})."
        )
        advice = "If those are the people of each piece, give parts='sum'; otherwise use another id column."
        raise RemediableError(problem, advice, "parts", "sum")
    return groups.max()
