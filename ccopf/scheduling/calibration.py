"""Linked periods whose nominal p are tuned until each one's measured risk meets the target.

Storage and ramps decide which limits a period uses, so it is measured as the window leaves it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccopf.core.notes import collected_notes
from ccopf.opf.assess import Sampling
from ccopf.opf.labelling import binding_by_branch
from ccopf.opf.problem import Problem
from ccopf.scheduling.settling import Settled

# The aim, as a share of p, and the shares between which a risk is left as it is.
_AIM, _LOW, _HIGH = 0.87, 0.8, 0.92
# Margins may shrink in the first rounds, and only grow in the others.
_FREE_ROUNDS, _MOST_ROUNDS = 4, 10
# ln(1 / nominal p) changes by so much at most in a round, and stays above so much.
_LONGEST_STEP, _LOOSEST = 2.0, 0.1


def calibrated_window(
    problems: Sequence[Problem], sampling: Sampling, solve: Callable[[list[Problem]], Settled]
) -> Settled:
    """Each round moves ln(1 / nominal p) by ln(risk / aim)."""
    # Another stream than the one that the reported risk comes from.
    sampling = replace(sampling, seed=sampling.seed + 2**32)
    p = problems[0].region.p
    depths = np.full(len(problems), -np.log(p))
    for done in range(_MOST_ROUNDS):
        nominal = zip(problems, np.exp(-depths).tolist(), strict=True)
        found = solve([replace(each, region=each.region.at_nominal(at)) for each, at in nominal])
        steps = np.zeros(len(problems))
        for number, (period, region) in enumerate(zip(problems, found.regions, strict=True)):
            if not region.has_target or region.asked_p > p:
                continue
            solution = found.window.solution(number)
            with collected_notes(held_back=True):
                share = sampling.worst(period, solution).probability / p
            is_binding = binding_by_branch(solution, period.contingencies)[0].any()
            if share > _HIGH or (share < _LOW and is_binding and done < _FREE_ROUNDS):
                steps[number] = np.log(max(share, 1e-9) / _AIM)
        moved = np.maximum(depths + steps.clip(-_LONGEST_STEP, _LONGEST_STEP), _LOOSEST)
        if (moved == depths).all():
            break
        depths = moved
    return found
