"""The functions of printed expressions, compiled for single numbers."""

from math import cos, exp, isnan, log, sin

from metanet.engine.kernels.cache import jit

__all__ = ["cos", "either", "exp", "larger", "log", "positive", "power", "reciprocal", "sin"]


@jit
def reciprocal(x: float) -> float:
    return 0.0 if x == 0 else 1.0 / x


@jit
def positive(x: float) -> float:
    return 1.0 if x > 0 else 0.0


@jit
def larger(a: float, b: float) -> float:
    return b if a < b else a


@jit
def power(base: float, exponent: float) -> float:
    return base**exponent


@jit
def either(test: float, a: float, b: float) -> float:
    return b if isnan(test) else a
