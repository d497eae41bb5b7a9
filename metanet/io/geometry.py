"""Shapes made fit for use: valid, in longitude and latitude, and in one piece across the date line."""

from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from metanet._errors import InputError, listing, warn

WGS84 = "EPSG:4326"


def parse_crs(crs: Any) -> pyproj.CRS | None:
    """The ``crs`` option as a coordinate system."""
    try:
        return None if crs is None else pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs={crs!r} is not a coordinate system. Give a code such as 'EPSG:3116'."
        ) from None


def _fits_degrees(bounds: np.ndarray) -> bool:
    west, south, east, north = bounds
    return bool(west >= -360.001 and east <= 360.001 and south >= -90.001 and north <= 90.001)


def in_degrees(shapes: gpd.GeoSeries, crs: pyproj.CRS | None, source: str, notes: list[str]) -> gpd.GeoSeries:
    """The shapes in WGS 84. ``crs`` says what their coordinates really are, whatever the file says."""
    stated = shapes.crs if shapes.crs and (shapes.crs.is_geographic or shapes.crs.is_projected) else None
    if stated and stated.name.lower().startswith("undefined"):  # how a GeoPackage says "none"
        stated = None
    system, bounds = crs or stated or pyproj.CRS(WGS84), shapes.total_bounds
    extent = "x from {0:.6g} to {2:.6g}, y from {1:.6g} to {3:.6g}".format(*bounds)
    if system.is_geographic and not _fits_degrees(bounds):
        swapped = _fits_degrees(bounds[[1, 0, 3, 2]])
        raise InputError(
            f"The coordinates of {source} ({extent}) are not longitudes and latitudes. "
            + ("The two seem to be swapped. " if swapped else "")
            + "If they are projected, give their system, such as crs='EPSG:3116'."
        )
    if system.is_projected and crs is None and _fits_degrees(bounds):
        raise InputError(
            f"{source} says that it is in {system.name}, but its coordinates ({extent}) look like degrees. "
            "Give the right system, such as crs='EPSG:4326'."
        )
    if crs is None and stated is None:
        notes.append(f"{source} names no coordinate system; longitude and latitude (WGS 84) were assumed.")
        if bounds[3] < -60 or bounds[1] > 72:
            warn(f"{source} lies in the polar regions ({extent}). Are latitude and longitude swapped?")
    elif crs and stated and not crs.equals(stated, ignore_axis_order=True):
        notes.append(f"{source} was read in {crs.name} as asked, and not in its own {stated.name}.")
    return _transformed(shapes.force_2d().set_crs(system, allow_override=True), source)


def _transformed(shapes: gpd.GeoSeries, source: str) -> gpd.GeoSeries:
    try:
        result = shapes.to_crs(WGS84)
        if np.isfinite(shapely.get_coordinates(result.array)).all():
            return result
    except (pyproj.exceptions.ProjError, shapely.errors.ShapelyError):
        pass
    raise InputError(
        f"The coordinates of {source} do not fit {shapes.crs.name}. Give the right one with crs=."
    )


def _eastward(shapes: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: points + np.outer(points[:, 0] < 0, [360, 0]))


def across_date_line(shapes: gpd.GeoSeries, notes: list[str]) -> gpd.GeoSeries:
    """Let longitudes run past 180, where that keeps a region or one of its shapes together."""
    west, _, east, _ = shapes.total_bounds
    if east - west <= 180:
        return shapes
    before = shapes.to_numpy()
    after = _eastward(before)
    old, new = shapely.bounds(before), shapely.bounds(after)
    if np.nanmax(new[:, 2]) - np.nanmin(new[:, 0]) < 180:
        move = np.ones(len(before), dtype=bool)
    else:
        move = (old[:, 2] - old[:, 0] > 180) & (new[:, 2] - new[:, 0] < 180)
    if move.any():
        notes.append("The map crosses the date line, so longitudes east of it run on from 180.")
    return gpd.GeoSeries(np.where(move, after, before), index=shapes.index, crs=shapes.crs)


def refuse_lines(shapes: gpd.GeoSeries, source: str) -> None:
    """Boundaries drawn as lines enclose nobody."""
    lines = shapely.get_dimensions(shapes.to_numpy()) == 1
    if lines.any():
        which = (
            "holds lines"
            if lines.sum() == shapes.notna().sum()
            else f"has lines in rows {listing(shapes.index[lines])}"
        )
        raise InputError(f"{source} {which}, not areas or points. Give the file of the places' polygons.")


def repaired(shapes: gpd.GeoSeries, ids: np.ndarray, notes: list[str]) -> gpd.GeoSeries:
    """Valid shapes, with the stray lines and points of a mixed one left out."""
    result = shapes.to_numpy().copy()
    invalid = ~shapely.is_valid(result) & ~shapely.is_missing(result)
    fixed = shapely.make_valid(result[invalid], method="structure", keep_collapsed=False)
    result[invalid] = np.where(shapely.is_empty(fixed), shapely.centroid(result[invalid]), fixed)
    if invalid.any():
        notes.append(f"The invalid outline of {listing(dict.fromkeys(ids[invalid]))} was repaired.")
    for k in np.flatnonzero(shapely.get_type_id(result) == shapely.GeometryType.GEOMETRYCOLLECTION):
        result[k] = merged(shapely.get_parts(result[k]))
    return gpd.GeoSeries(result, index=shapes.index, crs=shapes.crs)


def merged(parts: np.ndarray) -> shapely.Geometry:
    """One shape from several: their areas, if any of them has one."""
    areas = parts[shapely.get_dimensions(parts) == 2]
    return shapely.union_all(areas if len(areas) else parts)
