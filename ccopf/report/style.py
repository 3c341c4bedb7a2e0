"""One look for all figures. The colours are Okabe and Ito's, and Paul Tol's: colour-blind safe."""

from typing import TYPE_CHECKING
from zlib import crc32

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, GREY, INK = "#56B4E9", "#CC79A7", "#999999", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PINK, "#332288", "#882255", "#999933")

_REGION_LOOKS = {
    "deterministic": (GREY, "."),
    "current": (BLUE, "o"),
    "temperature-lb": (ORANGE, "s"),
    "temperature-taylor": (PINK, "^"),
    "temperature": (GREEN, "D"),
    "individual": (SKY, "v"),
    "joint": (RED, "P"),
    "concentration-up": ("#332288", "<"),
    "concentration-star": ("#882255", "*"),
    "concentration-ci": ("#999933", ">"),
    "cantelli": ("#44AA99", "X"),
    "cvar": ("#AA4499", "d"),
    "true": (INK, "h"),
}


def region_look(name: str) -> tuple[str, str]:
    """The colour and marker that a region has in every figure."""
    return _REGION_LOOKS.get(name) or (PALETTE[crc32(name.encode()) % len(PALETTE)], "p")


def new_figure(
    columns: int = 1, rows: int = 1, *, size_in: tuple[float, float] = (6.4, 4.2)
) -> "tuple[Figure, list[Axes]]":
    """A figure with a grid of panels, each `size_in` inches, listed row by row."""
    from ccopf.report.figure import ShownFigure

    figure = ShownFigure(figsize=(size_in[0] * columns, size_in[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6", linewidth=0.8)
        panel.set_axisbelow(True)
    return figure, panels


def plain(text: object, most_characters: int = 60) -> str:
    """A user's text for a label: shortened, and never read as mathematics."""
    shown = " ".join(str(text).split())
    if len(shown) > most_characters:
        shown = shown[: most_characters - 1] + "…"
    return shown.replace("$", r"\$")
