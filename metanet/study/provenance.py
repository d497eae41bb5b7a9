"""What it takes to reproduce a result, and to tell whether two results are of the same study."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metanet.study.loading import is_study
from metanet.study.study import Study
from metanet.study.values import Entry

_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")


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
        named += [path for path in beside if path.suffix.lower() in _BESIDE_A_SHAPEFILE]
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
