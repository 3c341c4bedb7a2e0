"""The mean loadings at which an observed path of errors leaves a line cool.

With y an observation's effect on flow / rating, let A and B be y and y² passed through
τ x' + x = input. Then Θ = ν² + 2νA + B, and the room r⁺ is the least √(A² + 1 − B) − A over the
horizon. For r⁻ the sign of y turns. From a measured Θ(0), with h = 1 − exp(−t/τ), A and B start at
0 and r⁺ is the least (√(A² + h (1 − (1 − h) Θ(0) − B)) − A) / h.
"""

from collections.abc import Iterator
from itertools import islice
from math import ceil

import numpy as np
from scipy.special import hyp1f1

from ccopf.core.arrays import Floats

# The room of an observation that overheats a line whatever its loading.
_NO_ROOM = -10.0
# Temperatures are looked at this often in a thermal constant, or `_MOST_PARTS` times in a step.
_LOOKS, _MOST_PARTS = 6, 24
# A line that starts hot often peaks between two samples, so it is looked at this often in a step.
_FEWEST_PARTS_MEASURED = 6


def heating_rooms(
    path: Iterator[Floats], lead_in: int, steps: Floats, initial: Floats | None
) -> Floats:
    """r⁻ and r⁺ (2 × lines × observations), where y is straight between samples `steps` · τ apart.

    A line is steady at the first sample of `path`, and the horizon starts `lead_in` steps later.
    A measured line starts there from its `initial`, whatever came before.
    """
    before = next(path)
    mean, power, over_step = before, before**2, _Lag(steps)
    for after in islice(path, lead_in):
        mean, power = over_step.advance(mean, power, before, after - before)
        before = after
    rooms = _rooms(mean, mean**2 + 1 - power)

    parts = min(ceil(_LOOKS * steps.max(initial=1e-9) - 1e-9), _MOST_PARTS)
    if initial is not None:
        parts = max(parts, _FEWEST_PARTS_MEASURED)
        is_measured, first = ~np.isnan(initial)[:, None], np.nan_to_num(initial)[:, None]
        mean, power, heated = mean * ~is_measured, power * ~is_measured, 1.0 * ~is_measured
        # A line at its limit overheats at once if its flow is over its rating.
        at_limit = np.array([1 + before, 1 - before])
        rooms = np.select(
            [~is_measured, first > 1, first == 1], [rooms, _NO_ROOM, at_limit], np.inf
        )

    over_part = _Lag(steps / parts)
    for after in path:
        rise = (after - before) / parts
        for part in range(parts):
            mean, power = over_part.advance(mean, power, before + part * rise, rise)
            if initial is None:
                middle, spare = mean, mean**2 + 1 - power
            else:
                heated = over_part.kept * heated + over_part.flat
                middle = mean / heated
                spare = middle**2 + first + (1 - first - power) / heated
            np.minimum(rooms, _rooms(middle, spare), out=rooms)
        before = after
    return rooms


def _rooms(middle: Floats, spare: Floats) -> Floats:
    """How far ν may go below and above 0 with (ν + middle)² ≤ spare."""
    root = np.where(spare < 0, _NO_ROOM, np.sqrt(np.abs(spare)))
    return np.array([root + middle, root - middle])


class _Lag:
    """τ x' + x = input, over a time of `length` · τ."""

    def __init__(self, length: Floats) -> None:
        self.kept = np.exp(-length)
        # What an input u^k, over u from 0 to 1, leaves in x at the end.
        self.flat, self._linear, self._square = (
            length / k * hyp1f1(1, k + 1, -length) for k in (1, 2, 3)
        )

    def advance(
        self, mean: Floats, power: Floats, start: Floats, rise: Floats
    ) -> tuple[Floats, Floats]:
        """A and B after y has gone straight from `start` to `start` + `rise`."""
        flat, linear = self.flat * start, self._linear * rise
        return (
            self.kept * mean + flat + linear,
            self.kept * power + (flat + 2 * linear) * start + self._square * rise**2,
        )
