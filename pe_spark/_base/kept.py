"""Keeps what was costly to make, so that a graph's later questions can use it again."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

Value = TypeVar("Value")


class Kept:
    """Values by key, of which it keeps the `most` that were used last. Threads may share it."""

    def __init__(self, most: int) -> None:
        self._most, self._values = most, OrderedDict[Hashable, Any]()
        self._making = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Returns the value under this key. If there is none, one thread calls `make` for it."""
        value: Value
        # Without the lock, so that a question need not wait while another's value is made.
        with suppress(KeyError):
            self._values.move_to_end(key)
            value = self._values[key]
            return value
        with self._making:
            value = self._values[key] if key in self._values else make()
            self._values[key] = value
            if len(self._values) > self._most:
                self._values.popitem(last=False)
        return value
