"""Arithmetic from a model file to sympy, through a whitelist of syntax. Nothing is ever executed."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from functools import reduce
from typing import NoReturn, Protocol

import sympy

from metanet._errors import ModelError, suggestion
from metanet.models.functions import NUMPY, Larger, Positive, Power, Reciprocal
from metanet.models.program import quietly

LONGEST = 2000
_ARITHMETIC = "numbers, names, + - * / ** and the functions"

# name: (number of arguments, or None for two or more; how to build it)
_FUNCTIONS: dict[str, tuple[int | None, Callable[..., sympy.Expr]]] = {
    "exp": (1, sympy.exp),
    "log": (1, sympy.log),
    "sqrt": (1, lambda x: Power(x, number(0.5))),
    "abs": (1, lambda x: Larger(x, -x)),
    "step": (1, Positive),
    "max": (None, lambda *xs: reduce(Larger, xs)),
    "min": (None, lambda *xs: -reduce(Larger, [-x for x in xs])),
}
FUNCTION_NAMES = (*_FUNCTIONS, "present", "exposure")


class Scope(Protocol):
    """What the names and the two network operators mean. Each raises ``Fault`` to refuse."""

    def name(self, name: str) -> sympy.Expr: ...
    def present(self, argument: sympy.Expr) -> sympy.Expr: ...
    def exposure(self, argument: sympy.Expr) -> sympy.Expr: ...
    def divide(self, top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr: ...
    def check(self, value: sympy.Expr) -> None: ...


class Fault(Exception):
    """A problem whose place in the text the parser will add."""


def number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise Fault("this is not a finite number.")
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 100 else sympy.Float(value, 17)


def safe_divide(top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr:
    return top * Reciprocal(bottom)


def parse(text: str, scope: Scope, where: str) -> sympy.Expr:
    return _Parser(" ".join(text.split()), scope, where).run()


class _Parser:
    def __init__(self, text: str, scope: Scope, where: str) -> None:
        self.text, self.scope, self.where = text, scope, where

    def run(self) -> sympy.Expr:
        if len(self.text) > LONGEST:
            raise ModelError(f"{self.where}: over {LONGEST} characters. Split it into [definitions].")
        if "#" in self.text:
            self.fail("comments go outside the quotes.", self.text.index("#"))
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self.text, mode="eval")
            return self.visit(tree.body)
        except SyntaxError as error:
            if word := re.search(r"\blambda\b", self.text):  # the usual name for a force of infection
                self.fail("the name 'lambda' is reserved. Choose another, such as 'lambda_'.", word.start())
            self.fail(f"syntax error ({error.msg}).", (error.offset or len(self.text) + 1) - 1)
        except (RecursionError, MemoryError):
            self.fail("nested too deeply. Split it into [definitions].", 0)

    def fail(self, problem: str, column: int) -> NoReturn:
        raise ModelError(f"{self.where}: {problem}\n    {self.text}\n    {' ' * column}^") from None

    def visit(self, node: ast.expr) -> sympy.Expr:
        try:
            value = self.build(node)
            self.scope.check(value)
            return self.fold(value)
        except (Fault, OverflowError) as fault:
            problem = str(fault) if isinstance(fault, Fault) else "this is not a finite number."
            self.fail(problem, len(self.text.encode()[: node.col_offset].decode()))

    @staticmethod
    def fold(value: sympy.Expr) -> sympy.Expr:
        """Constants become floats at once, so that a tower of powers cannot exhaust memory."""
        if value.free_symbols:
            return value
        if value.has(sympy.zoo, sympy.nan, sympy.I):
            raise Fault("this is not a finite number.")
        if value.is_Number:
            return number(float(value))
        with quietly():
            return number(float(sympy.lambdify([], value, [NUMPY, "numpy"])()))

    def build(self, node: ast.expr) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(float(value))
            case ast.Name(id=name):
                return self.scope.name(name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self.visit(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=op, right=right):
                return self.operate(op, self.visit(left), self.visit(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name, arguments)
            case ast.Tuple():
                raise Fault("a comma is not arithmetic. Write decimals with a point.")
        raise Fault(f"this is not arithmetic. Use only {_ARITHMETIC} {', '.join(FUNCTION_NAMES)}.")

    def operate(self, op: ast.operator, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        match op:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult():
                return left * right
            case ast.Div() if right.is_Number:
                if right.is_zero:
                    raise Fault("division by zero.")
                return left * number(1 / float(right))
            case ast.Div():
                return self.scope.divide(left, right)
            case ast.Pow() if right.is_Integer and abs(right) <= 8 and not left.is_Number:
                return left**right if right >= 0 else self.scope.divide(sympy.S.One, left**-right)
            case ast.Pow():
                return Power(left, right)
            case ast.BitXor():
                raise Fault("write a power with ** instead of ^.")
        raise Fault("this operator is not arithmetic. Use + - * / or **.")

    def call(self, name: str, arguments: list[ast.expr]) -> sympy.Expr:
        known = {**_FUNCTIONS, "present": (1, self.scope.present), "exposure": (1, self.scope.exposure)}
        if name not in known:
            raise Fault(f"unknown function {name!r}.{suggestion(name, known)}")
        count, make = known[name]
        if len(arguments) != count if count else len(arguments) < 2:
            raise Fault(f"{name}() takes {'one argument' if count else 'two or more arguments'}.")
        return make(*map(self.visit, arguments))
