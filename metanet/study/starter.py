"""A first study file for a map and its table."""

import os
from pathlib import Path
from typing import Any

from metanet._errors import InputError, count
from metanet.io.guess import Guess, guess_options
from metanet.io.writing import replacing_file
from metanet.study import template
from metanet.study.blame import under
from metanet.study.loading import Key, Overrides, is_study, load_settings
from metanet.study.provenance import as_written
from metanet.study.region import reading_options
from metanet.study.schema import Places
from metanet.study.study import Study


def initialise(source: Path, overrides: Overrides, path: Path, *, force: bool) -> list[str]:
    """Write a study that is known to load, and say what was guessed. ``overrides`` win over the guesses."""
    if is_study(source):
        raise InputError(f"{source} is a study already. Give a map, and perhaps a table.")
    if not is_study(path):
        raise InputError(f"A study file's name ends in .toml, and {path} does not. Give another with --out.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Choose another name with --out, or replace it with --force.")
    given = load_settings(source, overrides).places
    with under("places"):
        guess = _guessed(given)
    guessed: dict[Key, Any] = {
        ("places", key): value for key, value in guess.options.items() if key != "where"
    }
    guessed |= {
        ("places", "where", str(column)): value for column, value in guess.options.get("where", {}).items()
    }
    study = Study(load_settings(source, {**guessed, **overrides}), source)
    remarks = {
        key: reason
        for key, reason in guess.reasons.items()
        if key == "where" or key not in given.model_fields_set
    }
    content = _tidied(as_written(study.settings), path.resolve().parent)
    content = {"format": 1, "model": study.model.name, **content, "mobility": _mobility(content)}
    patches, _ = study.region.patches, study.system  # any cases to calibrate on must read too
    text = template.render(content, remarks, patches["humans"].idxmax())
    with replacing_file(path) as file:
        file.write_text(text, encoding="utf-8", errors="replace")
    size = f"{count(len(patches), 'place')}, {patches['humans'].sum():,.0f} people"
    guesses = (
        ["", "Check these guesses:", *(f"  - {reason}" for reason in remarks.values())] if remarks else []
    )
    return [f"Wrote {path}: {size}.", *guesses]


def _guessed(given: Places) -> Guess:
    try:
        guess = guess_options(given.map, given.table, **reading_options(given))
    except InputError:
        if given.id is None:
            raise
        return Guess()  # the flags may settle what stopped the guess
    if (
        given.id
        and given.table
        and not (given.table_id or given.match_on)
        and [guess.options["id"]] != given.id
    ):
        guess.options.setdefault("match_on", guess.options["id"])
    if given.table_id:
        for table in (guess.options, guess.reasons):
            table.pop("match_on", None)
    if given.where and "where" in guess.options:
        guess.reasons["where"] += " Conditions given as flags take the place of these."
    return guess


def _mobility(content: dict[str, Any]) -> dict[str, Any]:
    given = content.get("mobility", {})
    given = {"method": given} if isinstance(given, str) else given
    return given if given.keys() & {"flows", "topology"} else {"method": "gravity", "away": 0.1, **given}


def _tidied(value: Any, folder: Path, key: str = "") -> Any:
    """With paths from ``folder``, and one column or value where the schema made a list of it."""
    if isinstance(value, dict):
        return {name: _tidied(item, folder, key if key == "where" else name) for name, item in value.items()}
    if isinstance(value, list):
        items = [_tidied(item, folder) for item in value]
        return items[0] if len(items) == 1 and key in ("id", "table_id", "match_on", "where") else items
    if not isinstance(value, Path):
        return value
    whole = value.parent.resolve() / value.name
    try:
        return Path(os.path.relpath(whole, folder))
    except ValueError:  # on another drive
        return whole
