"""When each option has an effect, and the warning about one that was typed in vain.

A command describes what it is about to do as a `Work`. The table below does the rest.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ccopf.core.notes import warn

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.regions.base import Region
    from ccopf.studies.subject import Origin, Subject


@dataclass(frozen=True)
class Errors:
    """Where the forecast errors come from. In `risk`, a history may test a dispatch from sites."""

    has_history: bool = False
    sites: "pd.DataFrame | None" = None
    follow_available_power: bool = False
    # Whether the history lacks some of the sites, which the options for sites then describe.
    keeps_sites: bool = False
    # Whether they are those of a grid that comes with a history: that history, or its sites.
    is_bundled: bool = False

    @property
    def are_observed(self) -> bool:
        return self.has_history and self.sites is None and not self.keeps_sites

    @property
    def reads_history(self) -> bool:
        return self.has_history and not self.is_bundled

    def no_site(self, having: Sequence[str] = (), lacking: Sequence[str] = ()) -> bool:
        """Whether there are sites, but none with values in these columns and gaps in those."""
        # Beside a grid's own history, any option for sites has the effect of choosing them.
        if self.sites is None or self.sites.empty or self.is_bundled:
            return False
        has = self.sites.reindex(columns=list(having)).notna().all(axis=1)
        lacks = self.sites.reindex(columns=list(lacking)).isna().all(axis=1)
        return not (has & lacks).any()


@dataclass(frozen=True)
class Work:
    """What a run does, as far as that decides which options count. A command states its part."""

    errors: Errors = field(default_factory=Errors)
    # The one region of --region. A command that takes a list gives the regions that it has built,
    # or else their names.
    region: "Region | None" = None
    regions: "Sequence[Region] | None" = None
    region_names: Collection[str] | None = None
    # Where the operating point comes from.
    point: "Origin" = "solved"
    # The event that is studied, whether a measurement was asked for, and with how many samples.
    event: str | None = None
    verify: bool = True
    samples: int | None = None
    # Of a schedule.
    reads_tables: bool = False
    is_linked: bool = False
    fits_one_window: bool = False
    # Of load shedding.
    draws_outages: bool = False

    @classmethod
    def about(
        cls, subject: "Subject", errors: Errors, event: str, samples: int | None = None
    ) -> "Work":
        """The work of studying this event at a dispatch."""
        return cls(errors, subject.region, point=subject.origin, event=event, samples=samples)

    @property
    def is_deterministic(self) -> bool:
        return self.region is not None and not self.region.has_target

    @property
    def region_is_from_history(self) -> bool:
        is_solved = self.point == "solved" and not self.is_deterministic
        return is_solved and self.errors.has_history and self.errors.sites is None

    @property
    def applied(self) -> "Sequence[Region] | None":
        """The regions that a dispatch must lie in; None where only their names are known."""
        if self.region is None:
            return self.regions
        return [] if self.point == "injections" else [self.region]

    @property
    def events(self) -> set[str] | None:
        """The overloads that a region limits or that are studied; None if that is not known."""
        if self.applied is None:
            return None
        limited = {region.event for region in self.applied if region.has_target}
        return limited if self.event is None else limited | {self.event}

    @property
    def has_sampled_region(self) -> bool:
        return "concentration-ci" in (self._names or ())

    @property
    def _names(self) -> Collection[str] | None:
        return self.region_names if self.applied is None else [r.name for r in self.applied]

    def lacks_region(self, *beginnings: str) -> bool:
        """Whether the regions are known, and the name of none begins like this."""
        names = self._names
        return names is not None and not any(name.startswith(beginnings) for name in names)


class Idle(NamedTuple):
    """These options have no effect when `applies`: in the commands named, or else in all."""

    options: str
    applies: Callable[[Work], bool]
    because: str
    commands: str = ""


def _unmeasured(applies: Callable[[Work], bool], because: str, commands: str) -> list[Idle]:
    """The options of a measurement. A sampled region takes the samples too."""

    def draws_nothing(work: Work) -> bool:
        return applies(work) and not work.has_sampled_region

    return [
        Idle("--event", applies, because, commands),
        Idle("--samples --seed", draws_nothing, because, commands),
    ]


_BALANCING = "--balancing --balancing-generators --shares"
_SITES = "--sites --renewables --lead --capacity-error --reversion"
_CORRELATION = "--correlation --correlation-km"
_SERIES = "--day-first --timezone --step --columns --decimal"
_HISTORY = "--history --forecast --forecast-columns --past-errors --at"
_TEMPERATURE = "--thermal --initial-temperatures"
_N_1 = "--n-1 --n-1-branches --emergency --contingencies --generator-outages"

# An option that is idle for several reasons gets the first.
_IDLE = (
    # The tables of a schedule.
    Idle(
        _SERIES,
        lambda work: not (work.errors.reads_history or work.reads_tables),
        "no table by time is read",
        "schedule worth",
    ),
    # The target.
    Idle(
        "--confidence",
        lambda work: not work.region_is_from_history,
        "no region is taken from a history",
        "risk",
    ),
    Idle(
        "--p --reserve-p --confidence",
        lambda work: work.is_deterministic,
        "the region is deterministic; choose another with --region",
    ),
    Idle(
        "--p --reserve-p",
        lambda work: work.point == "injections",
        "nothing is solved with --injections",
    ),
    Idle(_N_1, lambda work: work.point != "solved", "nothing is solved", "cascade path"),
    # The errors.
    Idle(
        "--confidence",
        lambda work: work.errors.sites is not None or work.errors.follow_available_power,
        "only a history has one; add --history",
    ),
    Idle(
        f"{_SITES} {_CORRELATION}",
        lambda work: work.errors.are_observed,
        "the errors are those of the history",
    ),
    Idle(
        "--capacity-error",
        lambda work: work.errors.follow_available_power,
        "--renewables sizes the errors",
    ),
    Idle(
        "--lead",
        lambda work: work.errors.no_site(having=["std_mw"], lacking=["lead_h"]),
        "the table of sites does not need it",
    ),
    Idle(
        "--capacity-error",
        lambda work: work.errors.no_site(having=["capacity_mw"]),
        "the table of sites does not need it",
    ),
    Idle(
        "--reversion",
        lambda work: work.errors.no_site(lacking=["reversion_per_h"]),
        "the table of sites does not need it",
    ),
    Idle(
        f"--horizon {_BALANCING} {_SITES} --thermal {_CORRELATION} {_SERIES} {_HISTORY}",
        lambda work: work.events == set(),
        "the region is deterministic and no risk is measured",
    ),
    # The settings of some regions.
    Idle(
        "--no-caps",
        lambda work: work.errors.sites is not None or work.errors.follow_available_power,
        "caps are chosen only on a history",
    ),
    Idle(
        "--no-caps",
        lambda work: work.lacks_region("individual", "joint", "current", "temperature"),
        "no dispatch is solved in a region that chooses caps",
    ),
    Idle("--no-caps", lambda _: True, "load shedding chooses no caps", "shed"),
    Idle("--radius", lambda work: work.lacks_region("cvar"), "it belongs to the cvar region"),
    Idle(
        _TEMPERATURE,
        lambda work: work.events is not None and "temperature" not in work.events,
        "neither the region nor the event is about temperature",
    ),
    Idle(
        _TEMPERATURE,
        lambda work: work.lacks_region("temperature"),
        "none of these regions is about temperature",
        "slice",
    ),
    Idle(
        _TEMPERATURE,
        lambda work: work.lacks_region("temperature"),
        "it belongs to the temperature region",
        "backtest",
    ),
    # Sampling.
    *_unmeasured(lambda work: not work.verify, "no risk is measured without --verify", "sweep"),
    *_unmeasured(lambda work: not work.verify, "no risk is measured", "solve schedule"),
    *_unmeasured(
        lambda work: work.event is None,
        "no risk is measured without uncertain sites",
        "solve schedule",
    ),
    Idle(
        "--seed",
        lambda work: work.errors.has_history,
        "a history is counted, and nothing is drawn",
        "solve schedule",
    ),
    Idle(
        "--relative-error",
        lambda work: work.samples is not None,
        "--samples fixes how many are drawn",
    ),
    Idle(
        "--simulate --seed --relative-error",
        lambda work: work.errors.has_history,
        "every observation is counted once",
        "risk",
    ),
    Idle("--seed", lambda work: work.samples == 0, "no samples are drawn", "cascade"),
    Idle(
        "--samples --seed",
        lambda work: work.lacks_region("true", "concentration-ci"),
        "none of these regions is sampled",
        "slice",
    ),
    # The windows of a schedule.
    Idle(
        "--window --lookahead",
        lambda work: not work.is_linked,
        "no storage or ramp links the periods",
    ),
    Idle("--lookahead", lambda work: work.fits_one_window, "one window holds all periods"),
    # Load shedding.
    Idle(_BALANCING, lambda work: work.is_deterministic, "the region is deterministic", "shed"),
    Idle("--reserve-p", lambda _: True, "load shedding holds no reserve", "shed"),
    Idle(
        "--seed --tail --aversion",
        lambda work: not work.draws_outages,
        "no outages are drawn; add --samples",
        "shed",
    ),
)


class Typed:
    """The options that the user typed, by their flags. A command gets this by asking for it."""

    def __init__(self, command: str, flags: Collection[str]) -> None:
        self._command, self._flags = command, frozenset(flags)
        self._reported: set[str] = set()

    def __contains__(self, flag: str) -> bool:
        return flag in self._flags

    def warn_of_idle(self, work: Work) -> None:
        """Warn, once each, of the typed options that have no effect on this work."""
        candidates = self._flags - self._with_second_use(work)
        for rule in _IDLE:
            if rule.commands and self._command not in rule.commands.split():
                continue
            idle = [flag for flag in rule.options.split() if flag in candidates - self._reported]
            if idle and rule.applies(work):
                self._reported.update(idle)
                verb = "has" if len(idle) == 1 else "have"
                warn(f"{', '.join(idle)} {verb} no effect, because {rule.because}.")

    def _with_second_use(self, work: Work) -> set[str]:
        """Options that have an effect here, whatever becomes of the region or the history."""
        if self._command == "shed" and (work.draws_outages or work.errors.has_history):
            return {"--confidence"}
        if work.reads_tables:
            return set(_SERIES.split())
        if "--at" in self and self._command != "schedule":
            return {*_HISTORY.split(), *_SERIES.split()}
        return set()
