"""From values to colours, all of them safe for colour-blind readers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, FuncNorm, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import Locator, MaxNLocator

from metanet._errors import InputError
from metanet.plot.canvas import INK, MUTED, PLAIN, SMALL, Numbers, choice
from metanet.plot.words import Words

ABOUT_ONE = ("r0", "r0_local", "r0_per_generation", "offspring_number")  # measures whose threshold is 1
ZERO = "#ffffff"
_DECADES = 5  # smaller values than this below the largest share the palest colour
_TIED, _SAME = 1e-9, 1e-5


@dataclass(frozen=True)
class Scale:
    cmap: Colormap
    norm: Normalize
    ticks: np.ndarray
    extend: Any = "neither"
    signed: bool = False
    percent: bool = False

    @staticmethod
    def between(cmap: Colormap, low: float, high: float) -> "Scale":
        high = high if high > low else low + 1
        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        slack = (high - low) * _TIED
        return Scale(cmap, Normalize(low, high), ticks[(ticks >= low - slack) & (ticks <= high + slack)])

    @property
    def logarithmic(self) -> bool:
        return isinstance(self.norm, LogNorm)

    def level(self, values: np.ndarray) -> np.ndarray:
        """How far along the scale each value lies, from 0 to 1."""
        return np.ma.filled(self.norm(np.clip(values, self.norm.vmin, self.norm.vmax)), np.nan)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """RGBA rows. A logarithmic scale has no place for 0, which is white."""
        found = self.cmap(self.level(values))
        if self.logarithmic:
            found[values == 0] = 1.0
        return found

    def bar(self, axes: Any, words: Words, label: str, **options: Any) -> Colorbar:
        colours = ScalarMappable(self.norm, self.cmap)
        bar = axes[0].figure.colorbar(colours, ax=list(axes), extend=self.extend, **options)
        bar.formatter = Numbers(words, even=False, percent=self.percent)
        bar.locator = _Roomy(self.ticks)
        bar.minorticks_off()
        bar.set_label(label, fontsize=SMALL, color=INK, **PLAIN)
        bar.ax.tick_params(labelsize=SMALL, length=2.5, color=MUTED, labelcolor=INK)
        bar.ax.spines["outline"].set(linewidth=0.5, edgecolor=MUTED)
        return bar


class _Roomy(Locator):
    """Leaves out ticks whose labels would touch along a short, level bar."""

    def __init__(self, ticks: np.ndarray) -> None:
        self.ticks = ticks

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks = self.ticks
        if axis.axis_name != "x":
            return ticks
        points = axis.axes.transData.transform(np.c_[ticks, 0 * ticks])[:, 0] * 72 / axis.figure.dpi
        halves = np.array([0.31 * SMALL * (len(axis.major.formatter(tick)) + 1) for tick in ticks])
        for step in range(1, len(ticks)):
            kept = np.arange((ticks == 1).argmax() % step, len(ticks), step)  # 1 stays, where it is a tick
            if (np.diff(points[kept]) >= halves[kept][1:] + halves[kept][:-1]).all():
                return ticks[kept]
        return ticks[-1:]


def uniform(values: np.ndarray) -> bool:
    """Whether the values, of which none is missing, differ by too little to show."""
    return bool(np.ptp(values) <= _SAME * np.abs(values).max())


def scale_for(values: Any, kind: str | None, *, reverse: bool = False) -> Scale:
    """One scale for all of ``values``. With no ``kind``, it is logarithmic if most would look like 0."""
    choice(kind, "scale", ("linear", "log", "r0", None))
    known = np.asarray(values, dtype=float).ravel()
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    low, high, positive = known.min(), known.max(), known[known > 0]
    if kind in ("log", "r0") and low < 0:
        raise InputError(f"scale={kind!r} cannot show a negative value ({low:g}). Use scale='linear'.")
    if kind == "r0":
        return _about_one(low, high)
    if low < 0 < high:
        reach = max(-low, high)
        return replace(Scale.between(_part("RdBu_r", 0.05, 0.95), -reach, reach), signed=True)
    cmap = _part("YlOrBr", *((0.9, 0.1) if reverse or low < 0 else (0.1, 0.9)))
    skewed = low >= 0 and len(positive) > 4 and np.quantile(positive, 0.9) < high / 8
    if len(positive) and (kind == "log" or (kind is None and skewed)):
        return _logarithmic(cmap, positive.min(), high)
    if uniform(known) or 0 < low < high / 3:
        low, high = (min(low, 0), max(high, 0)) if low else (0, 1)
    return Scale.between(cmap, low, high)


def _part(name: str, start: float, stop: float) -> Colormap:
    return ListedColormap(colormaps[name](np.linspace(start, stop, 256)))


def shades() -> Colormap:
    """From light to dark, for lines on white."""
    return _part("viridis", 0.85, 0.0)


def _round_numbers(low: float, high: float, most: int) -> np.ndarray:
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in ([1, 2, 5], [1, 3], [1]):
        ticks = np.outer(powers, steps).ravel()
        ticks = ticks[(ticks >= low * (1 - _TIED)) & (ticks <= high * (1 + _TIED))]
        if len(ticks) <= most:
            break
    return ticks[:: -(-len(ticks) // most)]


def _logarithmic(cmap: Colormap, least: float, high: float) -> Scale:
    low = min(max(least, high / 10**_DECADES), high / 10)
    return Scale(cmap, LogNorm(low, high), _round_numbers(low, high, 5), "min" if least < low else "neither")


def _about_one(low: float, high: float) -> Scale:
    """Blue up to 1 and red above, with a step between them so that 0.99 and 1.01 differ."""
    shades = np.r_[np.linspace(0.2, 0.43, 128), np.linspace(0.58, 0.94, 128)]
    cmap, reach = ListedColormap(colormaps["RdBu_r"](shades)), max(1 - low, high - 1)
    if high <= 2:
        reach = (
            next(r for r in (0.02, 0.04, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1) if r >= reach)
            if high - low > _SAME
            else 1
        )
        ticks = 1 + reach * np.linspace(-1, 1, 5)
        return Scale(cmap, Normalize(ticks[0], ticks[-1]), ticks)
    top = np.log(high)
    norm = FuncNorm(
        (
            lambda x: np.where(x < 1, x - 1, np.log(np.maximum(x, 1)) / top),
            lambda y: np.where(y < 0, y + 1, np.exp(y * top)),
        ),
        0,
        high,
    )
    return Scale(cmap, norm, np.r_[0, 0.5, _round_numbers(1, high, 4)])
