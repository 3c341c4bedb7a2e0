"""ccopf info"""

import ccopf
from ccopf.cli.options import GridOptions
from ccopf.core.result import Result


def run(source: GridOptions) -> Result:
    """Describe a grid and what was assumed in reading it. With --out, save it as CSV tables.

    Example: ccopf info ieee118-wind
    """
    return ccopf.describe_grid(source.load())
