"""The records of a `.raw` or `.rawx` file, by section, with the fields of its revision."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.io.importing import Records

NEWEST = 35
REVISIONS = range(30, NEWEST + 1)
TITLES = {
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC line",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC line",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "sub": "substation (node-breaker)",
}
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
# A quote closes a text only before a separator, so that 'O'Hare' is one field.
_TOKEN = re.compile(r"""'.*?'(?![^\s,/])|".*?"(?![^\s,/])|[^\s,/]+|[,/]""")
_LONGEST_LINE = 5000
_REVISION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ](\d\d)\b", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_CUT_SHORT = "the file seems cut short; if it is whole, add its last line, Q."
Fields = list[str | None]


def sections(revision: int) -> list[str]:
    order = [name for name in TITLES if name != "sysswd" or revision >= 34]
    if revision == 30:
        order = [name for name in order if name not in ("fixshunt", "swshunt")]
        order.insert(order.index("impcor"), "swshunt")
    return order


def lines_of(section: str, revision: int) -> list[list[str]]:
    """The fields on each line of a record; no lines for a section whose fields are not read."""
    return [line.split() for line in _lines(section, revision)]


def _lines(section: str, revision: int) -> list[str]:
    rates = " ".join(f"rate{n}" for n in range(1, 13 if revision >= 34 else 4))
    node = "nreg" if revision >= 35 else ""
    match section:
        case "bus" if revision == 30:
            return ["ibus name baskv ide gl bl area zone vm va owner"]
        case "bus":
            return ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"]
        case "load":
            return [
                "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt "
                "dgenp dgenq dgenm loadtype"
            ]
        case "fixshunt":
            return ["ibus shntid stat gl bl"]
        case "generator":
            return [
                f"ibus machid pg qg qt qb vs ireg {node} mbase zr zx rt xt gtap stat rmpct pt pb "
                + (f"baslod {_OWNERS} wmod wpf" if node else f"{_OWNERS} wmod wpf nreg")
            ]
        case "acline":
            name = "name" if revision >= 34 else ""
            return [f"ibus jbus ckt rpu xpu bpu {name} {rates} gi bi gj bj stat met len {_OWNERS}"]
        case "sysswd":
            return [f"ibus jbus ckt xpu {rates} stat nstat met stype name"]
        case "transformer":
            winding = f"windv# nomv# ang# {rates.replace('rate', 'wdg#rate')} cod# cont# "
            control = "rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#"
            winding += f"node# {control}" if node else f"{control} node#"
            return [
                f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
                "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
                *(winding.replace("#", number) for number in "123"),
            ]
        case "area":
            return ["iarea isw pdes ptol arname"]
        case "twotermdc":
            end = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# "
            end += "nd# if# it# id# xcap#" if node else "if# it# id# xcap# nd#"
            first = "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc"
            return [first, end.replace("#", "r"), end.replace("#", "i")]
        case "vscdc":
            end = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# "
            end += "maxq# minq# vsreg# " + ("nreg# rmpct#" if node else "rmpct# nreg#")
            return [f"name mdc rdc {_OWNERS}", end.replace("#", "1"), end.replace("#", "2")]
        case "swshunt":
            state = {30: "modsw", 31: "modsw", 35: "shntid modsw adjm stat"}
            steps = " ".join(f"s{n} n{n} b{n}" if node else f"n{n} b{n}" for n in range(1, 9))
            return [
                f"ibus {state.get(revision, 'modsw adjm stat')} vswhi vswlo swreg {node} rmpct "
                f"rmidnt binit {steps} {'' if node else 'nreg'}"
            ]
    return []


@dataclass(frozen=True, eq=False)
class Sections:
    """A case's records, and the notes that gather while they are read."""

    base_mva: float
    records: dict[str, Records] = field(default_factory=lambda: defaultdict(Records))
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, section: str) -> Records:
        return self.records[section]


