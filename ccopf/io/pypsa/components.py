"""PyPSA's lines, transformers, generators and links at one snapshot."""

import numpy as np
import pandas as pd

from ccopf.grid.roles import is_renewable
from ccopf.grid.schema import refuse_rows
from ccopf.io.importing import islands_of, note_on
from ccopf.io.pypsa.snapshot import Snapshot

# PyPSA's per-unit impedances are on 1 MVA.
BASE_MVA = 100.0
# Angle limits of 0 and 0 would mean no limit, so those that block a branch are this far apart.
HAIR_DEG = 1e-12
_TOLERANCE_MW = 1e-6
# Stands for a capacity that may be expanded without end.
_WIDEST = 1e6


def branches_of(now: Snapshot, notes: list[str]) -> pd.DataFrame:
    lines, transformers = (
        now.table(name).assign(is_rerated=now.varies(name, "s_max_pu"))
        for name in ("lines", "transformers")
    )
    kinds = [
        lines.assign(tap_ratio=1.0, tap_side=0, phase_shift=0.0).rename("Line {}".format),
        transformers.assign(carrier="AC").rename("Transformer {}".format),
    ]
    table = pd.concat([kind for kind in kinds if len(kind)] or kinds[:1]).rename_axis("branch")
    absent = ((table["type"] != "") & (table["num_parallel"] == 0)) | np.isinf(table["x"])
    notes += note_on(
        table["active"] & absent,
        "{} has no circuits (num_parallel is 0, or x is infinite), and is out of service.",
    )
    active = table["active"] = table["active"].astype(bool) & ~absent
    branches = pd.DataFrame(
        {"from_bus": table["bus0"], "to_bus": table["bus1"], "in_service": active}
    )
    by_resistance = _goes_by_resistance(now.table("buses"), branches, table, notes)
    impedance = table["x_pu_eff"].mask(by_resistance, table["r_pu_eff"]) * BASE_MVA
    nominal = capacity(now, table, "s_nom", "branch", notes)
    rating = nominal.mask(table["s_max_pu"] == 0, 0.0) * table["s_max_pu"]
    for bad, complaint in (
        (
            ~np.isfinite(impedance),
            "its per-unit impedance is undefined; give x, and s_nom or its bus's v_nom above 0",
        ),
        (
            rating.isna() | table["phase_shift"].isna(),
            "s_nom, s_max_pu or phase_shift is empty at this snapshot; fill it in",
        ),
        (
            (rating == 0) & (impedance == 0),
            "it has neither a rating nor an impedance; give it both, or make it inactive",
        ),
    ):
        refuse_rows(table, (active & bad).to_numpy(), complaint)
    optimised = table.reindex(columns=["phase_shift_min", "phase_shift_max"]).diff(axis=1) > 0
    for rows, text in (
        (
            rating == 0,
            "{} has a rating of 0, so a dispatch must leave it empty, as in PyPSA, and its risk is "
            "not measured; for no limit, set s_nom to infinity.",
        ),
        (
            impedance == 0,
            "{} has no impedance. Where such branches form a loop they share its flow here as "
            "equal lines would; PyPSA's optimize splits it freely.",
        ),
        (optimised.any(axis=1), "The phase shift of {} is not optimised, but held at phase_shift."),
    ):
        notes += note_on(active & rows, text)
    model = _pi_model(table, impedance)
    model.loc[by_resistance, ["resistance_pu", "charging_pu", "conductance_pu"]] = np.nan
    circuits = table["num_parallel"].where(table["num_parallel"] > 0, 1.0)
    branches = branches.assign(rating_mw=rating, circuits=circuits)
    # Over a span, a rating of 0 may pass, so the series of `Periods` hold such a branch empty.
    is_blocked = (rating == 0) & ~(table["is_rerated"] & now.is_scheduled)
    return branches.join([model, _angle_limits(table, impedance, is_blocked)])


def _goes_by_resistance(
    buses: pd.DataFrame, branches: pd.DataFrame, table: pd.DataFrame, notes: list[str]
) -> pd.Series:
    """`optimize` takes r for x on every island whose first bus has a carrier other than AC."""
    island = pd.Series(islands_of(buses, branches), index=buses.index)
    at = table["bus0"].map(island)
    carrier = at.map(buses["carrier"].groupby(island).first())
    is_other, active = ~carrier.isin(["AC", "DC", np.nan]), branches["in_service"]
    has_resistance = at.isin(at[active & (table["r"] != 0)])
    notes += note_on(
        active & is_other & has_resistance,
        "{} is on an island whose carrier is neither AC nor DC, so its flow goes by r and not x, "
        "as in PyPSA's optimize; for x, set the buses' carrier to AC.",
    )
    notes += note_on(
        active & is_other & ~has_resistance,
        "{} is on an island whose carrier is neither AC nor DC, and is taken as AC; "
        "PyPSA's optimize would let flows split freely there.",
    )
    return (carrier == "DC") | (is_other & has_resistance)


