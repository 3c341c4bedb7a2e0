"""The N-1 criterion as the user states it, and its failures of several elements or of units."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_number
from ccopf.core.arrays import Flags, Ints
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import Network

ELEMENTS = ("branch", "generator", "link")
_NONE: Ints = np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Security:
    """The N-1 criterion: the region must also hold after any one of these failures.

    What is lost is made up in the shares of the region's balancing, by generators that hold the
    room for it. Where the grid splits, the largest part must stay secure. Generators are not
    dispatched anew, and angle limits apply to the intact grid only.

    Args:
        outages: The branches that may fail alone, each as a whole. Without these or
            `contingencies`, any link may fail, and any branch or, if it has several `circuits`,
            one of those.
        emergency: The ratings after an outage: a factor on the normal ones, or "grid" for the
            branches' `emergency_rating_mw`.
        contingencies: Named failures, with a row for each element: the name in the column
            `contingency`, and the element in `branch`, `generator` or `link`.
        generators: Whether to add the loss of each generator in service.

    Raises:
        InputError: `outages` is empty, the factor is not positive, or a contingency lacks a name or
            an element.
    """

    outages: Iterable[Label] | None = None
    _: KW_ONLY
    emergency: float | Literal["grid"] = 1.0
    contingencies: pd.DataFrame | None = None
    generators: bool = False

    def __post_init__(self) -> None:
        if self.outages is not None:
            object.__setattr__(self, "outages", tuple(as_list(self.outages)))
            if not self.outages:
                raise InputError("The list of outages is empty; name some, or give None for all.")
        if self.contingencies is not None:
            object.__setattr__(self, "contingencies", _checked_table(self.contingencies))
        if not isinstance(self.generators, bool):
            raise InputError(
                "generators takes True or False; to let only some fail, name them in contingencies."
            )
        if str(self.emergency) != "grid":
            check_number(self.emergency, "The factor on emergency ratings")

    def __str__(self) -> str:
        losses = ["any one branch or link"] if self.is_default else []
        if self.outages is not None:
            losses.append(f"one of the branches {listing(self.outages)}")
        if self.contingencies is not None:
            losses.append("one named contingency")
        if self.generators:
            losses.append("any one generator")
        if self.emergency == "grid":
            ratings = "the grid's emergency ratings"
        elif self.emergency == 1:
            ratings = "the normal ratings"
        else:
            ratings = f"{self.emergency:g} times the normal ratings"
        return f"after the loss of {' or '.join(losses)}, at {ratings}"

    @property
    def is_default(self) -> bool:
        """Whether the user has listed no outages, so that every branch and link may fail."""
        return self.outages is None and self.contingencies is None


def _checked_table(table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The contingencies must be a DataFrame, not {type(table).__name__}; "
            "ccopf.read_contingencies reads one from a file."
        )
    table = table.reset_index() if table.index.name == "contingency" else table
    if "contingency" not in table or not set(ELEMENTS) & set(table) or table.empty:
        raise InputError(
            "The contingencies need rows, a column 'contingency', and one or more of 'branch', "
            f"'generator' and 'link' (found: {listing(table.columns, 12) or 'none'})."
        )
    if unused := [name for name in table if name not in ("contingency", *ELEMENTS)]:
        warn(f"Column {listing(unused)} of the contingencies is not used.")
    table = table.reindex(columns=["contingency", *ELEMENTS]).reset_index(drop=True)
    is_void = table["contingency"].isna() | table[list(ELEMENTS)].isna().all(axis=1)
    if is_void.any():
        raise InputError(
            f"Row {listing(table.index[is_void] + 1)} of the contingencies lacks a name or an "
            "element; fill in both."
        )
    return table


def as_security(n_1: "bool | Security") -> Security | None:
    """True stands for every outage at normal ratings, and False for none."""
    if isinstance(n_1, Security):
        return n_1
    if not isinstance(n_1, bool):
        raise InputError("n_1 takes True, False or ccopf.Security(outages=[...]).")
    return Security() if n_1 else None


@dataclass(frozen=True, eq=False)
class Failure:
    """What is lost together, by position."""

    name: Label
    branches: Ints
    generators: Ints = field(default_factory=_NONE.copy)
    links: Ints = field(default_factory=_NONE.copy)

    @property
    def has_units(self) -> bool:
        return bool(len(self.generators) or len(self.links))


def asked_failures(network: Network, security: Security) -> list[Failure]:
    """The named contingencies, and then each link and generator that may fail and can inject."""
    failures, units = [], network.generators
    if security.contingencies is not None:
        kinds = zip(ELEMENTS, (network.lines, units.labels, network.links.labels), strict=True)
        labels, running = (
            dict(kinds),
            (network.in_service, units.in_service, network.links.in_service),
        )
        for name, rows in security.contingencies.groupby("contingency", sort=False):
            source = f"the contingency {name}"
            lost = [
                in_service(labels[kind], rows[kind].dropna(), is_on, source)
                for kind, is_on in zip(ELEMENTS, running, strict=True)
            ]
            failures.append(Failure(name, *lost))
    if security.is_default:
        links = network.links
        failures += [
            Failure(f"link {links.labels[at]}", _NONE, links=np.array([at]))
            for at in np.flatnonzero((links.max_mw != 0) | (links.min_mw != 0)).tolist()
        ]
    if security.generators:
        injecting = np.flatnonzero((units.max_mw != 0) | (units.min_mw != 0))
        failures += [
            Failure(f"generator {units.labels[at]}", _NONE, np.array([at]))
            for at in injecting.tolist()
        ]
    return failures


def in_service(labels: pd.Index, named: Iterable[Label], is_on: Flags, source: str) -> Ints:
    """The positions of what is named, which must be in service."""
    asked = np.unique(positions(labels, named, source))
    if len(idle := asked[~is_on[asked]]):
        raise InputError(
            f"{str(labels.name).capitalize()} {listing(labels[idle])} is already out of service; "
            f"remove it from {source}."
        )
    return asked
