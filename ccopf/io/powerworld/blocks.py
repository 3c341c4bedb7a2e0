"""The objects in an auxiliary file's data blocks, with fields under their classic names."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ccopf.errors import InputError
from ccopf.io.importing import Records

# The fields that tell one object from another. A later record updates an earlier one.
KEYS = {
    "bus": ("busnum",),
    "gen": ("busnum", "genid"),
    "load": ("busnum", "loadid"),
    "shunt": ("busnum", "shuntid"),
    "branch": ("busnum", "busnum:1", "linecircuit"),
}
# concise name=classic name
_CONCISE = {
    "bus": "number=busnum name=busname nomkv=busnomvolt slack=busslack nomg=busg:1 "
    "status=busstatus subnumber=subnum latitude:1=sublatitude longitude:1=sublongitude",
    "substation": "number=subnum",
    "gen": "id=genid status=genstatus mwsetpoint=genmwsetpoint mw=genmw mwmax=genmwmax "
    "mwmin=genmwmin agc=genagcable enforcemwlimit=genenforcemwlimits costmodel=gencostmodel "
    "fuelcost=genfuelcost fixedcost=genfixedcost totalfixedcosts=gentotalfixedcosts ioa=genioa "
    "iob=geniob ioc=genioc iod=geniod variableom=genvariableom fueltype=genfueltype",
    "load": "id=loadid status=loadstatus smw=loadsmw imw=loadimw zmw=loadzmw mw=loadmw "
    "agc=genagcable mwmax=genmwmax mwmin=genmwmin",
    "shunt": "id=shuntid status=ssstatus shuntstatus=ssstatus mwnom=ssnmw shuntmw=ssnmw",
    "branch": "busnumfrom=busnum busnumto=busnum:1 circuit=linecircuit status=linestatus "
    "x=linex xxfbase=linex:1 tap=linetap linexfratio=linetap tapxfbase=linetap:1 phase=linephase "
    "tapfixedfrom=xffixedtap tapfixedto=xffixedtap:1 xfnomkvbasefrom=xfnominalkv "
    "xfnomkvbaseto=xfnominalkv:1 limitmvaa=lineamva limitmvac=lineamva:2 linecmva=lineamva:2 "
    "bypass=seriescapstatus monitor=linemonele impcorrtable=xftablenum",
    "sim_solution_options_value": "option=variablename value=valuefield",
}
CLASSIC = {
    kind: dict(pair.split("=") for pair in pairs.split()) for kind, pairs in _CONCISE.items()
}
# Names, groupings, owners, and all that concerns reactive power or voltage control.
_ALWAYS_HARMLESS = (
    r"(bus|area|zone|sub|ba|owner)?(name|num|number)\w*|own\w+|ems\w+|datamaintainer\w*|alllabels|"
    r"(object|gen|load|shunt)id|custom\w+|memo|selected|latitude|longitude|lsname|limitset|\w*(mvr|mvar)\w*|"
    r"\w*volt\w*|nomkv|\w*reg\w*|\w*ldc\w*|uselinedrop|[rx]comp"
)
_HARMLESS = {
    "bus": r"busb|nomb|vpu|busangle|vangle|busvm(ax|in)|dclossmultiplier|busmonele|monitor|"
    r"usespecificlimits|limit(low|high)\w|topologybustype|priority|gic\w+|busg|"
    r"bus(load|gen)mw",
    "gen": r"<reactivecapability>|genrmpct|genparfac|partfact|"
    r"(gen)?avr(able)?|(gen)?usecapcurve|(gen)?wind\w+|"
    r"(gen)?mvabase|genz?[rx]|(gen)?step\w+|(ts)?govresplimit|(gen)?(unit|fuel)type\w*",
    "load": r"genagcable|interrupt[ai]ble|genmwm(ax|in)|loadmodelgroup|distmwm(ax|in)|"
    r"distunittype\w*|netmw",
    "shunt": r"ss(cmode|v\w+|block\w+)|shuntmode|autocontrol|block\w+|svc\w+|continuous\w*|"
    r"innerpowerflow|fullcapacityswitch|statusbranch",
    # Resistance, charging, the further ratings, and tap control.
    "branch": r"(line)?[rgbc]|[rgb](mag)?xfbase|xfrmermagnetizing[gb]|lineamva|linebmva|"
    r"limitmva\w|consolidate\w+|openorclosebreakersallow|normlinestatus|statusnormal|linemeter|"
    r"meteredbus|linelength|linexftype|linexfmr|controltype|xfauto|autocontrol|"
    r"(xf)?tapm(ax|in)\w*|xfstep|tapstepsize\w*|xfconfiguration|linemw",
}
HARMLESS_FIELDS = {kind: rf"({_ALWAYS_HARMLESS}|{own})(:\d+)?" for kind, own in _HARMLESS.items()}
HARMLESS_OBJECTS = (
    r"\w*options?(_value)?|pwcaseinformation|owner|substation|area|zone|superarea|"
    r"balancingauthority|datamaintainer|ratingsetname\w*|multisectionline|3wxformer|"
    r"injectiongroup|partpoint|gic\w*|reactivecapability|voltagecontrolgroup|filter|condition"
)
DC_LINES = r"dctransmissionline|vscdcline|mtdc\w*"
_TOKEN = re.compile(r'"(?:[^"]|"")*+"|//.*|[{}()\[\]]|(?:(?!//)[^\s,{}()\[\]])+')
_SUBDATA = re.compile(r"\s*<SUBDATA\s+(\w+)\s*>", re.IGNORECASE)
# DATA name (Object, [fields], options), or the concise Object (fields)
_HEADER = re.compile(r"data (?:\S+ )?\( (\S+) \[ ([^\]]*)\].*|(\S+) (?:\S+ )?\( ([^)]*)\)")
Line = tuple[int, list[str]]


def objects_of(text: str) -> dict[str, Records]:
    """By kind, in lower case. A subdata section is a field `<name>` that holds its lines."""
    objects: dict[str, Records] = defaultdict(Records)
    known: dict[tuple[Any, ...], dict[str, Any]] = {}
    for kind, names, lines in _blocks(text):
        kind = "branch" if kind == "transformer" else kind
        names = [CLASSIC.get(kind, {}).get(name, name) for name in names]
        in_block = set()
        for number, row in _rows(kind, names, lines):
            key = (kind, *(row.get(name) for name in KEYS.get(kind, ())))
            is_known = kind in KEYS and None not in key and key in known
            if is_known and key in in_block:
                raise InputError(f"line {number}: this {kind} is listed twice; give it its own ID.")
            in_block.add(key)
            if is_known:
                known[key] |= row
            else:
                known[key] = row
                objects[kind].add(row, f"line {number} ({kind})")
    return objects


def _blocks(text: str) -> Iterator[tuple[str, list[str], list[Line]]]:
    """Each block's kind, the names of its fields, and its lines."""
    header: list[str] = []
    body: list[Line] | None = None
    subdata = None
    for number, line in enumerate(text.split("\n"), 1):
        tokens = [token for token in _TOKEN.findall(line) if not token.startswith("//")]
        if body is not None and (subdata or (opening := _SUBDATA.match(line))):
            if "</SUBDATA" in line.upper():
                subdata = None
            elif subdata:
                body += [(number, [subdata, *tokens])] if tokens else []
            elif opening:
                subdata = f"<{opening[1].lower()}>"
            continue
        if body is None:
            start = tokens.index("{") if "{" in tokens else len(tokens)
            header += tokens[:start]
            if start == len(tokens):
                continue
            body, tokens = [], tokens[start + 1 :]
        end = tokens.index("}") if "}" in tokens else len(tokens)
        body += [(number, tokens[:end])] if end else []
        if end < len(tokens):
            yield *_heading(header, number), body
            header, body = tokens[end + 1 :], None
    if body is not None or header:
        raise InputError("the file ends outside a whole data block; export it again.")


