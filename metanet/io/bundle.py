"""The data that ship with the package."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import geopandas as gpd
    import numpy as np
    import pandas as pd
    import shapely

_SEA_LEVEL_CELSIUS = 27.0
_COOLING_PER_METRE = 0.0055


def bundled_path(name: str) -> Path:
    """The path of a bundled file: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / name
    return installed if installed.exists() else package.parent / "data" / name


def demo_patches() -> "gpd.GeoDataFrame":
    """The 64 municipalities of Nariño, Colombia, indexed by DANE code.

    The columns are ``name``, ``humans`` (2018), ``elevation_m``, ``temperature`` (°C, as
    ``27 - 0.0055 * elevation_m``), the ``latitude`` and ``longitude`` of the municipal seat, and
    ``dengue_cases_2007_2019``. Each shape is the part of the department nearest to the seat, and is not
    the official boundary.

    >>> int(demo_patches()["humans"].sum())
    1630592
    """
    import geopandas as gpd
    import shapely

    from metanet.io.patches import read_patches

    seats = read_patches(
        bundled_path("narino_localities.csv"),
        id="dane_code",
        name="municipality",
        population="population_2018",
    )
    outline = shapely.from_geojson(bundled_path("narino_outline.geojson").read_text(encoding="utf-8"))
    seats["temperature"] = _SEA_LEVEL_CELSIUS - _COOLING_PER_METRE * seats["elevation_m"]
    kept = ["name", "humans", "elevation_m", "temperature", "latitude", "longitude", "dengue_cases_2007_2019"]
    patches = gpd.GeoDataFrame(
        seats[kept], geometry=_cells(seats.geometry.to_numpy(), outline), crs=seats.crs
    )
    patches.attrs["notes"] = [
        "Boundaries are approximate: each place is drawn as the part of Nariño nearest to its seat.",
        "Temperature is derived from elevation (27 °C, less 5.5 °C for each 1,000 m), not measured.",
    ]
    return patches


def _cells(seats: "np.ndarray", outline: "shapely.Geometry") -> "np.ndarray":
    """Voronoi cells. So near the equator, degrees of longitude and latitude are equally long."""
    import shapely

    land = shapely.union_all(shapely.get_parts(outline))
    # The outline is coarse, so it is stretched to take in any seat that it misses.
    missed = seats[~shapely.intersects(land, seats)]
    land = shapely.union_all([land, *shapely.buffer(shapely.shortest_line(missed, land), 0.02)])
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=land, ordered=True)
    return shapely.intersection(shapely.get_parts(cells), land)


def demo_cases() -> "pd.DataFrame":
    """Dengue cases reported each week of 2010 in ``cali`` and ``medellin``.

    ``attrs["humans"]`` has the two cities' populations in that year.

    >>> demo_cases().shape
    (52, 2)
    """
    from metanet.io.cases import read_cases

    cases = read_cases(bundled_path("dengue_2010_cali_medellin.csv"))
    cases.attrs["humans"] = {"cali": 2_142_983, "medellin": 2_353_410}
    return cases
