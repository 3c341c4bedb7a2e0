"""The options that give a grid its series by time, and pick a span of them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import ccopf
from ccopf.cli import parsing
from ccopf.cli.idle import Errors
from ccopf.cli.law_options import HistoryOptions, LawOptions
from ccopf.cli.options import GridOptions, option, refuse_both
from ccopf.cli.series_options import SeriesOptions, read_files

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.grid.periods import Periods
    from ccopf.io.time_series.quantities import Quantity
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites

_QUANTITIES: "dict[str, Quantity]" = {
    "load_mw": "power",
    "available_mw": "power",
    "cost_per_mwh": "price",
    "rating_mw": "rating",
}


@dataclass(frozen=True)
class PeriodOptions:
    load: Annotated[
        list[Path] | None, option("Periods", "Load in MW by time and bus or area.", "FILE")
    ] = None
    available: Annotated[
        list[Path] | None, option("Periods", "Available power in MW by time and generator.", "FILE")
    ] = None
    costs: Annotated[
        list[Path] | None, option("Periods", "Cost per MWh by time and generator.", "FILE")
    ] = None
    ratings: Annotated[
        list[Path] | None, option("Periods", "Ratings in MW by time and branch.", "FILE")
    ] = None
    start: Annotated[
        str | None, option("Periods", "The first period, as in 2020-01-31 06:00.", "TIME", "--from")
    ] = None
    to: Annotated[
        str | None,
        option(
            "Periods",
            "The last period; a date includes its whole day. By default the last of all, but "
            "less of the year of rts-gmlc.",
            "TIME",
        ),
    ] = None

    @property
    def files(self) -> dict[str, list[Path]]:
        paths = (self.load, self.available, self.costs, self.ratings)
        return {name: path for name, path in zip(_QUANTITIES, paths, strict=True) if path}

    def read(
        self,
        source: GridOptions,
        series: HistoryOptions,
        law_on: "Callable[[Grid], Noise | None]" = lambda _: None,
        *,
        whole: bool = False,
    ) -> "Periods":
        """The span's periods or, for a caller that picks its own, the `whole` series."""
        from ccopf.grid.timetable import scale_ratings
        from ccopf.scheduling.inputs import grid_for_tables, load_periods

        refuse_both("--snapshot", source.snapshot, "--from or --to", self.start or self.to)
        grid = grid_for_tables(source.grid, self.files) if self.files else None
        tables = {} if grid is None else self._tables(grid, series)
        span = (source.snapshot or self.start, source.snapshot or self.to)
        first, last = (None, None) if whole else span
        periods = load_periods(grid or source.grid, tables, first, last, law_on, whole=whole)
        periods = replace(periods, grid=source.with_tables(periods.grid))
        return periods if source.rating_scale == 1 else scale_ratings(periods, source.rating_scale)

    def _tables(self, grid: "Grid", series: HistoryOptions) -> "dict[str, list[pd.DataFrame]]":
        from ccopf.grid.timetable import names_in

        tables = {}
        for name, paths in self.files.items():
            reading = series.reading_of(names_in(grid, name))
            reading = replace(reading, quantity=_QUANTITIES[name], keeps_repeated_hour=True)
            tables[name] = read_files(paths, reading, series.picker)
        if not series.has_history:
            series.picker.refuse_unused()
        return tables


@dataclass(frozen=True)
class PlanOptions:
    window: Annotated[
        int, option("Work", "With storage or ramps: the periods that are solved together.", "N")
    ] = 168
    lookahead: Annotated[int, option("Work", "The further periods that a window sees.", "N")] = 24
    workers: Annotated[
        int | None, option("Work", "Processes; by default all cores for a large job.", "N")
    ] = None
    scheduler: Annotated[str | None, option("Work", "A Dask scheduler.", "ADDRESS")] = None


@dataclass(frozen=True)
class LawByPeriod(LawOptions):
    """As in other commands, but --renewables follows the available power."""

    @property
    def follows_available_power(self) -> bool:
        return self.renewables is not None and not (self.has_history or self.forecast or self.at)

    def errors(self, grid: "Grid", law: "Noise | None" = None) -> Errors:
        if self.follows_available_power:
            return Errors(follow_available_power=True)
        return super().errors(grid, law)

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        if self.renewables is None or not self.follows_available_power:
            return super().load_law(grid)
        refuse_both("--sites", self.sites, "--renewables", self.renewables)
        refuse_both("--correlation", self.correlation, "--correlation-km", self.correlation_km)
        return ccopf.Renewables(
            parsing.number(self.renewables, "--renewables"),
            lead_h=self.lead_h,
            reversion_per_h=self.reversion_per_h,
            correlation=ccopf.read_correlation(self.correlation) if self.correlation else None,
            correlation_km=self.correlation_km,
        )

    def apart_from_tables(self) -> "LawByPeriod":
        """Without a history, the options for reading a series belong to the periods' tables."""
        if self.has_history:
            return self
        unset: dict[str, Any] = {field.name: None for field in fields(SeriesOptions)}
        return replace(self, **unset)
