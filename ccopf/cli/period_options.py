"""The options that give a grid its series by time, and pick a span of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ccopf.cli.law_options import HistoryOptions
from ccopf.cli.options import GridOptions, option, refuse_both
from ccopf.cli.series_options import read_files

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.grid.periods import Periods
    from ccopf.io.time_series.quantities import Quantity
    from ccopf.laws.noise import Noise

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
        periods = replace(periods, grid=source.with_temperatures(periods.grid))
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
