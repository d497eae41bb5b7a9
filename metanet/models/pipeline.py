"""A model lowered to one program: inputs, then parameters, then flows, then the right-hand side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from metanet.models.functions import HeldReciprocal, Reciprocal
from metanet.models.program import Side, Step, following, needed, tangent

TIME = sympy.Symbol("t")
HOMELESS = sympy.Symbol("homeless")  # 1 in a patch that no group calls home
HOME = "home"  # the layer of everybody at home
USUAL = "usual"  # `weight` before `travel` scales it


@dataclass(frozen=True)
class Variant:
    """What a system adds to its model that changes the program's shape."""

    aliases: tuple[tuple[str, str], ...] = ()  # (layer, the layer that it equals)
    waves: tuple[tuple[str, bool], ...] = ()  # (parameter, whether its wave is relative)
    travelling: bool = False  # `travel` varies in time, so it cannot be folded into the layers


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The steps, and the symbols through which the engine talks to them.

    The inputs are ``given``, ``scale``, ``wave``, ``TIME``, ``HOMELESS`` and the symbols of ``states``.
    """

    steps: tuple[Step, ...]
    side: Mapping[sympy.Symbol, Side]
    given: Mapping[str, sympy.Symbol]  # NaN where the default holds
    scale: Mapping[str, sympy.Symbol]
    wave: Mapping[str, tuple[sympy.Symbol, ...]]  # mean, amplitude, peak day, radians a day
    parameter: Mapping[str, sympy.Symbol]
    compartment: Mapping[str, sympy.Symbol]
    states: tuple[str, ...]  # the compartments that are not remainders
    start: Mapping[str, sympy.Symbol]
    total: Mapping[str, sympy.Symbol]  # of each remainder
    flows: tuple[sympy.Symbol, ...]  # in the order of the model's flows
    change: Mapping[str, sympy.Symbol]  # each state's time derivative
    incidence: sympy.Symbol  # new human infections a day, by group
    force: sympy.Symbol  # the same for each susceptible
    reports: Mapping[str, sympy.Symbol]

    @cached_property
    def dynamic(self) -> tuple[Step, ...]:
        """The steps that depend on the state."""
        return following(self.steps, [self.compartment[name] for name in self.states])

    @cached_property
    def static(self) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step not in self.dynamic)

    @cached_property
    def rates(self) -> tuple[Step, ...]:
        """The dynamic steps that the flows and the right-hand side need."""
        return needed(self.dynamic, [*self.flows, *self.change.values()])

    @cached_property
    def per_case(self) -> tuple[Step, ...]:
        """``rates`` with susceptibles and denominators held, so that a slope is the effect of each case."""
        remainders = {self.compartment[name] for name in self.total}
        steps = [step for step in needed(self.rates, self.flows) if step.target not in remainders]
        return tuple(replace(s, expression=s.expression.replace(Reciprocal, HeldReciprocal)) for s in steps)

    @cached_property
    def products(self) -> dict[sympy.Symbol, Step]:
        return {step.target: step for step in self.rates if step.layer is not None}

    @cached_property
    def tangent(self) -> tuple[tuple[Step, ...], dict[sympy.Symbol, sympy.Symbol]]:
        return tangent(needed(self.dynamic, self.flows), [self.compartment[name] for name in self.states])
