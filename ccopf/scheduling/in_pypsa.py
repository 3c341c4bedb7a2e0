"""A region as constraints in the user's own PyPSA model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arguments import import_extra
from ccopf.core.arrays import Floats, Ints, Sparse, picker
from ccopf.core.calls import public_call
from ccopf.core.notes import listing
from ccopf.core.threads import one_thread, quiet_libraries
from ccopf.errors import UnsupportedError
from ccopf.grid.periods import Periods
from ccopf.io.pypsa.periods import periods_from_pypsa, snapshots_of
from ccopf.laws.by_period import FollowingPower
from ccopf.opf.reserves import Reserves, fixed_reserves
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.shape import Shape
from ccopf.scheduling.rules import Rules, Stage, naming


class LinopyRows:
    """Collects rows `matrix · variables ≤ upper`. Variables go by linopy's labels; −1 is none.

    PyPSA takes a name with a hyphen for one of its components', so ours have none.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        # linopy pads all rows of a constraint to one length, so they are kept by their length.
        self._by_length: dict[int, list[tuple[Floats, Ints, Floats]]] = {}

    def labels(self, variable: str, times: pd.Index, names: pd.Index) -> Ints:
        """Times × names."""
        if variable not in self._model.variables:
            return np.full((len(times), len(names)), -1)
        labels = self._model.variables[variable].labels.transpose("snapshot", ...).to_pandas()
        return np.asarray(labels.reindex(index=times, columns=names, fill_value=-1), dtype=int)

    def new_variables(self, count: int, name: str) -> Ints:
        """Variables of 0 or more."""
        coords = [pd.RangeIndex(count, name=f"{name}_index")]
        return np.asarray(self._model.add_variables(lower=0, coords=coords, name=name).labels)

    def add(self, matrix: Sparse, labels: Ints, upper: Floats) -> None:
        """Rows without a finite bound are left out."""
        lengths, is_kept = np.diff(matrix.indptr), np.isfinite(upper)
        for length in np.unique(lengths[is_kept]):
            chosen = np.flatnonzero(is_kept & (lengths == length))
            entries = matrix.indptr[chosen, None] + np.arange(length)
            part = matrix.data[entries], labels[matrix.indices[entries]], upper[chosen]
            self._by_length.setdefault(int(length), []).append(part)

    def add_joined(self, terms: Sequence[tuple[Sparse, Ints]], upper: Floats) -> None:
        matrices, labels = zip(*terms, strict=True)
        self.add(sparse.hstack(matrices, format="csr"), np.concatenate(labels), upper)

    def commit(self) -> None:
        linopy, xarray = (
            import_extra(name, extra="pypsa", needed_by="for_pypsa")
            for name in ("linopy", "xarray")
        )
        for length, parts in self._by_length.items():
            name = f"ccopf_rows_of_{length}"
            factors, labels, upper = map(np.concatenate, zip(*parts, strict=True))
            axes, coords = (f"{name}_index", "_term"), {f"{name}_index": np.arange(len(upper))}
            terms = xarray.Dataset({"coeffs": (axes, factors), "vars": (axes, labels)}, coords)
            left = linopy.LinearExpression(terms, self._model)
            self._model.add_constraints(left <= xarray.DataArray(upper, coords), name=name)


@public_call
def for_pypsa(region: Region) -> Callable[[Any, Any], None]:
    """Put a region into PyPSA's own model, in every snapshot.

    Generators that balance also hold their reserves, within their limits and ramps. Commitment and
    the expansion of generators, links and storage stay PyPSA's.

    Args:
        region: The capacity region to keep the flows in.

    Returns:
        A function to pass as `network.optimize(extra_functionality=...)`.

    Raises:
        InfeasibleError: During `optimize`, if the region is empty.
        UnsupportedError: The balancing is optimal. During `optimize`, also if a line, a transformer
            or a generator of `Renewables` is extendable, or if a generator that balances is
            extendable or committable.
    """
    region = as_region(region)
    if region.balancer.is_optimal:
        raise UnsupportedError(
            "Optimal shares need cones, which PyPSA's linear model cannot hold; use capacity "
            "balancing or fixed shares, or ccopf.schedule."
        )

    def add_region(network: Any, snapshots: Any) -> None:
        with one_thread():
            _add_region(region, network, snapshots)

    return add_region


