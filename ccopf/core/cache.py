"""A small cache that lives and dies with the object that holds it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_ABSENT = object()


class Cache:
    """The most recently used values, by key."""

    def __init__(self, size: int = 8) -> None:
        self._size = size
        self._values: dict[Hashable, Any] = {}

    def peek(self, key: Hashable) -> Any:
        """The value if it is there, else None."""
        return self._values.get(key)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        # Each step on the dict is a single one, because threads may share the cache.
        value: T = self._values.pop(key, _ABSENT)
        if value is _ABSENT:
            value = compute()
        self._values[key] = value
        if len(self._values) > self._size:
            for oldest in list(self._values)[: -self._size]:
                self._values.pop(oldest, None)
        return value