def sections_of_raw(text: str) -> Sections:
    numbered = enumerate(text.split("\n"), 1)
    lines = ((number, line) for number, line in numbered if not line.lstrip().startswith("@!"))
    number, header = next(((n, line) for n, line in lines if line.strip()), (1, ""))
    identification = _row(_fields(number, header), ["ic", "sbase", "rev"])
    body = [(n, _fields(n, line)) for n, line in islice(lines, 2, None)]
    case = Records([identification], [f"line {number}"])
    found = Sections(_base_mva(case))
    first: Fields = next((fields for _, fields in body if fields), ["Q"])
    revision = _revision(case, header, first, found.notes)
    rest = iter(body)
    # Solver settings may come first, as lines that begin with a word.
    has_settings = revision >= 34 and (first[0] == "0" or (first[0] or "").isalpha())
    order = ["settings", *sections(revision)] if has_settings else sections(revision)
    for place, section in enumerate(order):
        closer = _read_section(rest, section, revision, found[section])
        if closer == "Q":
            break
        if closer is None:
            # Older files end after the last section of their revision, without a Q.
            if place <= max(order.index("facts"), order.index("swshunt")):
                raise InputError(_CUT_SHORT)
            break
    names = found["acline"].cells("name")
    found["acline"].refuse(
        np.array([bool(_NUMBER.fullmatch(name or "")) for name in names], dtype=bool),
        f"a number stands where revision {revision} has the name; correct the revision in line 1",
    )
    return found


def sections_of_rawx(content: Any) -> Sections:
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise InputError("the file has no network with a caseid; save it again from PSS/E.")
    tables = {name.lower(): _table(name, table) for name, table in network.items()}
    found = Sections(_base_mva(tables.pop("caseid")))
    found.records.update(tables)
    return found


def _table(name: str, table: Any) -> Records:
    match table:
        case {"fields": list(fields), "data": list(data)}:
            names = [str(each).lower().replace("-", "_") for each in fields]
        case {"fields": list()}:
            return Records()
        case _:
            raise InputError(f"the table {name} has no fields and data; save it again from PSS/E.")
    records = Records()
    # A table of one row may be a flat list.
    rows = data if all(isinstance(row, list) for row in data) else [data]
    for number, row in enumerate(rows, 1):
        records.add(_row([None if c == "" else c for c in row], names), f"row {number} of {name}")
    return records


def _base_mva(case: Records) -> float:
    if len(case) != 1:
        raise InputError("the file must identify one case; save it again from PSS/E.")
    case.refuse(case.whole("ic", 0) != 0, "the file only holds changes; save the whole case")
    base = case.number("sbase", 100.0)
    case.refuse(base <= 0, "the MVA base must be above 0")
    return float(base[0])


def _revision(case: Records, header: str, first_bus: Fields, notes: list[str]) -> int:
    """Up to revision 30 the first line has no field for it, though a comment often tells."""
    commented = _REVISION_IN_COMMENT.search(header)
    revision = int(case.number("rev", float(commented[1]) if commented else 0.0).clip(0, 99)[0])
    if not revision and len(first_bus) == len(lines_of("bus", 30)[0]):
        notes.append("The file names no PSS/E revision, and is read as 30 by its bus records.")
        return 30
    if revision not in REVISIONS:
        raise InputError(
            f"the first line names no PSS/E revision from {REVISIONS[0]} to {REVISIONS[-1]}; "
            "save the case as one of these, or convert it with MATPOWER's psse2mpc."
        )
    return revision


def _read_section(
    lines: Iterator[tuple[int, Fields]], section: str, revision: int, records: Records
) -> str | None:
    """Adds the records up to the next 0 or Q, and returns which it was; None at the file's end."""
    layout = lines_of(section, revision)
    for number, fields in lines:
        if not fields:
            continue
        if fields[0] in ("Q", "q"):
            return "Q"
        # The further lines of these records may begin with a 0 as well.
        continues = section in ("impcor", "gne") and _NUMBER.fullmatch([*fields, ""][1] or "")
        if fields[0] == "0" and not continues:
            return "0"
        row = _row(fields, layout[0]) if layout else {}
        has_two_windings = section == "transformer" and not row.get("kbus", "").strip("0.")
        for names in layout[1 : len(layout) - has_two_windings]:
            following = next(lines, None)
            if following is None:
                raise InputError(_CUT_SHORT)
            row |= _row(following[1], names)
        records.add(row, f"line {number} ({TITLES.get(section, section)} data)")
    return None


def _fields(number: int, line: str) -> Fields:
    """Commas or blanks part the fields, a comma after nothing marks an empty one, / ends them."""
    if len(line) > _LONGEST_LINE:
        raise InputError(f"line {number} is too long for a PSS/E record; save the case again.")
    fields: Fields = []
    previous = ","
    for token in _TOKEN.findall(line):
        if token == "/":
            break
        if token != "," or previous == ",":
            fields.append(None if token == "," else token)
        previous = token
    return fields


def _row(fields: list[Any], names: list[str]) -> dict[str, Any]:
    """Surplus fields are kept, to be named in a note."""
    surplus = (f"number {n + 1}" for n in range(len(names), len(fields)))
    pairs = zip([*names, *surplus], fields, strict=False)
    return {name: cell for name, cell in pairs if cell is not None}
