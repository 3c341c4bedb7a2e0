"""Chance-constrained DC optimal power flow. The public names are listed in `__init__.pyi`."""

import lazy_loader

from ccopf.core.services import provide

# Names are imported on first use, so that `ccopf --help` starts without numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


provide(
    figure="ccopf.report.page:draw",
    html="ccopf.report.html:fragment",
    host="ccopf.opf.model.build:constraints_in_own_model",
    own_output="ccopf.io.own_history:own_output_mw",
    settle="ccopf.opf.tuning:suited_to_opf",
)
