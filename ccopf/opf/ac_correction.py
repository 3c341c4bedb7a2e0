"""Lowering ratings, and solving again, until the AC loadings meet the region's limits.

A cut in a rating is the one change that every region, balancing rule and solver understands.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ccopf.ac.check import ACCheck, Correction, label_flow
from ccopf.ac.flow import solve_flow
from ccopf.ac.limits import TOLERANCE, Standing
from ccopf.ac.model import ac_model_of
from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import collected_notes, listing, warn
from ccopf.errors import InputError, SolverError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import lines_only, network_of
from ccopf.opf.ac_check import require_ac
from ccopf.opf.labelling import label
from ccopf.opf.problem import Problem
from ccopf.opf.result import OPFResult
from ccopf.opf.solution import Solution, try_solve

_MOST_SOLVES = 40
_MOST_EASINGS = 3
# A cut helps a line that reactive power fills if it leaves at most this share of its excess.
_HELPFUL = 0.8


def check_correction(grid: Grid, ac: bool, *, n_1: bool) -> None:
    """Refuse what cannot be corrected, before any long solve."""
    if not isinstance(ac, bool | np.bool_):
        raise InputError("ac takes True or False; to check a dispatch only, call ccopf.check_ac.")
    if ac and n_1:
        raise UnsupportedError(
            "The AC correction has no AC flows after outages, so it cannot keep N-1; check the "
            "intact grid with --ac check (ccopf.check_ac), or leave out N-1."
        )
    if ac:
        require_ac(grid)


def with_check(result: OPFResult, check: ACCheck, *notes: str) -> OPFResult:
    """The result with this check. Its notes are issued as warnings."""
    told = dict.fromkeys([*result.notes, *map(warn, [*check.notes, *notes])])
    return replace(result, ac=check, flows=check.flows, notes=tuple(told))


def correct_for_ac(problem: Problem, solution: Solution, deterministic_cost: float) -> OPFResult:
    """The result nearest to the region's limits in AC flow, starting from the DC `solution`."""
    grid = problem.grid
    model = ac_model_of(lines_only(grid, "the AC check"))
    lines = slice(len(model.network.lines))
    flow = solve_flow(model, solution.injection_mw)
    before = label_flow(model, flow, solution.flow_mw[lines])
    if flow is None:
        failed = replace(before, correction=Correction(False, 1, solution.cost, 0.0))
        return with_check(label(problem, solution, deterministic_cost), failed)

    first = _Trial(np.zeros(lines.stop), solution, Standing(flow, solution.region))
    search = _Search(problem, first)
    with collected_notes(held_back=True):
        # Only the final dispatch's warnings concern the user.
        best = search.run()
    standing, branches = best.standing, model.network.branches
    beyond = np.flatnonzero(standing.beyond(TOLERANCE))
    beyond = beyond[np.argsort(-standing.excess[beyond], kind="stable")]
    correction = Correction(
        limits_met=not len(beyond),
        solves=search.solves,
        dc_cost=solution.cost,
        extra_cost=best.solution.cost - solution.cost,
        overloads_before=len(before.overloads),
        max_loading_before=before.max_loading,
        beyond_limits=tuple(branches[beyond]),
        filled_by_reactive=tuple(branches[beyond[standing.is_filled_by_reactive[beyond]]]),
    )
    check = replace(
        label_flow(model, standing.flow, best.solution.flow_mw[lines]), correction=correction
    )
    result = label(problem, best.solution, deterministic_cost)
    result = replace(result, binding=_with_true_ratings(result.binding, grid))
    return with_check(result, check, *_failure(correction, search.solves >= _MOST_SOLVES))


