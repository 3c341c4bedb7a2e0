"""A run on paths of the sites' errors: a diffusion's simulated ones, or a history's own."""

from functools import cache
from math import floor

import numpy as np

from ccopf.core.arrays import Flags, Floats, Ints, blocks
from ccopf.laws.flow_errors import TOLERANCE
from ccopf.laws.history.law import History
from ccopf.laws.noise import SteppedLaw
from ccopf.risk.carried_heat.run import Nodes, Run, step_counts
from ccopf.risk.estimators.history import counted
from ccopf.risk.estimators.sampling import Estimate, Plan, Sampler

_FEWEST_STEPS = 128
# A history is looked at this often in a thermal constant, within these counts for each of its rows.
_LOOKS, _PARTS = 6, (2, 24)


def diffusion_sampler(run: Run, noise: SteppedLaw, plan: Plan) -> Sampler:
    """Plain simulation. The errors start at 0 in each stretch."""
    watched_h = run.stretches[-1].hours
    rate_per_h = noise.fastest_rate_per_h(watched_h)
    # Even where a stretch hardly counts, longer steps would make the simulation unstable.
    stable = [int(4 * rate_per_h * stretch.hours) for stretch in run.stretches]
    counts = np.maximum(step_counts(run, _FEWEST_STEPS, 2 * rate_per_h), stable).tolist()
    lines, sites = _Lines(run, noise.starting_std_mw(watched_h)), len(noise.buses)
    (stream,) = plan.streams(1)

    def draw(count: int) -> Floats:
        normals = iter(stream.standard_normal((count, sum(counts), sites)).swapaxes(0, 1))
        paths_mw = [np.zeros((steps + 1, count, sites)) for steps in counts]
        for stretch, path_mw, steps in zip(run.stretches, paths_mw, counts, strict=True):
            for step in range(steps):
                path_mw[step + 1] = noise.step(path_mw[step], stretch.hours / steps, next(normals))
        return 1.0 * lines.overheat(paths_mw)

    return Sampler(draw, sum(counts) * sites)


def history_estimate(run: Run, history: History) -> Estimate:
    """Each observation follows the errors that really came before it.

    Changes of output start at 0 in each stretch. Errors against a forecast run on.
    """
    hours, record = np.array([stretch.hours for stretch in run.stretches]), history.record
    sample = history.sample(hours[-1], "temperature")
    rows = hours / record.step_h
    parts = np.clip(_LOOKS * run.lengths.max(axis=1) / rows, *_PARTS)
    counts = np.ceil(np.ceil(parts) * rows - 1e-6).clip(min=1).astype(int)
    # For each stretch, the times of its nodes in rows from the start of the observation.
    ends = rows.cumsum() - rows[:-1].sum()
    times = [np.linspace(e - r, e, n + 1) for e, r, n in zip(ends, rows, counts, strict=True)]

    def paths_mw(chosen: Ints) -> list[Floats]:
        at_row = cache(lambda row: sample.observations.errors_mw(row, chosen))

        def at(time: float) -> Floats:
            row = min(floor(time), round(rows[-1]) - 1)
            return np.asarray(at_row(row) + (time - row) * (at_row(row + 1) - at_row(row)))

        found = [np.array([at(time) for time in own]) for own in times]
        return [path - path[0] for path in found] if record.are_levels else found

    used = np.flatnonzero(sample.used)
    lines = _Lines(run, np.abs(sample.ends_mw).mean(axis=0))
    width = int(counts.sum()) * len(history.buses)
    is_hit = [lines.overheat(paths_mw(used[block])) for block in blocks(len(used), width)]
    hits = used[np.concatenate(is_hit)]
    return counted(sample, hits, sample.tally(hits))


class _Lines:
    """A run's lines, and how far errors of a given size can move them.

    With the sites' errors in units of `scale_mw`, |change| ≤ the errors' length · `_reach`.
    """

    def __init__(self, run: Run, scale_mw: Floats) -> None:
        self._run, self._scale_mw = run, np.where(scale_mw > 0, scale_mw, 1.0)
        self._reach = np.empty(run.lengths.shape)
        for number, stretch in enumerate(run.stretches):
            flows_mw = stretch.flow_errors.ptdf.flows(np.diag(self._scale_mw))[run.branches]
            self._reach[number] = np.linalg.norm(flows_mw, axis=1) / run.rating_mw[number]

    def overheat(self, paths_mw: list[Floats]) -> Flags:
        """For each sample of the paths (nodes × samples × sites), whether a line overheats."""
        run, limit = self._run, (1 + TOLERANCE) ** 2
        sizes = np.array([np.linalg.norm(p / self._scale_mw, axis=2).max(axis=0) for p in paths_mw])
        worst = np.abs(run.loading) + self._reach * sizes.max(axis=1, keepdims=True)
        lines = np.flatnonzero(run.hottest(worst**2) > limit)

        is_hit = np.zeros(sizes.shape[1], dtype=bool)
        for block in blocks(len(lines), len(is_hit) * sum(map(len, paths_mw))):
            near = run[lines[block]]
            recent = slice(-len(near.stretches), None)
            changes = self._reach[recent, None, lines[block]] * sizes[recent, :, None]
            bound = near.hottest((np.abs(near.loading[:, None]) + changes) ** 2)
            samples = np.flatnonzero((bound > limit).any(axis=1) & ~is_hit)
            effects = [
                path[:, samples] @ near.sensitivities(number).T
                for number, path in enumerate(paths_mw[recent])
            ]
            nodes = Nodes(near, [len(effect) - 1 for effect in effects])
            is_hit[samples] = nodes.overheats(np.concatenate(effects), limit)
        return is_hit
