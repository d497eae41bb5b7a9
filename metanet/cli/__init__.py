"""The ``metanet`` command."""

import atexit
import gc
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if arguments is None:
        # The process is ours. Searching the libraries' objects for garbage would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    from metanet.cli.console import Terminal

    with Terminal() as terminal:
        from metanet.cli.commands import app

        listed = None if arguments is None else list(arguments)
        app(listed, prog_name="metanet", obj=terminal, windows_expand_args=False)
