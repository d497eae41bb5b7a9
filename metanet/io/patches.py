"""A map, and perhaps a table, as the places of a study."""

from collections.abc import Mapping
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet.io import geometry, limits
from metanet.io.columns import columns_like, columns_named, find_column, fold, source_of
from metanet.io.ids import as_text, each, near_matches
from metanet.io.joins import Columns, as_list, join_rows, labels_of
from metanet.io.maps import MapSource, choose_layer, is_map, load_layers
from metanet.io.numbers import as_counts, as_numbers, is_missing
from metanet.io.points import with_points
from metanet.io.selection import Where, conditions, rows_with, select
from metanet.io.tables import Source, load_table, typed_column
from metanet.io.units import one_row_each

_OWN = ("id", "name", "humans", "geometry")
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
    >>> read_patches(towns, id="code", table=census, table_id="codigo", population="total")["humans"].to_dict()
    {'05001': 2427129}
    """
    _check_options(id, table, table_id, match_on, columns, missing, parts)
    system, filters, wanted = geometry.parse_crs(crs), conditions(where), dict(columns or {})
    values = [column for column in (population, *wanted.values()) if column is not None]
    needs = [*as_list(id), name, *values, *filters]
    layout: dict[str, Any] = {"sheet": sheet, "header": header}
    text: dict[str, Any] = {"encoding": encoding, "decimal": decimal}
    if is_map(path):
        # With two files, encoding= is the table's unless the map is all that there is to decode.
        layers = load_layers(path, layer=layer, decimal=decimal, encoding=encoding if table is None else None)
        places = choose_layer(layers, needs)
    else:
        places = load_table(path, needs=needs, **(layout | text if table is None else {"decimal": decimal}))
        places = with_points(places, latitude, longitude, system is None or system.is_geographic)
    rows = None
    if table is not None:
        rows = load_table(table, needs=[*as_list(table_id or id), *values, *filters], **layout, **text)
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
    join = _Join(places, rows, table_id or id, name, match_on, values)
    return _finished(_assembled(join, keys, name, population, wanted), join, population, missing)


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
    if taken := [label for label in columns or {} if label in _OWN]:
        raise InputError(f"columns cannot set {listing(taken)}. Use id=, name= and population= for those.")


def _holders(places: pd.DataFrame, rows: pd.DataFrame | None, column: object) -> list[pd.DataFrame]:
    """Which of the table and the map have a column, in that order."""
    frames = [places] if rows is None else [rows, places]
    if found := [frame for frame in frames if columns_like(frame, column)]:
        return found
    known = [label for frame in frames for label in frame.columns if label != "geometry"]
    files = " or ".join(source_of(frame) for frame in frames)
    raise InputError(f"There is no column {column!r} in {files}.{suggestion(column, known)}")


def _on_map(places: pd.DataFrame, rows: pd.DataFrame | None, column: object) -> Any:
    """The map's label for a column, unless it is to come from the table."""
    if column is None or _holders(places, rows, column)[0] is not places:
        return None
    return find_column(places, column)


def _usual_column(places: pd.DataFrame, rows: pd.DataFrame | None, names: Any) -> Any:
    found = (rows is not None and columns_named(rows, names)) or columns_named(places, names)
    return found[0] if len(found) == 1 or found[:1] == ["humans"] else None


