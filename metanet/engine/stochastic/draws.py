"""Random numbers from four words of state, which each run owns.

numba's own samplers need reference counting, take seconds to compile, and may change their streams from
one version to the next. The generator is xoshiro256++ (Blackman and Vigna 2021); large binomial and
Poisson draws use transformed rejection (Hörmann 1993).
"""

import math
from typing import Any

import numba
import numpy as np
from numba import uint64

from metanet.models.program import Array

# Nothing here allocates, and counting references to the arrays would cost more than the draws.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled = numba.njit(error_model="numpy", **_OPTIONS)
inlined = numba.njit(error_model="numpy", forceinline=True, **_OPTIONS)
spliced = numba.njit(inline="always")  # into its one caller: each level of calls optimises all below it again


def generator(seed: int | np.random.SeedSequence | None) -> Array:
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return sequence.generate_state(4, np.uint64)


@inlined
def uniform(rng: Array) -> float:
    """In (0, 1), without either end."""
    a, b, c, d = rng[0], rng[1], rng[2] ^ rng[0], rng[3] ^ rng[1]
    both = a + rng[3]
    word = (both << uint64(23) | both >> uint64(41)) + a
    rng[0], rng[1], rng[2], rng[3] = a ^ d, b ^ c, c ^ b << uint64(17), d << uint64(45) | d >> uint64(19)
    return (numba.int64(word >> uint64(12)) + 0.5) * 2.0**-52


@inlined
def wait(rng: Array, rate: float, limit: float) -> float:
    """An exponential time, or infinity in place of some of those beyond ``limit``, to spare a logarithm."""
    u = uniform(rng)
    return math.inf if u >= rate * limit else -math.log1p(-u) / rate


@inlined
def _stirling(k: float) -> float:
    """What ``log k!`` exceeds ``(k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2`` by."""
    if k < 10:
        return math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - 0.5 * math.log(2 * math.pi)
    square = 1 / ((k + 1) * (k + 1))
    return (1 / 12 - (1 / 360 - square / 1260) * square) / (k + 1)


@inlined
def _search(rng: Array, first: float, above: float, less: float) -> int:
    """By inversion. The chance of 0 is ``first``, and that of ``k`` ``above / k - less`` times the last."""
    while True:
        u, chance, k = uniform(rng), first, 0
        while u > chance > 1e-17 * first:
            k += 1
            u -= chance
            chance *= above / k - less
        if u <= chance:  # else rounding left a sliver beyond the last value
            return k


@inlined
def _log_ratio(n: float, odds: float, mode: float, k: float) -> float:
    """The logarithm of the binomial chance of ``k`` over that of ``mode``."""
    ratio = (mode + 0.5) * math.log1p((mode - k) / (k + 1)) + (n - mode + 0.5) * math.log1p(
        (k - mode) / (n - k + 1)
    )
    ratio += (k - mode) * math.log(odds * (n - k + 1) / (k + 1))
    return ratio + _stirling(mode) + _stirling(n - mode) - _stirling(k) - _stirling(n - k)


@inlined
def _binomial_up_to_half(rng: Array, n: float, p: float) -> int:
    odds = p / (1 - p)
    if n * p < 30:
        return _search(rng, math.exp(n * math.log1p(-p)), (n + 1) * odds, odds)
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(k)
        height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
        if 0 <= k <= n and math.log(height) <= _log_ratio(n, odds, np.floor((n + 1) * p), k):
            return int(k)


@compiled
def binomial(rng: Array, n: int, p: float) -> int:
    if n <= 0 or not 0 < p < 1:
        return max(n, 0) if p >= 1 else 0
    k = _binomial_up_to_half(rng, float(n), min(p, 1 - p))
    return k if p <= 0.5 else n - k


@compiled
def poisson(rng: Array, mean: float) -> int:
    if not mean >= 30:
        return _search(rng, math.exp(-mean), mean, 0.0) if mean > 0 else 0
    mean = min(mean, 2.0**60)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(k)
        if k >= 0:
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            past = k + 1 - mean
            chance = past - k * math.log1p(past / mean) - 0.5 * math.log(2 * math.pi * (k + 1)) - _stirling(k)
            if math.log(height) <= chance:
                return int(k)
