"""The made-up inputs that let the examples in the help run as printed."""

from pathlib import Path

_EXAMPLES = ("example-errors.csv", "example-map")


def own_or_example(path: Path) -> Path:
    """The bundled example of this name, unless the user has something that is called so."""
    from ccopf.core.errors import warn
    from ccopf.io.bundled import bundled_folder

    if str(path) not in _EXAMPLES or path.exists():
        return path
    example = bundled_folder("examples") / path
    warn(f"{path} is made-up data that comes with ccopf; see {example} for the format.")
    return example
