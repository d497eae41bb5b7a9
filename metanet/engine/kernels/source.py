"""A pipeline as the source of its right-hand side, joined to the stepper.

Whatever does not change during a run becomes a constant that numpy works out once. The rest is sorted into
levels: a loop over groups and one over patches, then the sparse products that they feed, and so on.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from metanet.engine.kernels.cache import load
from metanet.engine.kernels.linking import text_of
from metanet.engine.kernels.loops import BLOCK, FIRST_BLOCK, SLOPES, TRIAL
from metanet.engine.kernels.printer import FUNCTIONS, printed
from metanet.models.pipeline import TIME, Pipeline
from metanet.models.program import Side, Step, following, needed

SIDES: tuple[Side, Side] = ("group", "patch")
_PART = {"group": "sizes[0], sizes[1]", "patch": "sizes[2], sizes[3]"}
_MEET = "if len(team[0]) > 1: meet(team)"  # a product reads the nodes of other threads
_NEARLY_EMPTY = 1e-4  # of its total

_IMPORTS = f"""
from metanet.engine.kernels.cache import entry
from metanet.engine.kernels.linking import ADVANCE, shared_loops
from metanet.engine.kernels.packs import LANES, if_less, largest, load, pack, store
from metanet.engine.kernels.packs import {", ".join(FUNCTIONS)}

globals().update(shared_loops())
"""
_ENTRY = "\n\nadvance = entry(ADVANCE, _nrt=False)(advance)\n"


@dataclass(frozen=True, eq=False)
class Kernel:
    advance: Any  # the compiled stepper
    first_constant: int  # its row
    constants: tuple[Step, ...]  # from the system's constants, in the order of their rows
    matrices: tuple[tuple[str, Side], ...]  # each layer, and the side that it carries onto
    rows: int  # of the stepper's table


@lru_cache(maxsize=128)
def kernel_for(pipeline: Pipeline) -> Kernel:
    writer, stepper = Writer(pipeline), text_of("stepper")
    head, tail = stepper.partition("# model: begin")[0], stepper.partition("# model: end")[2]
    # The stepper calls the loops, so a change in them must make it a different source.
    version = hashlib.sha256((text_of("loops") + text_of("linking")).encode()).hexdigest()
    module = load(f"{head}# loops: {version}{_IMPORTS}\n\n{writer.source()}\n{tail}{_ENTRY}")
    constants, matrices = tuple(writer.constants.values()), tuple(writer.matrices)
    return Kernel(
        module.advance, writer.own, constants, matrices, writer.own + len(constants) + len(writer.buffers)
    )


def block(channel: int) -> int:
    """A channel's first row."""
    return FIRST_BLOCK + BLOCK * channel


