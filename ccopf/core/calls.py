"""What every public call does around its work: notes, progress, one thread and plain errors."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

from ccopf.core import progress
from ccopf.core.notes import collected_notes, shown
from ccopf.core.result import Result
from ccopf.core.threads import one_thread
from ccopf.errors import CcopfError, InputError

P = ParamSpec("P")
T = TypeVar("T")

# What a wrong argument ends in, somewhere inside the work.
_RAW_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_ALSO_FITS: dict[object, type] = {int: Integral, float: Real}
_PLAIN_NAMES = {
    "Callable": "a function",
    "Hashable": "an identifier",
    "Iterable": "a list",
    "Mapping": "a dict",
    "NoneType": "None",
    "PathLike": "a path",
    "bool": "True or False",
    "float": "a number",
    "int": "a whole number",
    "ndarray": "an array",
    "str": "text",
    "type": "a class",
}


def public_call(function: Callable[P, T]) -> Callable[P, T]:
    """`checked`, with linear algebra on one thread, and every warning in the result's notes."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with _explained(function, args, kwargs), one_thread(), collected_notes() as said:
            result: Any = _with_progress(function, *args, **kwargs)
        if isinstance(result, Result) and not set(said) <= set(result.notes):
            notes = tuple(dict.fromkeys([*result.notes, *said]))
            result = replace(result, notes=notes)  # type: ignore[type-var]
        return result  # type: ignore[no-any-return]

    return call


def _with_progress(function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    """Progress shows in a terminal or a notebook, unless the caller takes it or shows its own."""
    if kwargs.get("progress") is not None or progress.is_shown() or not progress.is_watching():
        return function(*args, **kwargs)
    with progress.shown(function.__name__, print) as report:
        counts = (
            {"progress": report} if "progress" in inspect.signature(function).parameters else {}
        )
        return function(*args, **kwargs | counts)


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """For public methods: a failure is an `InputError` if an argument is not of its annotated type.

    Types are compared only after a failure, so whatever works as an argument is accepted.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with _explained(function, args, kwargs):
            return function(*args, **kwargs)

    return call


@contextmanager
def _explained(
    function: Callable[..., object], args: tuple[object, ...], kwargs: Mapping[str, object]
) -> Iterator[None]:
    try:
        yield
    except CcopfError:
        raise
    except _RAW_ERRORS as error:
        if misfits := " ".join(_misfits(function, args, kwargs)):
            raise InputError(misfits) from error
        raise


def _misfits(
    function: Callable[..., object], args: tuple[object, ...], kwargs: Mapping[str, object]
) -> Iterator[str]:
    """A sentence for each argument of the wrong type."""
    signature, name = inspect.signature(function), function.__qualname__.removesuffix(".__init__")
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError:
        # Python's own message names the argument that is missing or unknown.
        return
    for key, value in given.items():
        kind = signature.parameters[key].annotation
        if kind is not inspect.Parameter.empty and not _fits(value, kind):
            yield f"In {name}, {key} is {shown(value)}; give {_in_words(kind)}."


def _fits(value: object, kind: Any) -> bool:
    """What cannot be judged fits, such as an annotation in quotes.

    typeguard would blame numpy's numbers, and overlook the entries of an `Iterable`.
    """
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if origin is Any or not isinstance(origin, type):
        return True
    if not isinstance(value, _ALSO_FITS.get(origin, origin)):
        return False
    if parts and origin is Mapping and isinstance(value, Mapping):
        return all(_fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items())
    if parts and isinstance(value, list | tuple | set):
        return all(_fits(item, parts[0]) for item in value)
    return True


def _in_words(kind: Any) -> str:
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return " or ".join(map(_in_words, parts))
    if origin is Literal:
        return " or ".join(map(repr, parts))
    name = getattr(origin, "__name__", str(origin))
    words = _PLAIN_NAMES.get(name, f"{'an' if name[0] in 'AEIOU' else 'a'} {name}")
    if parts and name in ("Iterable", "Mapping"):
        return f"{words} (each entry {_in_words(parts[-1])})"
    return words
