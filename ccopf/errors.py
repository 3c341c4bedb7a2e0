"""What can go wrong: bad input, no feasible dispatch, or a solver that fails."""

import warnings
from collections.abc import Iterable


class CcopfError(Exception):
    """The base of every error that ccopf raises on purpose."""


class InputError(CcopfError, ValueError):
    """A file, table or argument cannot be used. The message names the cause and the remedy."""


class InfeasibleError(CcopfError):
    """No dispatch meets the limits. The message says which limits, and by how much."""


class SolverError(CcopfError):
    """No solver gave an answer that passed the checks. The problem may still be feasible."""


class CcopfWarning(UserWarning):
    """Something was assumed or left out, or a result promises less than it seems to."""


def warn(message: str) -> str:
    """Issue a `CcopfWarning`, and return its text for a result's notes."""
    warnings.warn(message, CcopfWarning, stacklevel=3)
    return message


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message: `3, 7, 9 and 12 more`."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"
