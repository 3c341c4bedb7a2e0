"""The grids that come with ccopf."""

from pathlib import Path

BUNDLED = ("ieee118-wind", "ieee14", "triangle")


def bundled_folder(name: str) -> Path:
    """A wheel carries the grids inside the package; a checkout has them beside it."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "data" / name
    return inside if inside.is_dir() else package.parent / "data" / name
