"""Words a message for its reader: with flags on the command line, and with keywords in Python.

Every message is written with flags. The Python API words its errors and its log by one rule.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pe_spark._base.errors import InputError

_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def worded(text: str) -> str:
    """Returns the text as the current caller is to read it."""
    return _wording.get()(text)


@contextmanager
def wording(reword: Callable[[str], str]) -> Iterator[None]:
    """Rewords this thread's log within the block, and any `InputError` that leaves it."""
    earlier = _wording.set(reword)
    try:
        yield
    except InputError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _wording.reset(earlier)


def logger(name: str) -> logging.Logger:
    """Returns the standard logger of this name, whose messages are `worded`."""
    found = logging.getLogger(name)
    found.addFilter(_reword)
    return found


def _reword(record: logging.LogRecord) -> bool:
    record.msg, record.args = worded(record.getMessage()), ()
    return True