def _filtered(
    places: pd.DataFrame, rows: pd.DataFrame | None, where: dict[Any, Any]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    on_map, on_table = {}, {}
    for column, value in where.items():
        holders = _holders(places, rows, column)
        # A map of 2018 may be joined to the table's 2020, so one of the two having the value is enough.
        for frame in [frame for frame in holders if rows_with(frame, column, value).any()] or holders:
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
        raise InputError(f"{source} has {' and '.join(problems)}. Fill them in, or give missing='drop'.")
    if (unused := nameless | shapeless).any():
        why = " and ".join(problems) or f"nothing to place in rows {listing(places.index[unused])}"
        notes.append(f"{source} has {why}; those were left out.")
    limits.check_size(len(places), limits.PLACES, "places", source)
    shapes = geometry.across_date_line(geometry.in_degrees(shapes[~unused], crs, source, notes), notes)
    return places[~unused].assign(geometry=geometry.repaired(shapes, ids[~unused], notes))


class _Join:
    """The map's rows, and the table's rows for those places, read as if they were one table."""

    def __init__(
        self,
        places: pd.DataFrame,
        rows: pd.DataFrame | None,
        table_id: Columns,
        name: str | None,
        match_on: Columns | None,
        values: list[str],
    ) -> None:
        self.places, self.rows = places, rows
        self.found, self.keys = places.index, []
        self.outside: list[str] = []
        self.labels = places.index.to_numpy()
        if rows is None:
            return
        if absent := [column for column in as_list(table_id) if not columns_like(rows, column)]:
            raise InputError(
                f"{source_of(rows)} has no column {absent[0]!r}. Give its column of codes or names as "
                f"table_id=.{suggestion(absent[0], rows.columns)}"
            )
        self.keys = [find_column(rows, column) for column in as_list(table_id)]
        names = places[find_column(places, name)] if columns_like(places, name) and not match_on else None
        self.labels = labels_of(places, match_on) if match_on else self.labels
        read = [column for column in values if columns_like(rows, column)]
        self.rows, positions, self.outside = join_rows(rows, table_id, self.labels.tolist(), names, read)
        self.found = places.index[positions]
        if names is not None and not any(label.isdigit() for label in self.outside):
            self.labels = each(names, as_text) if self.outside else self.labels

    def aligned(self, frame: pd.DataFrame, values: pd.Series) -> pd.Series:
        return values if frame is self.places else values.set_axis(self.found).reindex(self.places.index)

    def holder(self, column: object) -> pd.DataFrame:
        return _holders(self.places, self.rows, column)[0]


def _assembled(
    join: _Join, keys: list[Any], name: str | None, population: str | None, wanted: dict[str, str]
) -> dict[str, pd.Series]:
    places, rows = join.places, join.rows
    result = {"name": places.index.to_series()}
    if name is not None:
        frame = places if columns_like(places, name) else join.holder(name)
        cells = frame[find_column(frame, name)]
        names = join.aligned(frame, pd.Series(each(cells, as_text), index=cells.index))
        result["name"] = names.mask(names == "").fillna(result["name"]).astype(str)
    if population is not None:
        result["humans"] = join.aligned(frame := join.holder(population), as_counts(frame, population))
    for label, column in wanted.items():
        result[label] = join.aligned(frame := join.holder(column), as_numbers(frame, column))
    others = {}
    for frame, codes in [(places, keys), *([] if rows is None else [(rows, join.keys)])]:
        for column in frame.columns.difference([*_OWN, *result], sort=False):
            if column in codes:
                values = pd.Series(each(frame[column], as_text), index=frame.index).astype(str)
            elif (
                population is not None
                and frame is join.holder(population)
                and column in columns_like(frame, population)
            ):
                values = as_counts(frame, column)
            else:
                values = typed_column(frame, column)
            if column in others and column in keys:
                continue
            if column in others and frame is rows and values.dtype.kind in "iuf":
                rows.attrs["notes"].append(f"Both files have {column!r}; that of {source_of(rows)} was kept.")
            others[column] = join.aligned(frame, values)
    return result | others


def _finished(
    columns: dict[str, pd.Series], join: _Join, population: str | None, missing: str
) -> gpd.GeoDataFrame:
    places, rows = join.places, join.rows
    patches = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(places["geometry"], crs=geometry.WGS84))
    notes = [*places.attrs["notes"], *([] if rows is None else rows.attrs["notes"])]
    absent = ~places.index.isin(join.found)
    problems = []
    if rows is not None and absent.any():
        lost = near_matches(join.labels[absent], join.outside)
        problems.append(
            f"{source_of(rows)} has no row for {absent.sum():,} of the {len(places):,} places: {lost}."
        )
    if population is not None and (blank := patches["humans"].isna().to_numpy() & ~absent).any():
        source = source_of(join.holder(population))
        problems.append(f"{source} has no figure in {population!r} for {listing(places.index[blank])}.")
        absent |= blank
    if problems and missing == "error":
        raise InputError(
            f"{' '.join(problems)} Complete the file, select a region with where=, or give "
            "missing='drop' to leave those places out or missing='zero' to keep them with no people."
        )
    if problems:
        outcome = "left out" if missing == "drop" else "kept, with no people where there was no figure"
        notes.append(f"{' '.join(problems)} They were {outcome}.")
    patches = patches[~absent].copy() if missing == "drop" else patches
    if population is not None:
        people = patches["humans"].fillna(0)
        if not people.any():
            raise InputError(f"The column {population!r} gives nobody in any place. Choose another.")
        patches["humans"] = (
            people.astype("int64") if (people % 1 == 0).all() and people.max() < 2**53 else people
        )
    patches.attrs = {"notes": list(dict.fromkeys(notes))}
    return patches
