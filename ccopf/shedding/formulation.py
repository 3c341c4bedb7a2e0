"""Load shedding in cvxpy. Importing this module imports cvxpy."""

import cvxpy as cp
import numpy as np

from ccopf.core.arrays import Floats
from ccopf.opf.model.expressions import (
    vector_mw,
)
from ccopf.opf.model.formulation import Formulation
from ccopf.shedding.problem import Problem


class SheddingFormulation(Formulation):
    """The shed in MW or, with a value of lost load, that value per hour."""

    def __init__(self, problem: Problem) -> None:
        load_mw, nothing = problem.load_mw, np.zeros(len(problem.load_mw))
        self.shed_mw = self._variable("shed", nothing, load_mw)
        self.spill_mw = self._variable("spill", nothing, load_mw - problem.demand_mw)
        relief_mw = self.shed_mw - self.spill_mw
        super().__init__(problem.curtailable, problem.generation_mw, problem.shifts, relief_mw)
        self.limit(self.flow_mw, *problem.flow_mw)
        self.cost = self.shed_mw @ (
            nothing + 1 if problem.voll_per_mwh is None else problem.voll_per_mwh
        )

    def _variable(self, name: str, lower_mw: Floats, upper_mw: Floats) -> cp.Expression:
        """Bounds compile faster than constraints, and this model is meant for HiGHS."""
        return vector_mw(len(lower_mw), name, [lower_mw, upper_mw])
