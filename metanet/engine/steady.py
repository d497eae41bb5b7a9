"""Steady states by implicit time steps that lengthen until they are Newton's method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metanet.engine.jacobian import Jacobian, Packing
from metanet.engine.system import System
from metanet.models.program import Array, Values

LEAST_SHIFT = 1e-13  # a day; keeps a state that nothing moves from making the Jacobian singular


def imbalance(system: System, values: Values, states: Sequence[str]) -> Array:
    """Each state's net rate of change as a share of the flows through it, packed. 0 at a steady state."""
    pipeline, parts = system.pipeline, []
    for name in states:
        pairs = zip(system.model.flows, pipeline.flows, strict=True)
        traffic = sum(abs(values[symbol]) for flow, symbol in pairs if name in (flow.source, flow.target))
        parts.append(abs(system.full(values, pipeline.change[name])) / (traffic + 1e-300))
    return np.concatenate([np.zeros(0), *parts])


def populations(system: System, values: Values, states: Sequence[str]) -> Array:
    """For each state, the size of its species at its node, packed."""
    model, symbols = system.model, system.pipeline.compartment
    members = [model.members(model.compartments[name].species) for name in states]
    return np.concatenate([sum(system.full(values, symbols[name]) for name in names) for names in members])


def settle(system: System, start: Mapping[str, Any], states: Sequence[str]) -> tuple[dict[str, Any], Array]:
    """Follow ``states`` from ``start`` to rest. Returns the state, and which packed entries still move."""
    pipeline, state = system.pipeline, dict(start)
    packing = Packing(system, [pipeline.compartment[name] for name in states])
    x, step = packing.pack([state[name] for name in states]), 0.5
    moving = np.ones(packing.size, bool)
    size = populations(system, system.evaluate(state), states)
    for _ in range(300):
        values = system.evaluate(state)
        rates = packing.pack([values[pipeline.change[name]] for name in states])
        extinct = np.maximum(x, rates) < 1e-30 * size
        moving = ~(imbalance(system, values, states) < 1e-13) & ~extinct
        if not moving.any():
            break
        jacobian = Jacobian(system, values, states)
        while step > 1e-12:
            try:
                move = jacobian.solver(max(1 / step, LEAST_SHIFT))(rates)
            except np.linalg.LinAlgError:
                move = np.full(packing.size, np.nan)
            # A step that is long against a growth rate turns growth round, towards the empty state.
            turned = (rates > 0) & (move < -0.5 * x) & (x > 1e-30 * size)
            if np.isfinite(move).all() and not turned.any() and (x + move >= -1e-9 * size).all():
                break
            step /= 3
        else:
            break
        x, step = np.maximum(x + move, 0), min(step * 4, 1 / LEAST_SHIFT)
        state |= zip(states, packing.unpack(x).values(), strict=True)
    state |= zip(states, packing.unpack(np.where(x < 1e-30 * size, 0.0, x)).values(), strict=True)
    return state, moving
