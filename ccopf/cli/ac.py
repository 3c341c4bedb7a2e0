"""The option --ac."""

from typing import TYPE_CHECKING, Annotated

from ccopf.cli.options import option
from ccopf.core.errors import InputError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid

AC = Annotated[
    str | None,
    option(
        "Grid",
        "check: run an AC power flow at the dispatch. correct (in solve): also tighten the limits "
        "until the AC loadings meet them.",
        "MODE",
        "--ac",
    ),
]


def ac_mode(
    typed: str | None, grid: "Grid", *, calibrated: bool = False, assessing: bool = False
) -> str | None:
    """`check`, `correct` or None. Refuses what cannot be done, before any long work."""
    if typed is None:
        return None
    from ccopf.ac.flow import newton_solver
    from ccopf.ac.model import ac_model_of
    from ccopf.regions.support import check_ac_correction

    mode = typed.strip().lower()
    if mode not in ("check", "correct"):
        raise InputError(f"--ac is '{typed}'; choose check or correct.")
    if mode == "correct":
        check_ac_correction(calibrated=calibrated, assessing=assessing)
    ac_model_of(grid)
    newton_solver()
    return mode
