"""A page as HTML: whole and self-contained for report.html, or a fragment for Jupyter."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from ccopf.core.result import Result
from ccopf.report.page import Page, page_of
from ccopf.version import __version__

_REPORT_ROWS = 60
_UNITS = {"_mw": "MW", "_mw2": "MW²", "_per_h": "per h", "_h": "h", "_km": "km"}
# A browser would break 1.5e-07 or --out at a hyphen.
_UNBREAKABLE = re.compile(r"(\b\d[\d.]{0,20}e-\d{1,3}|(?<!\S)--[a-z][a-z0-9-]{0,24})")


def document(
    page: Page, notes: Sequence[str], images: Mapping[str, bytes], command: str | None
) -> str:
    """The report, with the PNG `images` of the page's figures inside it."""
    encoded = {name: b64encode(image).decode() for name, image in images.items()}
    template = _templates().get_template("report.html")
    return template.render(
        page=page,
        notes=notes,
        images=encoded,
        command=command,
        rows=_REPORT_ROWS,
        version=__version__,
    )


def fragment(result: Result) -> str:
    """The answer, the notes and the short tables."""
    template = _templates().get_template("fragment.html")
    return template.render(page=page_of(result), notes=result.notes)


def _heading(column: object) -> str:
    """`flow_mw` as `flow (MW)`."""
    name = str(column)
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            name = f"{name.removesuffix(suffix)} ({unit})"
    return name.replace("_", " ")


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("ccopf.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"heading": _heading, "split_unbreakable": _UNBREAKABLE.split}
    return environment
