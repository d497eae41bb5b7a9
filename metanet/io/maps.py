"""Opening a map of any kind, and choosing among its layers."""

import io
import json
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import geopandas as gpd
import pandas as pd
import pyogrio

from metanet._errors import InputError, listing
from metanet.io import limits
from metanet.io.columns import columns_like, fold
from metanet.io.encoding import decode
from metanet.io.numbers import record_marks
from metanet.io.shapefiles import PARTS, gdal_errors, parts_of, read_shapefile
from metanet.io.tables import tidy_frame

MapSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_Layers = dict[str, Callable[[list[str]], pd.DataFrame]]
_JSON = (".geojson", ".json", ".topojson")
_MAPS = (".shp", ".gpkg", *_JSON)
_UNREAD = (".kml", ".kmz", ".gml", ".gdb", ".fgb", ".tif", ".tiff", ".rar", ".7z", ".rds", ".qgz", ".parquet")


def is_map(source: MapSource) -> bool:
    """Whether a source has shapes of its own, and is not a table of coordinates."""
    if isinstance(source, pd.DataFrame):
        return any(dtype.name == "geometry" for dtype in source.dtypes)
    file = limits.existing_file(source)
    suffix = file.suffix.lower()
    if suffix in _UNREAD:
        raise InputError(
            f"{file.name} is not a kind of map that can be read. Unpack it, or export it as a GeoPackage, "
            "a shapefile or GeoJSON."
        )
    with file.open("rb") as stream:
        is_json = stream.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return is_json or suffix in (*_MAPS, ".zip") or (suffix in PARTS and ".shp" in parts_of(file))


