"""A map, and perhaps a table, as the places of a study."""

from collections.abc import Mapping
from typing import Any, Literal

import geopandas as gpd
import pandas as pd

from metanet._errors import InputError, listing
from metanet.io import geometry, limits
from metanet.io.attributes import OWN_COLUMNS, Sources, holders
from metanet.io.columns import columns_like, columns_named, find_column, source_of
from metanet.io.joins import Columns, as_list, labels_of
from metanet.io.maps import MapSource, choose_layer, is_map, load_layers
from metanet.io.points import with_points
from metanet.io.remedies import RemediableError
from metanet.io.selection import Where, conditions, rows_with, select
from metanet.io.tables import Source, choose_sheet, load_sheets, load_table
from metanet.io.units import one_row_each

_PEOPLE = ("humans", "population", "poblacion", "populacao")


def read_patches(
    path: MapSource,
    *,
    id: Columns,
    name: str | None = None,
    population: str | None = None,
    table: Source | None = None,
    table_id: Columns | None = None,
    where: Where | None = None,
    columns: Mapping[str, str] | None = None,
    match_on: Columns | None = None,
    missing: Literal["error", "drop", "zero"] = "error",
    parts: Literal["sum", "same"] | None = None,
    layer: str | None = None,
    crs: Any = None,
    latitude: str | None = None,
    longitude: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> gpd.GeoDataFrame:
    """Read places from a map, and join a table to them.

    The result is indexed by ``id`` as text, and has ``name``, ``humans``, the files' other columns and a
    valid ``geometry`` in WGS 84. ``attrs["notes"]`` lists what was assumed, repaired or left out.

    Parameters
    ----------
    path
        A shapefile (also zipped), GeoJSON, TopoJSON, GeoPackage, GeoDataFrame, or table of coordinates.
    id, name, population
        Columns, in any case and with or without accents. ``id`` is the map's, and may be a list of columns
        that together make the code. The others are looked for in the table first.
    table, table_id, match_on
        A table, its column of codes or names, and the map's column to match (by default id, then name).
    where
        The rows to keep, by columns of the map or the table: ``{"DPTO": "52", "AÑO": 2018}``.
    columns
        Numeric columns to bring in under a new name: ``{"temperature": "TEMP_MEDIA"}``.
    missing
        What becomes of a place with no population: an ``"error"``, ``"drop"`` or ``"zero"``.
        ``"drop"`` also drops a place with no id or no shape.
    parts
        Merge the rows that share an id, taking the ``"sum"`` of their people or the ``"same"`` figure once.
    layer, crs, latitude, longitude
        The map's layer, its true coordinate system, and the columns of a table of coordinates.
    sheet, header, encoding, decimal
        As in `read_table`.

    Examples
    --------
    >>> towns = pd.DataFrame({"code": ["05001"], "lat": [6.25], "lon": [-75.56]})
    >>> census = pd.DataFrame({"Código": [5001.0], "Total": ["2.427.129"]})
    >>> patches = read_patches(towns, id="code", table=census, table_id="codigo", population="total")
    >>> patches["humans"].to_dict()
    {'05001': 2427129}
    """
    _check_options(id, table, table_id, match_on, columns, missing, parts)
    system, filters, wanted = geometry.parse_crs(crs), conditions(where), dict(columns or {})
    values = [column for column in (population, *wanted.values()) if column is not None]
    needs = [*as_list(id), name, *values, *filters]
    layout: dict[str, Any] = {"sheet": sheet, "header": header}
    text: dict[str, Any] = {"encoding": encoding, "decimal": decimal}
    if is_map(path):
        # With two files, a Unicode encoding is the table's: a map in Unicode is recognised anyway.
        shared = table is None or not str(encoding).lower().startswith("utf")
        layers = load_layers(path, layer=layer, decimal=decimal, encoding=encoding if shared else None)
        places = choose_layer(layers, needs)
    else:
        needs += [latitude or "lat", latitude or "latitud", latitude or "latitude"]
        places = load_table(path, needs=needs, **(layout | text if table is None else {"decimal": decimal}))
        places = with_points(places, latitude, longitude, system is None or system.is_geographic)
    rows = None
    if table is not None:
        needs = [*as_list(table_id or id), *values, *filters]
        rows = choose_sheet(load_sheets(table, **layout, **text), needs)
    geometry.refuse_lines(gpd.GeoSeries(places["geometry"]), source_of(places))
    places, rows = _filtered(places, rows, filters)
    name = name if name is not None else _usual_column(places, None, ["name"])
    if population is None and (population := _usual_column(places, rows, _PEOPLE)):
        places.attrs["notes"].append(f"People were taken from the column {population!r}.")
    keys = [find_column(places, column) for column in as_list(id)]
    on_map = [_on_map(places, rows, column) for column in wanted.values()]
    named = [*keys, *columns_like(places, name), *on_map]
    places = _shaped(places, keys, system, missing)
    people = _on_map(places, rows, population)
    places = one_row_each(places, labels_of(places, keys), named=named, population=people, parts=parts)
    sources = Sources(places, keys, name)
    if rows is not None:
        sources.join(rows, table_id or id, match_on, values)
    return sources.patches(population, wanted, missing)


def _check_options(
    id: Any, table: Any, table_id: Any, match_on: Any, columns: Any, missing: str, parts: str | None
) -> None:
    if not as_list(id):
        raise InputError("Give id=, the map's column that has a different code for each place.")
    if table is None and (table_id is not None or match_on is not None):
        raise InputError("table_id and match_on say how to join a table. Give table= too, or leave them out.")
    if missing not in ("error", "drop", "zero"):
        raise InputError(f"missing is 'error', 'drop' or 'zero', not {missing!r}.")
    if parts not in (None, "sum", "same"):
        raise InputError(f"parts is 'sum' or 'same', not {parts!r}.")
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns maps new names to columns, as in columns={'temperature': 'TEMP_MEDIA'}.")
    if taken := [label for label in columns or {} if label in OWN_COLUMNS]:
        raise InputError(f"columns cannot set {listing(taken)}. Use id=, name= and population= for those.")


def _on_map(places: pd.DataFrame, rows: pd.DataFrame | None, column: object) -> Any:
    """The map's label for a column, unless it is to come from the table."""
    if column is None or holders(places, rows, column)[0] is not places:
        return None
    return find_column(places, column)


def _usual_column(places: pd.DataFrame, rows: pd.DataFrame | None, names: Any) -> Any:
    found = (rows is not None and columns_named(rows, names)) or columns_named(places, names)
    return found[0] if len(found) == 1 or found[:1] == ["humans"] else None


def _filtered(
    places: pd.DataFrame, rows: pd.DataFrame | None, where: dict[Any, Any]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    on_map: dict[Any, Any] = {}
    on_table: dict[Any, Any] = {}
    for column, value in where.items():
        found = holders(places, rows, column)
        # A map of 2018 may be joined to the table's 2020, so one of the two having the value is enough.
        for frame in [frame for frame in found if rows_with(frame, column, value).any()] or found:
            (on_map if frame is places else on_table)[column] = value
    return select(places, on_map), None if rows is None else select(rows, on_table)


def _shaped(places: pd.DataFrame, keys: list[Any], crs: Any, missing: str) -> pd.DataFrame:
    """The rows that have an id and a shape, with their shapes ready for use."""
    source, notes = source_of(places), places.attrs["notes"]
    ids, shapes = labels_of(places, keys), gpd.GeoSeries(places["geometry"])
    nameless, shapeless = ids == "", (shapes.isna() | shapes.is_empty).to_numpy()
    if shapeless.all() or nameless.all():
        lack = "shapes or coordinates" if shapeless.all() else f"ids in {listing(keys)}"
        raise InputError(f"{source} has no {lack}. Check that it is the right file, layer and column.")
    lost = sorted(set(ids[shapeless & ~nameless]) - set(ids[~shapeless]))
    problems = [f"no shape or position for {listing(lost)}"] if lost else []
    if len(blank := places.index[nameless & ~shapeless]):
        problems.append(f"no {listing(keys)} in rows {listing(blank)}")
    if problems and missing != "drop":
        problem = f"{source} has {' and '.join(problems)}."
        raise RemediableError(problem, "Fill them in, or give missing='drop'.", "missing", "drop")
    if (unused := nameless | shapeless).any():
        why = " and ".join(problems) or f"nothing to place in rows {listing(places.index[unused])}"
        notes.append(f"{source} has {why}; those were left out.")
    limits.check_size(len(places), limits.PLACES, "places", source)
    shapes = geometry.across_date_line(geometry.in_degrees(shapes[~unused], crs, source, notes), notes)
    shapes = geometry.repaired(shapes, ids[~unused], notes)
    return places[~unused].assign(geometry=shapes)
