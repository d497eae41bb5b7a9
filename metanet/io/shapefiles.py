"""Shapefiles and dBase tables, whose parts go missing and whose ``.cpg`` cannot be trusted."""

import codecs
import re
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from metanet._errors import InputError, MetanetError
from metanet.io import limits
from metanet.io.encoding import decode

PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@contextmanager
def gdal_errors(source: str) -> Iterator[None]:
    """Turn whatever the map library says into one message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MetanetError:
        raise
    except Exception as error:
        reason = re.sub(r"'?\S*[/\\]\S*'?|; It might help.*", "", str(error))[:200].strip()
        raise InputError(
            f"{source} is damaged, or is not the kind of file that its name says ({reason}). "
            "Download or export it again."
        ) from None


def parts_of(file: Path) -> dict[str, Path]:
    """The files that go with this one, by suffix, in any case."""
    beside = [path for path in sorted(file.parent.iterdir()) if path.stem.casefold() == file.stem.casefold()]
    beside.sort(key=lambda path: path.stem == file.stem)
    return {path.suffix.lower(): path for path in beside if path.suffix.lower() in PARTS}


def _check_dbf(file: Path, source: str) -> int:
    with file.open("rb") as stream:
        head = stream.read(12).ljust(12, b"\xff")
    rows, start, width = struct.unpack("<4xIHH", head)
    if start + rows * width > file.stat().st_size + 1:
        raise InputError(f"The .dbf of {source} is cut short, or is not a dBase table. Copy it again.")
    limits.check_size(rows, limits.ROWS, "rows", source)
    return int(rows)


def read_dbf(file: Path, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A dBase table alone."""
    import pyogrio

    _check_dbf(file, file.name)
    with gdal_errors(file.name), tempfile.TemporaryDirectory() as folder:
        copy = shutil.copyfile(file, Path(folder, "table.dbf"))
        frame = pyogrio.read_dataframe(copy, encoding="ISO-8859-1", read_geometry=False)
    return _decoded(frame, file.name, notes, encoding, parts_of(file).get(".cpg"))


def read_shapefile(file: Path, source: str, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A shapefile, read from a copy so that a lost index can be rebuilt without touching the original."""
    import pyogrio

    parts = parts_of(file)
    if ".dbf" not in parts:
        raise InputError(f"{source} has no {file.stem}.dbf beside it, which holds its columns. Copy it too.")
    rows = _check_dbf(limits.existing_file(parts[".dbf"]), source)
    limits.check_size(rows, limits.PLACES, "places", source)
    with file.open("rb") as stream:
        if 2 * int.from_bytes(stream.read(28)[24:]) > file.stat().st_size:
            raise InputError(f"{source} is cut short. Copy or download it again.")
    with gdal_errors(source), tempfile.TemporaryDirectory() as folder:
        for suffix in parts.keys() - {".cpg", ".shx"}:
            shutil.copyfile(parts[suffix], Path(folder, f"map{suffix}"))
        index = parts[".shx"].read_bytes() if ".shx" in parts else _rebuilt_index(file.read_bytes())
        Path(folder, "map.shx").write_bytes(index)
        if (shapes := (len(index) - 100) // 8) != rows:
            raise InputError(
                f"{source} has {max(shapes, 0):,} shapes, but its .dbf has {rows:,} rows, so they cannot be "
                "paired. Export the map again, and do not edit the .dbf by itself."
            )
        if ".shx" not in parts:
            notes.append(f"{source} has no .shx index; it was rebuilt.")
        frame = pyogrio.read_dataframe(Path(folder, "map.shp"), encoding="ISO-8859-1", on_invalid="fix")
    if len(frame) < rows:
        notes.append(f"Rows that {source} marks as deleted were left out ({rows - len(frame):,}).")
    return _decoded(frame, source, notes, encoding, parts.get(".cpg"))


def _rebuilt_index(shapes: bytes) -> bytes:
    entries, offset = [], 100
    while offset + 8 <= len(shapes):
        (length,) = struct.unpack_from(">I", shapes, offset + 4)  # in 16-bit words, as is the offset
        entries.append(struct.pack(">II", offset // 2, length))
        offset += 8 + 2 * length
    return shapes[:24] + struct.pack(">I", 50 + 4 * len(entries)) + shapes[28:100] + b"".join(entries)


def _claimed_encoding(cpg: Path | None) -> str:
    claim = cpg.read_bytes()[:40].decode("ascii", "ignore").strip() if cpg else ""
    claim = re.sub(r"(?i)^(?:ansi|oem)\s*", "", claim)
    claim = re.sub(r"^8859-?", "iso8859-", claim)
    try:
        return codecs.lookup(f"cp{claim}" if claim.isdigit() else claim).name
    except (LookupError, ValueError):
        return ""


def _without_cut_letters(values: list[bytes]) -> list[bytes]:
    """A field's fixed width can cut the last letter of UTF-8 text in half."""
    trimmed = [re.sub(rb"(?:[\xc2-\xc5]|\xe2[\x80-\xbf]?)\Z", b"", value) for value in values]
    try:
        return values if b"\n".join(trimmed).decode("utf-8").isascii() else trimmed
    except UnicodeError:
        return values


def _decoded(
    frame: pd.DataFrame, source: str, notes: list[str], encoding: str | None, cpg: Path | None
) -> pd.DataFrame:
    """Decode text that was read as Latin-1, which keeps every byte as it was."""
    columns = [c for c in frame.columns if frame[c].dtype.kind == "O" and frame[c].dtype.name != "geometry"]
    cells = [*frame.columns, *(cell for column in columns for cell in frame[column].unique())]
    texts = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str) and not cell.isascii()))
    if not texts:
        return frame
    data = b"\n\x1e".join(_without_cut_letters([text.encode("latin-1", "replace") for text in texts]))
    claim = _claimed_encoding(cpg)
    text = decode(data, source, notes, encoding, hint=claim)
    if claim and encoding is None and text != data.decode(claim, "replace"):
        notes.append(f"The .cpg of {source} says {claim}, which does not fit its text, and was ignored.")
    if text.count("\n\x1e") != len(texts) - 1:
        raise InputError(f"{source} is not in encoding={encoding!r}. Leave encoding out, or give another.")
    right = dict(zip(texts, text.split("\n\x1e"), strict=True))
    for column in columns:
        frame[column] = frame[column].map(lambda cell: right.get(cell, cell))
    return frame.rename(columns=right)
