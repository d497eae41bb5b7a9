"""A table of latitudes and longitudes, as a map of points."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io.columns import columns_named, find_column, source_of, words
from metanet.io.ids import each
from metanet.io.numbers import as_numbers

_NAMES = {
    "latitude": (("latitude", "latitud", "lat", "decimallatitude", "latdecimal"), ("y", "norte", "northing")),
    "longitude": (
        ("longitude", "longitud", "lon", "long", "lng", "decimallongitude", "londecimal"),
        ("x", "este", "easting"),
    ),
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEWO])?\s*([-−])?{_PART}\s*[°º]?\s*(?:(?<=[°º\s]){_PART}\s*['′’´]?\s*"
    rf"(?:(?<=['′’´\s]){_PART}\s*(?:[\"″”]|'')?)?)?\s*([NSEWO])?",
    re.IGNORECASE,
)


def coordinate_column(table: pd.DataFrame, axis: str, given: str | None = None) -> Any:
    """The column for ``"latitude"`` or ``"longitude"``, or None if no column is named like one."""
    if given is not None:
        return find_column(table, given)
    usual, plane = _NAMES[axis]
    found = columns_named(table, usual) or columns_named(table, plane)
    # "long" may start any phrase, but LAT_DEC and "Longitud (grados)" are coordinates.
    found = found or [c for c in table.columns if set(words(c)[:1]) & (set(usual) - {"long"})]
    if len(found) > 1:
        raise InputError(f"{source_of(table)} has columns {listing(found)}. Choose one with {axis}=.")
    return found[0] if found else None


def _degrees(cell: object) -> object:
    """``77°16'52"W`` or ``-77,281`` as a number; anything else as it is."""
    found = _ANGLE.fullmatch(cell) if isinstance(cell, str) else None
    if not found:
        return cell
    before, minus, *parts, after = found.groups()
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if max(minutes, seconds) > 60:
        return cell
    negative = minus or (before or after or "N").upper() in "SWO"  # O is oeste
    return (whole + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


def with_points(
    table: pd.DataFrame, latitude: str | None, longitude: str | None, in_degrees: bool
) -> pd.DataFrame:
    """The table with a point for each row; its coordinate columns become numbers."""
    north, east = (
        coordinate_column(table, "latitude", latitude),
        coordinate_column(table, "longitude", longitude),
    )
    if north is None or east is None:
        raise InputError(
            f"{source_of(table)} is not a map, and has no latitude and longitude among its columns "
            f"({listing(table.columns, 12)}). Name them with latitude= and longitude=, or give a map "
            "and pass this file as table=."
        )
    table = table.copy()
    for column in (north, east):
        if in_degrees and table[column].dtype == object:
            table[column] = pd.Series(each(table[column], _degrees), index=table.index, dtype=object)
        table[column] = as_numbers(table, column)
    x, y = table[east].to_numpy(), table[north].to_numpy()
    points = gpd.points_from_xy(x, y)
    points[~(np.isfinite(x) & np.isfinite(y)) | ((x == 0) & (y == 0))] = (
        None  # 0, 0 is how forms say "unknown"
    )
    # Mobility takes columns with exactly these names for the position in degrees.
    for axis, column in zip(_NAMES, (north, east), strict=True):
        if axis in table and not (in_degrees and column == axis):
            table = table.rename(columns={axis: f"{axis} (as given)"})
    return table.assign(geometry=points)
