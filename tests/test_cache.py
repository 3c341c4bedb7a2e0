"""The cache keeps what was used last, also between threads and through a pickle."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from ccopf.core.cache import Cache


def test_the_value_that_was_used_longest_ago_makes_room():
    cache = Cache(2)
    for key in "abac":
        cache.get(key, key.upper)
    assert [cache.peek(key) for key in "abc"] == ["A", None, "C"]


def test_none_is_a_value_and_survives_a_pickle():
    cache = Cache()
    cache.get("key", lambda: None)
    assert pickle.loads(pickle.dumps(cache)).get("key", lambda: pytest.fail("computed")) is None


def test_threads_that_evict_each_others_values_get_the_right_ones():
    cache, keys = Cache(2), [number % 5 for number in range(5000)]
    interval = sys.getswitchinterval()

    def read(_):
        return [cache.get(key, partial(int, key)) for key in keys]

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(read, range(4))) == [keys] * 4
    finally:
        sys.setswitchinterval(interval)