def load_layers(
    source: MapSource, *, layer: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> dict[str, pd.DataFrame]:
    """The layers of a map, or only the one named. Each is a tidy table with a ``geometry`` column."""
    if isinstance(source, pd.DataFrame):
        named = any(source.index.names) or source.index.dtype.kind != "i"
        index = source.index.to_frame(index=False).rename(columns={0: "id"}) if named else pd.DataFrame()
        frame = source.reset_index(drop=True).assign(**{c: index[c] for c in index if c not in source})
        return {"": _tidy(frame, "the map", list(source.attrs.get("notes", [])), decimal)}
    file = limits.existing_file(source)
    with _opened(file, encoding) as readers:
        found = {}
        for name in readers if layer is None else [_find_layer(layer, readers, file.name)]:
            notes: list[str] = []
            label = file.name if len(readers) == 1 else f"{file.name} (layer {name!r})"
            found[name] = _tidy(readers[name](notes), label, notes, decimal)
    if not found:
        raise InputError(f"{file.name} holds no shapefile, GeoPackage or GeoJSON layer. Give the map's file.")
    return found


def choose_layer(layers: dict[str, pd.DataFrame], needs: Iterable[object]) -> pd.DataFrame:
    """The only layer of places that has the needed columns, of which the first is the id."""
    if len(layers) == 1:
        return next(iter(layers.values()))
    wanted = [need for need in needs if need is not None]
    has = {name: [bool(columns_like(frame, need)) for need in wanted] for name, frame in layers.items()}
    fit = {name: (has[name][:1], is_of_places(frame), sum(has[name])) for name, frame in layers.items()}
    best = [name for name in layers if fit[name] == max(fit.values())]
    frame = layers[best[0]]
    if len(best) > 1:
        sizes = ", ".join(f"{name!r} ({len(layers[name]):,} rows)" for name in best[:24])
        file = frame.attrs["source"].split(" (layer ")[0]
        raise InputError(f"{file} has several layers: {sizes}. Choose one with layer=.")
    others = [name for name in layers if name != best[0]]
    frame.attrs["notes"].append(f"Read {frame.attrs['source']}, and not {listing(others)}.")
    return frame


def is_of_places(frame: pd.DataFrame) -> bool:
    """Whether a layer has areas or points."""
    return any("Line" not in kind for kind in gpd.GeoSeries(frame["geometry"]).geom_type.dropna().unique())


def _find_layer(layer: str, readers: _Layers, source: str) -> str:
    found = [name for name in readers if name == layer] or [n for n in readers if fold(n) == fold(layer)]
    if len(found) != 1:
        raise InputError(f"{source} has no layer {layer!r}. Choose from {listing(readers, 24)}.")
    return found[0]


def _tidy(frame: pd.DataFrame, source: str, notes: list[str], decimal: str | None) -> pd.DataFrame:
    limits.check_size(len(frame), limits.PLACES, "places", source)
    shapes = [column for column, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not shapes or frame.empty:
        shape = gpd.GeoSeries([None] * len(frame)).array
    else:
        shape = frame[getattr(frame, "active_geometry_name", None) or shapes[0]].array
    table = tidy_frame(pd.DataFrame(frame).drop(columns=shapes))
    table.attrs.update(source=source, notes=notes)
    record_marks(table, decimal)
    return table.assign(geometry=shape)


@contextmanager
def _opened(file: Path, encoding: str | None) -> Iterator[_Layers]:
    if file.suffix.lower() != ".zip":
        yield _layers_in(file, file.name, encoding)
        return
    with tempfile.TemporaryDirectory() as folder:
        readers: _Layers = {}
        for label, member in _unpack(file, Path(folder)).items():
            inner = _layers_in(member, f"{member.name} in {file.name}", encoding)
            for name, reader in inner.items():
                readers[name if name not in readers else f"{label}:{name}"] = reader
        yield readers


def _unpack(file: Path, folder: Path) -> dict[str, Path]:
    """Copy out the maps in an archive, each of its folders to a numbered one so that none can escape."""
    maps: dict[str, Path] = {}
    folders: dict[PurePosixPath, Path] = {}
    try:
        with zipfile.ZipFile(file) as archive:
            limits.check_archive(archive, file.name)
            for member in archive.infolist():
                path = PurePosixPath(member.filename.replace("\\", "/"))
                if path.suffix.lower() not in (*_MAPS, *PARTS) or path.name.startswith("._"):
                    continue
                target = folders.setdefault(path.parent, folder / str(len(folders)))
                target.mkdir(exist_ok=True)
                target /= re.sub(r'[<>:"|?*!]', "_", path.name)
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                if path.suffix.lower() in _MAPS:
                    maps[str(path)] = target
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError) as error:
        raise InputError(f"{file.name} cannot be unpacked ({error}). Unpack it yourself.") from None
    surely = {name: path for name, path in maps.items() if path.suffix.lower() != ".json"}
    return surely or maps


def _layers_in(file: Path, source: str, encoding: str | None) -> _Layers:
    if file.suffix.lower() in PARTS:
        shapes = file if file.suffix.lower() == ".shp" else parts_of(file)[".shp"]
        _expect(shapes, b"\0\0\x27\x0a", "shapefile", source)
        return {file.stem: partial(read_shapefile, shapes, source, encoding)}
    decoding: list[str] = []
    if file.suffix.lower() == ".gpkg":
        _expect(file, b"SQLite format 3", "GeoPackage", source)
        # The library takes "!" in a path for the inside of an archive.
        data = file.read_bytes() if "!" in str(file.absolute()) else file.absolute()
    else:
        data = _json_bytes(file, source, encoding, decoding)
    with gdal_errors(source):
        names = [name for name, kind in pyogrio.list_layers(_handle(data)) if kind is not None]
    if len(names) == 1 and file.suffix.lower() != ".gpkg":  # GeoJSON read from memory gets a random name
        stated = re.search(rb'"%b"' % re.escape(names[0].encode()), bytes(data))
        return {names[0] if stated else file.stem: partial(_read_layer, data, None, source, decoding)}
    return {name: partial(_read_layer, data, name, source, decoding) for name in names}


def _expect(file: Path, start: bytes, kind: str, source: str) -> None:
    with file.open("rb") as stream:
        if stream.read(len(start)) != start:
            raise InputError(f"{source} is not a {kind}, despite its name. Download or export it again.")


def _handle(data: Path | bytes) -> Path | io.BytesIO:
    return io.BytesIO(data) if isinstance(data, bytes) else data


def _json_bytes(file: Path, source: str, encoding: str | None, notes: list[str]) -> bytes:
    text = decode(file.read_bytes(), source, notes, encoding).strip("\x1a\0 \t\r\n")
    if not text.startswith("{") or not re.search(r'"(?:Feature|FeatureCollection|Topology|features)"', text):
        raise InputError(f"{source} is not GeoJSON or TopoJSON. Export the map again in one of those forms.")
    # A CRS given as a link would be downloaded.
    linked = r'"crs"(?=\s*:\s*\{(?:[^{}]|\{[^{}]*\})*?"type"\s*:\s*"(?:link|url))'
    return re.sub(linked, '"ignored"', text, flags=re.IGNORECASE).encode("utf-8")


def _check_nothing_skipped(data: bytes, read: int, source: str) -> None:
    """The library passes over a malformed feature without a word."""
    if len(re.findall(rb'"geometry"\s*:', data)) > read:
        listed = len(json.loads(data, strict=False).get("features", []))
        if listed > read:
            raise InputError(
                f"Only {read:,} of the {listed:,} features of {source} are valid. Export it again."
            )


def _read_layer(
    data: Path | bytes, layer: str | None, source: str, decoding: list[str], notes: list[str]
) -> pd.DataFrame:
    notes += decoding
    with gdal_errors(source):
        numbered, in_database = "id", isinstance(data, Path) or data.startswith(b"SQLite")
        if in_database:
            info = pyogrio.read_info(_handle(data), layer=layer)
            limits.check_size(info["features"], limits.PLACES, "places", source)
            numbered = info["fid_column"]
        frame = pyogrio.read_dataframe(_handle(data), layer=layer, fid_as_index=True, on_invalid="fix")
        if not in_database:
            _check_nothing_skipped(bytes(data), len(frame), source)
    if "id" in frame and frame["id"].isna().all():  # TopoJSON always brings one
        frame = frame.drop(columns="id")
    # A feature's own number is kept apart from its columns, and may be the only code that it has.
    if numbered not in ("", "fid", *frame.columns) and (
        in_database or re.search(rb'"id"\s*:\s*\d', bytes(data))
    ):
        frame[numbered] = frame.index
    return frame.reset_index(drop=True)
