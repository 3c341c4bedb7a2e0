"""Bus prices from a solver's duals, which are not unique where no unit is between its limits."""

import numpy as np

from ccopf.arrays import Floats
from ccopf.opf.solution import Duals, Solution

# A unit this close to a limit, or to a corner of its cost curve, is at it.
_STEP_MW = 1e-5


def bus_prices(solution: Solution, duals: Duals) -> Floats:
    """The cost of one more MW or, where no unit can give more, of the last one.

    An island's prices may all shift until some generator would want to move. An island with a link
    is left as solved, because its prices are tied to another's. One where nothing moves has none.
    """
    network, output, held = solution.network, solution.generation_mw, solution.reserves.held_mw
    units, links = network.generators, network.links
    island, at_bus = network.island[units.bus], duals.bus_prices[units.bus]
    rise, fall = np.full((2, len(network.references)), [[np.inf], [-np.inf]])
    can_rise = output + _STEP_MW < units.max_mw - held
    can_fall = output - _STEP_MW > units.min_mw + held
    dearer, cheaper = (
        network.costs.marginal(output + step) - at_bus for step in (_STEP_MW, -_STEP_MW)
    )
    np.minimum.at(rise, island[can_rise], dearer[can_rise])
    np.maximum.at(fall, island[can_fall], cheaper[can_fall])

    shift = np.asarray(np.where(np.isfinite(rise), rise.clip(min=0), fall.clip(max=0)))
    shift[np.isinf(shift)] = np.nan
    is_linked = network.island_sums @ (abs(links.injection) @ (links.max_mw > links.min_mw)) > 0
    # The step itself moves a quadratic's slope a little, which is no reason to shift.
    shift[is_linked | (np.abs(shift) < 1e-3)] = 0.0
    return np.asarray(duals.bus_prices + shift[network.island])
