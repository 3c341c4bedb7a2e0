"""The share of past forecast errors that would overload some line."""

from dataclasses import replace

import numpy as np

from ccopf.core.arrays import Ints
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.grid.power_flow import ByLabel
from ccopf.laws.flow_errors import FlowErrors
from ccopf.laws.history.law import History
from ccopf.laws.history.sample import Sample, Tally
from ccopf.risk.estimators.sampling import Estimate, share_of_hits
from ccopf.risk.margins import margins_of, ranking_table, rated_loading
from ccopf.risk.result import Question, RiskResult

# Fewer overloads than this say little about storms, so the most unusual observations speak too.
_FEW = 10


def history_risk(
    history: History, flow_errors: FlowErrors, injections_mw: ByLabel | None, question: Question
) -> RiskResult:
    """Each observation is applied as it is, with its mean."""
    if question.plan.samples is not None:
        raise InputError("Every row of the historical errors is used once; leave out samples.")
    horizon_h, lines = question.horizon_h, flow_errors.lines(question.thermal_h)
    loading = rated_loading(flow_errors.network, injections_mw)
    sample, ends = history.sample(horizon_h, question.event), history.sample(horizon_h)
    found = sample.overloads(lines, loading, question.event)
    hits = np.unique(np.concatenate([np.zeros(0, dtype=int), *found.values()]))

    shares = np.zeros(len(lines))
    for line, own in (
        found if question.event == "static" else ends.overloads(lines, loading, "static")
    ).items():
        shares[line] = len(own) / len(ends)
    size = np.hypot(history.deviations(lines, horizon_h), history.means(lines, horizon_h))
    table = ranking_table(margins_of(flow_errors, loading, size), shares)
    estimate = counted(sample, hits, sample.tally(hits))
    notes = (*map(warn, history.notes(horizon_h)), *estimate.notes)
    return question.answer(replace(estimate, notes=notes), table)


def counted(sample: Sample, hits: Ints, tally: Tally) -> Estimate:
    """The rate, with a Clopper-Pearson interval for the independent rows that storms leave."""
    count, parts = int(tally.sizes.sum()), np.count_nonzero(tally.sizes)
    inflation = max(tally.inflation, sample.storminess(_FEW) if len(hits) < _FEW else 1.0)
    # Independent rows give a φ of 1 with a standard error of √(2 / blocks).
    if inflation > 1 + 3 * np.sqrt(2 / parts):
        note = (
            f"Overloads come in storms, so the {count:,} observations count as about "
            f"{count / inflation:,.0f} independent ones in the error and the interval."
        )
    else:
        inflation, note = 1.0, "The rows show no serial correlation, and count as independent."
    figures = share_of_hits(len(hits) / inflation, count / inflation)
    return Estimate(*figures, count, "history", "samples", (note,), episodes=sample.episodes(hits))
