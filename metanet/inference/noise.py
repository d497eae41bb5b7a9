"""How observations scatter about the model: each likelihood as residuals whose squares add up to its deviance."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import optimize, special, stats

from metanet.models.program import Array

_LEAST_MEAN = 1e-9  # keeps a case that the model cannot give from being infinitely unlikely
_PRECISION = 1e-6  # of the largest figure: the model is not solved more finely than this
_DISPERSIONS = (np.log(1e-2), np.log(1e7))


@dataclass(frozen=True, eq=False)
class Noise:
    observed: Array
    unweighted: ClassVar[bool] = False  # whether the residuals differ in variance

    @property
    def exact(self) -> bool:
        """Whether the data are the model's own, without noise."""
        return False

    def residuals(self, mean: Array) -> Array:
        raise NotImplementedError

    def slopes(self, mean: Array) -> Array:
        """Each residual's derivative by its mean."""
        raise NotImplementedError

    def variance(self, mean: Array) -> Array:
        raise NotImplementedError

    def refitted(self, mean: Array, jacobian: Array) -> "Noise":
        """With the amount of scatter estimated. ``jacobian`` is the means' slope to the fitted numbers."""
        return self

    def threshold(self, level: float, influence: Array) -> float:
        """The rise in deviance at the ends of an interval, for a quantity with this slope to each residual."""
        return float(stats.chi2.ppf(level, 1))

    def band(self, mean: Array, doubt: Array, level: float) -> tuple[Array, Array]:
        """Where a new observation would fall, if its mean has the variance ``doubt``."""
        mean, tails = mean + _LEAST_MEAN, np.array([1 - level, 1 + level]) / 2
        size = mean**2 / np.maximum(self.variance(mean) - mean + doubt, 1e-9 * mean**2)
        low, high = (stats.nbinom.ppf(tail, size, size / (size + mean)) for tail in tails)
        return low, high


def leverage(weighted: Array) -> Array:
    """How far each fitted value follows its own observation. The bounds count as one weak observation each."""
    left, values, _ = np.linalg.svd(weighted, full_matrices=False)
    return left**2 @ (values**2 / (values**2 + 1))


@dataclass(frozen=True, eq=False)
class Logarithms(Noise):
    """Not a likelihood: a first aim for the search, which sees an outbreak's shape from far off."""

    def _floor(self) -> float:
        return float(1e-3 * self.observed.max() + 0.5 * self.observed[self.observed > 0].min())

    def residuals(self, mean: Array) -> Array:
        return np.log((mean + self._floor()) / (self.observed + self._floor()))

    def slopes(self, mean: Array) -> Array:
        return 1 / (mean + self._floor())


@dataclass(frozen=True, eq=False)
class Poisson(Noise):
    def _half_deviance(self, mean: Array) -> Array:
        return special.kl_div(self.observed, mean)

    def residuals(self, mean: Array) -> Array:
        mean = mean + _LEAST_MEAN
        gap = mean - self.observed
        exact = np.sign(gap) * np.sqrt(2 * np.maximum(self._half_deviance(mean), 0))
        # The deviance of a near miss is lost to rounding.
        return np.where(abs(gap) < 1e-4 * mean, gap / np.sqrt(self.variance(mean)), exact)

    def slopes(self, mean: Array) -> Array:
        residuals, mean = self.residuals(mean), mean + _LEAST_MEAN
        score, variance = mean - self.observed, self.variance(mean)
        return np.divide(score / variance, residuals, out=variance**-0.5, where=residuals != 0)

    def variance(self, mean: Array) -> Array:
        return mean


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Poisson):
    size: float = 10.0
    freedom: float = np.inf

    def _half_deviance(self, mean: Array) -> Array:
        y, k = self.observed, self.size
        return special.xlogy(y, y / mean) - (y + k) * np.log1p((y - mean) / (mean + k))

    def variance(self, mean: Array) -> Array:
        return mean + mean**2 / self.size

    def refitted(self, mean: Array, jacobian: Array) -> "NegativeBinomial":
        """By the adjusted likelihood of Cox and Reid (1987), which allows for the numbers fitted."""
        y, mean = self.observed, mean + _LEAST_MEAN

        def weighted(k: float) -> Array:
            return jacobian / np.sqrt(mean + mean**2 / k)[:, None]

        def loss(log_size: float) -> float:
            k = np.exp(log_size)
            each = -special.betaln(k, y + 1) - np.log(k + y) - k * np.log1p(mean / k) - y * np.log1p(k / mean)
            return 0.5 * np.log1p(np.linalg.svd(weighted(k), compute_uv=False) ** 2).sum() - each.sum()

        size = float(np.exp(optimize.minimize_scalar(loss, bounds=_DISPERSIONS, method="bounded").x))
        return replace(self, size=size, freedom=max(len(y) - leverage(weighted(size)).sum(), 1))

    def threshold(self, level: float, influence: Array) -> float:
        return float(stats.t.ppf((1 + level) / 2, self.freedom) ** 2)


