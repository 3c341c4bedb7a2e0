"""Regions by their command-line names. Importing this module imports no region, and no numpy."""

from typing import TYPE_CHECKING

from ccopf import regions
from ccopf.errors import InputError

if TYPE_CHECKING:
    from ccopf.laws.noise import Noise
    from ccopf.regions.base import Region

# Each region as it is typed, and in words.
_IN_WORDS = {
    "cantelli": "Cantelli",
    "concentration-ci": "sampled concentration",
    "concentration-star": "refined concentration",
    "concentration-up": "simple concentration",
    "current": "current-limit",
    "cvar": "CVaR",
    "deterministic": "deterministic",
    "individual": "individual",
    "joint": "joint",
    "temperature": "exact temperature",
    "temperature-lb": "lower-bound temperature",
    "temperature-taylor": "Taylor temperature",
}
NAMES = list(_IN_WORDS)
# What `sweep` and `slice` compare unless told otherwise.
COMPARED = ("current", "temperature-lb", "temperature-taylor", "temperature")
_COMPARED_ON_HISTORY = ("individual", "joint", "current", "temperature")


def in_words(name: object) -> str:
    """A region's name for sentences and legends. Tables and advice keep what is typed."""
    return _IN_WORDS.get(str(name), str(name))


def compared(noise: "Noise") -> tuple[str, ...]:
    return _COMPARED_ON_HISTORY if noise.kind == "history" else COMPARED


def region_class(region: "str | type[Region]") -> "type[Region]":
    """The class with this name; a class stands for itself."""
    if isinstance(region, type) and issubclass(region, regions.Region):
        return region
    kinds: list[type[Region]] = [getattr(regions, name) for name in dir(regions)]
    for kind in kinds:
        if kind is not regions.Region and kind.name == str(region).strip().lower():
            return kind
    raise InputError(f"There is no region '{region}'; choose from {', '.join(NAMES)}.")
