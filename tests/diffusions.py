"""Diffusion models for the tests, and least actions found in other ways than the package's."""

import numpy as np
from scipy.integrate import solve_bvp
from scipy.optimize import minimize

from ccopf import Diffusion
from tests.grids import make_grid


def as_diffusion(process):
    """Independent Ornstein-Uhlenbeck errors, written as a general diffusion."""
    rates = dict(zip(process.buses, process.rates_per_h, strict=True))
    volatility = np.sqrt(process.intensity_mw2_per_h.diagonal())
    return Diffusion(
        {bus: lambda x, rate=rate: -rate * x for bus, rate in rates.items()},
        dict(zip(process.buses, volatility, strict=True)),
    )


def feeder(load_mw=0.0, rating_mw=100.0, sites=1):
    """Branch 1 feeds bus 2, and sees the errors of buses 2, 3, ... in full, with a minus sign."""
    loads = {1: 0.0, 2: load_mw} | dict.fromkeys(range(3, sites + 2), 0.0)
    spurs = [(2, bus, 0.1, 0) for bus in range(3, sites + 2)]
    return make_grid(loads, [(1, 2, 0.1, rating_mw), *spurs], [(1, 1000, 10)])


def hamilton_path(drift, noise, end_mw, horizon_h):
    """Times, errors and action per hour, from Hamilton's equations for H = b p + l² p² / 2."""

    def equations(_, state):
        x, p = state

        def energy(at):
            return drift(at) * p + (noise(at) * p) ** 2 / 2

        return np.array(
            [drift(x) + noise(x) ** 2 * p, (energy(x - 1e-5) - energy(x + 1e-5)) / 2e-5]
        )

    times = np.linspace(0, horizon_h, 2001)
    guess = np.array([end_mw * times / horizon_h, 0 * times + end_mw / noise(0.0) ** 2])[:, ::40]
    solution = solve_bvp(
        equations, lambda a, b: np.array([a[0], b[0] - end_mw]), times[::40], guess, tol=1e-6
    )
    assert solution.success
    x, p = solution.sol(times)
    return times, x, (noise(x) * p) ** 2 / 2


def stepped_action(drift, noise, end_mw, horizon_h, steps=150):
    """The least action over paths that are straight between the nodes of a time grid."""
    step_h = horizon_h / steps

    def cost(start, end):
        middle = (start + end) / 2
        return step_h / 2 * (((end - start) / step_h - drift(middle)) / noise(middle)) ** 2

    def action(inner):
        path = np.concatenate([[0], inner, [end_mw]])
        start, end, h = path[:-1], path[1:], 1e-6
        by_start = cost(start + h, end) - cost(start - h, end)
        by_end = cost(start, end + h) - cost(start, end - h)
        return cost(start, end).sum(), (by_start[1:] + by_end[:-1]) / (2 * h)

    line = np.linspace(0, end_mw, steps + 1)[1:-1]
    options = {"maxiter": 20_000, "ftol": 1e-13, "gtol": 1e-9}
    return minimize(action, line, jac=True, method="L-BFGS-B", options=options).fun
