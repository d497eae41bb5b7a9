"""Result files, which replace the earlier ones all together or not at all."""

import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metanet._errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

# Also after a semicolon, at which Excel starts a new cell in Spanish and Portuguese.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=\s*[=+\-@])|^(?=[\t\r])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


@contextmanager
def replacing(folder: str | os.PathLike[str], *, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Give an empty folder to write in, whose files then replace their namesakes in ``folder``.

    If anything fails, ``folder`` is left as it was. Its other files are never touched, except those named in
    ``obsolete``: earlier results that this run does not write, and that would pass for its own.

    >>> with tempfile.TemporaryDirectory() as results:
    ...     with replacing(results) as stage:
    ...         write_json({"r0": 1.5}, stage / "summary.json")
    ...     [file.name for file in Path(results).iterdir()]
    ['summary.json']
    """
    target = Path(folder)
    created = [path for path in (target, *target.parents) if not os.path.lexists(path)]
    work = None
    try:
        target.mkdir(parents=True, exist_ok=True)
        # Inside the target, so that a move is a rename; not mkdtemp, whose files stay private on Windows.
        work = target / f".metanet-{os.urandom(6).hex()}"
        (work / "new").mkdir(parents=True)
        yield work / "new"
        _swap(work, target, obsolete)
    except OSError as error:
        raise InputError(
            f"Cannot write results in {target} ({error}). Earlier results are unchanged. Close any of them "
            "that is open in Excel or QGIS, check the free space, or choose another folder."
        ) from None
    finally:
        if work and not (work / "keep").exists():
            shutil.rmtree(work, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()  # only if it stayed empty


def _swap(work: Path, target: Path, obsolete: Iterable[str]) -> None:
    new = sorted(path.relative_to(work / "new") for path in (work / "new").rglob("*") if path.is_file())
    # SQLite would replay a journal left by the old GeoPackage into the new one.
    journals = [Path(f"{n}-{end}") for n in new if n.suffix == ".gpkg" for end in ("wal", "shm", "journal")]
    for name in new:
        if (target / name).is_dir():
            raise IsADirectoryError(f"{name} is a folder")
    old = [
        name for name in dict.fromkeys([*new, *journals, *map(Path, obsolete)]) if (target / name).is_file()
    ]
    # Every old file moves out first: that is the step at which a locked one fails.
    moves = [(target / name, work / "old" / name) for name in old]
    moves += [(work / "new" / name, target / name) for name in new]
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            source.replace(destination)
    except BaseException:
        _undo(moves, work)
        raise


def _undo(moves: list[tuple[Path, Path]], work: Path) -> None:
    stuck = False
    for source, destination in reversed(moves):
        try:
            if destination.exists() and not source.exists():
                destination.replace(source)
        except OSError:
            stuck = True
    if stuck:
        (work / "keep").touch()
        raise InputError(
            f"Results could not be replaced or put back. The earlier ones are in {work / 'old'}."
        )


@contextmanager
def replacing_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """`replacing`, for one file."""
    with replacing(Path(path).parent) as stage:
        yield stage / Path(path).name


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula, behind the apostrophe that marks it as text."""
    return _FORMULA.sub("'", cell) if isinstance(cell, str) and not _NUMBER.fullmatch(cell) else cell


def _with_index(table: "pd.DataFrame") -> "pd.DataFrame":
    """A named index as columns. An unnamed one is only the rows' numbers."""
    names = [name for name in table.index.names if name is not None]
    return table.reset_index(drop=not names or any(name in table.columns for name in names))


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """UTF-8 with the mark that Excel needs to show accents. A named index is written; geometry is not."""
    import pandas as pd

    plain = _with_index(pd.DataFrame(table).loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])
    for position, dtype in enumerate(plain.dtypes):
        if dtype.kind == "O":
            plain.isetitem(position, pd.Series(map(inert, plain.iloc[:, position]), dtype=object))
    plain.columns = plain.columns.map(inert)
    plain.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def write_geopackage(table: "gpd.GeoDataFrame", path: Path) -> None:
    """One layer, named after the file. A named index is written."""
    import pyogrio

    frame = _with_index(table)
    seen = {"fid", "geom"}  # the format's own columns; and it does not tell upper case from lower
    labels = []
    for label in map(str, frame.columns):
        while label.casefold() in seen:
            label += "_"
        seen.add(label.casefold())
        labels.append(label)
    frame = frame.rename(columns=dict(zip(frame.columns, labels, strict=True)))
    try:
        with tempfile.TemporaryDirectory() as folder:  # the library misreads some characters in a path
            draft = Path(folder, "draft.gpkg")
            pyogrio.write_dataframe(frame, draft, layer=path.stem, driver="GPKG")
            shutil.copyfile(draft, path)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"Cannot write {path.name} ({error}). Check the free space.") from None


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping) or hasattr(value, "to_dict"):
        return {str(key): _strict(item) for key, item in value.items()}
    if hasattr(value, "isoformat"):
        return value.isoformat() if value == value else None
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, list | tuple | set | frozenset):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if type(value).__name__ == "NAType":
        return None
    return value if value is None or isinstance(value, str | int) else str(value)


def write_json(value: Any, path: Path) -> None:
    """Strict JSON in UTF-8: NaN and infinity, which it cannot hold, become ``null``."""
    text = json.dumps(_strict(value), ensure_ascii=False, allow_nan=False, indent=2)
    path.write_text(f"{text}\n", encoding="utf-8")
