"""Every region and balancing rule on PGLib's typical and `api` cases. No solver may fail.

python -m benchmarks.stress [--max-buses N] [--min-buses N] [--regions ...] [--workers N]
"""

import argparse
import time
import warnings
from collections import Counter
from itertools import product
from pathlib import Path
from typing import NamedTuple

from joblib import Parallel, delayed

import ccopf
from benchmarks.pglib import cases
from benchmarks.workload import load_noise
from ccopf.laws.balancing import RULES
from ccopf.regions.names import NAMES, region_class

_P, _HORIZON_H = 1e-4, 0.25
_STATUSES = {
    ccopf.InfeasibleError: "infeasible",
    ccopf.UnsupportedError: "refused",
    ccopf.TimeLimitError: "unfinished",
}


class Run(NamedTuple):
    seconds: float
    case: str
    region: str
    balancing: str
    status: str
    detail: str

    def __str__(self) -> str:
        named = f"{self.case:26} {self.region:20} {self.balancing:9}"
        return f"{named} {self.status:10} {self.seconds:6.1f} s  {self.detail}"


def runs(case: Path, names: list[str], time_limit_s: float) -> list[Run]:
    """One `solve_opf` each. An infeasible run includes finding the cause and the smallest p."""
    warnings.simplefilter("ignore", ccopf.CcopfWarning)
    grid, found = ccopf.load_grid(case), []
    noise = load_noise(grid)
    for kind, balancing in product(map(region_class, names), RULES):
        if not kind.has_target:
            continue
        region, started = kind(noise, _P, _HORIZON_H, balancing=balancing), time.perf_counter()
        with ccopf.time_limit(time_limit_s) as limit:
            try:
                status, detail = "optimal", f"{ccopf.solve_opf(grid, region).cost:.10g}"
            except ccopf.CcopfError as error:
                status, detail = _STATUSES.get(type(error), "failed"), str(error)
        status = "unfinished" if limit.is_reached else status
        named = case.stem.removeprefix("pglib_opf_"), kind.name, balancing
        found.append(Run(time.perf_counter() - started, *named, status, detail))
        print(found[-1], flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=5000)
    parser.add_argument("--time-limit", type=float, default=300.0, help="seconds for one run")
    parser.add_argument("--regions", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    chosen = [c for c in cases(options.min_buses, options.max_buses) if "__sad" not in c.stem]
    by_case = Parallel(options.workers)(
        delayed(runs)(case, options.regions, options.time_limit) for case in chosen
    )
    every = [run for found in by_case for run in found]
    print("\nThe slowest:", *sorted(every, reverse=True)[:10], sep="\n")
    counts = Counter(run.status for run in every)
    print(", ".join(f"{count} {status}" for status, count in counts.most_common()))
    raise SystemExit(1 if counts["failed"] or counts["unfinished"] or not counts else 0)


if __name__ == "__main__":
    main()
