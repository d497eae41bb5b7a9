"""Models from a name, a file or a dict."""

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w
from pydantic import ValidationError

from metanet._errors import ModelError, listing, suggestion
from metanet._toml import parse_toml, read_text, schema_problems
from metanet.models.lowering import conserves, lower
from metanet.models.model import Model
from metanet.models.pipeline import Variant
from metanet.models.program import following
from metanet.models.schema import KEYS, ModelFile

ModelSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Model
_LIBRARY = Path(__file__).with_name("library")


def shipped_models() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.toml"))


def load_model(model: ModelSource) -> Model:
    """A checked model from a shipped model's name, a TOML file's path, or that file's content as a dict.

    >>> load_model("sir_si")
    <Model sir_si: S I R Sv Iv>
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, Mapping):
        try:
            return from_text(tomli_w.dumps({"format": 1, **model}), "The model")
        except TypeError as error:
            raise ModelError(f"A model holds only text, numbers, lists and dicts: {error}.") from None
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"A model is a name, a path or a dict, not {type(model).__name__}.")
    if model in shipped_models():
        return from_text(read_text(_LIBRARY / f"{model}.toml"), f"{model}.toml")
    path = Path(model)
    if isinstance(model, str) and path.suffix.lower() != ".toml" and not os.path.isfile(path):  # noqa: PTH113
        raise ModelError(
            f"Unknown model {model!r}.{suggestion(model, shipped_models())} Or give a .toml file."
        )
    return from_text(read_text(path), str(path))


@lru_cache(maxsize=64)
def from_text(text: str, origin: str) -> Model:
    content = parse_toml(text, origin)
    if content.get("format") != 1:
        raise ModelError(
            f"{origin} must start with `format = 1`, the model format that this version of metanet reads "
            f"(found: {content.get('format', 'none')!r})."
        )
    if isinstance(content.get("parameters"), dict):  # `recovery = 0.1` is short for `{ default = 0.1 }`
        entries = content["parameters"].items()
        content["parameters"] = {k: v if isinstance(v, dict) else {"default": v} for k, v in entries}
    try:
        declared = ModelFile.model_validate({"name": Path(origin).stem, **content})
    except ValidationError as error:
        raise ModelError(f"{origin} is not a valid model:\n{schema_problems(error, KEYS)}") from None
    model = Model(declared, origin, text)
    for species, name in model.susceptible.items():
        if model.compartments[name].total is None and conserves(model, species):
            model.hold_constant(species)
    _check_flows(model)
    return model


def _check_flows(model: Model) -> None:
    pipeline = lower(model, Variant())
    infected = [pipeline.compartment[name] for name in model.infected]
    remainders = {pipeline.compartment[name] for name in pipeline.total}
    direct = [step for step in pipeline.steps if step.target not in remainders]
    caused = {step.target for step in following(direct, infected)}
    for index, (flow, symbol) in enumerate(zip(model.flows, pipeline.flows, strict=True)):
        if flow.infection and symbol not in caused:
            model.fail(
                f"flows[{index + 1}].rate",
                f"this infection does not depend on any of {listing(model.infected)}, so the model has no "
                "disease-free state. Mark every stage that carries the infection `infected = true`, and bring "
                "in imported cases with simulate(imports=...).",
                flow.rate,
            )
    for name in model.infected:
        if not any(flow.source == name for flow in model.flows):
            model.fail("flows", f"nobody ever leaves the infected compartment {name!r}. Add a flow from it.")
