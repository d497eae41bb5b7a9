"""Expressions of the pipeline as Python source.

The source calls ``FUNCTIONS``, which ``scalars`` defines for numbers and ``packs`` for SIMD packs. It holds
only numbers, those functions and numbered symbols, so no text from a model file can reach it.
"""

from collections.abc import Mapping

import sympy

FUNCTIONS = ("cos", "either", "exp", "larger", "log", "positive", "power", "reciprocal", "sin")
SCALAR_IMPORTS = f"from metanet.engine.kernels.scalars import {', '.join(FUNCTIONS)}"


def printed(expression: sympy.Expr, names: Mapping[sympy.Symbol, str] | None = None) -> str:
    """``expression`` as source. A symbol is written as in ``names``, or else as itself.

    >>> x, y = sympy.symbols("x1 x2")
    >>> printed(x**2 - 3 * y, {y: "state[0, i]"})
    '((x1 * x1) - (3.0 * state[0, i]))'
    """

    def show(node: sympy.Expr) -> str:
        if node.is_Symbol:
            return (names or {}).get(node, node.name)
        if node.is_Atom:
            return repr(float(node))
        if node.is_Add:
            terms = sorted(node.args, key=lambda term: (_negated(term), sympy.default_sort_key(term)))
            rest = [f" - {show(-term)}" if _negated(term) else f" + {show(term)}" for term in terms[1:]]
            return f"({show(terms[0])}{''.join(rest)})"
        if node.is_Mul:
            return f"({' * '.join(map(show, node.args))})"
        if node.is_Pow and node.exp.is_Integer and abs(node.exp) <= 16:
            product = f"({' * '.join([show(node.base)] * abs(int(node.exp)))})"
            return product if node.exp > 0 else f"(1.0 / {product})"
        function = "power" if node.is_Pow else type(node).__name__.lower()
        if function not in FUNCTIONS:
            raise TypeError(f"No compiled form of {function}.")
        return f"{function}({', '.join(map(show, node.args))})"

    return show(expression)


def _negated(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)
