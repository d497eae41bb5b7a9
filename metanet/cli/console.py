"""Plain text on any console, and errors and warnings without tracebacks."""

import codecs
import shutil
import sys
import textwrap
import unicodedata
import warnings
from contextlib import ExitStack, suppress
from typing import Any, TextIO

from metanet._errors import MetanetError, MetanetWarning
from metanet.cli.wording import Voice
from metanet.study.blame import working_on

BAD_INPUT, INTERRUPTED = 2, 130


def _nearest(error: UnicodeError) -> tuple[str, int]:
    """What a console cannot show loses its accent, or becomes a question mark."""
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end].replace("−", "-").replace("–", "-")
    plain = [unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() for letter in letters]
    return "".join(letter or "?" for letter in plain), error.end


class Terminal(ExitStack):
    """``warned`` has the warnings raised so far, and ``cautions`` the same as ``voice`` worded them."""

    def __init__(self) -> None:
        super().__init__()
        self.cautions, self.voice, self.warned = list[str](), Voice(), set[str]()

    def __enter__(self) -> "Terminal":
        codecs.register_error("metanet_nearest", _nearest)
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, ValueError):
                stream.reconfigure(errors="metanet_nearest")  # type: ignore[union-attr]
        self.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", MetanetWarning)
        warnings.showwarning = self._warn
        self.push(self._explain)
        return self

    def _warn(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DeprecationWarning | FutureWarning | ResourceWarning):
            return  # these are for metanet's authors
        self.warned.add(str(message))
        if (text := self.voice.reword(str(message), working_on.get())) not in self.cautions:
            self.cautions.append(text)
            self.say(f"Warning: {text}", stream=sys.stderr)

    def _explain(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if isinstance(error, KeyboardInterrupt) or (
            isinstance(error, SystemExit) and error.code == INTERRUPTED
        ):
            self.say("Stopped. Earlier results are unchanged.", stream=sys.stderr)
            raise SystemExit(INTERRUPTED) from None
        if isinstance(error, MetanetError):
            text = self.voice.explain(error)
        elif isinstance(error, MemoryError):
            text = "There is not enough memory. Close other programs, or use fewer places, days or runs."
        elif isinstance(error, OSError) and error.filename:
            text = f"Cannot use {error.filename}: {error.strerror}. Check the path, and who may write there."
        else:
            return
        self.say(f"Error: {text}", stream=sys.stderr)
        raise SystemExit(BAD_INPUT) from None

    def say(self, *texts: str, stream: TextIO | None = None) -> None:
        """Prose is wrapped for a person, and left whole for a program. An indented line is never wrapped."""
        stream = stream or sys.stdout
        width = min(shutil.get_terminal_size().columns - 1, 110) if stream and stream.isatty() else None
        for text in texts:
            for line in text.split("\n"):
                # A name may hold anything, and a control character would command the terminal.
                line = "".join(" " if unicodedata.category(c) == "Cc" else c for c in line)
                if width and (item := line.startswith("  - ")) | (line[:1] != " "):
                    whole: Any = {"break_long_words": False, "break_on_hyphens": False}
                    line = textwrap.fill(line, max(width, 40), subsequent_indent="    " * item, **whole)
                print(line, file=stream)