@dataclass(frozen=True, eq=False)
class Squares(Noise):
    """Plain least squares. Counts scatter more where they are larger, and equal weights do not make that untrue.

    So the variance is fitted afterwards as ``a + b mean + c mean^2``, and each interval is widened by the
    variance of the observations that it rests on (the sandwich estimator).
    """

    unweighted: ClassVar[bool] = True
    unit: float = 0.0  # of the residuals; 0 until it has been estimated
    terms: tuple[float, ...] = (1.0, 0.0, 0.0)
    mean: Array | None = None
    freedom: float = np.inf

    @property
    def _unit(self) -> float:
        return self.unit or float(self.observed.max()) / 10

    @property
    def exact(self) -> bool:
        return self.unit <= _PRECISION * self.observed.max()

    def residuals(self, mean: Array) -> Array:
        return (mean - self.observed) / self._unit

    def slopes(self, mean: Array) -> Array:
        return np.full(len(mean), 1 / self._unit)

    def _powers(self, mean: Array) -> Array:
        return (mean[..., None] / self.observed.max()) ** np.arange(3)

    def variance(self, mean: Array) -> Array:
        return self._powers(mean) @ self.terms + (_PRECISION * self.observed.max()) ** 2

    def refitted(self, mean: Array, jacobian: Array) -> "Squares":
        errors = mean - self.observed
        unit = max(float(np.sqrt(np.mean(errors**2))), _PRECISION * float(self.observed.max()))
        own = np.minimum(leverage(jacobian / unit), 0.99)
        squares, powers = errors**2 / (1 - own) / unit**2, self._powers(mean)
        variance = np.ones(len(mean))
        for _ in range(20):  # a squared error scatters in proportion to its variance
            terms = optimize.nnls(powers / variance[:, None], squares / variance)[0]
            variance = np.sqrt(variance * (powers @ terms + 1e-6))
        freedom = max(len(mean) - own.sum(), 1)
        return replace(self, unit=unit, terms=tuple(terms * unit**2), mean=mean, freedom=freedom)

    def _quantile(self, level: float, powers: Array, variance: Array) -> Array:
        """Student's, with as many degrees of freedom as that variance is worth (Satterthwaite 1946)."""
        assert self.mean is not None
        design = self._powers(self.mean) / self.variance(self.mean)[:, None]
        doubt = ((powers @ np.linalg.pinv(design)) ** 2).sum(axis=-1) / variance**2
        return stats.t.ppf((1 + level) / 2, np.clip(self.freedom / len(design) / doubt, 1, self.freedom))

    def threshold(self, level: float, influence: Array) -> float:
        assert self.mean is not None
        weights = (influence**2 + 1e-300) / (influence**2 + 1e-300).sum()
        variance = weights @ self.variance(self.mean)
        return float(
            self._quantile(level, weights @ self._powers(self.mean), variance) ** 2 * variance / self.unit**2
        )

    def band(self, mean: Array, doubt: Array, level: float) -> tuple[Array, Array]:
        variance = self.variance(mean) + doubt
        reach = self._quantile(level, self._powers(mean), variance) * np.sqrt(variance)
        return np.maximum(mean - reach, 0), mean + reach


LIKELIHOODS = {"least_squares": Squares, "poisson": Poisson, "negative_binomial": NegativeBinomial}
