"""What it takes to reproduce a result, and to tell whether two results are of the same study."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metanet._toml import parse_toml, read_text
from metanet.io.shapefiles import PARTS
from metanet.study.loading import is_study
from metanet.study.study import Study
from metanet.study.values import Entry

# The sections that change a command's results without changing the system.
_SECTIONS = {
    "risk": ("uncertainty", "sweep"),
    "simulate": ("simulation", "uncertainty"),
    "compare": ("compare", "simulation"),
    "fit": ("fit",),
    "plan": ("plan", "target", "scenarios"),
    "report": ("simulation", "uncertainty", "compare", "fit", "plan", "target", "scenarios"),
}


def as_written(value: Any) -> Any:
    """Settings as the tables of a study file, without the keys that were not given. Paths stay paths."""
    if isinstance(value, Entry):
        given = as_written(value.options())
        return given[value.short] if list(given) == [value.short] else given
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    return list(map(as_written, value)) if isinstance(value, list) else value


def by_name(value: Any) -> Any:
    """``as_written``, with each file by its name alone: results are sent to other people."""
    if isinstance(value, dict):
        return {
            key: by_name(item) for key, item in value.items() if not (key == "out" and isinstance(item, Path))
        }
    if isinstance(value, list):
        return list(map(by_name, value))
    return value.name if isinstance(value, Path) else value


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)


def input_files(study: Study) -> list[Path]:
    named = list(_paths(as_written(study.settings.options("out"))))
    for shapes in [path for path in named if path.suffix.lower() == ".shp"]:
        beside = sorted(path for path in shapes.parent.iterdir() if path.stem.lower() == shapes.stem.lower())
        named += [path for path in beside if path.suffix.lower() in PARTS]
    named += [study.source] if is_study(study.source) else []
    return list(dict.fromkeys(path.resolve() for path in named if path.is_file()))


def checksums(study: Study) -> dict[str, str]:
    """Each input's SHA-256 by its name, or with its folder's too where names repeat."""
    files, found = input_files(study), {}
    names = [path.name for path in files]
    for path in files:
        name = path.name if names.count(path.name) == 1 else f"{path.parent.name}/{path.name}"
        with path.open("rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def fingerprint(study: Study) -> str:
    """Equal for two runs of one model on the same places, network and values, however they were written."""
    system, digest = study.system, hashlib.sha256()
    layers = [(m.data, m.indices, m.indptr) for _, m in sorted(system.network.layers.items())]
    curves = sorted(system.curves, key=lambda pair: pair[0])
    for part in _bytes([system.model.text, list(system.nodes), layers, system.parameters.to_numpy(), curves]):
        digest.update(part)
    return digest.hexdigest()[:16]


def sections_fingerprint(study: Study, command: str) -> str | None:
    """Of the command's own sections as the study file has them. Flags are for one run, so they are left out."""
    if not is_study(study.source):
        return None
    content = parse_toml(read_text(study.source), str(study.source))
    names = [*_SECTIONS[command], *["simulation"] * (command == "plan" and "scenarios" in content)]
    sections = {name: content.get(name) for name in names}
    digest = hashlib.sha256(json.dumps(sections, sort_keys=True, default=str).encode())
    written = json.dumps(sections, default=str, ensure_ascii=False)
    for path in sorted(input_files(study)):
        if f'{path.name}"' in written:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _bytes(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _bytes(item)
    elif isinstance(value, np.ndarray):  # in single precision, which rounding errors seldom reach
        yield np.nan_to_num(value, nan=-1).astype(np.float32).tobytes()
    else:
        yield f"{value}\0".encode(errors="replace")
