"""Random runs, in whole individuals, from the same declaration as the deterministic ones."""

from metanet.engine.stochastic.runner import run_stochastic

__all__ = ["run_stochastic"]