def _add_region(region: Region, network: Any, snapshots: Any) -> None:
    _refuse_changing_branches(network)
    times = snapshots_of(network)
    times = times if snapshots is None else pd.Index(snapshots)
    with quiet_libraries():
        periods = periods_from_pypsa(network, times, with_storage=False)
    # A later stretch of a rolling horizon starts with the heat of the one before.
    follows_others = times[0] != network.snapshots[0]
    stage = Stage(Rules.pose(periods, region, False, follows_others=follows_others))
    _refuse_growing_errors(network, stage.rules)
    rows, reserves = LinopyRows(network.model), []
    flows = np.hstack(
        [
            rows.labels(f"{kind}-s", times, network.c[kind].static.index)
            for kind in ("Line", "Transformer")
        ]
    )
    for number, time in enumerate(times):
        period = stage.problem(periods, number)
        with naming(time):
            model, own = period.network, period.region.on(period.network)
            _limit_flows(rows, flows[number], own.shape(model), model.live_rating_mw, number)
            reserves.append(fixed_reserves(model, own))
    if stage.rules.holds_reserves:
        _hold_reserves(rows, network, times, periods, reserves)
    rows.commit()


def _limit_flows(
    rows: LinopyRows, flows: Ints, shape: Shape, rating_mw: Floats, period: int
) -> None:
    """PyPSA holds the ratings itself."""
    for side, limit_mw in ((-1.0, shape.lower_mw), (1.0, shape.upper_mw)):
        tighter = np.flatnonzero(side * limit_mw < rating_mw)
        rows.add(picker(tighter, len(flows), side), flows, side * limit_mw[tighter])
    if shape.coupling is not None:
        inner = shape.coupling.inner_rows()
        own = rows.new_variables(inner.own.shape[1], f"ccopf_risk_{period}")
        rows.add_joined([(inner.flows, flows), (inner.own, own)], inner.upper)


def _hold_reserves(
    rows: LinopyRows, network: Any, times: pd.Index, periods: Periods, reserves: list[Reserves]
) -> None:
    table = network.c.generators.static
    up_mw, down_mw = (
        np.array([getattr(each, way) for each in reserves]) for way in ("up_mw", "down_mw")
    )
    holders = np.flatnonzero((up_mw + down_mw).any(axis=0))
    is_open = (table["committable"] | table["p_nom_extendable"]).to_numpy()[holders]
    if is_open.any():
        raise UnsupportedError(
            f"Generator {listing(table.index[holders[is_open]])} is committable or extendable, so "
            "it cannot promise a fixed share of the error; name other balancing generators, or "
            "use slack or uniform balancing."
        )
    labels = rows.labels("Generator-p", times, table.index)
    output = picker(holders, len(table), table["sign"].to_numpy(dtype=float)[holders])
    for number, held in enumerate(reserves):
        least_mw, most_mw = held.output_range_mw(periods.network(number))
        rows.add(output, labels[number], most_mw[holders])
        rows.add(-output, labels[number], -least_mw[holders])
    for number, side, room_mw in _ramp_rooms(periods, holders, up_mw, down_mw):
        change: list[tuple[Sparse, Ints]] = [(side * output, labels[number])]
        if number:
            change.append((-side * output, labels[number - 1]))
        rows.add_joined(change, room_mw)


def _ramp_rooms(
    periods: Periods, holders: Ints, up_mw: Floats, down_mw: Floats
) -> Iterator[tuple[int, float, Floats]]:
    """For each period and direction, how far output may move once the reserves are counted."""
    count, ramped = up_mw.shape[1], periods.ramped
    initial_mw = (
        np.full(count, np.nan) if periods.initial_mw is None else periods.initial_mw[:count]
    )
    for number in range(len(periods)):
        ways = zip(
            (1.0, -1.0), periods.ramps_mw(number), (up_mw, down_mw), (down_mw, up_mw), strict=True
        )
        for side, ramp_mw, with_it, against in ways:
            room_mw = np.full(count, np.inf)
            room_mw[ramped[ramped < count]] = ramp_mw[ramped < count]
            room_mw -= with_it[number] + (against[number - 1] if number else -side * initial_mw)
            yield number, side, room_mw[holders]


def _refuse_changing_branches(network: Any) -> None:
    for kind in ("Line", "Transformer"):
        table = network.c[kind].static
        if len(growing := table.index[table["s_nom_extendable"] & table["active"]]):
            raise UnsupportedError(
                f"{kind} {listing(growing)} is extendable, but a region's margins are worked out "
                "beforehand from each branch's rating and reactance, which expansion changes; fix "
                "s_nom, or expand first and then optimise again with the region."
            )


def _refuse_growing_errors(network: Any, rules: Rules) -> None:
    if not isinstance(law := rules.law, FollowingPower):
        return
    table = network.c.generators.static
    is_growing = table["p_nom_extendable"] & table["active"]
    is_growing &= table["carrier"].isin(table["carrier"].iloc[law.generators])
    if is_growing.any():
        raise UnsupportedError(
            f"Generator {listing(table.index[is_growing])} is extendable, and its errors would "
            "grow with a capacity that is not yet known; give Sites for the capacity that you "
            "expect, in place of Renewables."
        )
