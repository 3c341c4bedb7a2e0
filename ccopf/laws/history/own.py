"""A grid's own history, which is used where the user names no errors and the study allows it."""

from collections.abc import Callable

from ccopf.core.notes import warn
from ccopf.core.services import service
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.history.law import History

NEEDS_NORMAL = "This study needs normal errors."
NEEDS_DRAWS = "A history is counted whole, and a number of samples was asked for."


def own_history(grid: Grid) -> History | None:
    def history() -> History | None:
        output_mw = service("own_output")(grid)
        return None if output_mw is None else History.from_output(output_mw)

    return network_of(grid).cache.get(own_history, history)


def objection_to(check: Callable[[], object]) -> str | None:
    """Why a history will not do, as `check` raises it; None if it will."""
    try:
        check()
    except InputError as error:
        return str(error)
    return None


def say_used(grid: Grid) -> None:
    warn(
        f"The errors are those of the year of wind that comes with {grid.name}; for its sites' "
        f"normal law, give --sites {grid.name} or ccopf.Sites(grid.sites)."
    )


def say_unused(grid: Grid, objection: str, where: str = "here") -> None:
    warn(
        f"The sites' normal law is used {where}, in place of the year of wind that comes with "
        f"{grid.name}, on which overloads can be many times as frequent. {objection}"
    )


def chosen_history(grid: Grid, objection: Callable[[History], str | None]) -> History | None:
    """The grid's own history, unless it has none or the study objects. The user is told which."""
    history = own_history(grid)
    if history is None:
        return None
    if reason := objection(history):
        say_unused(grid, reason)
        return None
    say_used(grid)
    return history
