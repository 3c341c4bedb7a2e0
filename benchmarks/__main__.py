"""Measure ccopf against its peers, and rewrite the tables of docs/performance.md."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import ccopf
from benchmarks.document import provenance, with_section
from benchmarks.sections import corners, exact, history, operations, replay, scale, schedule, sweep
from benchmarks.timing import BenchmarkError
from benchmarks.workload import case_file
from ccopf.core.arguments import check_number

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Section(NamedTuple):
    """`measure` turns cases into Markdown. The versions of `packages` are printed with it."""

    measure: Callable[[Sequence[str]], str]
    cases: Sequence[str]
    packages: Sequence[str] = ()


def sections(time_limit_s: float) -> dict[str, Section]:
    def each(measure: Callable[[str], str]) -> Callable[[Sequence[str]], str]:
        return lambda cases: "\n\n".join(map(measure, cases))

    return {
        "sweep": Section(
            lambda cases: sweep.against_peers(cases, time_limit_s),
            sweep.CASES,
            ["PYPOWER", "pypsa", "linopy", "gridx-egret", "pyomo"],
        ),
        "auto": Section(each(operations.auto_sweep), ["case9241_pegase"]),
        "corners": Section(corners.corners, corners.CASES),
        "edges": Section(lambda _: corners.edges(), []),
        "start-up": Section(lambda _: corners.start_up(), [], ["pandas", "typer"]),
        "largest": Section(each(scale.largest), ["case78484_epigrids"], ["matpowercaseframes"]),
        "growth": Section(each(scale.growth), ["case9241_pegase"]),
        "temperature": Section(each(scale.temperature), ["case9241_pegase"]),
        "history": Section(each(history.history), ["case9241_pegase"]),
        "long": Section(lambda _: history.long_histories(), []),
        "exact": Section(lambda _: exact.against_integers(), []),
        "farms": Section(each(history.farms), ["case9241_pegase"]),
        "balancing": Section(each(operations.balancing), ["case2746wp_k"]),
        "n-1": Section(each(operations.n_1), ["case9241_pegase"]),
        "shedding": Section(each(operations.shedding), ["case500_goc"]),
        "replay": Section(lambda _: replay.replay(), [], []),
        "schedule": Section(lambda _: schedule.schedule(), [], ["pypsa", "linopy"]),
    }


def main(arguments: Sequence[str] | None = None) -> int:
    """A section that fails says so in its place, the others still run, and the exit code is 1."""
    asked, chosen = _parse(arguments)
    # Cases of the user's own choice must not replace the tables that the page describes.
    page = asked.page or (None if asked.cases else PAGE)
    failed = False
    for name, section in chosen.items():
        print(f"Measuring {name}", file=sys.stderr, flush=True)
        try:
            text = section.measure(asked.cases or section.cases)
        except (BenchmarkError, ccopf.CcopfError) as error:
            text, failed = f"**This run failed.** {error}", True
        print(f"## {name}\n\n{text}\n\n{provenance(section.packages)}\n", flush=True)
        if page is not None:
            page.write_text(with_section(page.read_text("utf-8"), name, text), "utf-8")
    return int(failed)


def _parse(arguments: Sequence[str] | None) -> tuple[argparse.Namespace, dict[str, Section]]:
    """The arguments and the sections to run. What would fail later is refused now."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections(0))}; by default all")
    parser.add_argument("--cases", nargs="+", help="other PGLib cases; the tables are only printed")
    parser.add_argument("--time-limit", type=float, default=30.0, help="seconds for a peer's run")
    parser.add_argument("--page", type=Path, help="the page to rewrite, even with --cases")
    asked = parser.parse_args(arguments)
    known = sections(asked.time_limit)
    try:
        check_number(asked.time_limit, "The time limit")
        for case in asked.cases or []:
            case_file(case)
        for name in asked.sections or known:
            if name not in known:
                parser.error(f"There is no section '{name}'; choose from {', '.join(known)}.")
            with_section((asked.page or PAGE).read_text("utf-8"), name, "")
    except (ccopf.InputError, OSError) as error:
        parser.error(str(error))
    return asked, {name: known[name] for name in asked.sections or known}


if __name__ == "__main__":
    # Every timed run is a child process, and inherits these.
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    warnings.simplefilter("ignore", ccopf.CcopfWarning)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    raise SystemExit(main())
