"""What the page's scripts read, and the still map that stands in for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from metanet.report.classes import classes_for
from metanet.report.measures import Measure
from metanet.report.outbreak import PER, Frames
from metanet.report.shapes import SIZE, Shapes
from metanet.report.subject import Subject

RANKED, PARTNERS = 10, 5
LETTER = SIZE // 48  # the height of a name on the still map


@dataclass(frozen=True)
class Label:
    text: str
    x: int
    y: int


def data(s: Subject, measures: list[Measure], shapes: Shapes | None, frames: Frames | None) -> dict[str, Any]:
    return {
        "locale": "es-CO" if s.say.lang == "es" else "en-GB",
        "words": s.say.table("script"),
        "names": s.sites.names,
        "ids": list(map(str, s.sites.ids)),
        "measures": [_measure(measure) for measure in measures],
        "anchors": shapes and shapes.anchors,
        "metres": shapes and shapes.metres,
        "sources": None if s.matrix is None else _partners(s.matrix),
        "targets": None if s.matrix is None else _partners(sparse.csr_array(s.matrix.T), s.sites.humans > 0),
        "outbreak": frames and _outbreak(s, frames),
    }


def _measure(measure: Measure) -> dict[str, Any]:
    classes = measure.classes
    return {
        "label": measure.label,
        "meaning": measure.meaning,
        "heading": measure.say.plain("script.earliest" if measure.kind == "day" else "script.highest"),
        "main": not measure.variant,
        "texts": list(map(measure.shown, measure.values.tolist())),
        "classes": "".join(np.base_repr(k, 36) for k in classes.of(measure.values).tolist()),
        "colours": classes.colours,
        "legend": classes.legend(measure.values),
        "leading": measure.leading(RANKED),
    }


def _partners(matrix: sparse.csr_array, possible: Any = True) -> list[list[Any] | None]:
    """For each row: the share on the diagonal, the largest others as (site, share), and the share left."""
    found: list[list[Any] | None] = []
    for site, wanted in enumerate(np.broadcast_to(possible, matrix.shape[0])):
        span = slice(matrix.indptr[site], matrix.indptr[site + 1])
        others, values = matrix.indices[span], matrix.data[span]
        if not wanted or not values.sum() > 0:
            found.append(None)
            continue
        shares, away = values / values.sum(), (others != site) & (values > 0)
        order = np.flatnonzero(away)[np.argsort(-shares[away], kind="stable")]
        pairs = [[int(others[k]), _short(shares[k])] for k in order[:PARTNERS]]
        found.append([_short(shares[~away].sum(), 4), pairs, _short(shares[order[PARTNERS:]].sum())])
    return found


def _outbreak(s: Subject, frames: Frames) -> dict[str, Any]:
    people = s.sites.inhabited(s.sites.humans)
    rates = frames.values * PER / people[:, None]
    classes = classes_for(rates, "log", s.say)
    return {
        "label": s.say.plain(f"label.{frames.name}_rate"),
        "meaning": s.say.plain(f"meaning.{frames.name}_rate"),
        "curve": s.say.plain(f"label.{frames.name}"),
        "starts": frames.starts.tolist(),
        "ends": frames.ends.tolist(),
        "values": [[_short(value) for value in row] if any(row) else 0 for row in frames.values.tolist()],
        "per": [_short(PER / count, 5) if count > 0 else None for count in people],
        "edges": classes.edges,
        "colours": classes.colours,
        "legend": classes.legend(rates),
    }


def _short(value: float, digits: int = 3) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


def _half_width(text: str) -> int:
    return int(LETTER * sum(0.39 if letter.isupper() else 0.32 for letter in text))


def labels(s: Subject, measure: Measure, shapes: Shapes) -> list[Label]:
    """The names of the leading places, where they do not overlap."""
    found: list[Label] = []
    for site in range(len(s.sites)) if len(s.sites) <= RANKED else measure.leading(RANKED):
        if site not in shapes.anchors:
            continue
        name, (x, y) = s.sites.names[site], shapes.anchors[site]
        text = name if len(name) <= 28 else name[:27] + "…"
        half = _half_width(text)
        x = min(max(x, half), shapes.width - half)
        y -= shapes.radius + LETTER // 4 if site in shapes.points else -LETTER // 3
        if all(abs(y - o.y) > 1.2 * LETTER or abs(x - o.x) > half + _half_width(o.text) for o in found):
            found.append(Label(text, x, y))
    return found
