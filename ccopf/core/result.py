"""What every result offers: a summary, tables, a figure and a view in Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from ccopf.core.services import service

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Long work calls this with the steps done and the steps in all.
Progress: TypeAlias = Callable[[int, int], None]


class Result(ABC):
    """A frozen answer, which shows itself in Jupyter and which `save_result` writes.

    Attributes:
        kind: The sort of result, such as "opf" or "sweep", as in `summary.json`.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind: ClassVar[str]
    notes: tuple[str, ...]

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The headline values.

        Returns:
            What `--json` prints and `summary.json` holds about the result, by name.
        """

    @abstractmethod
    def tables(self) -> "dict[str, pd.DataFrame]":
        """The tables that `--out` writes.

        Returns:
            The tables by file name, without `.csv`. Identifiers are columns, as indices are not
            written.
        """

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the result's figures.

        Args:
            name: The name under which `--out` saves the figure, without `.png`. By default the main
                figure is drawn.

        Returns:
            A matplotlib figure.

        Raises:
            InputError: The result has no such figure. The message lists those that it has.
        """
        figure: Figure = service("figure")(self, name)
        return figure

    def _repr_html_(self) -> str:
        return str(service("html")(self))


@dataclass(frozen=True)
class Infeasible(Result):
    """What the command line reports in place of a result when there is no feasible dispatch."""

    reason: str
    notes: tuple[str, ...] = ()

    kind = "infeasible"

    def summary(self) -> dict[str, Any]:
        return {
            "status": "infeasible",
            "cost": None,
            "cost_of_uncertainty": None,
            "reason": self.reason,
        }

    def tables(self) -> "dict[str, pd.DataFrame]":
        return {}
