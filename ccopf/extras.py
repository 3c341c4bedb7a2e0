"""The packages that only some work needs, imported when it does."""

from importlib import import_module
from typing import Any

from ccopf.errors import InputError


def import_extra(module: str, *, extra: str, needed_by: str) -> Any:
    """The module, or an `InputError` that says which of ccopf's extras brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_by} needs {module.partition('.')[0]}; install it with "
            f'pip install ".[{extra}]" in the ccopf folder.'
        ) from error
