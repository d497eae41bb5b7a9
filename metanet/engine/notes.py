"""Where a system's values came from, for outputs that must state their assumptions."""

from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from metanet._errors import listing
from metanet.models.program import needed
from metanet.network.parameters import RIVALS

if TYPE_CHECKING:
    from metanet.engine.system import System

Origin: TypeAlias = Literal["inferred", "given", "partly given", "derived", "default"]


def origins(system: "System") -> dict[str, Origin]:
    """The origin of each parameter that is in use."""
    frozen, found = system.at(0.0), dict[str, Origin]()
    pipeline, absent = frozen.pipeline, {name: np.isnan(values) for name, values in frozen.given.items()}
    if set(RIVALS) <= absent.keys():
        absent["vectors_per_human"] = absent["vectors_per_human"] & absent["vectors"]
    for name, symbol in pipeline.parameter.items():
        unset = np.isnan(frozen.given[name]).all()
        unused = name == "travel" or np.isnan(frozen.value(name)).all() or not absent[name].any()
        upstream = {step.target for step in needed(pipeline.static, [symbol])} - {symbol}
        if name in system.inferred:
            found[name] = "inferred"
        elif not unset or name in dict(system.curves):
            found[name] = "partly given" if absent[name].any() and not unset else "given"
        elif not unused:
            found[name] = "derived" if upstream.intersection(pipeline.parameter.values()) else "default"
    if found.get("vectors") == "derived" and "vectors_per_human" in found:
        del found["vectors"]  # one setting, already listed
    return found


def outside_note(system: "System") -> str:
    return (
        f"The shares of {listing(system.outside.index)} add up to less than 1. The rest of their time "
        f"(up to {system.outside.max():.3g}) is taken to be outside the study area, where nobody is infected."
    )


def notes(system: "System") -> list[str]:
    found = [str(note) for note in system.network.attributes.get("notes", ())]
    if len(system.outside):
        found.append(outside_note(system))
    origin = origins(system)
    if defaults := [name for name in origin if origin[name] == "default"]:
        values = ", ".join(f"{name} = {system.value(name)[0]:.6g}" for name in defaults)
        found.append(f"Assumed from the defaults of {system.model.name}: {values}.")
    for name in [name for name in origin if origin[name] == "partly given" and name != "travel"]:
        found.append(f"{name} is given for some nodes only; the others take the model's default.")
    abundance = {*system.model.with_role("abundance")}
    if system.inferred & (abundance | set(RIVALS)):
        found.append("Mosquito abundance, on which the level of R0 rests, was inferred from reported cases.")
    elif abundance:
        found.append(
            "Mosquito abundance, on which the level of R0 rests, is assumed, not inferred from cases."
        )
    return found
