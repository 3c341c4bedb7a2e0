"""A page as HTML: whole and self-contained for report.html, or a fragment for Jupyter."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from ccopf.report.page import Page, page_of
from ccopf.result import Result
from ccopf.version import __version__

_REPORT_ROWS = 60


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


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("ccopf.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
