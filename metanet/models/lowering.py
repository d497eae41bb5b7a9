"""From a model's expressions to the steps of its ``Pipeline``."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import sympy

from metanet._errors import listing, suggestion
from metanet.models.expressions import Fault, number, parse, safe_divide
from metanet.models.functions import Either, Larger, Reciprocal
from metanet.models.model import Model, Species
from metanet.models.pipeline import HOME, HOMELESS, TIME, USUAL, Pipeline, Variant
from metanet.models.program import Side, Step

_LARGEST_EXPRESSION = 5000


@lru_cache(maxsize=128)
def lower(model: Model, variant: Variant) -> Pipeline:
    return _Builder(model, variant).build()


def conserves(model: Model, species: Species) -> bool:
    """Whether a species' births cancel its deaths whatever the state."""
    builder, members = _Builder(model, Variant()), model.members(species)
    signs = [(flow.target in members) - (flow.source in members) for flow in model.flows]
    balance = sympy.Add(*[sign * builder.rate(k) for k, sign in enumerate(signs) if sign])
    return sympy.count_ops(balance) < 200 and sympy.expand_mul(balance) == 0


class _Builder:
    """The scope in which a model's expressions are parsed. Steps are added as names are met."""

    def __init__(self, model: Model, variant: Variant) -> None:
        self.model, self.variant = model, variant
        self.steps: dict[tuple[sympy.Expr, Side, str | None], Step] = {}
        self.side: dict[sympy.Symbol, Side] = {HOMELESS: "patch"}
        self.label: dict[sympy.Symbol, str] = {}
        self.given = {name: self.symbol("g", model.side(name)) for name in model.parameters}
        self.scale = {name: self.symbol("s", model.side(name)) for name in model.parameters}
        self.wave = {n: tuple(self.symbol("w", model.side(n)) for _ in range(4)) for n, _ in variant.waves}
        self.compartment = {name: self.symbol("x", model.side(name), name) for name in model.compartments}
        self.moving = set(self.compartment.values())
        self.parameter: dict[str, sympy.Symbol] = {}
        self.defined: dict[tuple[str, str, bool], sympy.Expr] = {}
        self.total: dict[str, sympy.Symbol] = {}
        self.layer, self.strict = "weight", False
        self.open: list[str] = []

    def build(self) -> Pipeline:
        model = self.model
        parameter = {name: self.resolve(name) for name in model.parameters}
        states = tuple(name for name, c in model.compartments.items() if c.total is None)
        start = {name: self.fixed(name, "start", model.compartments[name].start) for name in states}
        for name, compartment in model.compartments.items():
            if compartment.total is not None:
                self.add_remainder(name, compartment.total)
        flows = tuple(
            self.store(self.rate(k), model.side(str(flow.source or flow.target)))
            for k, flow in enumerate(model.flows)
        )
        pairs = list(zip(model.flows, flows, strict=True))
        change = {
            name: self.store(
                sum(((f.target == name) - (f.source == name)) * s for f, s in pairs), model.side(name)
            )
            for name in states
        }
        new = [(f, s) for f, s in pairs if f.infection and f.target == model.entry["humans"]]
        incidence = self.store(sum(s for _, s in new), "group")
        at_risk = sympy.Add(*{self.compartment[f.source] for f, _ in new if f.source})
        force = self.store(incidence * Reciprocal(at_risk), "group")
        definitions = {name: self.name(name) for name in model.declared.definitions}
        reports = {
            name: self.store(definitions[name], self.side_of(definitions[name]) or "patch")
            for name in model.declared.report
        }
        return Pipeline(
            *(tuple(self.steps.values()), self.side, self.given, self.scale, self.wave, parameter),
            *(self.compartment, states, start, self.total, flows, change, incidence, force, reports),
        )

    def symbol(self, letter: str, side: Side, label: str | None = None) -> sympy.Symbol:
        symbol = sympy.Symbol(f"{letter}{len(self.side)}")
        self.side[symbol] = side
        if label:
            self.label[symbol] = label
        return symbol

    def store(
        self, value: sympy.Expr, side: Side, layer: str | None = None, target: sympy.Symbol | None = None
    ) -> sympy.Symbol:
        key = (sympy.Add(value), side, layer) if target is None else (target, side, "named")
        if key not in self.steps:
            target = self.symbol("v", side) if target is None else target
            self.steps[key] = step = Step(target, side, sympy.Add(value), layer)
            if self.moving.intersection(step.inputs):
                self.moving.add(target)
        return self.steps[key].target

    @contextmanager
    def within(self, name: str, layer: str, strict: bool) -> Iterator[None]:
        if name in self.open:
            raise Fault(f"{name!r} is defined in terms of itself, through {listing(self.open)}.")
        before, self.layer, self.strict = (self.layer, self.strict), layer, strict
        self.open.append(name)
        yield
        self.open.pop()
        self.layer, self.strict = before

    def read(self, text: str, key: str, side: Side, *, fixed: bool) -> sympy.Expr:
        value = parse(text, self, self.model.place(key, text))
        if fixed and self.moving & value.free_symbols:
            self.model.fail(key, "this cannot depend on a compartment. Use parameters only.", text)
        if self.side_of(value) not in (None, side):
            remedy = "exposure()" if side == "group" else "present()"
            problem = f"this must be a value by {side}, but {self.labels(value)} is not."
            self.model.fail(
                key, f"{problem} Use {remedy}, or declare the parameter with on = {side!r}.", text
            )
        return value

    def fixed(self, name: str, key: str, text: str) -> sympy.Symbol:
        compartment = self.model.compartments[name]
        value = self.read(text, f"{compartment.species}.{name}.{key}", compartment.side, fixed=True)
        return self.store(value, compartment.side)

    def others(self, name: str) -> sympy.Expr:
        members = self.model.members(self.model.compartments[name].species)
        return sympy.Add(*[self.compartment[other] for other in members if other != name])

    def add_remainder(self, name: str, total: str) -> None:
        self.total[name] = self.fixed(name, "remainder", total)
        left = Larger(self.total[name] - self.others(name), 0)
        self.store(left, self.model.side(name), target=self.compartment[name])

    def rate(self, index: int) -> sympy.Expr:
        flow, key = self.model.flows[index], f"flows[{index + 1}].rate"
        compartment = self.model.compartments[str(flow.source or flow.target)]
        with self.within(key, compartment.layer if compartment.side == "group" else "weight", strict=False):
            return self.read(flow.rate, key, compartment.side, fixed=False)

    def resolve(self, name: str) -> sympy.Symbol:
        """A parameter's value: as given, else its default, times its scale and wave."""
        if name in self.parameter:
            return self.parameter[name]
        entry, side, value = self.model.parameters[name], self.model.side(name), self.given[name]
        if entry.default is not None:
            with self.within(name, "weight", strict=True):
                default = self.read(str(entry.default), f"parameters.{name}.default", side, fixed=True)
            if entry.otherwise is not None:
                default = self.store(default, side)
                default = Either(default, default, number(entry.otherwise))
            value = Either(value, value, default)
        if name in self.wave:
            mean, amplitude, peak, speed = self.wave[name]
            wave = mean + amplitude * sympy.cos(speed * (TIME - peak))
            value = value * wave if dict(self.variant.waves)[name] else wave
        symbol = self.symbol("p", side, name)
        self.parameter[name] = self.store(self.scale[name] * value, side, target=symbol)
        return symbol

    def name(self, name: str) -> sympy.Expr:
        definitions = self.model.declared.definitions
        if name in self.compartment:
            return self.compartment[name]
        if name in self.model.parameters:
            return self.resolve(name)
        if name == "residents":
            humans = self.resolve("humans")
            living = self.store(humans, "patch", HOME) + HOMELESS * self.store(humans, "patch", USUAL)
            return self.labelled(self.store(living, "patch"), name)
        if name not in definitions:
            known = [*self.compartment, *self.model.parameters, *definitions, "residents"]
            raise Fault(f"unknown name {name!r}.{suggestion(name, known)}")
        key, text = (name, self.layer, self.strict), str(definitions[name])
        if key not in self.defined:
            with self.within(*key):
                self.defined[key] = parse(text, self, self.model.place(f"definitions.{name}", text))
        return self.defined[key]

    def labelled(self, symbol: sympy.Symbol, label: str) -> sympy.Symbol:
        self.label.setdefault(symbol, label)
        return symbol

    def labels(self, value: sympy.Expr, side: Side | None = None) -> str:
        symbols = [symbol for symbol in value.free_symbols if side in (None, self.side[symbol])]
        return listing(sorted({self.label.get(symbol, "present(...)") for symbol in symbols}))

    def side_of(self, value: sympy.Expr) -> Side | None:
        return next((self.side[symbol] for symbol in value.free_symbols), None)

    def check(self, value: sympy.Expr) -> None:
        if sum(1 for _ in sympy.preorder_traversal(value)) > _LARGEST_EXPRESSION:
            raise Fault("with its definitions written out, this expression is too long. Simplify it.")
        if len({self.side[symbol] for symbol in value.free_symbols}) > 1:
            raise Fault(
                f"this mixes values by group ({self.labels(value, 'group')}) with values by patch "
                f"({self.labels(value, 'patch')}). Carry one across with present() or exposure(), "
                'or declare the parameter with on = "group".'
            )

    def divide(self, top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr:
        # A default that divides by zero is an error to report; a rate that does is an empty patch.
        return top / bottom if self.strict else safe_divide(top, bottom)

    def present(self, argument: sympy.Expr) -> sympy.Expr:
        if self.side_of(argument) == "patch":
            raise Fault(f"present() takes values by group, but {self.labels(argument)} is already by patch.")
        aliases, by_layer = dict(self.variant.aliases), dict[str, sympy.Expr]()
        for term, layer in self.split(argument):
            layer = aliases.get(layer, layer)
            by_layer[layer] = by_layer.get(layer, 0) + term
        return sympy.Add(*[self.carry(self.whole(part), "patch", layer) for layer, part in by_layer.items()])

    def split(self, value: sympy.Expr) -> list[tuple[sympy.Expr, str]]:
        """The terms of ``value``, each with the layer of the compartments in it."""
        inside = [name for name, symbol in self.compartment.items() if symbol in value.free_symbols]
        layers = {self.model.compartments[name].layer for name in inside} or {"weight"}
        if len(layers) == 1:
            return [(value, layers.pop())]
        factor, rest = value.as_independent(*self.compartment.values(), as_Add=False)
        if not rest.is_Add:
            raise Fault(f"{listing(inside)} travel on different layers, so present() can only add them up.")
        return [(factor * term, layer) for part in rest.args for term, layer in self.split(part)]

    def whole(self, value: sympy.Expr) -> sympy.Expr:
        """``S + I + R`` as the constant that it is, so that its product is taken once."""
        rests = {self.compartment[name]: total - self.others(name) for name, total in self.total.items()}
        simpler = value.xreplace(rests)
        return value if self.moving & simpler.free_symbols else simpler

    def exposure(self, argument: sympy.Expr) -> sympy.Expr:
        if self.side_of(argument) == "group":
            raise Fault(f"exposure() takes values by patch, but {self.labels(argument)} is by group.")
        value = self.carry(argument, "group", dict(self.variant.aliases).get(self.layer, self.layer))
        return self.labelled(value, "exposure(...)") if value.is_Symbol else value

    def carry(self, value: sympy.Expr, onto: Side, layer: str) -> sympy.Expr:
        def product(value: sympy.Expr, onto: Side, layer: str) -> sympy.Symbol:
            side: Side = "group" if onto == "patch" else "patch"
            return self.store(value if value.is_Symbol else self.store(value, side), onto, layer)

        if not self.variant.travelling or layer.startswith("weight_vector"):
            return product(value, onto, layer)
        travel = self.resolve("travel")
        staying = (1 - travel) * product(sympy.S.One, "group", layer)
        if onto == "patch":
            return product(travel * value, onto, layer) + product(staying * value, onto, HOME)
        return travel * product(value, onto, layer) + staying * product(value, onto, HOME)
