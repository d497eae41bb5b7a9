"""Where places are, and the geodesic distances between them."""

from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, warn
from metanet.mobility.places import Places, geometry_of

_EQUATOR_KM, _FLATTENING = 6378.137, 1 / 298.257223563
_EXACT_PLACES = 500
_ASTRAY_DEGREES = 1


class Positions:
    """Each place's longitude and latitude: its columns of those names, or else its shape's centre."""

    def __init__(self, places: Places) -> None:
        self.longitude, self.latitude = _degrees(places)
        east = np.radians(self.longitude)
        north = np.arctan((1 - _FLATTENING) * np.tan(np.radians(self.latitude)))  # the reduced latitude
        self.points = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]).T

    def between(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Kilometres on the WGS 84 ellipsoid, for two arrays of positions that broadcast together."""
        few = len(self.points) <= _EXACT_PLACES
        km = self._geodesic(origins, targets) if few else self._lambert(origins, targets)
        km[km < 1e-6] = 0  # longitudes 180 and -180 differ by rounding alone
        return km

    def _geodesic(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        from pyproj import Geod

        i, j = np.broadcast_arrays(origins, targets)
        ends = self.longitude[i], self.latitude[i], self.longitude[j], self.latitude[j]
        return Geod(ellps="WGS84").inv(*ends)[2] / 1000

    def _lambert(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Lambert's formula: far quicker, and good to 1 part in 100,000 up to 15,000 km."""
        x, y, z = self.points.T
        rise = (z[origins] - z[targets]) ** 2
        chord = (x[origins] - x[targets]) ** 2 + (y[origins] - y[targets]) ** 2 + rise
        half = (chord / 4).clip(1e-40, 1 - 1e-12)  # the squared sine of half the angle
        angle, sine = 2 * np.arcsin(np.sqrt(half)), 2 * np.sqrt(half * (1 - half))
        bulge = (angle - sine) * (z[origins] + z[targets]) ** 2 / (1 - half) + (angle + sine) * rise / half
        return _EQUATOR_KM * (angle - _FLATTENING / 8 * bulge)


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


def _astray(places: Places, degrees: np.ndarray) -> np.ndarray:
    """Where the columns contradict the place's own area, as when they are swapped or 0 means unknown."""
    import shapely

    series = geometry_of(places.table)
    if series is None or not getattr(series.crs, "is_geographic", False) or np.isnan(degrees).all():
        return np.zeros(len(places), dtype=bool)
    low, high = np.split(shapely.bounds(series.to_numpy()).T, 2)
    size, middle = (high - low).max(axis=0), (low + high) / 2
    gap, swapped = (
        np.abs((d - middle + 180) % 360 - 180).max(axis=0) - size for d in (degrees, degrees[::-1])
    )
    # Columns that fit no shape either way round are a layout of the user's own.
    astray = (size > 0) & (gap > _ASTRAY_DEGREES) & (np.minimum(gap, swapped) <= _ASTRAY_DEGREES).any()
    note = (
        f"The columns latitude and longitude are far from the shapes of {places.named(astray)}, "
        "so the centres of those shapes were used."
    )
    if astray.any() and note not in places.notes:
        places.notes.append(note)
        warn(note)
    return astray


def _degrees(places: Places) -> np.ndarray:
    degrees = _from_columns(places)
    unknown = np.isnan(degrees).any(axis=0) | _astray(places, degrees)
    if unknown.any():
        degrees[:, unknown] = _from_shapes(places)[:, unknown]
    lost = ~(np.abs(degrees.T) <= (360, 90)).all(axis=1)
    if lost.any():
        raise InputError(
            f"No position on Earth is known for {places.named(lost)}. Give each a geometry in the map's "
            "coordinate system, or the columns latitude and longitude, or pass distances=."
        )
    return degrees
