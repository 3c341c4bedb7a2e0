"""ccopf fit"""

from pathlib import Path
from typing import Annotated

import typer

import ccopf
from ccopf.cli import parsing
from ccopf.cli.options import option
from ccopf.cli.series_options import SeriesOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.errors import InputError


def run(
    series: Annotated[
        Path,
        typer.Argument(
            metavar="SERIES", help="A CSV or xlsx table: time, then a column of MW for each bus."
        ),
    ],
    reading: SeriesOptions,
    lead: Annotated[
        str | None,
        option(
            "Fit",
            "Fit the errors of a new forecast, made this far ahead from the series. By default "
            "their whole spread is kept; with --remove-daily or --arma, 1h.",
            "TIME",
        ),
    ] = None,
    remove_daily: Annotated[
        bool,
        option("Fit", "The series is output: take out its daily pattern.", flag="--remove-daily"),
    ] = False,
    arma: Annotated[
        str | None,
        option("Fit", "Use the residuals of ARMA models of this order, such as 2,1.", "P,Q"),
    ] = None,
    shrinkage: Annotated[
        float | None,
        option(
            "Fit",
            "Move the correlations this far, from 0 to 1, towards their mean. "
            "By default it is estimated when samples are few.",
            "SHARE",
        ),
    ] = None,
) -> Result:
    """Fit a sites table and a correlation matrix to time series of forecast errors or output.

    To try it, the name example-errors.csv gives a made-up series that comes with ccopf.

    Example: ccopf fit example-errors.csv --lead 15min --out fitted
    """
    from ccopf.io.time_series.series import read_table

    path = parsing.own_or_example(series)
    lead_h = None if lead is None else parsing.hours(lead, "--lead")
    order = None if arma is None else _arma_order(arma)
    with progress_bar("Fitting") as progress:
        return ccopf.fit_sites(
            read_table(path, reading.reading_of([]), reading.picker, is_only=True),
            lead_h=lead_h,
            remove_daily=remove_daily,
            arma=order,
            shrinkage=shrinkage,
            progress=progress,
        )


def _arma_order(text: str) -> tuple[int, int]:
    try:
        p, q = map(int, text.split(","))
    except ValueError:
        raise InputError(f"--arma '{text}' is not an order; write two numbers, as 2,1.") from None
    return p, q