class Writer:
    """Writes ``rates``. Its own rows follow the channels: the constants, then the two ends of each product."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.states = [pipeline.compartment[name] for name in pipeline.states]
        self.outputs = [*pipeline.change.values(), pipeline.incidence]
        self.own = block(len(self.outputs))
        steps = needed(following(pipeline.steps, [*self.states, TIME]), self.outputs)
        self.moving = {TIME, *self.states, *(step.target for step in steps)}
        self.constants: dict[tuple[sympy.Expr, Side], Step] = {}
        self.clocks: dict[sympy.Symbol, sympy.Expr] = {}  # the same at every node
        self.waves = self._split_waves()
        self.steps = [step if step.layer else self._simplified(step) for step in steps]
        self.products = [step for step in self.steps if step.layer]
        self.matrices = list(dict.fromkeys((str(step.layer), step.side) for step in self.products))
        ends = [symbol for step in self.products for symbol in (step.expression, step.target)]
        self.buffers = [symbol for symbol in dict.fromkeys(ends) if symbol not in self.states]
        self.level: dict[sympy.Symbol, int] = {}
        for step in self.steps:
            self.level[step.target] = max(self.level.get(s, 0) for s in step.inputs) + bool(step.layer)
        # A slope or a total may itself be constant.
        named = [*self.outputs, *pipeline.total.values()]
        self.alias = {symbol: self._hoisted(symbol, pipeline.side[symbol]) for symbol in named}

    def _split_waves(self) -> dict[sympy.Expr, sympy.Expr]:
        """``cos(w (t - peak))`` by the angle-sum rule, so that no cosine is taken node by node."""
        waves = {}
        for _, _, peak, speed in self.pipeline.wave.values():
            angle, split = TIME * self._hoisted(speed, self.pipeline.side[speed]), sympy.S.Zero
            for function in (sympy.cos, sympy.sin):
                clock = sympy.Symbol(f"u{len(self.clocks)}")
                self.clocks[clock] = function(angle)
                split += clock * function(speed * peak)
            waves[sympy.cos(speed * (TIME - peak))] = split
        self.moving.update(self.clocks)
        return waves

    def _simplified(self, step: Step) -> Step:
        return Step(step.target, step.side, self._hoisted(step.expression.xreplace(self.waves), step.side))

    def _hoisted(self, value: sympy.Expr, side: Side) -> sympy.Expr:
        """``value`` with each part that holds still replaced by a constant's symbol."""
        if not value.free_symbols or value in self.moving:
            return value
        if not value.free_symbols & self.moving:
            if (value, side) not in self.constants:
                self.constants[value, side] = Step(sympy.Symbol(f"c{len(self.constants)}"), side, value)
            return self.constants[value, side].target
        parts = value.args
        if value.is_Add or value.is_Mul:
            still = [part for part in parts if not part.free_symbols & self.moving]
            sign = [part for part in still if value.is_Mul and part == -1]
            merged = value.func(*[part for part in still if part not in sign])
            parts = (*sign, merged, *[part for part in parts if part not in still])
        return value.func(*[self._hoisted(part, side) for part in parts])

    def source(self) -> str:
        body = ["exhausted = pack(0.0)"]
        body += [f"mask{k} = masks[{k}]" for k in range(len(self.constants))]
        first = {s.target: f"load(work, {self.own + k}, 0)" for k, s in enumerate(self.constants.values())}
        body += [f"{clock} = {printed(value, first)}" for clock, value in self.clocks.items()]
        last = max(self.level.values(), default=0)
        for level in range(last + 1):
            carried = [self._product(step) for step in self.products if self.level[step.target] == level]
            body += [_MEET, *carried, _MEET] if carried else []
            for side in SIDES:
                body += self._loop(side, level, final=level == last)
        head = "@jit\ndef rates(work, sizes, masks, matrices, team, t, stage):"
        return "\n    ".join([head, *body, "return largest(exhausted)"])

    def _row(self, symbol: sympy.Symbol) -> int:
        if symbol in self.states:
            return block(self.states.index(symbol)) + TRIAL
        return self.own + len(self.constants) + self.buffers.index(symbol)

    def _product(self, step: Step) -> str:
        matrix = self.matrices.index((str(step.layer), step.side))
        rows = f"{self._row(step.expression)}, {self._row(step.target)}"
        return f"carry(work, matrices, sizes[4], {matrix}, {_PART[step.side]}, {rows})"

    def _loop(self, side: Side, level: int, *, final: bool) -> list[str]:
        """One pass over a side. It works out the inputs of the next products, or at the end the slopes."""
        pointwise = [step for step in self.steps if not step.layer]
        fed = [s.target for s in pointwise if s.target in self.buffers and self.level[s.target] == level]
        stores = [(str(self._row(symbol)), symbol) for symbol in fed]
        stores += [(f"{block(k) + SLOPES} + stage", symbol) for k, symbol in enumerate(self.outputs) if final]
        stores = [(row, self.alias.get(s, s)) for row, s in stores if self.pipeline.side[s] == side]
        steps = needed(pointwise, [symbol for _, symbol in stores])
        known = {step.target for step in steps}
        remainders = [(self.pipeline.compartment[n], self.alias[s]) for n, s in self.pipeline.total.items()]
        remainders = [
            (left, total) for left, total in remainders if left in known and total not in self.moving
        ]
        used = {s for step in steps for s in step.inputs} | {s for _, s in (*stores, *remainders)}
        lines = [
            f"{step.target} = load(work, {self.own + k}, i & mask{k})"
            for k, step in enumerate(self.constants.values())
            if step.target in used
        ]
        lines += [
            f"{s} = load(work, {self._row(s)}, i)" for s in self.states + self.buffers if s in used - known
        ]
        lines += [f"{step.target} = {printed(step.expression)}" for step in steps]
        lines += [f"exhausted = if_less({s}, {_NEARLY_EMPTY} * {n}, 1.0, exhausted)" for s, n in remainders]
        lines += [f"store(work, {row}, i, {symbol})" for row, symbol in stores]
        loop = f"for i in range({_PART[side]}, LANES):"
        return [loop, *[f"    {line}" for line in lines]] if stores else []
