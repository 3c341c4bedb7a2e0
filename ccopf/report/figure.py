"""The figure class, and a figure as PNG. Importing this module imports matplotlib."""

from contextlib import AbstractContextManager, nullcontext
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from ccopf.core.threads import quiet_libraries


class ShownFigure(Figure):
    """A figure that needs no pyplot: it shows itself in Jupyter, and is freed like any object."""

    # Set once the user has been told of missing characters. Matplotlib would warn of each.
    has_boxes = False

    def draw(self, renderer: Any) -> None:
        with self._told_already():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with self._told_already():
            return super().get_tightbbox(*args, **kwargs)

    def _told_already(self) -> AbstractContextManager[None]:
        return quiet_libraries() if self.has_boxes else nullcontext()

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    stream = BytesIO()
    figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()
