"""Linear algebra on one thread.

The matrices here are small, and numpy and scipy each bring a pool of threads that spin while they
wait. When any other program wants a core too, the pools make the work twenty times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (loads both libraries, so that the controller finds them)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """A context, or a decorator, that restores the user's setting afterwards."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
