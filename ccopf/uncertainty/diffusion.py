"""Forecast errors that follow a diffusion of the user's own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.errors import InputError, check_number, listing
from ccopf.grid.labels import find
from ccopf.uncertainty.lines import Lines
from ccopf.uncertainty.noise import Noise
from ccopf.uncertainty.site_process import FARTHEST_MW, Function, SiteProcess


class Diffusion(Noise):
    """Independent errors that start at 0 and follow dX = b(X) dt + √ε l(X) dW.

    `drift` (b, in MW/h) and `noise` (l, in MW/√h) map each bus to a function of its error in MW,
    written for numbers or for arrays, or to a constant. b(0) must be 0 and l(0) positive. An error
    at which l falls to 0 is a bound, and the functions need no value beyond it.
    """

    is_process = True

    def __init__(
        self, drift: Mapping[Any, Function], noise: Mapping[Any, Function], *, epsilon: float = 1.0
    ) -> None:
        self.epsilon = check_number(epsilon, "epsilon")
        self._sites = _site_processes(drift, noise)
        self.buses = pd.Index([site.bus for site in self._sites], name="bus")

    @property
    def bounds_mw(self) -> pd.DataFrame:
        """`lower_mw` and `upper_mw` by bus: the errors that the process cannot pass."""
        edges = [
            [np.inf * edge.error_mw if edge.fault else edge.error_mw for edge in site.edges]
            for site in self._sites
        ]
        bounds = np.where(np.abs(edges) < FARTHEST_MW, edges, [-np.inf, np.inf])
        return pd.DataFrame(bounds, index=self.buses, columns=["lower_mw", "upper_mw"])

    def reach(self, lines: Lines, p: float, horizon_h: float) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def volatility(self, errors_mw: Floats) -> Floats:
        """√ε l, in MW/√h, for an array of paths × sites."""
        return np.asarray(np.sqrt(self.epsilon) * self._by_site(SiteProcess.noise, errors_mw))

    def step(self, errors_mw: Floats, step_h: float, normals: Floats) -> Floats:
        """The errors one step later, given standard normals; all are arrays of paths × sites.

        The Itô step takes the noise at its start and the drift as the mean of both ends. A step
        that would pass a bound stops on it.
        """
        drift = self._by_site(SiteProcess.drift, errors_mw)
        shaken = errors_mw + self.volatility(errors_mw) * np.sqrt(step_h) * normals
        later_drift = self._by_site(SiteProcess.drift, shaken + drift * step_h)
        moved = shaken + (drift + later_drift) / 2 * step_h
        return np.column_stack(
            [site.confine(column) for site, column in zip(self._sites, moved.T, strict=True)]
        )

    def _by_site(
        self, function: Callable[[SiteProcess, Floats], Floats], errors_mw: Floats
    ) -> Floats:
        values = np.empty(errors_mw.shape)
        for index, site in enumerate(self._sites):
            values[:, index] = function(site, site.confine(errors_mw[:, index]))
        return values

    def __repr__(self) -> str:
        return f"<Diffusion noise at {len(self.buses)} buses>"


def _site_processes(
    drift: Mapping[Any, Function], noise: Mapping[Any, Function]
) -> list[SiteProcess]:
    for name, functions in (("drift", drift), ("noise", noise)):
        if not isinstance(functions, Mapping) or not functions:
            raise InputError(
                f"{name} must be a dict with a function for each uncertain bus, such as "
                "{6: lambda error_mw: ...}."
            )
    buses, others = pd.Index(list(drift)), pd.Index(list(noise))
    found = find(others, buses)
    odd = [*buses[found < 0], *others.delete(found[found >= 0].tolist())]
    if odd:
        raise InputError(f"drift and noise differ on bus {listing(odd)}; give both for every site.")
    noises = list(noise.values())
    return [
        SiteProcess(bus, function, noises[at])
        for (bus, function), at in zip(drift.items(), found, strict=True)
    ]
