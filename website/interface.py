"""The public names and members. The reference shows them, and a test wants them documented."""

import dataclasses
import inspect
from typing import Any

import ccopf

# The public members of the classes that users build.
_MEMBERS = {
    "ccopf.Grid": "base_mva branches buses cost_points generators links name notes replace "
    "scale_ratings sites storage without",
    "ccopf.Gaussian": "from_covariance",
    "ccopf.Sites": "noise",
    "ccopf.History": "from_output like",
    "ccopf.Diffusion": "bounds_mw",
    "ccopf.ShockOutages": "covariances sample",
    "ccopf.GaussianOutages": "covariances sample",
    "ccopf.regions.Region": "constraints limits",
}


def public_names() -> dict[str, Any]:
    """The functions and classes that the packages' stubs export, by full name."""
    return {
        f"{package.__name__}.{name}": value
        for package in (ccopf, ccopf.regions)
        for name in package.__all__
        if callable(value := getattr(package, name))
    }


def is_received(kind: type) -> bool:
    """Whether users get objects of this class from a call, and do not build them."""
    returned = (
        inspect.signature(value).return_annotation
        for value in public_names().values()
        if inspect.isfunction(value)
    )
    return issubclass(kind, ccopf.Result) or (dataclasses.is_dataclass(kind) and kind in returned)


def public_members(name: str, kind: type) -> list[str]:
    """All of a result's members are public. Of other classes, only the listed ones are."""
    if not is_received(kind):
        return sorted(_MEMBERS.get(name, "").split())
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = {field.name for field in fields} | set(dir(kind))
    return sorted(member for member in members if not member.startswith("_"))
