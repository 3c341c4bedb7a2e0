"""Checks on a PSS/E raw file, for the faults that powerio would read without a complaint."""

import re
from pathlib import Path

from ccopf.errors import InputError, warn

_REVISIONS = ("32", "33", "34", "35")
_MAIN_SECTIONS = ("BUS", "LOAD", "GENERATOR", "BRANCH", "TRANSFORMER")
_SECTIONS_OF_32_AND_33 = (
    "BUS,LOAD,FIXED SHUNT,GENERATOR,BRANCH,TRANSFORMER,AREA,TWO-TERMINAL DC,VSC DC LINE,"
    "IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,INTER-AREA TRANSFER,OWNER,"
    "FACTS DEVICE,SWITCHED SHUNT,GNE,INDUCTION MACHINE"
)
_SECTION_END = re.compile(r"^[ \t]*+0[ \t]*+(?:/.*)?$", re.MULTILINE)
_LAST_LINE = re.compile(r"^[ \t]*+[Qq][ \t]*+(?:/|$)", re.MULTILINE)
_CORRECTIONS = re.compile(r"BEGIN IMPEDANCE CORRECTION.*+\n(?:@!.*+\n)*+[ \t]*+[1-9]", re.I)


def checked_raw(text: str, path: Path) -> str:
    """The text to give to powerio, which finds the sections by the comments between them."""
    revision = _revision(text, path)
    if not _LAST_LINE.search(text):
        raise InputError(f"{path} seems cut short; if it is whole, add its last line, Q.")
    comments = " ".join(_SECTION_END.findall(text)).upper()
    if not all(f"{section} DATA" in comments for section in _MAIN_SECTIONS):
        if revision not in ("32", "33"):
            raise InputError(
                f"{path} does not name its sections; end each with a line such as "
                "'0 / END OF BUS DATA, BEGIN LOAD DATA'."
            )
        following = iter(_SECTIONS_OF_32_AND_33.split(",")[1:])
        text = _SECTION_END.sub(lambda _: f"0 / BEGIN {next(following, 'OTHER')} DATA", text)
    if _CORRECTIONS.search(text):
        warn("The transformers' impedance correction tables are left out.")
    return text


def _revision(text: str, path: Path) -> str:
    lines = (line for line in text.split("\n") if line.strip() and not line.startswith("@!"))
    header = next(lines, "").partition("/")[0].replace(",", " ").split()
    revision = header[2].partition(".")[0] if len(header) > 2 else ""
    if revision not in _REVISIONS:
        raise InputError(
            f"The first line of {path} names no PSS/E revision from 32 to 35; "
            "save it as one of these, or convert it with MATPOWER's psse2mpc."
        )
    if header[0] != "0":
        raise InputError(f"{path} only holds changes to another case; save the whole case.")
    return revision
