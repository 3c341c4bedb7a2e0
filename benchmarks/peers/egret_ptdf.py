"""Egret's lazy PTDF model on HiGHS. Each solve starts with the lines that the last one watched."""

from typing import Any

import numpy as np
from egret.data.model_data import ModelData
from egret.models.dcopf import create_ptdf_dcopf_model, solve_dcopf
from pyomo.environ import SolverFactory
from pyomo.opt import OptSolver

from benchmarks.peers.case import Case, Solve, Vector

# The default of 5 lines a round takes hundreds of rounds on a congested case.
_OPTIONS = {"lazy": True, "max_violations_per_iteration": 50}


class _Highs(OptSolver):
    """Egret's lazy loop takes only an `OptSolver`, which Pyomo's interface to HiGHS is not."""

    def __init__(self) -> None:
        super().__init__(type="highs")
        self._highs = SolverFactory("highs")

    def solve(self, *model: Any, **options: Any) -> Any:
        return self._highs.solve(*model, **options)


def build(case: Case) -> Solve:
    watched: set[str] = set()

    def solve(lower_mw: Vector, upper_mw: Vector) -> Vector | None:
        data = _model_data(case.rated(lower_mw, upper_mw))
        for name in watched:
            data.data["elements"]["branch"][name]["lazy"] = False
        try:
            solved, model = solve_dcopf(
                data,
                _Highs(),
                solver_tee=False,
                dcopf_model_generator=create_ptdf_dcopf_model,
                ptdf_options=_OPTIONS,
                return_model=True,
            )
        except Exception as error:
            # Egret reports a solve without an optimum as a plain `Exception`.
            if "termination_condition" not in str(error):
                raise
            return None
        watched.update(model.ineq_pf_branch_thermal_bounds.keys())
        return np.array([unit["pg"] for _, unit in solved.elements("generator")])

    return solve


def _model_data(case: Case) -> ModelData:
    branches = [
        {
            "from_bus": str(row.F_BUS),
            "to_bus": str(row.T_BUS),
            "reactance": reactance,
            "rating_long_term": row.RATE_A,
            "branch_type": "transformer",
            "transformer_tap_ratio": 1.0,
            "transformer_phase_shift": row.SHIFT,
        }
        for row, reactance in zip(case.branch.itertuples(), case.reactance_pu, strict=True)
    ]
    generators = [
        {
            "bus": str(row.GEN_BUS),
            "pg": row.PG,
            "p_min": row.PMIN,
            "p_max": row.PMAX,
            "p_cost": {
                "data_type": "cost_curve",
                "cost_curve_type": "polynomial",
                "values": {power: float(term) for power, term in enumerate(terms[::-1]) if term},
            },
        }
        for row, terms in zip(case.gen.itertuples(), case.cost_terms.T, strict=True)
    ]
    elements: dict[str, list[dict[str, Any]]] = {
        "bus": [{"vm": 1.0, "va": 0.0} for _ in case.demand_mw],
        "load": [{"bus": str(bus), "p_load": float(mw)} for bus, mw in enumerate(case.demand_mw)],
        "branch": branches,
        "generator": generators,
    }
    named = {
        kind: {str(number): row | {"in_service": True} for number, row in enumerate(rows)}
        for kind, rows in elements.items()
    }
    system = {
        "baseMVA": case.base_mva,
        "reference_bus": str(case.reference),
        "reference_bus_angle": 0.0,
    }
    return ModelData({"elements": named, "system": system})
