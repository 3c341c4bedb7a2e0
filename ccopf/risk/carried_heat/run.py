"""Lines through several stretches of time, each with a mean flow of its own, and their heat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import FlowErrors, thermal_constants
from ccopf.laws.heat import heat_weights, start_temperatures, temperatures

# Of the heat from so many thermal constants ago, less than 5e-5 is left.
MEMORY = 10


@dataclass(frozen=True, eq=False)
class Stretch:
    """The mean flows of all branches and their errors, held for some `hours`.

    In a stretch that `leads_in` to the time of a measurement, only the other lines heat.
    """

    flow_errors: FlowErrors
    flow_mw: Floats
    hours: float
    leads_in: bool = False


@dataclass(frozen=True, eq=False)
class Run:
    """Some branches through `stretches`, of which the last is watched. Θ begins at `start`.

    `rating_mw` and `lengths`, the hours over τ, are stretches × lines.
    """

    stretches: Sequence[Stretch]
    branches: Ints
    rating_mw: Floats
    lengths: Floats
    start: Floats

    @classmethod
    def of(
        cls, stretches: Sequence[Stretch], intact: Network, thermal_h: float, initial: Floats | None
    ) -> "Run":
        """The last stretch's rated branches, from the measured `initial` of all branches or steady.

        That stretch may follow an outage in `intact`. Its ratings then hold for the past too, as
        multiples of the normal ones.
        """
        networks = [stretch.flow_errors.network for stretch in stretches]
        branches = networks[-1].rated
        factor = networks[-1].rating_mw[branches] / intact.rating_mw[branches]
        # A line that is rated only after outages has had that rating all along.
        factor = np.where(factor > 0, factor, np.nan)
        rating_mw = np.array([network.rating_mw[branches] * factor for network in networks])
        rating_mw[-1] = networks[-1].rating_mw[branches]
        rating_mw = np.where(np.isnan(rating_mw), rating_mw[-1], rating_mw)

        hours = np.array([[stretch.hours] for stretch in stretches])
        lengths = hours / thermal_constants(intact, branches, thermal_h)
        measured = None if initial is None else initial[branches] / factor**2
        if measured is not None and stretches[0].leads_in:
            lengths[0, ~np.isnan(measured)] = 0.0
        start = start_temperatures(stretches[0].flow_mw[branches] / rating_mw[0], measured)
        return cls(stretches, branches, rating_mw, lengths, start)

    def __len__(self) -> int:
        return len(self.branches)

    def __getitem__(self, lines: Ints | Flags) -> "Run":
        """Some lines, through the stretches that they remember."""
        columns = self.rating_mw[:, lines], self.lengths[:, lines], self.start[lines]
        part = Run(self.stretches, self.branches[lines], *columns)
        first = int((part.fading.max(axis=1, initial=0.0)[:-1] < np.exp(-MEMORY)).sum())
        return replace(
            part,
            stretches=part.stretches[first:],
            rating_mw=part.rating_mw[first:],
            lengths=part.lengths[first:],
            start=part.steady_heating(part.loading**2)[first],
        )

    @property
    def loading(self) -> Floats:
        """Stretches × lines: ν."""
        flow_mw = np.array([stretch.flow_mw[self.branches] for stretch in self.stretches])
        return np.asarray(flow_mw / self.rating_mw)

    @property
    def fading(self) -> Floats:
        """Stretches × lines: the most of the heat at each one's end that counts while watched."""
        passed = self.lengths[:-1].cumsum(axis=0)
        return np.exp(np.vstack([passed - passed[-1:], np.zeros(len(self))]))

    def weights(self, stretch: int) -> Sparse:
        """The matrix that turns all flows in MW into the lines' loadings."""
        count = len(self.stretches[stretch].flow_mw)
        return picker(self.branches, count, 1 / self.rating_mw[stretch])

    def sensitivities(self, stretch: int) -> Floats:
        """Lines × sites: the change of loading per MW of error."""
        return self.stretches[stretch].flow_errors.ptdf.sensitivities(self.weights(stretch))

    def steady_heating(self, heat: Floats) -> list[Floats]:
        """Θ at the start and after each stretch, for a constant Y² in each (the first axis)."""
        found = [self.start]
        for own, length in zip(heat, self.lengths, strict=True):
            found.append(own + (found[-1] - own) * np.exp(-length))
        return found

    def hottest(self, heat: Floats) -> Floats:
        """The highest Θ of `steady_heating` in the watched stretch."""
        return np.maximum(*self.steady_heating(heat)[-2:])


class Nodes:
    """Equal steps in each stretch of a run. A step of no length joins one stretch to the next.

    Arrays have the nodes of all stretches on their first axis, and lines on their last.
    """

    def __init__(self, run: Run, counts: Sequence[int]) -> None:
        self.run, sizes = run, np.array(counts) + 1
        self.steps_h = [np.full(n, s.hours / n) for s, n in zip(run.stretches, counts, strict=True)]
        self.firsts = sizes.cumsum() - sizes
        self.loading = run.loading.repeat(sizes, axis=0)
        # In units of τ, the step that leads to each node.
        self.steps = (run.lengths / np.array(counts)[:, None]).repeat(sizes, axis=0)
        self.steps[self.firsts] = 0.0
        self.watched = slice(int(self.firsts[-1]), None)

    def temperatures(self, heat: Floats) -> Floats:
        """Θ at the watched nodes, from Y² (nodes × samples × lines)."""
        weights = heat_weights(self.steps[1:, None])
        return temperatures(heat, self.run.start, weights)[self.watched.start - 1 :]

    def overheats(self, changes: Floats, limit: Floats | float) -> Flags:
        """For each sample of changes to the loadings, whether a watched Θ passes `limit`."""
        found = self.temperatures((self.loading[:, None] + changes) ** 2)
        return np.asarray((found > limit).any(axis=(0, 2)))

    def heat_at(self, ends: Ints, lines: Ints) -> Floats:
        """Nodes × pairs: what Y² at each node gives to a line's Θ at the node `ends`."""
        steps = self.steps[:, lines]
        _, before, after = heat_weights(steps)
        passed, nodes = steps.cumsum(axis=0), np.arange(len(steps))[:, None]
        lag = passed[ends, np.arange(len(lines))] - passed
        fading = np.exp(-np.where(nodes <= ends, lag, np.inf))
        heat = after * fading
        heat[:-1] += (before * fading)[1:]
        return np.asarray(heat)


def step_counts(run: Run, fewest: int, rate_per_h: float) -> Ints:
    """For each stretch, steps that follow the reversion and the heating; fewer as it fades."""
    hours = np.array([stretch.hours for stretch in run.stretches])
    wanted = np.maximum(8 * rate_per_h * hours, np.clip(8 * run.lengths.max(axis=1), fewest, 256))
    return np.asarray(np.ceil(wanted * run.fading.max(axis=1)).clip(min=1).astype(int))
