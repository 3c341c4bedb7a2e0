"""Chance-constrained DC optimal power flow.

The names in `__all__` and in `ccopf.regions` are the public interface. Each is imported on first
use, so that `ccopf --help` starts without numpy, pandas or a solver.
"""

from importlib import import_module
from typing import Any

from ccopf.version import __version__

_PUBLIC = {
    "errors": "CcopfError CcopfWarning InfeasibleError InputError SolverError",
    "export": "save_result",
    "grid.description": "describe_grid",
    "grid.estimate": "estimate_grid",
    "grid.grid": "Grid",
    "grid.power_flow": "power_flow",
    "io.folder": "save_grid",
    "io.inputs": "read_correlation read_injections read_sites",
    "io.load": "load_grid",
    "io.series": "read_series",
    "opf.model": "build_opf",
    "opf.security": "Security",
    "opf.shedding.model": "build_shedding",
    "opf.shedding.solve": "solve_shedding",
    "opf.solve": "solve_opf",
    "risk.cascade": "predict_cascades",
    "risk.concentration": "concentration_bounds",
    "risk.measure": "measure_risk",
    "risk.paths": "most_likely_path",
    "risk.ranking": "rank_lines",
    "risk.simulation": "simulate_risk",
    "studies.bench": "benchmark_solvers",
    "studies.calibration": "calibrate",
    "studies.outages": "sample_shedding",
    "studies.slices": "slice_regions",
    "studies.sweep": "sweep",
    "studies.verification": "verify",
    "uncertainty.balancing": "Balancing",
    "uncertainty.correlation": "distance_correlation",
    "uncertainty.diffusion": "Diffusion",
    "uncertainty.fitting": "fit_sites",
    "uncertainty.noise": "Gaussian OrnsteinUhlenbeck",
    "uncertainty.outages": "GaussianOutages ShockOutages",
    "uncertainty.renewables": "renewable_sites",
    "uncertainty.sites": "Sites",
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names.split()}

__all__ = ["__version__", "regions"]
__all__ += sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "regions":
        return import_module("ccopf.regions")
    if name not in _HOME:
        raise AttributeError(f"module 'ccopf' has no attribute '{name}'")
    return getattr(import_module(f"ccopf.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
