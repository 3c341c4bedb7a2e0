"""The options that say what is uncertain, by sites or by a history, and who absorbs it."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.idle import Errors
from ccopf.cli.options import option, refuse_both
from ccopf.cli.series_options import SeriesOptions, picker_of, read_files
from ccopf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.io.time_series.columns import Picker
    from ccopf.io.time_series.series import Reading
    from ccopf.laws.balancing import Balancing
    from ccopf.laws.history.law import History
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites

CONFIDENCE = "0.9"
_CAPACITY_ERROR = "5min=0.01,15min=0.018,1h=0.04"

Thermal = Annotated[str, option("Noise", "The lines' thermal time constant.", "TIME")]
Confidence = Annotated[
    str,
    option(
        "History", "How sure it must be that the true rate is at most p; 0.5 aims at p itself.", "P"
    ),
]


@dataclass(frozen=True)
class BalancingOptions:
    balancing: Annotated[
        str | None,
        option(
            "Balancing",
            "Who absorbs the error: auto (the default), slack, uniform, capacity or optimal.",
            "RULE",
        ),
    ] = None
    balancing_generators: Annotated[
        str | None,
        option("Balancing", "The generators that take part in auto, capacity or optimal.", "LIST"),
    ] = None
    shares: Annotated[
        Path | None,
        option(
            "Balancing", "Fixed shares and caps: a table of generator with share or cap_mw.", "FILE"
        ),
    ] = None

    def load_balancing(self) -> "Balancing":
        from ccopf.io.inputs import read_shares
        from ccopf.laws.balancing import Balancing

        shares, caps_mw = (None, None) if self.shares is None else read_shares(self.shares)
        refuse_both("--balancing", self.balancing, "--shares", shares)
        named = self.balancing_generators
        generators = None if named is None else parsing.items(named, "--balancing-generators")
        if shares is not None:
            return Balancing(shares=shares, generators=generators, caps_mw=caps_mw)
        return Balancing(self.balancing or "auto", generators=generators, caps_mw=caps_mw)


@dataclass(frozen=True)
class NoiseOptions(BalancingOptions):
    sites: Annotated[
        Path | None,
        option(
            "Noise",
            "A table of bus with std_mw or capacity_mw, and optionally reversion_per_h. "
            "By default the grid folder's sites.csv, unless the grid comes with a history; a "
            "bundled grid's name gives its sites.",
            "FILE",
        ),
    ] = None
    renewables: Annotated[
        str | None,
        option(
            "Noise",
            "Take the wind and solar generators as the sites, with this share of their available "
            "power as the deviation.",
            "SHARE",
        ),
    ] = None
    lead: Annotated[
        str | None,
        option("Noise", "The lead time at which std_mw holds; by default the horizon.", "TIME"),
    ] = None
    capacity_error: Annotated[
        str | None,
        option(
            "Noise",
            f"With capacity_mw: the error's share of it, by horizon; by default {_CAPACITY_ERROR}.",
            "LIST",
        ),
    ] = None
    reversion: Annotated[
        float | None, option("Noise", "The mean-reversion rate per hour; by default 1.", "RATE")
    ] = None
    thermal: Thermal = "30min"
    correlation: Annotated[
        Path | None, option("Noise", "A correlation matrix, labelled by bus.", "FILE")
    ] = None
    correlation_km: Annotated[
        float | None, option("Noise", "Correlate sites by exp(-distance / L).", "L")
    ] = None

    @property
    def thermal_h(self) -> float:
        return parsing.hours(self.thermal, "--thermal")

    @property
    def lead_h(self) -> float | None:
        return None if self.lead is None else parsing.hours(self.lead, "--lead")

    @property
    def reversion_per_h(self) -> float:
        return 1.0 if self.reversion is None else self.reversion

    @property
    def names_errors(self) -> bool:
        """Whether some option describes the errors, which sets a grid's own history aside."""
        sizes = (self.sites, self.renewables, self.lead, self.capacity_error, self.reversion)
        return any(value is not None for value in (*sizes, self.correlation, self.correlation_km))

    def has_noise(self, grid: "Grid") -> bool:
        """Whether there is noise to speak of, or an option that makes no sense without it."""
        named = (self.sites, self.renewables, self.correlation, self.correlation_km)
        return any(value is not None for value in named) or not grid.sites.empty

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        return self.load_sites(grid)

    def errors(self, grid: "Grid", law: "Noise | None" = None) -> Errors:
        """`law` is the one that was settled on; without it, a grid's own history is assumed."""
        from ccopf.laws.history.own import own_history

        has_own = own_history(grid) is not None
        if has_own and not self.names_errors and (law is None or law.kind == "history"):
            return Errors(has_history=True, is_bundled=True)
        sites = self._site_table(grid) if self.has_noise(grid) else None
        return Errors(sites=sites, is_bundled=has_own and not (self.sites or self.renewables))

    def load_sites(self, grid: "Grid") -> "Sites":
        refuse_both("--correlation", self.correlation, "--correlation-km", self.correlation_km)
        table, correlation = self._site_table(grid), None
        if self.correlation is not None:
            correlation = ccopf.read_correlation(self.correlation)
        if self.correlation_km is not None:
            correlation = ccopf.distance_correlation(grid, table.index, self.correlation_km)
        shares = _CAPACITY_ERROR if self.capacity_error is None else self.capacity_error
        return ccopf.Sites(
            table,
            lead_h=self.lead_h,
            error=parsing.error_shares(shares),
            reversion_per_h=self.reversion_per_h,
            correlation=correlation,
        )

    def _site_table(self, grid: "Grid") -> "pd.DataFrame":
        refuse_both("--sites", self.sites, "--renewables", self.renewables)
        if self.renewables is not None:
            share = parsing.number(self.renewables, "--renewables")
            return ccopf.renewable_sites(grid, share=share)
        return grid.sites if self._sites_in_file is None else self._sites_in_file

    @cached_property
    def _sites_in_file(self) -> "pd.DataFrame | None":
        from ccopf.io.bundled import BUNDLED

        if self.sites is None:
            return None
        if str(self.sites) in BUNDLED and not self.sites.is_file():
            return ccopf.load_grid(str(self.sites)).sites
        return ccopf.read_sites(self.sites)


