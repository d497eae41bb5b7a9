"""What ``metanet models`` says."""

import os
import re
import tomllib
from importlib.resources import files
from pathlib import Path

from metanet._errors import InputError
from metanet.study.typed import quoted


def listed() -> list[str]:
    """From the files alone, because loading a model takes a second."""
    library = sorted(files("metanet.models").joinpath("library").iterdir(), key=lambda file: file.name[:-5])
    found = [
        tomllib.loads(file.read_text(encoding="utf-8")) for file in library if file.name.endswith(".toml")
    ]
    lines = [f"  - {model['name']}: {model['description']}" for model in found]
    return [
        "Models:",
        *lines,
        "",
        "`metanet models NAME` shows one, and with `--out FILE` saves a copy to edit.",
    ]


def shown(name: str) -> str:
    from metanet.models.loading import load_model

    model = load_model(name)
    text = f"{model}\n\nThe file, which `--out mine.toml` saves for you to edit:\n\n{model.text.rstrip()}"
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)


def saved(name: str, path: Path, *, force: bool) -> str:
    """The copy loses its `name`, and so takes its file's: results must not pass for the original's."""
    from metanet.io.writing import replacing_file
    from metanet.models.loading import load_model, shipped_models

    text = load_model(name).text
    if path.suffix.lower() != ".toml":
        raise InputError(f"A model file's name ends in .toml, and {path} does not. Give another with --out.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Choose another name with --out, or replace it with --force.")
    with replacing_file(path) as file:
        file.write_text(text.replace(f'name = "{name}"\n', "", name in shipped_models()), encoding="utf-8")
    return f"Wrote {path}. Edit it, check it with `metanet models {quoted(path)}`, and use it as --model."
