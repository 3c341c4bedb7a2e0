"""The figure class. Importing this module imports matplotlib."""

from matplotlib.figure import Figure

from ccopf.report.style import png


class ShownFigure(Figure):
    """A figure that needs no pyplot: it shows itself in Jupyter, and is freed like any object."""

    def _repr_png_(self) -> bytes:
        return png(self)