def _with_true_ratings(binding: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The cut becomes a part of the margin."""
    rating_mw = grid.branches["rating_mw"].reindex(binding.index).fillna(binding["rating_mw"])
    cut_mw = (rating_mw - binding["rating_mw"]).fillna(0.0)
    return binding.assign(rating_mw=rating_mw, margin_mw=(binding["margin_mw"] + cut_mw).round(6))


def _failure(correction: Correction, is_cut_short: bool) -> list[str]:
    if correction.limits_met:
        return []
    reason = f"it stopped after {_MOST_SOLVES} solves" if is_cut_short else "no further cut helps"
    if correction.filled_by_reactive:
        reason = f"reactive power alone fills branch {listing(correction.filled_by_reactive)}"
    return [
        f"The AC correction failed: branch {listing(correction.beyond_limits)} stays beyond the "
        f"region's limits, and {reason}. The dispatch is the best that was found."
    ]


@dataclass(frozen=True, eq=False)
class _Trial:
    """The optimum under the ratings less `cut_mw`, and how its AC flow stands."""

    cut_mw: Floats
    solution: Solution
    standing: Standing

    def next_cuts_mw(self) -> Floats:
        solution, lines = self.solution, slice(len(self.cut_mw))
        lower_mw, upper_mw = solution.region.flow_limits_mw(solution.network)
        dc_limit_mw = self.standing.in_flow_direction(lower_mw[lines], upper_mw[lines])
        return self.standing.cuts_mw(solution.flow_mw[lines], dc_limit_mw, self.cut_mw)


class _Search:
    """Cuts grow until the limits are met. Only then may they shrink, so the search cannot cycle."""

    def __init__(self, problem: Problem, first: _Trial) -> None:
        self._problem = problem
        self._last = self._best = first
        self._is_given_up = np.zeros(len(first.cut_mw), dtype=bool)
        self.solves = 1

    def run(self) -> _Trial:
        """The cheapest of the trials that are nearest to the limits."""
        self._tighten()
        for _ in range(_MOST_EASINGS):
            if any(self._last.standing.badness) or not self._ease():
                break
            self._tighten()
        return self._best

    def _ease(self) -> bool:
        """Reactive power often falls with the active power, so a cut can go too far."""
        last = self._last
        wanted_mw = last.standing.eased_cuts_mw(last.solution.flow_mw, last.cut_mw)
        lines = np.flatnonzero(wanted_mw < last.cut_mw)
        if len(lines):
            self._keep(lines, self._attempt(lines, wanted_mw))
        return self._last is not last

    def _tighten(self) -> None:
        while self.solves < _MOST_SOLVES:
            wanted_mw = self._last.next_cuts_mw()
            is_due = (wanted_mw > self._last.cut_mw) & ~self._is_given_up
            is_plain = is_due & ~self._last.standing.is_filled_by_reactive
            if is_plain.any():
                self._cut(np.flatnonzero(is_plain), wanted_mw)
            elif is_due.any():
                self._probe(np.flatnonzero(is_due)[:1], wanted_mw)
            else:
                break

    def _cut(self, lines: Ints, wanted_mw: Floats) -> None:
        """Make as many of these cuts as can be made, by halving the lines and then a line's cut."""
        trial = self._attempt(lines, wanted_mw)
        if trial is None and len(lines) > 1:
            for half in np.array_split(lines, 2):
                self._cut(half, wanted_mw)
        else:
            self._keep(lines, trial or self._attempt(lines, (wanted_mw + self._last.cut_mw) / 2))

    def _probe(self, line: Ints, wanted_mw: Floats) -> None:
        """Cut a line that reactive power fills only if that falls with the active power."""
        trial, before = self._attempt(line, wanted_mw), self._last.standing.excess[line]
        helps = trial is not None and (trial.standing.excess[line] < _HELPFUL * before).all()
        self._keep(line, trial if helps else None)

    def _keep(self, lines: Ints, trial: _Trial | None) -> None:
        if trial is None:
            self._is_given_up[lines] = True
        else:
            self._last = trial
            self._best = min(
                self._best, trial, key=lambda kept: (kept.standing.badness, kept.solution.cost)
            )

    def _attempt(self, lines: Ints, wanted_mw: Floats) -> _Trial | None:
        """The trial with these lines cut, if that leaves a dispatch that has an AC flow."""
        if self.solves >= _MOST_SOLVES:
            return None
        self.solves += 1
        grid = self._problem.grid
        cut_mw, branches = self._last.cut_mw.copy(), grid.branches
        cut_mw[lines] = wanted_mw[lines]
        branches["rating_mw"] -= cut_mw
        optimiser = self._problem.optimiser.on(network_of(grid.replace(branches=branches)))
        try:
            solution = try_solve(optimiser, self._problem.region)
        except SolverError:
            # On the very edge of feasibility a solver may prove neither side.
            return None
        if solution is None:
            return None
        near = self._last.standing.flow
        flow = solve_flow(near.model, solution.injection_mw, near.voltage_pu)
        return None if flow is None else _Trial(cut_mw, solution, Standing(flow, solution.region))