@dataclass(frozen=True)
class HistoryOptions(SeriesOptions):
    history: Annotated[
        list[Path] | None,
        option(
            "History",
            "Past output in MW by time, a column for each bus or generator. The errors are its "
            "changes over the horizon. rts-gmlc names that grid's year of wind.",
            "FILE",
        ),
    ] = None
    forecast: Annotated[
        list[Path] | None,
        option("History", "With --history: its forecast. The errors are output less this.", "FILE"),
    ] = None
    forecast_columns: Annotated[
        list[str] | None,
        option("History", "As --columns, for the forecast, which may then share a file.", "LIST"),
    ] = None
    past_errors: Annotated[
        list[Path] | None,
        option("History", "Past errors in MW, a row an observation; for the static event.", "FILE"),
    ] = None

    @property
    def has_history(self) -> bool:
        return self.history is not None or self.past_errors is not None

    def load_history(self, grid: "Grid") -> "History | None":
        from ccopf.grid.network import network_of
        from ccopf.laws.history.screening import screened

        refuse_both("--history", self.history, "--past-errors", self.past_errors)
        reading = self.reading_of([grid.buses.index, grid.generators.index])
        if self.history is not None:
            history = self._from_output(self.history, reading)
        elif self.forecast or self.forecast_columns:
            raise InputError("--forecast needs the output that it forecasts; add --history FILE.")
        elif self.past_errors is not None:
            history = self._from_errors(self.past_errors, reading)
        elif any(getattr(self, field.name) is not None for field in fields(SeriesOptions)):
            raise InputError(
                "--day-first, --month-first, --timezone, --step, --columns and "
                "--decimal belong to --past-errors or --history."
            )
        else:
            return None
        return screened(history, network_of(grid))

    def _from_output(self, paths: list[Path], reading: "Reading") -> "History":
        output, forecast = _joined(paths, reading, self.picker, "--history"), None
        if self.forecast_columns:
            picker = picker_of(self.forecast_columns, "--forecast-columns")
            forecast = _joined(self.forecast or paths, reading, picker, "--forecast")
            picker.refuse_unused()
        elif self.forecast:
            forecast = _joined(self.forecast, reading, self.picker, "--forecast")
        self.picker.refuse_unused()
        return ccopf.History.from_output(output, forecast)

    def _from_errors(self, paths: list[Path], reading: "Reading") -> "History":
        # Only the order of the rows matters, so a table without times needs no step.
        reading = replace(reading, step_h=reading.step_h or 1.0)
        table = _joined(paths, reading, self.picker, "--past-errors")
        self.picker.refuse_unused()
        is_timed = self.step or table.index.dtype.kind == "M"
        return ccopf.History(table if is_timed else table.reset_index(drop=True))


def _joined(paths: list[Path], reading: "Reading", picker: "Picker", flag: str) -> "pd.DataFrame":
    from ccopf.grid.alignment import side_by_side

    return side_by_side(read_files(paths, reading, picker), flag)


@dataclass(frozen=True)
class LawOptions(HistoryOptions, NoiseOptions):
    """Sites under the normal law, or a history."""

    at: Annotated[
        str | None,
        option(
            "History", "With --history: dispatch this moment, with the errors scaled to it.", "TIME"
        ),
    ] = None

    def has_noise(self, grid: "Grid") -> bool:
        return self.has_history or super().has_noise(grid)

    @property
    def names_errors(self) -> bool:
        return self.has_history or super().names_errors

    def given_law(self, grid: "Grid") -> "Sites | Noise | None":
        """For a call that finds the grid's own errors itself: None if no option names others."""
        return self.load_law(grid) if self._history(grid) or self.names_errors else None

    def errors(self, grid: "Grid", law: "Noise | None" = None) -> Errors:
        from ccopf.grid.network import network_of
        from ccopf.laws.history.other_sites import lacking

        if (history := self._history(grid)) is None:
            return super().errors(grid, law)
        others = lacking(history, grid.sites.index, network_of(grid))
        return Errors(has_history=True, keeps_sites=not others.empty)

    def load_history(self, grid: "Grid") -> "History | None":
        history = super().load_history(grid)
        if self.at is not None and history is None:
            raise InputError("--at names a moment of past output; add --history FILE.")
        return history if history is None or self.at is None else history.like(self.at)

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        history = self._history(grid)
        if history is None:
            return self.load_sites(grid)
        for flag, given in (("--sites", self.sites), ("--renewables", self.renewables)):
            refuse_both(flag, given, "--history" if self.history else "--past-errors", history)
        return self.history_beside_sites(grid)

    def forecasting(self, grid: "Grid") -> "History | None":
        """The history, if it comes with a forecast."""
        return self._history(grid) if self.forecast or self.forecast_columns else None

    def history_beside_sites(self, grid: "Grid") -> "History":
        """The history. Where it lacks a column, the sites hold as these options describe them."""
        from ccopf.laws.history.other_sites import beside

        history = self._history(grid)
        assert history is not None
        if self.sites or self.renewables or self.errors(grid).keeps_sites:
            return beside(history, self.load_sites(grid))
        return history

    @cached_property
    def _history(self) -> "Callable[[Grid], History | None]":
        return cache(self.load_history)
