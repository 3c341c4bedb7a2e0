"""What a few public methods need from the layers above their own.

A result is drawn by `report`, a region may need an OPF to settle it, and a grid's own history is
read by `io`. None of them knows of those:
`ccopf/__init__.py` says who provides each service, and it is imported on first use.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

_providers: dict[str, str] = {}


def provide(**providers: str) -> None:
    """Name the function behind each service, as `module:function`."""
    _providers.update(providers)


def service(name: str) -> Callable[..., Any]:
    function: Callable[..., Any] = resolve_name(_providers[name])
    return function
