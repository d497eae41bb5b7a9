"""The shapes of places, made ready to draw."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.path import Path

from metanet._errors import InputError, listing
from metanet.plot import insets

_KM_PER_DEGREE = 111.2
_DETAIL = 3000  # finer than this fraction of the map is under a pixel


@dataclass(frozen=True, eq=False)
class Atlas:
    """Places in the map's own coordinates, except those moved into ``boxes``."""

    names: pd.Series  # by id
    anchors: np.ndarray  # a point in each place
    paths: list[Path]  # of the places that are not ``points``
    points: np.ndarray
    frame: np.ndarray
    boxes: np.ndarray
    aspect: float
    km: float | None  # in one unit of x, at the centre

    @property
    def ids(self) -> pd.Index:
        return self.names.index

    @property
    def shape(self) -> float:
        """Height over width."""
        width, height = self.frame[2:] - self.frame[:2]
        return float(height * self.aspect / width)


def make_atlas(shapes: Any, names: pd.Series, crs: Any) -> Atlas:
    """``shapes`` and ``names`` are by place. Those with no shape are left out."""
    shapes = np.array(shapes, dtype=object)
    drawn = shapely.is_geometry(shapes)
    drawn[drawn] = np.isfinite(shapely.bounds(shapes[drawn])).all(axis=1)
    if not drawn.any():
        raise InputError("No place has a `geometry` to draw. Start from a map, with read_patches.")
    shapes, aspect, km = _flattened(shapes[drawn], crs)
    parts, owner, points = _parts(shapes)
    stretch = np.array([1, aspect, 1, aspect])
    parts, owner, boxes = _arranged(parts, owner, stretch)
    frame = framed(np.vstack([shapely.bounds(parts) * stretch, boxes]), 0.07 if points.any() else 0.02)
    if shapely.get_num_coordinates(parts).sum() > 100_000:
        simple = shapely.simplify(parts, insets.reach(frame) / aspect / _DETAIL, preserve_topology=False)
        parts = np.where(
            shapely.get_type_id(simple) == 3, np.where(shapely.is_empty(simple), parts, simple), parts
        )
    anchors, areas = _anchors(parts[_largest(parts, owner)]), ~points[owner]
    paths = _paths(parts[areas], owner[areas])
    return Atlas(names[drawn], anchors, paths, points, frame / stretch, boxes / stretch, aspect, km)


def _flattened(shapes: np.ndarray, crs: Any) -> tuple[np.ndarray, float, float | None]:
    """The shapes in one piece across the date line, the aspect, and the kilometres in one unit of x."""
    from pyproj import CRS, Geod, Transformer
    from pyproj.exceptions import ProjError

    west, south, east, north = shapely.total_bounds(shapes)
    try:
        crs = CRS(crs) if crs else None
        if crs is not None and not crs.is_geographic:
            degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
            if (east - west) * crs.axis_info[0].unit_conversion_factor > 3e7:  # cut by the date line
                return _in_degrees(shapely.transform(shapes, degrees, interleaved=False))
            x, y = (west + east) / 2, (south + north) / 2
            metres = Geod(ellps="WGS84").inv(*degrees(x, y), *degrees(x + 1, y))[2]
            return shapes, 1.0, metres / 1000 if np.isfinite(metres) else None
    except ProjError:  # a plan that is not tied to the Earth
        return shapes, 1.0, None
    if max(-west, east) > 360 or max(-south, north) > 90:
        return shapes, 1.0, None
    shapes, aspect, km = _in_degrees(shapes)
    return shapes, aspect, None if crs is None else km


def _in_degrees(shapes: np.ndarray) -> tuple[np.ndarray, float, float | None]:
    west, south, east, north = shapely.total_bounds(shapes)
    if east - west > 180:
        x = np.unique(shapely.get_coordinates(shapes)[:, 0] % 360)
        gaps = np.diff(x, append=x[0] + 360)
        if gaps.max() > max(360 - (east - west) + 1e-6, 45):
            cut = x[gaps.argmax()] + gaps.max() / 2 - 360
            shapes = shapely.transform(shapes, lambda x, y: ((x - cut) % 360 + cut, y), interleaved=False)
    narrowing = max(np.cos(np.radians((south + north) / 2)), 0.05)
    return shapes, 1 / narrowing, _KM_PER_DEGREE * narrowing if north - south < 60 else None


