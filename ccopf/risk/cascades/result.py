"""Predicted cascades, as labelled tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.result import Result
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing
from ccopf.risk.cascades.first_failure import NOISE_SCALES, FirstFailure, SampledMean
from ccopf.risk.cascades.one_line import Agreement, Prediction
from ccopf.risk.cascades.stages import Cascade

_LEADING = ["stage_1", "stage_2", "classical_stage_2"]


@dataclass(frozen=True, eq=False)
class CascadeResult(Result):
    """What follows each first failure. Every table's index starts with that `branch`.

    `plot` draws `cascade`, `injections` and `sizes`. For the first line that can overload, it also
    draws `flows`, `correlation` if the errors are correlated, and `conditional_mean` if sampled.

    Attributes:
        grid: The grid.
        cascades: One row for each first failure: its `probability`, and the lines lost and the MW
            cut off in its emergent and its classical cascade.
        failures: Each `failed_branch`, with its `stage` and its `loading` as a share of the
            rating. The column `cascade` is `emergent` or `classical`.
        cut_off: Each `bus` parted from the main piece of its island, with `cascade` and `load_mw`.
        injections: By `bus`, in MW: `mean_mw`; the most likely `injection_mw`; `independent_mw`,
            the same without correlation; and `sampled_mw`, the mean of the sampled overloads in
            the same direction, with its `standard_error_mw`.
        flows: By `on_branch`, in MW: `mean_mw`, the most likely `flow_mw`, `rating_mw`,
            `after_stage_1_mw` and `classical_after_stage_1_mw`.
        convergence: By `noise_scale`, a factor on every deviation: the Euclidean `distance_mw`
            between the sampled mean and the most likely injections, and `standard_error_mw`, the
            distance that sampling alone would give. Empty without samples.
        horizon_h: The horizon, in hours.
        balancing: Who absorbed the errors and each island's mismatch.
        samples: The number of sampled overloads of each line.
        seed: The seed of those samples.
        notes: Warnings and assumptions, as sentences.
    """

    kind: ClassVar[str] = "cascade"

    grid: Grid
    cascades: pd.DataFrame
    failures: pd.DataFrame
    cut_off: pd.DataFrame
    injections: pd.DataFrame
    flows: pd.DataFrame
    convergence: pd.DataFrame
    horizon_h: float
    balancing: Balancing
    samples: int
    seed: int
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        return {
            "horizon_h": self.horizon_h,
            "balancing": str(self.balancing),
            "samples": self.samples,
            "seed": self.seed,
            "cascades": self.cascades.reset_index().to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "cascades": self.cascades.reset_index(),
            "failures": self.failures.reset_index(),
            "cut_off": self.cut_off.reset_index(),
            "likely_injections": self.injections.reset_index(),
            "likely_flows": self.flows.reset_index(),
            "convergence": self.convergence.reset_index(),
        }

    def __repr__(self) -> str:
        return f"<Cascades from {len(self.cascades)} first failures on {self.grid.name}>"


@dataclass(frozen=True, eq=False)
class Tabulator:
    """One prediction, and its agreement with `samples` draws, for each first failure."""

    network: Network
    predictions: Sequence[Prediction]
    agreements: Sequence[Agreement]
    samples: int

    def cascades(self, ranking: pd.DataFrame) -> pd.DataFrame:
        """`ranking` has the columns that describe each first failure itself, in the same order."""
        rows = [
            {"failure": ("impossible", "isolated", "joint")[min(each.emergent.count(1), 2)]}
            | {"stage_1": each.emergent.count(1), "islands": each.emergent.islands}
            | self._outcome(each.emergent, "")
            | self._outcome(each.classical, "classical_")
            | self._estimate(agreement.every, "follow_")
            | self._estimate(agreement.exactly, "match_")
            for each, agreement in zip(self.predictions, self.agreements, strict=True)
        ]
        table = pd.concat([ranking, pd.DataFrame(rows, index=ranking.index)], axis=1)
        return table[[*_LEADING, *table.columns.drop(_LEADING)]]

    def failures(self) -> pd.DataFrame:
        network = self.network

        def table(name: str, cascade: Cascade, share: Floats | float) -> pd.DataFrame:
            columns = {
                "cascade": name,
                "stage": cascade.stage,
                "from_bus": network.buses[network.from_bus[cascade.failed]],
                "to_bus": network.buses[network.to_bus[cascade.failed]],
                "loading": cascade.loading,
            }
            index = network.branches[cascade.failed].rename("failed_branch")
            return pd.DataFrame(columns | self._estimate(share, ""), index)

        return self._stack(
            [
                table("emergent", each.emergent, agreed.each),
                table("classical", each.classical, np.nan),
            ]
            for each, agreed in zip(self.predictions, self.agreements, strict=True)
        )

    def cut_off(self) -> pd.DataFrame:
        def table(name: str, cascade: Cascade) -> pd.DataFrame:
            columns = {"cascade": name, "load_mw": self._load_mw(cascade)}
            return pd.DataFrame(columns, self.network.buses[cascade.cut_off])

        return self._stack(
            [table("emergent", each.emergent), table("classical", each.classical)]
            for each in self.predictions
        )

    def injections(
        self, mean_mw: Floats, independent: Sequence[FirstFailure], means: Sequence[SampledMean]
    ) -> pd.DataFrame:
        """`independent` has the same first failures under errors without correlation."""

        def table(each: Prediction, twin: FirstFailure, sampled: SampledMean) -> pd.DataFrame:
            columns = {
                "mean_mw": mean_mw,
                "injection_mw": each.injection_mw,
                "independent_mw": twin.injections(mean_mw),
                "sampled_mw": mean_mw + sampled.change_mw,
                "standard_error_mw": sampled.standard_error_mw,
            }
            return pd.DataFrame(columns, self.network.buses)

        rows = zip(self.predictions, independent, means, strict=True)
        return self._stack([table(*row)] for row in rows)

    def convergence(self, means: Sequence[SampledMean]) -> pd.DataFrame:
        def table(sampled: SampledMean) -> pd.DataFrame:
            columns = {
                "distance_mw": sampled.distance_mw,
                "standard_error_mw": sampled.distance_error_mw,
            }
            return pd.DataFrame(columns, pd.Index(NOISE_SCALES, name="noise_scale")).dropna()

        return self._stack([table(sampled)] for sampled in means)

    def flows(self, mean_mw: Floats) -> pd.DataFrame:
        index, rating = self.network.branches.rename("on_branch"), self.network.rating_mw

        def table(each: Prediction) -> pd.DataFrame:
            columns = {
                "mean_mw": mean_mw,
                "flow_mw": each.flow_mw,
                "rating_mw": rating,
                "after_stage_1_mw": each.emergent.flow_mw,
                "classical_after_stage_1_mw": each.classical.flow_mw,
            }
            return pd.DataFrame(columns, index)

        return self._stack([table(each)] for each in self.predictions)

    def _outcome(self, cascade: Cascade, prefix: str) -> dict[str, float]:
        return {
            f"{prefix}stage_2": cascade.count(2),
            f"{prefix}stages": int(cascade.stage.max(initial=0)),
            f"{prefix}failed": len(cascade.failed),
            f"{prefix}final_islands": cascade.final_islands,
            f"{prefix}load_cut_off_mw": float(self._load_mw(cascade).sum()),
            f"{prefix}shortfall_mw": cascade.shortfall_mw,
        }

    def _load_mw(self, cascade: Cascade) -> Floats:
        return np.asarray(np.maximum(self.network.demand_mw[cascade.cut_off], 0))

    def _estimate(self, share: Floats | float, prefix: str) -> dict[str, Floats | float]:
        error = np.sqrt(share * (1 - share) / max(self.samples, 1))
        return {f"{prefix}probability": share, f"{prefix}standard_error": error}

    def _stack(self, tables: Iterable[list[pd.DataFrame]]) -> pd.DataFrame:
        """Each prediction's tables, one under the other, with its branch first in the index."""
        first = self.network.branches[[each.failure.branch for each in self.predictions]]
        return pd.concat([pd.concat(own) for own in tables], keys=first, names=["branch"])
