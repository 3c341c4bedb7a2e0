"""A small cache that lives and dies with the object that holds it."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

T = TypeVar("T")

_ABSENT = object()
# Threads share caches. The lock is not a cache's own, because a lock cannot be pickled.
_lock = threading.RLock()


class Cache:
    """The `size` most recently used values, by key."""

    def __init__(self, size: int = 8) -> None:
        self._values: LRUCache[Hashable, Any] = LRUCache(size)

    def peek(self, key: Hashable, default: object = None) -> Any:
        """The value if it is there, else `default`."""
        with _lock:
            return self._values.get(key, default)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The value, which is computed if it is not there. Other threads do not wait for that."""
        value: T = self.peek(key, _ABSENT)
        if value is _ABSENT:
            value = compute()
            with _lock:
                self._values[key] = value
        return value
