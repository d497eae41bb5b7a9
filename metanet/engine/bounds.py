"""Whether a system has every value that its model needs, each within its bounds."""

from typing import TYPE_CHECKING

import numpy as np

from metanet._errors import InputError, listing
from metanet.models.program import needed, pull_back
from metanet.network.parameters import check_range

if TYPE_CHECKING:
    from metanet.engine.system import System


def check_values(system: "System") -> None:
    """Refuse a constant system with a value that is missing or out of bounds."""
    pipeline, values = system.pipeline, system.constants
    outputs = [*pipeline.flows, *pipeline.start.values(), *pipeline.total.values()]
    symbols = {symbol: name for name, symbol in pipeline.parameter.items()}
    direct = needed([step for step in pipeline.steps if step.target not in symbols], outputs)
    used = {symbols[s] for step in direct for s in step.inputs if s in symbols} | {"humans"}
    for name, symbol in pipeline.parameter.items():
        check_range(system.model, name, values[symbol], system.network.ids(system.model.side(name)))
    for name in pipeline.parameter:
        if name in used and np.isnan(values[pipeline.parameter[name]]).any():
            raise _missing(system, name)
    for name, symbol in {**pipeline.start, **pipeline.total}.items():
        if (wrong := ~(system.full(values, symbol) >= 0)).any():
            ids = listing(system.network.ids(system.model.side(name))[wrong])
            raise InputError(f"{name!r} would start below zero at {ids}. Check the parameters there.")


def _missing(system: "System", name: str) -> InputError:
    """Blame the required parameter that a missing value was to be derived from."""
    pipeline, blank = system.pipeline, np.isnan(system.value(name))
    steps = needed(pipeline.static, [pipeline.parameter[name]])
    slopes = pull_back(steps, system.constants, {pipeline.parameter[name]: blank * 1.0}, system.layers)
    for root, symbol in pipeline.parameter.items():
        if system.model.parameters[root].default is None and symbol in slopes:
            absent = np.isnan(system.value(root)) & (slopes[symbol] != 0)
            if absent.any():
                ids = listing(system.network.ids(system.model.side(root))[absent])
                instead = "" if root == name else f", or give {name!r} directly"
                return InputError(
                    f"{system.model.name} needs {root!r}, which is missing at {ids}. "
                    f"Give it as a node attribute or as a parameter{instead}."
                )
    ids = listing(system.network.ids(system.model.side(name))[blank])
    return InputError(f"The default of {name!r} is not a number at {ids}. Give {name!r} directly there.")
