"""PSS/E's lines, transformers and switches as MATPOWER's branches, and its DC lines as links."""

from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.io.importing import Records, note_on
from ccopf.io.psse.sections import Sections

_WATTS_PER_MW = 1e6
# The values of STAT that take each winding of three out of service.
_OUT_OF_SERVICE = {1: (0, 4), 2: (0, 2), 3: (0, 3)}
_HOLDS_MW_BY_ANGLE = (3, 5)
# An arm below this share of the impedances that it comes from is a rounded 0.
_ROUNDING = 1e-12
_OPTIONAL = {"resistance_pu": 0.0, "charging_pu": 0.0, "conductance_pu": 0.0}
_BLOCKED, _POWER, _CURRENT = range(3)
_OFF, _HOLDS_VOLTAGE, _HOLDS_POWER = range(3)
# The converters' losses depend on the current, and are a few percent of the power.
_LOSS_ROUNDS = 20


_OPTIONAL |= {"from_mvar": 0.0, "to_mvar": 0.0, "table": 0.0, "control": 0.0}


def branches_of(case: Sections, voltage_kv: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branches, numbered from 1, and the star buses that three-winding transformers add.

    `from_mvar` and `to_mvar` are the shunts at a branch's ends, in MVAr injected at 1 per unit.
    """
    transformers = case["transformer"]
    has_three = transformers.whole("kbus", 0) != 0
    two, three = transformers.where(~has_three), transformers.where(has_three)
    stars = _stars(three, max(voltage_kv.index, default=0) + 1)
    kinds = [
        _lines(case["acline"], case.base_mva),
        _two_windings(two, voltage_kv, case.base_mva),
        _three_windings(three, stars, voltage_kv, case.base_mva),
        _plain(case["sysswd"], case["sysswd"].number("xpu", 1e-4), case["sysswd"].flag("stat")),
    ]
    table = pd.concat([kind for kind in kinds if len(kind)] or kinds[:1], ignore_index=True)
    table.index += 1
    table = table.assign(**{name: table.get(name, 0.0) for name in _OPTIONAL}).fillna(_OPTIONAL)
    live, is_line = table["in_service"], table.index <= len(case["acline"])
    for rows, text in (
        (
            live & (table.pop("table") != 0),
            "The impedance correction tables are left out: branch {} has its nominal impedance.",
        ),
        (
            live & table.pop("control").isin(_HOLDS_MW_BY_ANGLE),
            "The phase shift of branch {} is held at its filed angle, and controls no flow.",
        ),
        (
            live & is_line & (table["conductance_pu"] != 0),
            "The shunt conductance at the ends of branch {} does not count as load.",
        ),
        (
            stars["name"].notna(),
            "Bus {} is added as the star point of a three-winding transformer.",
        ),
    ):
        case.notes.extend(note_on(rows, text))
    return table, stars


def _plain(records: Records, reactance: Floats, closed: Flags, rate: str = "rate") -> pd.DataFrame:
    """What all branches have. A negative bus number only marks the metered end."""
    columns = {
        "from_bus": np.abs(records.whole("ibus")),
        "to_bus": np.abs(records.whole("jbus")),
        "reactance_pu": reactance,
        "rating_mw": records.number(f"{rate}1", 0.0),
        "emergency_rating_mw": records.number(f"{rate}3", 0.0),
        "in_service": closed,
        "name": pd.Series(records.text("name"), dtype=object),
        "circuit": [circuit or "1" for circuit in records.text("ckt")],
    }
    return pd.DataFrame(columns)


def _lines(lines: Records, base_mva: float) -> pd.DataFrame:
    return _plain(lines, lines.number("xpu"), lines.flag("stat")).assign(
        resistance_pu=lines.number("rpu", 0.0),
        charging_pu=lines.number("bpu", 0.0),
        conductance_pu=lines.number("gi", 0.0) + lines.number("gj", 0.0),
        from_mvar=lines.number("bi", 0.0) * base_mva,
        to_mvar=lines.number("bj", 0.0) * base_mva,
    )


def _two_windings(records: Records, voltage_kv: pd.Series, base_mva: float) -> pd.DataFrame:
    """PSS/E's impedance z lies between two ratios; as one ratio t₁/t₂, it is z·t₂²."""
    second = _ratio(records, 2, voltage_kv)
    impedance = _impedance(records, "1_2", base_mva) * second**2
    table = _winding(records, 1, impedance, records.flag("stat"), voltage_kv, base_mva)
    return table.assign(tap=table["tap"] / second)


def _stars(records: Records, first: int) -> pd.DataFrame:
    names = zip(records.text("name"), *(records.whole(f"{n}bus") for n in "ijk"), strict=True)
    columns = {
        "name": [f"{name or f'{i}-{j}-{k}'} star" for name, i, j, k in names],
        "in_service": records.whole("stat", 1, among=range(5)) != 0,
        "voltage_pu": records.number("vmstar", 1.0),
        "angle_deg": records.number("anstar", 0.0),
    }
    return pd.DataFrame(columns, index=first + np.arange(len(records)))


def _three_windings(
    records: Records, stars: pd.DataFrame, voltage_kv: pd.Series, base_mva: float
) -> pd.DataFrame:
    """Three branches to the star bus; z₁ = (z₁₂ + z₃₁ − z₂₃) / 2, and so on."""
    z12, z23, z31 = (_impedance(records, pair, base_mva) for pair in ("1_2", "2_3", "3_1"))
    noise = _ROUNDING * np.abs([z12, z23, z31]).max(axis=0)
    windings = []
    for number, opposite in enumerate((z23, z31, z12), 1):
        arm = (z12 + z23 + z31) / 2 - opposite
        resistance, reactance = (np.where(abs(x) > noise, x, 0.0) for x in (arm.real, arm.imag))
        closed = ~np.isin(records.whole("stat", 1), _OUT_OF_SERVICE[number])
        table = _winding(records, number, resistance + 1j * reactance, closed, voltage_kv, base_mva)
        names = [f"{name.removesuffix('star')}{number}" for name in stars["name"]]
        windings.append(table.assign(to_bus=stars.index, name=names))
    return pd.concat(windings).sort_index(kind="stable")


def _winding(
    records: Records,
    number: int,
    impedance: Any,
    closed: Flags,
    voltage_kv: pd.Series,
    base_mva: float,
) -> pd.DataFrame:
    table = _plain(records, impedance.imag, closed, f"wdg{number}rate").assign(
        from_bus=_terminal(records, number),
        resistance_pu=impedance.real,
        tap=_ratio(records, number, voltage_kv),
        shift_deg=records.number(f"ang{number}", 0.0),
        table=records.number(f"tab{number}", 0.0),
        control=records.number(f"cod{number}", 0.0),
    )
    if number > 1:
        return table
    conductance, susceptance = _magnetising(records, voltage_kv, base_mva)
    return table.assign(conductance_pu=conductance, from_mvar=susceptance * base_mva)


def _terminal(records: Records, winding: int) -> Ints:
    return np.abs(records.whole(f"{'ijk'[winding - 1]}bus"))


def _voltages_kv(records: Records, winding: int, voltage_kv: pd.Series) -> tuple[Floats, Floats]:
    """The base voltage of the winding's bus, NaN if unknown; and the winding's own as a share."""
    buses = _terminal(records, winding)
    records.refuse(~np.isin(buses, voltage_kv.index), f"the bus of winding {winding} is not listed")
    base = voltage_kv.reindex(buses).to_numpy(dtype=float)
    nominal = records.number(f"nomv{winding}", 0.0)
    return base, np.where(nominal > 0, nominal / base, 1.0)


def _ratio(records: Records, winding: int, voltage_kv: pd.Series) -> Floats:
    """Per unit of the bus's voltage. By CW, WINDV is that, or kV, or per unit of NOMV."""
    base_kv, nominal = _voltages_kv(records, winding, voltage_kv)
    code = records.whole("cw", 1, among=(1, 2, 3))
    # MATPOWER's save2psse writes its tap of 0, which means 1, as it is.
    filed = records.number(f"windv{winding}", 0.0)
    given, ratio = filed != 0, np.where(filed != 0, filed, 1.0)
    ratio = np.select([(code == 2) & given, code == 3], [ratio / base_kv, ratio * nominal], ratio)
    records.refuse(
        ~(ratio > 0), f"winding {winding} has no ratio; give it and its bus a voltage above 0"
    )
    return ratio


def _impedance(records: Records, pair: str, base_mva: float) -> Any:
    """r + jx on the system's base.

    By CZ, they are filed so, or on the pair's own MVA, or as the load loss in W and |z| on that.
    """
    code = records.whole("cz", 1, among=(1, 2, 3))
    own_mva = np.where(code == 1, base_mva, records.number(f"sbase{pair}", base_mva))
    records.refuse(own_mva <= 0, f"sbase{pair} must be above 0")
    r, x = records.number(f"r{pair}", 0.0), records.number(f"x{pair}")
    r = np.where(code == 3, r / _WATTS_PER_MW / own_mva, r)
    records.refuse((code == 3) & (x < r), f"the load loss r{pair} exceeds the impedance x{pair}")
    x = np.where(code == 3, np.sqrt(np.abs(x**2 - r**2)), x)
    return (r + 1j * x) * base_mva / own_mva


def _magnetising(records: Records, voltage_kv: pd.Series, base_mva: float) -> tuple[Floats, Floats]:
    """g and b on the system's base; with CM = 2, from the no-load loss in W and the current."""
    first, second = records.number("mag1", 0.0), records.number("mag2", 0.0)
    is_measured = records.whole("cm", 1, among=(1, 2)) == 2
    per_unit = np.nan_to_num(_voltages_kv(records, 1, voltage_kv)[1], nan=1.0) ** -2 / base_mva
    g = first / _WATTS_PER_MW * per_unit
    size = second * records.number("sbase1_2", base_mva) * per_unit
    b = -np.sqrt(np.maximum(size**2 - g**2, 0.0))
    return np.where(is_measured, g, first), np.where(is_measured, b, second)


def links_of(case: Sections) -> pd.DataFrame | None:
    kinds = [_two_terminal(case["twotermdc"]), _voltage_source(case["vscdc"])]
    if not any(map(len, kinds)):
        return None
    case.notes.append("A DC line may carry up to its scheduled power, with losses in proportion.")
    links = pd.concat([kind for kind in kinds if len(kind)], ignore_index=True)
    return links.set_axis(links.index + 1)


def _two_terminal(lines: Records) -> pd.DataFrame:
    """The inverter is at VSCHD − RCOMP·I, and the rectifier RDC·I above that.

    SETVL is the current in A, or the power at the rectifier or, if negative, at the inverter.
    """
    mode = lines.whole("mdc", _BLOCKED, among=range(3))
    running = mode != _BLOCKED
    setting = np.where(running, lines.number("setvl", 0.0), 0.0)
    resistance, compounding = lines.number("rdc", 0.0), lines.number("rcomp", 0.0)
    voltage = lines.number("vschd", 0.0)
    # A line without losses that holds its power needs no voltage.
    is_ideal = (voltage == 0) & (resistance == 0) & (compounding == 0) & (mode == _POWER)
    voltage = np.where(is_ideal | (setting == 0), 1.0, voltage)
    _refuse(lines, voltage <= 0, "has no scheduled voltage; give VSCHD in kV")
    by_power = _current(abs(setting), voltage, (setting > 0) * resistance - compounding)
    current = np.where(mode == _CURRENT, abs(setting) / 1000, by_power)
    nominal = np.where(mode == _CURRENT, current, abs(setting) / voltage)
    _refuse_lossy(lines, ~(resistance * nominal < voltage) | np.isnan(current))
    received = (voltage - compounding * current) * current
    ends = lines.whole("ipr"), lines.whole("ipi")
    return _links(lines, ends, received + resistance * current**2, received, running)


def _voltage_source(lines: Records) -> pd.DataFrame:
    """One converter holds the DC voltage, and the other feeds DCSET MW into its bus."""
    first, second = (lines.whole(f"type{end}", among=range(3)) for end in "12")
    running = lines.flag("mdc") & (first != _OFF) & (second != _OFF)
    _refuse(lines, running & (first == second), "needs one converter of TYPE 1 and one of TYPE 2")

    def by_role(field: str, default: float | None = 0.0) -> tuple[Floats, Floats]:
        """At the converter that holds the power, and at the other one."""
        one, two = (lines.number(f"{field}{end}", default) for end in "12")
        return np.where(first == _HOLDS_POWER, one, two), np.where(first == _HOLDS_POWER, two, one)

    fed, voltage = by_role("dcset")
    fed, voltage = np.where(running, fed, 0.0), np.where(running, voltage, 1.0)
    _refuse(lines, voltage <= 0, "has no DC voltage; give DCSET in kV at the converter of TYPE 1")
    resistance = lines.number("rdc", 0.0)
    _refuse_lossy(lines, resistance * abs(fed) >= voltage**2)
    fixed_kw, kw_per_a, least_kw = (np.array(by_role(f)) for f in ("aloss", "bloss", "minloss"))
    current: Floats = np.zeros(len(lines))
    for _ in range(_LOSS_ROUNDS):
        loss_mw = running * np.maximum(fixed_kw / 1000 + kw_per_a * abs(current), least_kw / 1000)
        current = _current(fed + loss_mw[0], voltage, -resistance)
    drawn = voltage * current + loss_mw[1]
    forward = fed >= 0
    sent, received = np.where(forward, drawn, -fed), np.where(forward, fed, -drawn)
    _refuse_lossy(lines, np.isnan(drawn) | (received < 0))
    own, other = (buses.astype(np.int64) for buses in by_role("ibus", None))
    ends = np.where(forward, other, own), np.where(forward, own, other)
    return _links(lines, ends, sent, received, running)


def _current(power_mw: Floats, voltage_kv: Floats, rise_ohm: Floats) -> Floats:
    """The I nearest to 0 with (voltage + rise·I)·I = power; NaN if there is none."""
    with np.errstate(invalid="ignore"):
        root = np.sqrt(voltage_kv**2 + 4 * rise_ohm * power_mw)
    return np.asarray(2 * power_mw / (voltage_kv + root))


def _links(
    lines: Records, ends: tuple[Ints, Ints], sent_mw: Floats, received_mw: Floats, running: Flags
) -> pd.DataFrame:
    columns = {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "max_mw": sent_mw,
        "p_mw": sent_mw,
        "efficiency": np.divide(
            received_mw, sent_mw, out=np.ones(len(lines)), where=received_mw > 0
        ),
        # A line that is scheduled to deliver nothing still has its converters' losses.
        "loss_mw": np.where(received_mw > 0, 0.0, sent_mw),
        "in_service": running,
        "name": lines.text("name"),
    }
    return pd.DataFrame(columns)


def _refuse_lossy(lines: Records, bad: Flags) -> None:
    _refuse(
        lines,
        bad,
        "would lose as much as it is scheduled to carry, so its efficiency cannot be right; "
        "check its resistance in ohms, its voltage in kV and its losses",
    )


def _refuse(lines: Records, bad: Flags, complaint: str) -> None:
    if bad.any():
        first = int(np.argmax(bad))
        name = lines.text("name")[first]
        lines.refuse(np.arange(len(lines)) == first, f"DC line '{name}' {complaint}")
