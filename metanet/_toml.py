"""Reading a TOML file as Windows editors save it, and reporting what a schema finds wrong in it."""

import codecs
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from metanet._errors import InputError, suggestion, warn

LARGEST_FILE = 16 * 2**20


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(
                f"{path} is over {LARGEST_FILE // 2**20} MB. Is it the TOML file that you meant?"
            )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        warn(f"{path} is not UTF-8, so it was read as Windows-1252. Save it as UTF-8 to be sure.")
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file in UTF-8. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, where: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{where} is not valid TOML: {error}. Put text in straight quotes, write decimals with a point, "
            "and write paths with / or inside 'single quotes'."
        ) from None


def schema_problems(error: ValidationError, keys: Iterable[str]) -> str:
    """One line for each fault, with its key as the file spells it. Lists count from 1."""
    known, lines = list(keys), {}
    for problem in error.errors():
        # pydantic appends the name of the union member that it tried
        parts = [p for p in problem["loc"] if p not in ("float", "int", "str", "bool") and "[" not in str(p)]
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
        if problem["type"] == "extra_forbidden":
            lines[place] = f"{place}: unknown key.{suggestion(parts[-1], known)}"
        elif problem["type"] == "missing":
            lines[place] = f"{place}: missing. Add it."
        else:
            lines.setdefault(place, f"{place}: {problem['msg']}, not {problem['input']!r:.60}.")
    return "\n".join(f"  {line}" for line in lines.values())
