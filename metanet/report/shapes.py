"""The places' outlines as SVG paths: one copy serves the still map and the interactive one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.path import Path

from metanet.models.program import Array
from metanet.plot.atlas import make_atlas
from metanet.report.sites import Sites

SIZE = 20_000  # units along the longer side
_VERTICES = 90_000  # under the number at which an atlas simplifies each place alone, which opens gaps


@dataclass(frozen=True, eq=False)
class Shapes:
    width: int
    height: int
    paths: dict[int, str]  # by site, largest first so that none is hidden
    points: set[int]  # the sites that are drawn as dots
    anchors: dict[int, list[int]]  # a point in every site that is drawn
    boxes: list[list[int]]  # x, y, width and height of each inset
    metres: float | None  # in one unit

    @property
    def radius(self) -> int:
        """Of a dot."""
        return int(SIZE * np.clip(0.11 / np.sqrt(len(self.points) or 1), 0.003, 0.016))


def shapes_of(sites: Sites) -> Shapes | None:
    """None if no place has a position."""
    network = sites.system.network
    if "geometry" not in network.labels:
        return None
    given = np.array(network.labels["geometry"], dtype=object)[sites.node]
    given[~shapely.is_geometry(given)] = None
    if not np.isfinite(shapely.bounds(given)).all(axis=1).any():
        return None
    atlas = make_atlas(simplified(given), pd.Series(sites.names), network.attributes.get("crs"))
    west, south, east, north = atlas.frame
    unit = max(east - west, (north - south) * atlas.aspect) / SIZE

    def placed(xy: Array) -> Array:
        return np.rint((xy - (west, north)) * (1, -atlas.aspect) / unit).astype(int)

    drawn = atlas.ids.to_numpy()
    outlines = zip(drawn[~atlas.points].tolist(), atlas.paths, strict=True)
    largest = sorted(outlines, key=lambda pair: -np.ptp(pair[1].vertices, axis=0).prod())
    corners = placed(atlas.boxes[:, [0, 3]]), placed(atlas.boxes[:, [2, 1]])
    width, height = placed(np.array([east, south])).tolist()
    return Shapes(
        width,
        height,
        {site: _path(placed(np.asarray(path.vertices)), path.codes) for site, path in largest},
        set(drawn[atlas.points].tolist()),
        dict(zip(drawn.tolist(), placed(atlas.anchors).tolist(), strict=True)),
        np.hstack([corners[0], corners[1] - corners[0]]).tolist(),
        None if atlas.km is None else float(atlas.km * 1000 * unit),
    )


def simplified(shapes: Array, most: int = _VERTICES) -> Array:
    """With about ``most`` vertices or fewer. Two neighbours keep the same border, so no gap opens."""
    areas = np.isin(shapely.get_type_id(shapes), (3, 6)) & ~shapely.is_empty(shapes)
    if shapely.geos_version < (3, 12):
        return shapes
    shapes, tolerance = shapes.copy(), np.sqrt(shapely.area(shapes[areas]).sum()) / 4000
    for step in 1, 2, 4, 8, 16:
        if not tolerance or shapely.get_num_coordinates(shapes).sum() <= most:
            break
        try:
            shapes[areas] = shapely.coverage_simplify(shapes[areas], tolerance * step)
        except shapely.errors.GEOSException:  # too broken to have shared borders
            break
    return shapes


def _path(vertices: Array, codes: Any) -> str:
    """Each ring as ``M x y l dx dy ... z``, which map.js reads back."""
    rings = []
    for ring in np.split(vertices, np.flatnonzero(codes == Path.MOVETO)[1:]):
        steps = np.diff(ring[:-1], axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())) or "0 0"
        rings.append(f"M{ring[0, 0]} {ring[0, 1]}l{moves}z".replace(" -", "-"))
    return "".join(rings)
