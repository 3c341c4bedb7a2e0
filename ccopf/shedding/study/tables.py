"""A study's finished chunks as tables, and what must be said about them."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from ccopf.parallel.store import Chunk
from ccopf.shedding.study.conditions import Conditions
from ccopf.shedding.study.draws import CAUSES, Draws, Key

# With fewer samples that shed, intervals from the normal approximation are too narrow.
_FEW_EVENTS = 30


def case_index(conditions: Conditions, asked: pd.Index) -> pd.Index:
    """The covariances or, with load levels, the pairs of level and covariance."""
    if conditions.levels is None:
        return asked
    levels = conditions.levels.index
    # Codes in the order of the cases keep the index sorted, whatever the names.
    codes = np.divmod(np.arange(len(levels) * len(asked)), len(asked))
    return pd.MultiIndex(
        [list(levels), list(asked)],
        [list(part) for part in codes],
        names=["load_level", "covariance"],
    )


def by_case(samples: pd.DataFrame, cases: pd.Index) -> Iterator[tuple[Hashable, pd.DataFrame]]:
    """Each case with its samples. They are in the order of the cases, and as many for each."""
    count = len(samples) // len(cases)
    for place, case in enumerate(cases):
        yield case, samples.iloc[place * count : (place + 1) * count]


def level_name(level: Hashable) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def case_name(case: Hashable) -> str:
    """`covariance 0.004`, or `load level peak and covariance 0.004`."""
    if isinstance(case, tuple):
        return f"load level {level_name(case[0])} and covariance {case[1]:g}"
    return f"covariance {case:g}"


def sample_table(draws: Draws, cases: pd.Index, done: Mapping[Key, Chunk]) -> pd.DataFrame:
    """`done` is in the order of the cases and their chunks."""
    problem, chunks = draws.conditions.problem, list(done.values())
    names = np.array([str(branch) for branch in problem.network.branches], dtype=object)
    outages = [
        ";".join(names[lost])
        for failed in map(draws.failed, done)
        for lost in np.split(failed.indices, failed.indptr[1:-1])
    ]
    count = len(outages) // len(cases)
    table = cases.repeat(count).to_frame(index=False)
    table["sample"] = np.tile(np.arange(1, count + 1), len(cases))
    table["outages"] = outages
    table["shed_mw"] = np.concatenate([chunk["shed_mw"] for chunk in chunks])
    if problem.voll_per_mwh is not None:
        table["cost_per_h"] = np.concatenate([chunk["cost_per_h"] for chunk in chunks])
    cause = np.concatenate([chunk["cause"] for chunk in chunks])
    if cause.any() or (problem.region is not None and problem.region.has_target):
        table["status"] = np.where(cause == 0, "optimal", "infeasible")
        table["cause"] = np.array(CAUSES)[cause]
    if draws.conditions.is_random:
        table["demand_mw"] = np.concatenate([draws.totals(key).demand_mw for key in done])
        table["available_mw"] = np.concatenate([draws.totals(key).available_mw for key in done])
    return table


def bus_table(draws: Draws, cases: pd.Index, done: Mapping[Key, Chunk]) -> pd.DataFrame:
    """The buses with load. Chunks are added in their own order, so that rounding is too."""
    tables = []
    for case in range(len(cases)):
        problem = draws.conditions.expected(draws.level(case))
        chunks = [done[key] for key in sorted(done) if key[0] == case]
        count = sum(int((chunk["cause"] == 0).sum()) for chunk in chunks)
        sums = np.sum([chunk["by_bus"] for chunk in chunks], axis=0)
        mean, square, share = sums / (count or np.nan)
        spare = count - 1 if count > 1 else np.nan
        columns = {
            "demand_mw": problem.load_mw,
            "mean_mw": mean,
            "mean_error_mw": np.sqrt(np.maximum(square - mean**2, 0) / spare),
            "shed_probability": share,
            "shed_probability_error": np.sqrt(share * (1 - share) / spare),
        }
        tables.append(pd.DataFrame(columns, problem.network.buses)[problem.load_mw > 0])
    return pd.concat(tables, keys=list(cases), names=[*cases.names, "bus"])


def sample_cautions(samples: pd.DataFrame, cases: pd.Index, has_bounds: bool) -> Iterator[str]:
    for case, rows in by_case(samples, cases):
        unmet, events = rows["shed_mw"].isna(), int((rows["shed_mw"] > 0).sum())
        if unmet.any():
            causes = (f"{count} {cause}" for cause, count in Counter(rows["cause"][unmet]).items())
            yield (
                f"At {case_name(case)}, the region cannot be met in {unmet.sum()} of "
                f"{len(rows)} samples ({', '.join(causes)}); the statistics leave them out, and "
                "so are likely to understate the risk."
            )
        if events < _FEW_EVENTS and not unmet.all():
            remedy = ", or go by the Bernstein bound" if has_bounds else ""
            yield (
                f"At {case_name(case)}, {events} of {len(rows)} samples shed load, too few "
                f"to trust the errors of the mean and the deviation; use more samples{remedy}."
            )


def truncation_notes(draws: Draws, done: Mapping[Key, Chunk]) -> Iterator[str]:
    """How often the drawn values were cut at a limit, and what that does to their total."""
    if not draws.conditions.is_random:
        return
    totals = [draws.totals(key) for key in done]
    samples = sum(len(total.demand_mw) for total in totals)
    over = " on average over the load levels" if len(draws.conditions.factors) > 1 else ""
    for name in totals[0].cuts:
        drawn, count, moved_mw = np.array([total.cuts[name] for total in totals]).sum(axis=0)
        if count:
            what, limit = name.split(" at ")
            note = (
                f"The drawn {what} was cut at {limit} in {100 * count / drawn:.3g}% of the draws, "
                f"which {'raises' if moved_mw > 0 else 'lowers'} its mean total by "
                f"{abs(moved_mw) / samples:,.4g} MW{over}."
            )
            if limit == "capacity":
                note += (
                    " A generator's capacity is its upper limit in the grid, unless you give its "
                    "installed capacity."
                )
            yield note
