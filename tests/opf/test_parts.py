"""Parts can be added once a period, on one program."""

import pytest

import ccopf
from ccopf.grid.network import network_of
from ccopf.opf.engine import checked_solution
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.requirements import requirements
from ccopf.optimize.program import Program
from ccopf.optimize.solver import Solver, solve_with_cuts
from ccopf.regions.security.contingencies import Contingencies
from tests.grids import random_grid


@pytest.mark.parametrize("quadratic", [False, True])
def test_periods_that_share_a_program_equal_their_own_solves(quadratic):
    grid, noise = random_grid(2, quadratic=quadratic), ccopf.Gaussian({2: 2.0, 5: 3.0})
    cases = [
        (grid, ccopf.regions.Joint(noise, 1e-2), False, 0.5),
        (grid, ccopf.regions.Individual(noise, 1e-2, balancing="optimal"), False, 3.0),
        (grid.scale_ratings(2.5), ccopf.regions.Individual(noise, 0.1), True, 2.0),
    ]
    program, periods = Program(), []
    for own, region, n_1, hours in cases:
        network = network_of(own)
        outages = Contingencies(network, ccopf.Security()) if n_1 else None
        periods.append(Dispatch(program, network, outages, hours=hours))
        periods[-1].use(requirements(network, region))

    def tighten(point):
        return sum(period.tighten(point) for period in periods) > 0

    assert solve_with_cuts(Solver(program).solve, tighten, "schedule") is not None
    for period, (own, region, n_1, _) in zip(periods, cases, strict=True):
        together, alone = checked_solution(period), ccopf.solve_opf(own, region, n_1=n_1)
        assert together.cost == pytest.approx(alone.cost, rel=1e-5)
        assert together.duals().bus_prices == pytest.approx(alone.prices.to_numpy(), rel=0.02)
