"""What can go wrong: the errors and the warning that users catch."""


class CcopfError(Exception):
    """The base of every error that ccopf raises on purpose."""


class InputError(CcopfError, ValueError):
    """A file, table or argument cannot be used. The message names the cause and the remedy."""


class UnsupportedError(InputError):
    """Each input is sound, but ccopf has no method for them together."""


class TooFewObservationsError(InputError):
    """A history cannot support the target. A study marks such a point and goes on."""


class InfeasibleError(CcopfError):
    """No dispatch meets the limits. The message says which limits, and by how much.

    Attributes:
        cause: The part of the message that says why.
        remedy: The part that says what to change, or None.
    """

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(f"{cause}; {remedy}." if remedy else cause)
        self.cause, self.remedy = cause, remedy


class SolverError(CcopfError):
    """No solver gave an answer that passed the checks. The problem may still be feasible."""


class TimeLimitError(CcopfError):
    """The time of a `time_limit` ran out before there was anything to return."""


class CcopfWarning(UserWarning):
    """Something was assumed or left out, or a result promises less than it seems to."""
