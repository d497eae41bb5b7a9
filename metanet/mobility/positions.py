"""Where places are, and the geodesic distances between them."""

from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, warn
from metanet.mobility.places import Places, geometry_of

_EQUATOR_KM, _FLATTENING, _MEAN_RADIUS_KM = 6378.137, 1 / 298.257223563, 6371.0088
_EXACT_PAIRS = 250_000
_LONG_KM = 2000


class Positions:
    """Each place's longitude and latitude: its columns of those names, or else its shape's centre."""

    def __init__(self, places: Places) -> None:
        self.longitude, self.latitude = _degrees(places)
        self.points = _cartesian(np.radians(self.longitude), np.radians(self.latitude))

    def between(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Kilometres on the WGS 84 ellipsoid, for two arrays of positions that broadcast together.

        In bulk, short distances come from the chord through the ellipsoid, good to 1 part in 10,000.
        """
        from pyproj import Geod

        chord = np.sqrt(sum((axis[origins] - axis[targets]) ** 2 for axis in self.points.T.copy()))
        km = 2 * _MEAN_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * _MEAN_RADIUS_KM), 1))
        exact = km > (0 if km.size <= _EXACT_PAIRS else _LONG_KM)
        i, j = (np.broadcast_to(ends, km.shape)[exact] for ends in (origins, targets))
        ends = self.longitude[i], self.latitude[i], self.longitude[j], self.latitude[j]
        # pyproj takes an array of one element for a scalar
        lengths = Geod(ellps="WGS84").inv(*(end.tolist() if len(i) == 1 else end for end in ends))[2]
        km[exact] = np.asarray(lengths) / 1000
        km[km < 1e-6] = 0  # longitudes 180 and -180 differ by rounding alone
        return km


def shapes_of(places: Places) -> tuple[np.ndarray, Any]:
    """Valid shapes (None where there is none) and their coordinate system."""
    import shapely
    from pyproj import CRS

    series = geometry_of(places.table)
    if series is None:
        return np.full(len(places), None), CRS(4326)
    shapes = np.array(series.array, dtype=object)
    shapes[shapely.is_empty(shapes)] = None
    crs = series.crs
    if crs is None:
        if (np.abs(shapely.get_coordinates(shapes)) > (360, 90)).any():
            raise InputError(
                "The map has no coordinate system, and its coordinates are not degrees. "
                "Name it with patches.set_crs(...), or pass distances=."
            )
        note = "The map has no coordinate system: its coordinates were taken as longitude and latitude."
        if note not in places.notes:
            places.notes.append(note)
            warn(note)
        crs = CRS(4326)
    if crs.is_geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        for position in np.flatnonzero(east - west > 180):
            shapes[position] = _across_date_line(shapes[position])
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes, crs


def _across_date_line(shape: Any) -> Any:
    import shapely

    moved = shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return moved if moved.bounds[2] - moved.bounds[0] <= 180 else shape


def _centres(shapes: np.ndarray) -> np.ndarray:
    """The centroid where that lies in the shape, or else a point inside its largest part."""
    import shapely

    centres = shapely.centroid(shapes)
    for position in np.flatnonzero(~shapely.intersects(shapes, centres) & ~shapely.is_missing(shapes)):
        part = max(shapely.get_parts(shapes[position]), key=lambda part: part.area)
        centres[position] = part.centroid if part.intersects(part.centroid) else part.point_on_surface()
    return np.array([shapely.get_x(centres), shapely.get_y(centres)])


def _from_shapes(places: Places) -> np.ndarray:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    shapes, crs = shapes_of(places)
    try:
        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except ProjError:
        raise InputError(
            f"The map's coordinate system ({crs.name}) is not tied to the Earth. Set the right one with "
            "patches.set_crs(..., allow_override=True), or pass distances=."
        ) from None
    return np.array(transformer.transform(*_centres(shapes).tolist()))


def _from_columns(places: Places) -> np.ndarray:
    if not {"longitude", "latitude"} <= set(places.table.columns):
        return np.full((2, len(places)), np.nan)
    given = places.table[["longitude", "latitude"]]
    found = given.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    wrong = (given.notna().to_numpy() & ~(np.abs(found) <= (360, 90))).any(axis=1)
    if wrong.any():
        raise InputError(
            f"The columns latitude and longitude are not decimal degrees for {places.named(wrong)}. "
            "Check that they are numbers, and not swapped or in metres."
        )
    return found.T


def _degrees(places: Places) -> np.ndarray:
    degrees = _from_columns(places)
    unknown = np.isnan(degrees).any(axis=0)
    if unknown.any():
        degrees[:, unknown] = _from_shapes(places)[:, unknown]
    lost = ~(np.abs(degrees.T) <= (360, 90)).all(axis=1)
    if lost.any():
        raise InputError(
            f"No position on Earth is known for {places.named(lost)}. Give each a geometry in the map's "
            "coordinate system, or the columns latitude and longitude, or pass distances=."
        )
    return degrees


def _cartesian(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    normal = _EQUATOR_KM / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    ring, height = normal * np.cos(latitude), normal * (1 - eccentricity_squared) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