def _pi_model(table: pd.DataFrame, impedance: pd.Series) -> pd.DataFrame:
    """A tap τ at bus1 is a tap 1/τ at bus0, with impedances τ² times as large."""
    ratio = table["tap_ratio"]
    tap = ratio.mask(table["tap_side"] == 1, 1 / ratio)
    scale = ratio / tap * BASE_MVA
    columns = {
        "reactance_pu": (impedance / tap).where(np.isfinite(impedance), 0.0),
        "tap": tap,
        "shift_deg": table["phase_shift"],
        "resistance_pu": table["r_pu"] * scale,
        "charging_pu": table["b_pu"] / scale,
        "conductance_pu": table["g_pu"] / scale,
    }
    return pd.DataFrame(columns).astype(float).replace([np.inf, -np.inf], np.nan)


def _angle_limits(table: pd.DataFrame, impedance: pd.Series, is_blocked: pd.Series) -> pd.DataFrame:
    """`optimize` limits x times the flow, and on a line only if the line's own carrier is AC."""
    reactance = table["x_pu_eff"] * BASE_MVA
    applies = (table["carrier"] == "AC") & (reactance != 0) & (impedance != 0)
    widest = (table["v_ang_max"] * (impedance / reactance).abs()).where(applies).fillna(np.inf)
    # A rating of 0 would mean no limit here. Angle limits at the shift hold the flow at 0 instead.
    low = table["phase_shift"].where(is_blocked, -widest)
    high = table["phase_shift"].where(is_blocked, widest)
    return pd.DataFrame(
        {"angle_min_deg": low, "angle_max_deg": high.mask(low == high, high + HAIR_DEG)}
    )


def capacity(
    now: Snapshot, table: pd.DataFrame, nominal: str, noun: str, notes: list[str]
) -> pd.Series:
    """`p_nom` or `s_nom`. What is extendable has its optimum, or else stays within its bounds."""
    extendable = table[f"{nominal}_extendable"].astype(bool)
    used = f"{nominal}_opt" if now.is_solved else nominal
    notes += note_on(
        extendable & table["active"], f"Expansion is left out: {noun} {{}} is held at {used}."
    )
    held = table[used]
    if now.expands or not now.is_solved:
        bounds = table[f"{nominal}_min"], table[f"{nominal}_max"]
        held = pd.Series(_WIDEST, table.index) if now.expands else held
        held = table[f"{nominal}_set"].fillna(held.clip(*bounds))
    return table[nominal].mask(extendable, held)