def _parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Single polygons and the place of each, in order. A place with no area is one point."""
    parts, owner = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) > 3).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owner = owner[within]
    areas = (shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)
    points = np.bincount(owner[areas], minlength=len(shapes)) == 0
    parts, owner = (
        np.r_[parts[areas], shapely.centroid(shapes[points])],
        np.r_[owner[areas], *points.nonzero()],
    )
    order = np.argsort(owner, kind="stable")
    return parts[order], owner[order], points


def _largest(parts: np.ndarray, owner: np.ndarray) -> np.ndarray:
    order = np.lexsort([-shapely.area(parts), owner])
    return order[np.unique(owner[order], return_index=True)[1]]


def _arranged(parts: np.ndarray, owner: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, ...]:
    """Far-off places go into boxes, and a place's far-off rocks are left out."""
    bounds, areas, largest = shapely.bounds(parts) * stretch, shapely.area(parts), _largest(parts, owner)
    clusters = insets.outliers(bounds[largest], np.bincount(owner, areas))
    mainland = np.setdiff1d(np.arange(len(largest)), np.concatenate([[], *clusters]))
    members = []
    for places in (mainland, *clusters):
        own, core = np.isin(owner, places), insets.hull(bounds[largest[places]])
        near = insets.meets(bounds, insets.grown(core, 0.1 * insets.reach(core)))
        members.append(own & (near | (areas > 0.005 * areas[own].sum())))
    boxes, parts = insets.boxes(bounds[members[0]], len(clusters)), parts.copy()
    for inside, box in zip(members[1:], boxes, strict=True):
        parts[inside] = _fitted(parts[inside], insets.hull(bounds[inside]), box, stretch[:2])
    kept = np.any(members, axis=0)
    return parts[kept], owner[kept], boxes


def _fitted(parts: np.ndarray, old: np.ndarray, box: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    factor = 0.75 * insets.reach(box) / (insets.reach(old) or 1)
    start, end = ((corners[:2] + corners[2:]) / 2 / stretch for corners in (old, box))
    return shapely.transform(parts, lambda xy: (xy - start) * factor + end)


def framed(bounds: np.ndarray, margin: float) -> np.ndarray:
    """Around everything, with room for the scale bar, and never a sliver."""
    box = insets.hull(bounds)
    size = insets.reach(box) or 1.0
    half = np.maximum((box[2:] - box[:2]) / 2, np.array([0.3, 0.2]) * size) + margin * size
    centre = (box[:2] + box[2:]) / 2
    return np.r_[centre - half - (0, 0.05 * size), centre + half]


def _anchors(parts: np.ndarray) -> np.ndarray:
    centres = shapely.centroid(parts)
    outside = ~shapely.intersects(parts, centres)
    centres[outside] = shapely.point_on_surface(parts[outside])
    return shapely.get_coordinates(centres)


def _paths(polygons: np.ndarray, owner: np.ndarray) -> list[Path]:
    """One path for each place. Holes must wind the other way, or they are filled."""
    if not len(polygons):
        return []
    rings, within = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    vertices, sizes = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings)
    ends = sizes.cumsum()
    codes = np.full(len(vertices), Path.LINETO, dtype=Path.code_type)
    codes[ends - sizes], codes[ends - 1] = Path.MOVETO, Path.CLOSEPOLY
    firsts = (ends - sizes)[np.unique(owner[within], return_index=True)[1]]
    return [Path(vertices[a:b], codes[a:b]) for a, b in pairwise([*firsts, len(vertices)])]


def atlas_of_table(patches: Any) -> Atlas:
    if patches.index.has_duplicates:
        repeated = listing(patches.index[patches.index.duplicated()].unique())
        raise InputError(f"The table of places repeats the ids {repeated}. Keep one row for each.")
    ids = patches.index.to_flat_index()
    given = patches["name"] if "name" in patches.columns else ids
    names = pd.Series([str(i if pd.isna(n) is True else n) for i, n in zip(ids, given, strict=True)], ids)
    if getattr(patches, "active_geometry_name", None) in patches.columns:
        return make_atlas(patches.geometry.to_numpy(), names, patches.crs)
    if {"longitude", "latitude"} <= set(patches.columns):
        degrees = patches[["longitude", "latitude"]].apply(pd.to_numeric, errors="coerce")
        return make_atlas(shapely.points(degrees.to_numpy(float, na_value=np.nan)), names, 4326)
    raise InputError("The table of places has no geometry, nor latitude and longitude. Use read_patches.")
