"""A progress bar that appears only for long work, and only on a terminal."""

import multiprocessing
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

DELAY = 1.0  # seconds of work before a bar is worth showing
_screen = threading.Lock()  # held by the outermost piece of work


class Advance(Protocol):
    def __call__(self, n: float = 1) -> None: ...


def _ignore(n: float = 1) -> None:
    pass


def _watched() -> bool:
    """A worker process shares its parent's terminal, and must leave it alone."""
    try:
        return sys.stderr.isatty() and multiprocessing.parent_process() is None
    except (AttributeError, ValueError):  # no stderr, or a closed one
        return False


class _Bar:
    def __init__(self, total: float | None, label: str) -> None:
        self.total, self.label, self.done = total, label, 0.0
        self.lock, self.closed = threading.Lock(), False
        self.display: Any = None

    def advance(self, n: float = 1) -> None:
        with self.lock:
            self.done += n
            if self.display is not None:
                self.display.update(self.task, completed=self.done)

    def show(self) -> None:
        from rich import progress as bars
        from rich.console import Console

        with self.lock:
            if self.closed:
                return
            self.display = bars.Progress(
                bars.TextColumn("{task.description}", markup=False),
                *(bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()),
                console=Console(file=sys.stderr),
                transient=True,
                redirect_stdout=False,  # results printed meanwhile must stay on stdout
            )
            self.task = self.display.add_task(self.label, total=self.total, completed=self.done)
            self.display.start()

    def close(self) -> None:
        with self.lock:
            self.closed = True
            if self.display is not None:
                self.display.stop()


@contextmanager
def progress(total: float | None, label: str) -> Iterator[Advance]:
    """Yield ``advance(n=1)``, which any thread may call. Work inside other work shows no bar of its own."""
    if not _watched() or not _screen.acquire(blocking=False):
        yield _ignore
        return
    bar = _Bar(total, label)
    timer = threading.Timer(DELAY, bar.show)
    timer.daemon = True
    try:
        timer.start()
        yield bar.advance
    finally:
        timer.cancel()
        bar.close()
        _screen.release()
