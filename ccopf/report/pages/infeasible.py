"""A problem without a solution."""

from ccopf.report.page import Page
from ccopf.result import Infeasible


def page(result: Infeasible) -> Page:
    return Page("No feasible dispatch", [result.reason])
