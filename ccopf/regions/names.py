"""Regions by their command-line names."""

from ccopf import regions
from ccopf.errors import InputError
from ccopf.regions.base import Region

REGIONS: dict[str, type[Region]] = {
    kind.name: kind
    for kind in (getattr(regions, name) for name in dir(regions))
    if kind is not Region
}
# What `sweep` and `slice` compare unless told otherwise.
COMPARED = ("current", "temperature-lb", "temperature-taylor", "temperature")


def region_class(region: str | type[Region]) -> type[Region]:
    """The class with this name; a class stands for itself."""
    if isinstance(region, type) and issubclass(region, Region):
        return region
    name = str(region).strip().lower()
    if name not in REGIONS:
        raise InputError(f"There is no region '{region}'; choose from {', '.join(REGIONS)}.")
    return REGIONS[name]
