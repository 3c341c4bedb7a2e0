"""A problem without a solution."""

from ccopf.core.result import Infeasible
from ccopf.report.page import Page


def page(result: Infeasible) -> Page:
    return Page("No feasible dispatch", [result.reason])
