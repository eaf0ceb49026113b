"""Keeping a set-up that is repeated for new values from repeating its warnings."""

import contextlib
import contextvars
import re
from collections.abc import Iterator

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")

_given: set[str] = set()  # this process's warnings so far, without their numbers
_only_new = contextvars.ContextVar("only_new", default=False)
_is_trial = contextvars.ContextVar("is_trial", default=False)


@contextlib.contextmanager
def _set(flag: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def only_new_warnings() -> contextlib.AbstractContextManager[None]:
    """In this block, a warning is dropped if it differs from an earlier one only in its numbers."""
    return _set(_only_new)


def trial_values() -> contextlib.AbstractContextManager[None]:
    """In this block a search chooses the values, so a repeated set-up gives no warnings at all."""
    return _set(_is_trial)


def is_wanted(message: str) -> bool:
    """Whether to give this warning. If so, it counts as given."""
    wording = _NUMBER.sub("", message)
    if _only_new.get() and (_is_trial.get() or wording in _given):
        return False
    _given.add(wording)
    return True
