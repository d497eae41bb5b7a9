"""Generated source as a module whose compiled code is kept on disk.

In the source, mark inner functions with ``@jit`` and those that Python calls with ``@entry(signature)``,
below everything that they call. ``load`` compiles the entries, or reads them back.
"""

import hashlib
import os
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import platformdirs

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IN_MEMORY = "<metanet kernel>"
_IMPORTED = "cache", "scalars", "packs", "tableau"  # by the sources
_LOCK = threading.RLock()


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` as part of whatever calls it. Python cannot call it."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


def entry(signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that Python calls, for one signature. It releases the GIL."""

    def compiled(function: Callable[..., Any]) -> Any:
        on_disk = Path(function.__code__.co_filename).stem.startswith("metanet_kernel_")
        return numba.njit(signature, cache=on_disk, **(_OPTIONS | options))(function)

    return compiled


def cache_folder() -> Path:
    return Path(os.environ.get("METANET_CACHE") or platformdirs.user_cache_dir("metanet", appauthor=False))


def load(source: str) -> ModuleType:
    """The module that ``source`` defines, from this process, else from the disk, else compiled now."""
    name = "metanet_kernel_" + _digest((_toolchain() + source).encode())[:20]
    with _LOCK:
        if name not in sys.modules:
            try:
                _load_from_disk(name, source)
            except Exception:  # a cache must never stop a run; a fault in the source is raised again here
                _execute(name, source, _IN_MEMORY)
        return sys.modules[name]


@cache
def _toolchain() -> str:
    """All that compiled code depends on, other than its own source."""
    host = llvmlite.binding.get_host_cpu_name(), sys.version, sys.platform
    versions = numba.__version__, llvmlite.__version__, np.__version__
    imported = [Path(__file__).with_name(f"{name}.py") for name in _IMPORTED]
    return repr((host, versions, [_digest(path.read_bytes()) for path in imported]))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _load_from_disk(name: str, source: str) -> None:
    folder = cache_folder().absolute() / name.rpartition("_")[2]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.py"
    _write(path, source.encode())
    for file in _compiled_files(folder):
        if _seal(file).exists() and _seal(file).read_bytes() != _digest(file.read_bytes()).encode():
            _discard(folder)  # damaged machine code would crash, not raise
            break
    try:
        _execute(name, source, str(path))
    except Exception:
        _discard(folder)
        _execute(name, source, str(path))
    with suppress(OSError):
        for file in _compiled_files(folder):
            _write(_seal(file), _digest(file.read_bytes()).encode())


def _compiled_files(folder: Path) -> list[Path]:
    return list(folder.glob("__pycache__/*.nb[ic]"))


def _seal(file: Path) -> Path:
    return file.with_suffix(f"{file.suffix}.sum")


def _discard(folder: Path) -> None:
    for file in _compiled_files(folder):
        file.unlink(missing_ok=True)
        _seal(file).unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    """Replace a file in one move, and only if it differs: numba recompiles a source that looks new."""
    if path.exists() and path.read_bytes() == content:
        return
    draft = path.with_name(f"{uuid.uuid4().hex[:12]}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _execute(name: str, source: str, filename: str) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = filename
    try:
        exec(compile(source, filename, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
