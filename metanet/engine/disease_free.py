"""The state that a population settles in with no infection."""

from typing import Any

import numpy as np

from metanet._errors import ConvergenceError, ModelError, listing
from metanet.engine.steady import imbalance, settle
from metanet.engine.system import System


def disease_free_state(system: System) -> dict[str, Any]:
    """The declared ``start`` if it is at rest, and otherwise the steady state that it leads to."""
    model, pipeline = system.model, system.pipeline
    state = {name: system.constants[symbol] for name, symbol in pipeline.start.items()}
    healthy = [name for name in pipeline.states if name not in model.infected]
    values = system.evaluate(state)
    for index, (flow, symbol) in enumerate(zip(model.flows, pipeline.flows, strict=True)):
        rate, key = system.full(values, symbol), f"flows[{index + 1}].rate"
        wrong = ~np.isfinite(rate) | (
            (rate != 0) & (flow.source in model.infected or flow.target in model.infected)
        )
        if wrong.any():
            raise ModelError(
                f"{model.place(key, flow.rate)}: with nobody infected, this is {rate[wrong][0]:g} at "
                f"{listing(system.network.ids(pipeline.side[symbol])[wrong])}. A rate is a finite number of "
                "individuals a day, and one that moves the infected must be 0 without them: multiply it by a count."
            )
    if (imbalance(system, values, healthy) < 1e-12).all():
        return state
    state, moving = settle(system, state, healthy)
    if moving.any():
        places = [(name, node) for name in healthy for node in system.network.ids(model.side(name))]
        names, nodes = map(dict.fromkeys, zip(*[places[k] for k in np.flatnonzero(moving)], strict=True))
        raise ConvergenceError(
            f"Without infection, {listing(names)} never settles at {listing(nodes)}, so {model.name} has no "
            "disease-free state there. Check that births and deaths can balance."
        )
    return state