def _heading(tokens: list[str], end: int) -> tuple[str, list[str]]:
    text = " ".join(tokens).lower().replace('"', "")
    if text.partition(" ")[0] == "script":
        return "script", []
    found = _HEADER.fullmatch(text)
    if not found:
        raise InputError(f"the block that ends in line {end} names no object and fields; add them.")
    names = (found[2] or found[4] or "").split()
    return found[1] or found[3], [name.removesuffix(":0") for name in names]


def _rows(kind: str, names: list[str], lines: list[Line]) -> list[tuple[int, dict[str, Any]]]:
    """A record begins on a new line, and may run over several."""
    if kind not in (*CLASSIC, "area", "zone", "3wxformer"):
        return [(number, {}) for number, tokens in lines if not tokens[0].startswith("<")]
    rows: list[tuple[int, dict[str, Any]]] = []
    values: list[str] = []
    start = 0
    for number, tokens in lines:
        if tokens[0].startswith("<") and rows and not values:
            rows[-1][1].setdefault(tokens[0], []).append(tokens[1:])
            continue
        start = start if values else number
        values += [token.removeprefix('"').removesuffix('"').strip() for token in tokens]
        if len(values) > len(names):
            break
        if len(values) == len(names):
            pairs = zip(names, values, strict=True)
            rows.append((start, {name: cell.replace('""', '"') for name, cell in pairs if cell}))
            values = []
    if values:
        raise InputError(f"line {start} ({kind}): the record must have {len(names)} values.")
    return rows
