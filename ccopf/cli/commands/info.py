"""ccopf info"""

import ccopf
from ccopf.cli.options import GridOptions, OutputOptions
from ccopf.result import Result


def run(source: GridOptions, output: OutputOptions) -> Result:
    """Describe a grid and what was assumed in reading it. With --out, save it as CSV tables.

    Example: ccopf info ieee118-wind
    """
    grid = source.load()
    description: Result = ccopf.describe_grid(grid)
    if output.out is not None:
        ccopf.save_grid(grid, output.out)
    return description
