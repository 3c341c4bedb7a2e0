"""Why linked periods have no schedule: in which periods, and what would have to give.

Every limit may be broken at a price. Lines are the cheapest, then storage and ramps, and the
balance is the dearest, so that it is blamed only where nothing else helps.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, Ints, picker, scatter
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError, SolverError
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.opf.diagnosis import exceeded_limits, imbalance, island_name
from ccopf.opf.parts.units import Supply
from ccopf.opf.problem import Problem
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver
from ccopf.scheduling.window import State, Window

_LINK_PRICE, _BALANCE_PRICE = 3e4, 1e6
_MOST_ROUNDS = 60
_NOTICEABLE = 1e-5


class _Fault(NamedTuple):
    period: int
    size: float
    finding: str
    remedy: str
    # How many periods, up to this one, have a part in it.
    periods: int = 1


def explain(
    periods: Periods, rules: Sequence[Problem], state: State, *, is_first: bool
) -> InfeasibleError:
    """For periods that have no schedule at the ratings."""
    faults = _faults(periods, rules, state, is_first)[0]
    if not faults:
        return InfeasibleError(
            f"No schedule meets the limits from {periods.times[0]} to {periods.times[-1]}, though "
            "no solver could say which of them are at fault",
            "relax the generators' limits or the ratings",
        )
    times = periods.times[sorted({fault.period for fault in faults})]
    faults.sort(key=lambda fault: -fault.size)
    findings = [f"{fault.finding} at {periods.times[fault.period]}" for fault in faults]
    remedies = dict.fromkeys(fault.remedy for fault in faults)
    return InfeasibleError(
        f"No schedule meets the limits at {listing(times, 24)}: in the closest one, "
        f"{listing(findings, 4)}",
        ", or ".join(remedies),
    )


def closest(
    periods: Periods, rules: Sequence[Problem], state: State, *, is_first: bool
) -> tuple[Ints, list[Floats]]:
    """The periods that the closest schedule breaks a limit in, and its storage's supply by bus."""
    faults, storage_mw = _faults(periods, rules, state, is_first)
    at = [each.period - back for each in faults for back in range(each.periods)]
    return np.unique(np.maximum(np.array(at, dtype=int), 0)), storage_mw


def _faults(
    periods: Periods, rules: Sequence[Problem], state: State, is_first: bool
) -> tuple[list[_Fault], list[Floats]]:
    program, rounds = Program(), itertools.count()
    gaps = [_gaps(program, period.network) for period in rules]
    window = Window(program, periods, rules, state, is_first=is_first, elastic=True, extra=gaps)
    for dispatch in window.dispatches:
        dispatch.flows.may_switch = False
    ramp_rows = [rows for rows, _ in window.ramp_rows]
    loosened = _loosen(program, np.concatenate([*window.content_rows, *ramp_rows]))

    def tighten(point: Point) -> bool:
        return next(rounds) < _MOST_ROUNDS and window.tighten(point)

    point = None
    # Infeasibility is already proven; only its explanation can fail.
    with suppress(InfeasibleError, SolverError):
        point = window.search(Solver(program), tighten).solve()
    if point is None:
        return [], []
    over, under = np.where(loosened >= 0, point.values[loosened], 0.0)
    faults = (
        fault
        for number, gap in enumerate(gaps)
        for fault in (
            *_of_balance(number, rules[number].network, gap.at(point)),
            *_between_periods(number, window, over - under),
            *_of_lines(number, window, point),
        )
    )
    storage_mw = [stores.supply.at(point) for stores in window.stores]
    return [fault for fault in faults if fault.size > _NOTICEABLE], storage_mw


def _gaps(program: Program, network: Network) -> Supply:
    """Power of either sign at each island's reference."""
    count, buses = len(network.references), len(network.buses)
    columns = program.add_columns(np.zeros(2 * count), np.inf, _BALANCE_PRICE)
    injection = picker(np.tile(network.references, 2), buses, np.repeat([1.0, -1.0], count))
    return Supply(columns, injection.T.tocsr(), np.zeros(buses))


def _loosen(program: Program, rows: Ints) -> Ints:
    """Replaces these rows by elastic ones. By row, the columns of excess and of lack, or −1."""
    columns = np.full((2, program.height), -1)
    columns[:, rows] = program.add_columns(np.zeros(2 * len(rows)), np.inf, _LINK_PRICE).reshape(
        2, -1
    )
    signs, places = np.repeat([-1.0, 1.0], len(rows)), np.tile(np.arange(len(rows)), 2)
    slack = scatter(signs, places, columns[:, rows].ravel(), (len(rows), program.width))
    program.add_rows(program.matrix[rows] + slack, program.row_lower[rows], program.row_upper[rows])
    program.row_lower[rows], program.row_upper[rows] = -np.inf, np.inf
    return columns


def _of_balance(period: int, network: Network, gap_mw: Floats) -> Iterator[_Fault]:
    for bus in np.flatnonzero(gap_mw):
        where, (outcome, remedy) = island_name(network, network.island[bus]), imbalance(gap_mw[bus])
        yield _Fault(period, abs(gap_mw[bus]), f"{where} has {outcome}", remedy)


def _between_periods(period: int, window: Window, excess: Floats) -> Iterator[_Fault]:
    lacking_mwh, labels = excess[window.content_rows[period]], window.stores[period].units.labels
    for unit in np.flatnonzero(lacking_mwh).tolist():
        size = abs(lacking_mwh[unit])
        what, remedy = "lacks", "add storage or generation"
        if lacking_mwh[unit] < 0:
            what, remedy = "has no room for", "add storage, or let the generators give less"
        yield _Fault(period, size, f"storage {labels[unit]} {what} {size:.6g} MWh", remedy)
    if not window.ramp_rows:
        return
    (rows, places), network = window.ramp_rows[period], window.dispatches[period].units.network
    generators, links = network.generators.labels, network.links.labels
    for row, unit in zip(rows, window.periods.ramped[places], strict=True):
        if excess[row] > 0:
            is_link = unit >= len(generators)
            name = (
                f"link {links[unit - len(generators)]}"
                if is_link
                else f"generator {generators[unit]}"
            )
            finding = f"{name} passes its ramp limit by {excess[row]:.6g} MW"
            yield _Fault(period, excess[row], finding, "raise the ramp limits", periods=2)


def _of_lines(period: int, window: Window, point: Point) -> Iterator[_Fault]:
    for name, excess_mw in exceeded_limits(window.dispatches[period], point):
        finding = f"{name} is {excess_mw:.6g} MW over its limit"
        yield _Fault(period, excess_mw, finding, "raise the ratings")