def generators_of(now: Snapshot, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The generators and their cost points. A generator puts `sign` · p into its bus."""
    table = now.table("generators").rename_axis("generator")
    sign = table["sign"]
    refuse_rows(table, (sign == 0).to_numpy(), "sign is 0; give 1, or −1 for a consumer")
    curves = curves_of(now, "generators", "marginal_cost")
    limits = _limits(now, table, curves, "generator", notes)
    points = _cost_points(curves, table)
    polynomial = ~table.index.isin(points.index)
    has_total = (table[["e_sum_min", "e_sum_max"]].abs() < np.inf).any(axis=1)
    notes += note_on(
        table["active"] & has_total & (not now.is_scheduled),
        "The limits on the total energy of generator {} are left out.",
    )
    columns = {
        "bus": table["bus"],
        "min_mw": sign * limits["min_mw"].where(sign > 0, limits["max_mw"]),
        "max_mw": sign * limits["max_mw"].where(sign > 0, limits["min_mw"]),
        "p_mw": sign * table["p_set"].fillna(table["p"]),
        "cost_per_mwh": (table["marginal_cost"] / sign).where(polynomial, 0.0),
        "cost_per_mw2h": table["marginal_cost_quadratic"] / sign**2,
        "in_service": table["active"],
        "carrier": table["carrier"],
        "q_mvar": sign * table["q_set"],
        "control": table["control"],
        "capacity_mw": _farm_capacity_mw(now, table),
    }
    return pd.DataFrame(columns), points


def _farm_capacity_mw(now: Snapshot, table: pd.DataFrame) -> pd.Series:
    """Of wind, sun and whatever else varies; more than `p_nom` only if `p_max_pu` passes 1."""
    series = now.network.c.generators.dynamic["p_max_pu"]
    is_farm = table["carrier"].map(is_renewable).astype(bool) | table.index.isin(series.columns)
    fullest = series.max().reindex(table.index).fillna(table["p_max_pu"]).clip(lower=1.0)
    size_mw: pd.Series = table["sign"] * table["p_nom"] * fullest
    return size_mw.where(is_farm & ~table["p_nom_extendable"] & (size_mw >= 0))


def links_of(now: Snapshot, notes: list[str]) -> pd.DataFrame:
    table = now.table("links").rename_axis("link")
    refuse_rows(
        table,
        (table["active"] & table["efficiency"].isna()).to_numpy(),
        "efficiency is empty at this snapshot; fill it in",
    )
    ports = table.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    curves = [curves_of(now, "links", attribute) for attribute in ("marginal_cost", "efficiency")]
    for present, what in (
        ((ports != "").any(axis=1), "ports beyond bus1 are"),
        (table["delay"] != 0, "delay is"),
        (table.index.isin([*curves[0], *curves[1]]), "piecewise cost or efficiency is"),
    ):
        notes += note_on(table["active"] & present, f"Of link {{}}, the {what} left out.")
    columns = {
        "from_bus": table["bus0"],
        "to_bus": table["bus1"],
        "p_mw": table["p_set"].fillna(table["p0"]),
        "efficiency": table["efficiency"],
        "cost_per_mwh": table["marginal_cost"],
        "cost_per_mw2h": table["marginal_cost_quadratic"],
        "in_service": table["active"],
        "carrier": table["carrier"],
    }
    return pd.DataFrame(columns).join(_limits(now, table, curves[0] | curves[1], "link", notes))


def _limits(
    now: Snapshot, table: pd.DataFrame, curves: dict[str, pd.DataFrame], noun: str, notes: list[str]
) -> pd.DataFrame:
    """A unit with a piecewise curve also stays between the curve's ends."""
    active, fixed = table["active"], table["p_set"].notna()
    inputs = table[["p_nom", "p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"]]
    refuse_rows(
        table,
        (active & inputs.isna().any(axis=1)).to_numpy(),
        "p_nom, p_min_pu, p_max_pu or a marginal cost is empty at this snapshot; fill it in",
    )
    nominal = capacity(now, table, "p_nom", noun, notes)
    shares = table[["p_min_pu", "p_max_pu"]].copy()
    for name, curve in curves.items():
        shares.loc[name, "p_min_pu"] = max(table["p_min_pu"][name], curve["p_pu"].min())
        shares.loc[name, "p_max_pu"] = min(table["p_max_pu"][name], curve["p_pu"].max())
    # An unlimited capacity times a share of 0 is 0.
    low, high = ((nominal * shares[share]).fillna(0.0) for share in shares)
    low = low.mask(may_stop(now, table), low.clip(upper=0.0))
    high = high.mask(may_stop(now, table), high.clip(lower=0.0))
    notes += note_on(
        active & table["committable"] & (not now.is_scheduled),
        f"Commitment is left out: {noun} {{}} may run at any level between 0 and its limits, "
        "without start-up or stand-by costs.",
    )
    notes += note_on(
        active & table["maintainable"],
        f"Maintenance is left out: {noun} {{}} is fully available.",
    )
    has_ramps = table[["ramp_limit_up", "ramp_limit_down"]].notna().any(axis=1)
    notes += note_on(
        active & has_ramps & (not now.is_scheduled),
        f"The ramp limits of {noun} {{}} are left out.",
    )
    beyond = (table["p_set"] < low - _TOLERANCE_MW) | (table["p_set"] > high + _TOLERANCE_MW)
    notes += note_on(
        active & beyond,
        f"{noun.capitalize()} {{}} is held at a p_set outside its limits, where PyPSA's optimize "
        "would find no solution; to let it move, set p_set to NaN.",
    )
    notes += note_on(
        active & fixed & ~beyond,
        f"{noun.capitalize()} {{}} is held at its p_set, as in PyPSA's optimize; "
        "to let it move, set p_set to NaN.",
    )
    return pd.DataFrame(
        {"min_mw": table["p_set"].fillna(low), "max_mw": table["p_set"].fillna(high)}
    )


def may_stop(now: Snapshot, table: pd.DataFrame) -> pd.Series:
    """The units that can give 0, because they can be off or stay unbuilt."""
    return table["committable"] | (table["p_nom_extendable"] & now.expands)


def curves_of(now: Snapshot, component: str, attribute: str) -> dict[str, pd.DataFrame]:
    """The breakpoints of each unit whose attribute is piecewise."""
    table = now.network.c[component].piecewise.get(attribute)
    if table is None:
        return {}
    names = table.dropna(how="all", axis=1).columns.unique("name")
    return {name: table[name].dropna() for name in names}


def _cost_points(curves: dict[str, pd.DataFrame], table: pd.DataFrame) -> pd.DataFrame:
    """Each breakpoint's marginal cost holds on the stretch that ends there."""
    points = []
    for name, curve in curves.items():
        nominal, sign = table["p_nom"][name], table["sign"][name]
        power = curve["p_pu"] * nominal
        cost = (power.diff() * curve["marginal_cost"]).fillna(0.0).cumsum()
        points += [(name, *corner) for corner in sorted(zip(sign * power, cost, strict=True))]
    return pd.DataFrame(points, columns=["generator", "p_mw", "cost_per_h"]).set_index("generator")
