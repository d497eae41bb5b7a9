"""The one step of ``ordering`` that needs a compiled loop. It is loaded through the disk cache."""

from typing import Any

SIGNATURE = "void(int64[::1], int32[::1], int64[::1], int64, boolean[::1], int64[::1], int64[::1])"
_CANDIDATES = 12  # among each node's neighbours


def gather(
    starts: Any, neighbours: Any, sweep: Any, height: int, placed: Any, seen_by: Any, order: Any
) -> None:
    """Fill each slice with the nodes whose neighbours are most nearly those already in it."""
    cursor = 0
    for k in range(len(sweep)):
        first, best, best_score = k - k % height, -1, -(1 << 62)
        for member in range(first, k):
            tries = 0
            for e in range(starts[order[member]], starts[order[member] + 1]):
                node, score = neighbours[e], 0
                if not placed[node] and tries < _CANDIDATES:
                    tries += 1
                    for f in range(starts[node], starts[node + 1]):
                        score += 1 if seen_by[neighbours[f]] == first else -1
                    if score > best_score:
                        best, best_score = node, score
        while best < 0 or placed[best]:
            best, cursor = sweep[cursor], cursor + 1
        order[k], placed[best] = best, True
        for f in range(starts[best], starts[best + 1]):
            seen_by[neighbours[f]] = first
