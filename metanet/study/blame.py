"""Which key of the study is being worked on, so that an error or a warning can point to it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from metanet._errors import MetanetError

working_on: ContextVar[str] = ContextVar("working_on", default="")


@contextmanager
def under(key: str) -> Iterator[None]:
    """Attribute whatever goes wrong inside to ``key``, unless a nearer one takes it."""
    token = working_on.set(key)
    try:
        yield
    except MetanetError as error:
        vars(error).setdefault("key", key)
        raise
    finally:
        working_on.reset(token)


def blamed(error: MetanetError) -> str:
    return vars(error).get("key", "")
