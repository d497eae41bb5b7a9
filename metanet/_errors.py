"""Errors and warnings, and the phrases that they share."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path
from sys import _getframe


class MetanetError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


class InputError(MetanetError, ValueError):
    """A file, graph, parameter or option is wrong or ambiguous."""


class ModelError(MetanetError, ValueError):
    """A model's declaration is wrong, or the model cannot support what was asked of it."""


class ConvergenceError(MetanetError, RuntimeError):
    """A solver did not reach an answer that it could verify."""


class UnknownKeyError(MetanetError, KeyError):
    """A result has no such entry."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class MetanetWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def warn(message: str) -> None:
    """Warn at the first line outside metanet, which is the one the user can change."""
    package, frame, level = Path(__file__).parent, _getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MetanetWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """``'a', 'b' and 3 more``: ids or names for a message."""
    found = list(items)
    shown = ", ".join(repr(item.item() if hasattr(item, "item") else item) for item in found[:most])
    return shown if len(found) <= most else f"{shown} and {len(found) - most:,} more"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence, with its leading space, that offers the nearest known name or else lists them."""
    options = {str(option).casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), options, n=1)
    if near:
        return f" Did you mean {listing([options[near[0]]])}?"
    return f" Choose from {listing(options.values(), 24)}." if options else ""


def count(number: int, one: str, many: str | None = None) -> str:
    """``1 place``, ``1,122 places``."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"
