"""The options that state an N-1 criterion."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.options import option
from ccopf.core.errors import InputError

if TYPE_CHECKING:
    from ccopf.regions.security.failures import Security

N_1_OPTIONS = "n_1 n_1_branches emergency contingencies generator_outages"


@dataclass(frozen=True)
class SecurityOptions:
    n_1: Annotated[bool, option("N-1", "Hold after any one branch outage.", flag="--n-1")] = False
    n_1_branches: Annotated[
        str | None, option("N-1", "With --n-1: only these branches can fail.", "LIST")
    ] = None
    emergency: Annotated[
        str | None,
        option(
            "N-1",
            "With --n-1: ratings after an outage, as a factor on the normal ones, or 'grid' for "
            "the grid's emergency_rating_mw.",
            "FACTOR",
        ),
    ] = None
    contingencies: Annotated[
        Path | None,
        option(
            "N-1",
            "Hold after these named failures: a table of contingency with branch, "
            "generator or link.",
            "FILE",
        ),
    ] = None
    generator_outages: Annotated[
        bool,
        option("N-1", "With --n-1: any one generator can fail too.", flag="--generator-outages"),
    ] = False

    def security(self) -> "Security | bool":
        from ccopf.regions.security.failures import Security

        if not (self.n_1 or self.contingencies):
            if (
                self.n_1_branches is not None
                or self.emergency is not None
                or self.generator_outages
            ):
                raise InputError(
                    "--n-1-branches, --emergency and --generator-outages belong to --n-1; "
                    "add that flag."
                )
            return False
        named = self.n_1_branches
        outages = None if named is None else parsing.items(named, "--n-1-branches")
        factor = self.emergency or "1"
        return Security(
            outages,
            emergency="grid" if factor == "grid" else parsing.number(factor, "--emergency"),
            contingencies=None
            if self.contingencies is None
            else ccopf.read_contingencies(self.contingencies),
            generators=self.generator_outages,
        )
