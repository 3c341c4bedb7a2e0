"""Settings of the whole process that our calls change for a while, also from several threads.

If each call simply restored what it found, calls that overlap would leave the setting changed.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (loads both libraries, so that the controller finds them)
from threadpoolctl import ThreadpoolController

from ccopf.errors import CcopfWarning

_changing = threading.RLock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """A context, or a decorator, that keeps linear algebra on one thread.

    The matrices here are small, and numpy and scipy each bring a pool of threads that spin while
    they wait. When any other program wants a core too, the pools make the work twenty times slower.

    A call that finds one thread changes nothing, and so restores nothing. Leaving the restoring to
    the last call would not do: threadpoolctl heeds only the thread that set the limit.
    """
    restore = ExitStack()
    try:
        with _changing:
            if any(library.num_threads != 1 for library in _blas().lib_controllers):
                restore.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _changing:
            restore.close()


class _QuietLibraries:
    """Hides other packages' warnings, from the first call that enters to the last that leaves."""

    def __init__(self) -> None:
        self._restore, self._calls = ExitStack(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with _changing:
            if not self._calls:
                self._restore.enter_context(warnings.catch_warnings(action="ignore"))
                # Calls in other threads may have something to say meanwhile.
                warnings.simplefilter("default", CcopfWarning)
            self._calls += 1
        try:
            yield
        finally:
            with _changing:
                self._calls -= 1
                if not self._calls:
                    self._restore.close()


quiet_libraries = _QuietLibraries()
