"""The functions that expressions are made of, where sympy's own would misbehave at zero.

Empty patches and cold places put zeros under divisions and roots. These keep every value and
derivative finite there, and stop sympy from cancelling ``x / x`` into 1.
"""

from typing import Any

import numpy as np
import sympy


class Reciprocal(sympy.Function):
    """``1 / x``, and 0 at 0: where nobody is present, nobody is bitten."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -(self**2)


class HeldReciprocal(sympy.Function):
    """A ``Reciprocal`` that differentiation treats as a constant."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Positive(sympy.Function):
    """1 above zero, otherwise 0."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Larger(sympy.Function):
    """The larger of two values."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        second = Positive(self.args[1] - self.args[0])
        return 1 - second if argindex == 1 else second


class Power(sympy.Function):
    """``x ** y`` for a fractional or variable ``y``."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        if argindex == 2:
            return self * sympy.log(base + 1 - Positive(base))
        at_zero = (1 - Positive(base**2)) * (1 - Positive((exponent - 1) ** 2))  # x ** 1 has slope 1
        return exponent * self * Reciprocal(base) + at_zero


class Either(sympy.Function):
    """``Either(test, a, b)`` is ``a`` where ``test`` is a number, and ``b`` where it is missing (NaN)."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        # Not the chain rule: that would multiply the unused branch, perhaps NaN, by zero.
        test, a, b = self.args
        return Either(test, a.diff(symbol), b.diff(symbol))


def _reciprocal(x: Any) -> Any:
    return np.where(x == 0, 0.0, np.divide(1.0, x))


NUMPY = {
    "Reciprocal": _reciprocal,
    "HeldReciprocal": _reciprocal,
    "Positive": lambda x: np.heaviside(x, 0.0),
    "Larger": np.maximum,
    "Power": np.float_power,
    "Either": lambda test, a, b: np.where(np.isnan(test), b, a),
    "exp": np.exp,
    "log": np.log,
    "cos": np.cos,
    "sin": np.sin,
    "e": np.e,
}
